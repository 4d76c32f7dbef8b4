"""Columns of a data frame, read by name and position. The frame is never changed."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyspam._errors import SpamError, nearest
from pyspam._terms import Floats

_CHUNK = 500_000  # cells copied at a time, so that no second copy of the frame exists


class Table:
    """A frame whose columns are known by the text of their names."""

    def __init__(self, data: Any) -> None:
        if isinstance(data, Mapping):
            try:
                data = pd.DataFrame(dict(data))
            except ValueError as error:
                raise SpamError(f"The dict does not make a frame: {error}.") from error
        if not isinstance(data, pd.DataFrame):
            raise SpamError(f"The data must be a pandas DataFrame, not {type(data).__name__}.")
        self.frame = data
        names = list(map(str, data.columns.tolist()))
        self.position = dict(zip(names, range(len(names)), strict=True))
        self._repeated = (
            {name for name, count in Counter(names).items() if count > 1}
            if len(self.position) < len(names)
            else set()
        )
        self.plain = [isinstance(t, np.dtype) and t.kind in "fiu" for t in data.dtypes.tolist()]

    def __len__(self) -> int:
        return len(self.frame)

    def require(self, name: str) -> str:
        """Return `name` if exactly one column has it."""
        if name not in self.position:
            raise SpamError(f"The data has no column {name!r}.{nearest(name, self.position)}")
        if name in self._repeated:
            raise SpamError(f"The data has several columns named {name!r}. Rename or drop one.")
        return name

    def series(self, name: str) -> pd.Series:
        """Return a copy of a column on a plain index. Integers are widened, so that none wraps."""
        series = self.frame.iloc[:, self.position[self.require(name)]].reset_index(drop=True).copy()
        if self.plain[self.position[name]]:
            small = series.dtype.kind != "f" and series.abs().max() < 2**15
            return series.astype(np.int64 if small else np.float64)
        return series

    def take(self, rows: np.ndarray, names: Iterable[str]) -> "Table":
        """Return some rows of some columns."""
        return Table(self.frame.iloc[rows, [self.position[name] for name in dict.fromkeys(names)]])

    def copy_numbers(self, positions: list[int], out: Floats, rows: list[int]) -> None:
        """Copy plain numeric columns to `out[rows]`, many to a pandas call."""
        step = max(_CHUNK // max(len(self), 1), 1)
        for first in range(0, len(rows), step):
            source, target = (_as_slice(part[first : first + step]) for part in (positions, rows))
            out[target] = self.frame.iloc[:, source].to_numpy(np.float64).T


def _as_slice(positions: list[int]) -> slice | list[int]:
    """Return a slice where one will do, as it spares a copy."""
    run = range(positions[0], positions[0] + len(positions))
    return slice(run.start, run.stop) if positions == list(run) else positions


def is_categorical(series: pd.Series) -> bool:
    """Return whether a column is a factor unless the formula says otherwise."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        return True
    return pd.api.types.infer_dtype(series) in (
        "string",
        "boolean",
        "mixed",
        "mixed-integer",
        "bytes",
    )


def as_numbers(series: pd.Series, name: str) -> Floats:
    """Return a column as floats with NaN where it is missing, or say why it is no number."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.astype(object)
    numeric = ("floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty")
    present = series.dropna()
    if len(present) and pd.api.types.infer_dtype(present) not in numeric:
        text = present[present.map(lambda value: isinstance(value, str))]
        odd = text[pd.to_numeric(text, errors="coerce").isna()]
        example = next(iter([*odd[:1], *text[:1], *present[:1]]))
        raise SpamError(
            f"{name} must be numeric, but holds {'the text ' * bool(len(text))}{example!r}. "
            f"Convert it to numbers, or use it as a factor: C({name})."
        )
    values = np.full(len(series), np.nan)
    values[series.notna().to_numpy()] = present.to_numpy(np.float64)
    return values
