"""The safe set: all that an expression can do without a function of the user's.

A saved model names entries of `OPERATIONS`, so each must be harmless whatever its arguments.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

Operation = Callable[..., Any]

_UFUNCS = """abs sqrt cbrt square exp exp2 expm1 log log2 log10 log1p sin cos tan arcsin arccos
    arctan arctan2 sinh cosh tanh arcsinh arccosh arctanh floor ceil trunc sign hypot deg2rad
    rad2deg minimum maximum power mod floor_divide logical_and logical_or logical_not isnan"""
_CLOSED = ("absolute", "square", "sign", "minimum", "maximum", "remainder", "floor_divide")
_DATE_PARTS = "year quarter month day hour minute second dayofweek weekday dayofyear days"


def kind_of(value: Any) -> str:
    """Return what a column or a constant holds, in the words of pandas: "integer", "string", ..."""
    return pd.api.types.infer_dtype(value if isinstance(value, pd.Series) else [value])


def _number(value: Any) -> Any:
    """Make truth values count as 0 and 1, and keep text and lists from being repeated."""
    if isinstance(value, pd.Series):
        if value.dtype.kind in "Mm" or isinstance(value.dtype, pd.PeriodDtype):
            return value
        if kind_of(value) == "string" and value.count():
            raise TypeError(f"the text {value.dropna().iloc[0]!r} is not a number")
        return value.astype(np.float64)
    return (
        value if isinstance(value, pd.Timestamp | pd.Timedelta | pd.Period) else np.float64(value)
    )


def _in_floats(function: Operation, args: tuple[Any, ...], is_closed: bool) -> Any:
    """Compute where nothing overflows. If `is_closed`, whole numbers give whole numbers."""
    result = function(*map(_number, args))
    is_whole = is_closed and {kind_of(arg) for arg in args} <= {"integer", "boolean"}
    return result.astype(np.int64) if is_whole and np.all(abs(result) < 2**53) else result


def _ufunc(function: np.ufunc) -> Operation:
    def call(*args: Any) -> Any:
        if len(args) != function.nin:  # NumPy would write into a further one
            raise TypeError(f"{function.__name__} takes {function.nin} argument(s)")
        return _in_floats(function, args, function.__name__ in _CLOSED)

    return call


def _arithmetic(function: Operation) -> Operation:
    def call(*args: Any) -> Any:
        kinds = {kind_of(arg) for arg in args}
        if function is operator.add and kinds <= {"string", "categorical"}:
            return function(*(a.astype(object) if isinstance(a, pd.Series) else a for a in args))
        if function in (operator.add, operator.mul) and kinds == {"boolean"}:
            return function(*map(_number, args)) > 0  # "or" and "and", as in pandas
        return _in_floats(function, args, function is not operator.truediv)

    return call


def _bitwise(function: Operation) -> Operation:
    def call(*args: Any) -> Any:
        numbers = [np.nan_to_num(_number(arg)) for arg in args]
        if any(np.any(each % 1) for each in numbers):
            raise TypeError("&, | and ~ take truth values or whole numbers")
        kind = bool if {kind_of(arg) for arg in args} == {"boolean"} else np.int64
        return function(*(each.astype(kind) for each in numbers))

    return call


def _astype(x: pd.Series, kind: str) -> pd.Series:
    if kind not in ("float", "int", "bool"):
        raise TypeError("astype takes float, int or bool; for a factor write C()")
    return x.astype(kind)


def _isin(x: pd.Series, values: Any) -> pd.Series:
    if isinstance(values, pd.Series):
        raise TypeError("isin takes a list of values, not a column")
    return x.isin(list(values))


FUNCTIONS: dict[str, Operation] = {name: _ufunc(getattr(np, name)) for name in _UFUNCS.split()} | {
    "I": lambda x: x,
    "clip": lambda x, lower=None, upper=None: np.clip(x, lower, upper),
    "round": lambda x, decimals=0: np.round(x, decimals),
    "where": lambda test, yes, no: np.where(test, yes, no),
    "isin": _isin,
}
FUNCTIONS |= {"pmin": FUNCTIONS["minimum"], "pmax": FUNCTIONS["maximum"]}
FUNCTIONS |= {"ifelse": FUNCTIONS["where"]}

METHODS: dict[str, Operation] = {
    **{f".{name}": FUNCTIONS[name] for name in ("abs", "clip", "round", "isin")},
    ".astype": _astype,
    ".between": lambda x, left, right, inclusive="both": x.between(left, right, inclusive),
    ".map": lambda x, mapping: x.astype(object).map(dict(mapping)),
    ".fillna": lambda x, value: x.astype(object).where(x.notna(), value).infer_objects(),
    ".isna": lambda x: x.isna(),
    ".notna": lambda x: x.notna(),
    ".dt.total_seconds": lambda x: x.dt.total_seconds(),
    ".dt.tz_convert": lambda x, zone: x.dt.tz_convert(zone),
    ".str.lower": lambda x: x.str.lower(),
    ".str.upper": lambda x: x.str.upper(),
    ".str.strip": lambda x: x.str.strip(),
    ".str.len": lambda x: x.str.len(),
    ".str.slice": lambda x, start=None, stop=None: x.str.slice(start, stop),
    ".str.startswith": lambda x, text: x.str.startswith(text),
    ".str.endswith": lambda x, text: x.str.endswith(text),
}
ATTRIBUTES: dict[str, Operation] = {
    f".dt.{part}": operator.attrgetter(f"dt.{part}") for part in _DATE_PARTS.split()
}
# By the names of their classes in `ast`.
OPERATORS: dict[str, Operation] = {
    "Add": _arithmetic(operator.add),
    "Sub": _arithmetic(operator.sub),
    "Mult": _arithmetic(operator.mul),
    "Div": _arithmetic(operator.truediv),
    "FloorDiv": _arithmetic(operator.floordiv),
    "Mod": _arithmetic(operator.mod),
    "USub": _arithmetic(operator.neg),
    "UAdd": _arithmetic(operator.pos),
    "Pow": FUNCTIONS["power"],
    "And": _bitwise(operator.and_),
    "Or": _bitwise(operator.or_),
    "Not": FUNCTIONS["logical_not"],
    "Invert": _bitwise(operator.invert),
    "Eq": operator.eq,
    "NotEq": operator.ne,
    "Lt": operator.lt,
    "LtE": operator.le,
    "Gt": operator.gt,
    "GtE": operator.ge,
    "In": _isin,
    "NotIn": lambda x, values: ~_isin(x, values),
}
OPERATIONS = FUNCTIONS | METHODS | ATTRIBUTES | OPERATORS

# These may turn a missing value into one that is present.
SEE_MISSING = frozenset({"isnan", "isin", ".isin", ".fillna", ".isna", ".notna"})


def reduce_column(name: str, x: pd.Series, *args: Any, **keywords: Any) -> Any:
    """Return one of the `REDUCTIONS` of a column. They run only when a model is fitted."""
    method = name.removeprefix(".").removeprefix("nan")
    if method in ("std", "var") and not name.startswith("."):
        keywords = {"ddof": 0, **keywords}  # as in NumPy; the methods and sd() divide by n - 1
    if method == "percentile":
        return np.percentile(x, *args, **keywords)
    return getattr(x, "std" if method == "sd" else method)(*args, **keywords)


REDUCTIONS = frozenset(
    prefix + name
    for name in ("mean", "median", "std", "var", "min", "max", "sum", "quantile")
    for prefix in ("", "nan", ".")
) | {"sd", "percentile", "nanpercentile"}
