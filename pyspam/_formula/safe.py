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
_DATE_PARTS = "year quarter month day hour minute second dayofweek weekday dayofyear days"


def _is_text(value: Any) -> bool:
    first = value.iloc[0] if isinstance(value, pd.Series) else value
    return isinstance(first, str)


def _number(value: Any) -> Any:
    """Make truth values count as 0 and 1, and keep text and lists from being repeated."""
    if isinstance(value, pd.Series):
        if value.dtype.kind in "Mm":
            return value
        if _is_text(value):
            raise TypeError(f"the text {value.iloc[0]!r} is not a number")
        return value.astype(np.float64)
    return value if isinstance(value, pd.Timestamp | pd.Timedelta) else np.float64(value)


def _ufunc(function: np.ufunc) -> Operation:
    def call(*args: Any) -> Any:
        if len(args) != function.nin:  # NumPy would write into a further one
            raise TypeError(f"{function.__name__} takes {function.nin} argument(s)")
        return function(*map(_number, args))

    return call


def _arithmetic(function: Operation) -> Operation:
    def call(*args: Any) -> Any:
        if all(isinstance(arg, int) and abs(arg) < 2**26 for arg in args):
            return function(*args)  # so that df=d + 1 stays a whole number
        if function is operator.add and all(map(_is_text, args)):
            return function(*(a.astype(object) if isinstance(a, pd.Series) else a for a in args))
        return function(*map(_number, args))

    return call


def _bitwise(function: Operation) -> Operation:
    def call(*args: Any) -> Any:
        whole = function(*(np.nan_to_num(_number(arg)).astype(np.int64) for arg in args))
        return whole.astype(bool) if all(map(_is_truth, args)) else whole

    return call


def _is_truth(value: Any) -> bool:
    return pd.api.types.infer_dtype(np.atleast_1d(value)) == "boolean"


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
    "clip": lambda x, lower=None, upper=None: x.clip(lower, upper),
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
    "Invert": FUNCTIONS["logical_not"],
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
SEE_MISSING = frozenset({"isnan", ".fillna", ".isna", ".notna"})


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
