"""Durations inside an expression: where they stay durations, and where they count as days."""

import pandas as pd

from pyspam._formula.safe import COMPARISONS

ONE_DAY = pd.Timedelta(days=1)

_NUMBERS = {"integer", "floating", "boolean"}
_TAKE_ANY_DURATION = ("I", "abs", "sign", "isnan", "USub", "UAdd", "isin", "In", "NotIn")
_COMBINE_DURATIONS = COMPARISONS | {
    *("Plus", "Sub", "Div", "FloorDiv", "Mod", "floor_divide", "mod"),
    *("minimum", "maximum", "pmin", "pmax", "clip", ".clip", "where", "ifelse"),
}


def is_duration(kind: str) -> bool:
    """Return whether this is the `safe.kind_of` a duration."""
    return kind.startswith("timedelta")


def needs_days(operation: str, kinds: list[str]) -> bool:
    """Return whether durations must become days first, as in log(t) or t > 30."""
    is_pandas_own = operation.startswith(".") and operation not in _COMBINE_DURATIONS
    if is_pandas_own or operation in _TAKE_ANY_DURATION:
        return False
    if operation in ("where", "ifelse"):
        kinds = kinds[1:]  # the test is not combined with the values
    others = {kind for kind in kinds if not is_duration(kind)}
    if not others:
        return operation not in _COMBINE_DURATIONS
    is_multiple = operation == "Mult" or (operation == "Div" and is_duration(kinds[0]))
    return others <= _NUMBERS and not is_multiple
