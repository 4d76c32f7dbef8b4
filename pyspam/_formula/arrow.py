"""polars and Arrow data as pandas data."""

import sys
from typing import Any, NamedTuple

import numpy as np
import pandas as pd


class Unreadable:
    """Fills a column that pandas cannot hold, which is an error only if the column is used."""

    def __init__(self, cause: str) -> None:
        self.cause = cause


class _Column(NamedTuple):
    name: str
    values: Any


def is_arrow(data: Any) -> bool:
    """Return whether this is a table or a column of polars or Arrow, without importing either."""
    return _library(data) in ("polars", "pyarrow") and hasattr(data, "to_pandas")


def table_to_pandas(table: Any) -> Any:
    """Return a polars or Arrow table as a pandas frame."""
    if not hasattr(table, "columns"):  # a lone column, which the caller refuses
        return table
    try:
        frame = table.to_pandas()
    except _conversion_errors():
        columns = _columns(table)
        frame = pd.DataFrame(dict(enumerate(column_to_pandas(each.values) for each in columns)))
        return frame.set_axis([each.name for each in columns], axis=1)
    for position, dtype in enumerate(frame.dtypes.tolist()):
        if not isinstance(dtype, pd.CategoricalDtype):
            continue
        if _library(table) == "polars":
            frame.isetitem(position, column_to_pandas(table.to_series(position)))
        else:
            frame.isetitem(position, _with_fixed_order(frame.iloc[:, position]))
    return frame


def column_to_pandas(column: Any) -> pd.Series:
    """Return a polars or Arrow column as a Series."""
    is_polars = _library(column) == "polars"
    if is_polars and isinstance(column.dtype, sys.modules["polars"].Enum):
        dtype = pd.CategoricalDtype(column.dtype.categories.to_list(), ordered=True)
        return pd.Series(column.to_list(), dtype=dtype)
    try:
        return _with_fixed_order(column.to_pandas())
    except _conversion_errors():
        pass
    try:
        # polars converts through pyarrow, which may be absent and has no 128-bit integers.
        return pd.Series(column.to_list() if is_polars else column.to_pylist())
    except _conversion_errors() as error:
        return pd.Series(np.full(len(column), Unreadable(str(error))))


def _library(data: Any) -> str:
    return type(data).__module__.partition(".")[0]


def _columns(table: Any) -> list[_Column]:
    if _library(table) == "polars":
        return [_Column(column.name, column) for column in table.get_columns()]
    return list(map(_Column, table.column_names, table.columns))


def _conversion_errors() -> tuple[type[BaseException], ...]:
    """Return what a conversion may raise. A panic in polars is no `Exception`."""
    if "polars" in sys.modules:
        return Exception, sys.modules["polars"].exceptions.PanicException
    return (Exception,)


def _with_fixed_order(series: pd.Series) -> pd.Series:
    """Sort an unordered dictionary, whose order is only that in which the values came."""
    if not isinstance(series.dtype, pd.CategoricalDtype) or series.cat.ordered:
        return series
    used = series.cat.remove_unused_categories()
    return used.cat.reorder_categories(used.cat.categories.sort_values())
