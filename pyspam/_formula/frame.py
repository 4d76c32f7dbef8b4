"""Columns of a data frame, read by name and position. The frame is never changed."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyspam._common.arrays import Floats
from pyspam._common.errors import SpamError
from pyspam._formula.arrow import Unreadable, column_to_pandas, is_arrow, table_to_pandas
from pyspam._formula.headers import missing_column

# Bytes copied at a time, so that they stay in cache and the frame is never doubled.
_TALL_CHUNK = 2**20
_WIDE_CHUNK = 2**22
_FEWEST_CHUNK_ROWS = 512  # with fewer, Python's loop costs more than the copy
_TALL = 20_000  # rows at which one pandas call for each column costs less than the copy
_FLOAT_BYTES = 8


def is_dask(data: Any) -> bool:
    """Return whether this is a Dask DataFrame, without importing Dask."""
    return type(data).__module__.startswith("dask") and hasattr(data, "columns")


def as_frame(data: Any) -> pd.DataFrame:
    """Return a pandas, polars or Arrow table, or a dict of arrays, as a pandas frame."""
    if is_dask(data):
        raise SpamError(
            "Only spam() and predict() take a Dask frame, and validation= only beside Dask data. "
            "Use compute() here, after sample() if need be."
        )
    frame = data
    if isinstance(data, Mapping):
        frame = _from_columns(data)
    elif is_arrow(data):
        frame = table_to_pandas(data)
    if not isinstance(frame, pd.DataFrame):
        raise SpamError(
            "The data must be a pandas DataFrame, a polars DataFrame, an Arrow table or a dict of "
            f"arrays, not {type(data).__name__}."
        )
    return frame


def _from_columns(data: Mapping[Any, Any]) -> pd.DataFrame:
    columns = {
        name: column_to_pandas(values).array if is_arrow(values) else values
        for name, values in data.items()
    }
    try:
        return pd.DataFrame(columns)
    except (ValueError, TypeError) as error:
        raise SpamError(
            f"The data does not make a frame: {error}. Give columns of one length."
        ) from error


class Table:
    """A frame whose columns are known by the text of their names.

    Attributes
    ----------
    frame : DataFrame
    is_whole : bool
        False if it holds only some of the rows to be fitted.
    position : dict
        The position of each column, by name.
    plain : set of str
        The columns of NumPy numbers. They need no conversion or check, and are copied in bulk.
    """

    def __init__(self, data: Any, is_whole: bool = True) -> None:
        self.frame = as_frame(data)
        self.is_whole = is_whole
        names = list(map(str, self.frame.columns.tolist()))
        self.position = dict(zip(names, range(len(names)), strict=True))
        self._repeated: set[str] = set()
        if len(self.position) < len(names):
            self._repeated = {name for name, count in Counter(names).items() if count > 1}
        numbers = {
            name
            for name, dtype in zip(names, self.frame.dtypes.tolist(), strict=True)
            if isinstance(dtype, np.dtype) and dtype.kind in "fiu"
        }
        self.plain = numbers - self._repeated
        self._views: dict[str, pd.Series] = {}

    def __len__(self) -> int:
        return len(self.frame)

    def require(self, name: str) -> str:
        """Return `name` if the frame has such a column."""
        if name not in self.position:
            raise missing_column(name, self.frame)
        return name

    def series(self, name: str) -> pd.Series:
        """Return a column, indexed by position."""
        if self.require(name) in self._repeated:
            raise SpamError(f"The data has several columns named {name!r}. Rename or drop one.")
        if name in self.plain:
            return self._view(name)
        series = self.frame.iloc[:, self.position[name]]
        if isinstance(series.dtype, pd.ArrowDtype):
            series = column_to_pandas(series.array.__arrow_array__())
        elif isinstance(series.dtype, pd.SparseDtype):
            series = series.sparse.to_dense()
        if series.dtype == object and len(series) and isinstance(series.iloc[0], Unreadable):
            raise SpamError(
                f"pandas cannot hold the column {name!r}: {series.iloc[0].cause}. Cast it to "
                "numbers or text, or leave it out."
            )
        return series.reset_index(drop=True)

    def _view(self, name: str) -> pd.Series:
        """Return a plain column. It takes no memory, and pandas is slow to make it again."""
        if name not in self._views:
            values = self.frame.iloc[:, self.position[name]].to_numpy()
            self._views[name] = pd.Series(values, name=name, copy=False)
        return self._views[name]

    def copy_numbers(self, names: list[str], out: Floats, targets: list[int]) -> None:
        """Copy plain columns to `out[targets]`, where `out` is (variables, rows)."""
        positions = [self.position[name] for name in names]
        is_all_plain = len(self.plain) == self.frame.shape[1]
        if positions and is_all_plain and self.frame.size * _FLOAT_BYTES <= _TALL_CHUNK:
            out[targets] = self.frame.to_numpy(np.float64).T[positions]  # a slice takes longer
        elif len(self) < _TALL:
            self._copy_by_columns(positions, out, targets)
        else:
            self._copy_by_rows(positions, out, targets)

    def _copy_by_columns(self, positions: list[int], out: Floats, targets: list[int]) -> None:
        step = _WIDE_CHUNK // (_FLOAT_BYTES * max(len(self), 1))
        for first in range(0, len(targets), step):
            source = _as_slice(positions[first : first + step])
            target = _as_slice(targets[first : first + step])
            out[target] = self.frame.iloc[:, source].to_numpy(np.float64).T

    def _copy_by_rows(self, positions: list[int], out: Floats, targets: list[int]) -> None:
        columns = [self.frame.iloc[:, position].to_numpy() for position in positions]
        # The columns of a row-major block share cache lines, so take a few rows of each in turn.
        row_bytes = max([_FLOAT_BYTES, *(column.strides[0] for column in columns)])
        step = max(_TALL_CHUNK // row_bytes, _FEWEST_CHUNK_ROWS)
        for first in range(0, len(self), step):
            rows = slice(first, first + step)
            for target, column in zip(targets, columns, strict=True):
                out[target, rows] = column[rows]


def _as_slice(positions: list[int]) -> slice | list[int]:
    """Return a slice where one will do, as it spares a copy."""
    run = range(positions[0], positions[0] + len(positions))
    return slice(run.start, run.stop) if positions == list(run) else positions
