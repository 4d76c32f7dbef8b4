"""Columns of a data frame, read by name and position. The frame is never changed."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyspam._common.arrays import Floats
from pyspam._common.errors import SpamError
from pyspam._common.text import nearest

_CHUNK = 2**20  # bytes copied at a time: they stay in cache, and the frame is never doubled
_TALL = 20_000  # rows at which a pandas call a column costs less than the copy itself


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
    library = type(data).__module__.partition(".")[0]
    try:
        if isinstance(data, Mapping):
            frame = pd.DataFrame(dict(data))
        elif library in ("polars", "pyarrow") and hasattr(data, "to_pandas"):
            frame = data.to_pandas()
    except ImportError:  # polars converts through pyarrow, but does not require it
        frame = pd.DataFrame({column.name: column.to_numpy() for column in data.get_columns()})
    except (ValueError, TypeError) as error:
        raise SpamError(
            f"The data does not make a frame: {error}. Give columns of one length."
        ) from error
    if not isinstance(frame, pd.DataFrame):
        raise SpamError(
            "The data must be a pandas DataFrame, a polars DataFrame, an Arrow table or a dict of "
            f"arrays, not {type(data).__name__}."
        )
    return frame


class Table:
    """A frame whose columns are known by the text of their names.

    Unless it `is_whole`, it holds only some of the rows to be fitted.
    """

    def __init__(self, data: Any, is_whole: bool = True) -> None:
        self.frame, self.is_whole = as_frame(data), is_whole
        names = list(map(str, self.frame.columns.tolist()))
        self.position = dict(zip(names, range(len(names)), strict=True))
        self._repeated: set[str] = set()
        if len(self.position) < len(names):
            self._repeated = {name for name, count in Counter(names).items() if count > 1}
        # Plain numbers need no conversion or check of their own, and are copied in bulk.
        self.plain = {
            name
            for name, dtype in zip(names, self.frame.dtypes.tolist(), strict=True)
            if isinstance(dtype, np.dtype) and dtype.kind in "fiu"
        } - self._repeated

    def __len__(self) -> int:
        return len(self.frame)

    def require(self, name: str) -> str:
        """Return `name` if the frame has such a column."""
        if name not in self.position:
            raise SpamError(f"The data has no column {name!r}.{nearest(name, self.position)}")
        return name

    def series(self, name: str) -> pd.Series:
        """Return a column on a plain index."""
        if self.require(name) in self._repeated:
            raise SpamError(f"The data has several columns named {name!r}. Rename or drop one.")
        series = self.frame.iloc[:, self.position[name]]
        if isinstance(series.dtype, pd.ArrowDtype):
            series = series.array.__arrow_array__().to_pandas()
        elif isinstance(series.dtype, pd.SparseDtype):
            series = series.sparse.to_dense()
        return series.reset_index(drop=True)

    def copy_numbers(self, names: list[str], out: Floats, rows: list[int]) -> None:
        """Copy plain columns to `out[rows]`."""
        positions = [self.position[name] for name in names]
        if len(self) < _TALL:
            step = 4 * _CHUNK // (8 * max(len(self), 1))
            for first in range(0, len(rows), step):
                source, target = (_as_slice(p[first : first + step]) for p in (positions, rows))
                out[target] = self.frame.iloc[:, source].to_numpy(np.float64).T
            return
        columns = [self.frame.iloc[:, position].to_numpy() for position in positions]
        # The columns of a row-major block share cache lines, so take a few rows of each in turn.
        step = max(_CHUNK // max([8, *(column.strides[0] for column in columns)]), 512)
        for first in range(0, len(self), step):
            part = slice(first, first + step)
            for row, column in zip(rows, columns, strict=True):
                out[row, part] = column[part]


def _as_slice(positions: list[int]) -> slice | list[int]:
    """Return a slice where one will do, as it spares a copy."""
    run = range(positions[0], positions[0] + len(positions))
    return slice(run.start, run.stop) if positions == list(run) else positions
