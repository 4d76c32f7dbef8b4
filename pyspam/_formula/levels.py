"""The levels of a factor: which columns have them, their order, and their codes."""

import datetime
import re
from collections.abc import Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from pyspam._common.arrays import Floats
from pyspam._common.errors import SpamError
from pyspam._common.terms import UNSEEN

MOST_LEVELS = 1000
MOST_UNASKED_LEVELS = 200  # of a text column that is not written in C()

Levels = tuple[Any, ...]

_NUMBER = re.compile(r"\s*[-+−<>]?[$€£]?\s*[\d.,' \xa0]*\d\.?([eE][-+]?\d+)?\s*[%€]?\s*")
_MEASURED = re.compile(r"[-+$€£ ]*\d[\d.,]* ?[a-zA-Z%]{0,3}|\d{1,4}[-/.]\d\d?[-/.]\d{1,4}([ T].*)?")
_BLANK = re.compile(r"\s*(n/?a|nan|null|none|missing|unknown|[-?.]*)\s*", re.IGNORECASE)


def is_categorical(series: pd.Series) -> bool:
    """Return whether a tidy column is a factor unless the formula says otherwise."""
    return series.dtype.kind not in "fMm" and infer_dtype(series) != "complex"


def plain(value: Any) -> Any:
    """Return a NumPy scalar as the Python or pandas one."""
    if isinstance(value, np.datetime64 | np.timedelta64):
        return pd.Index([value])[0]
    return value.item() if isinstance(value, np.generic) else value


def _key(level: Any) -> Any:
    return pd.Timestamp(level) if isinstance(level, datetime.date) else level


def _factorize(series: pd.Series, name: str) -> tuple[np.ndarray, list[Any]]:
    try:
        codes, values = pd.factorize(series)
    except TypeError as error:
        raise SpamError(
            f"{name} holds values such as {series.dropna().iloc[0]!r}. Use numbers or labels."
        ) from error
    return codes, [plain(value) for value in values.tolist()]


def levels_of(series: pd.Series, name: str) -> Levels:
    """Return the values that occur, in the categories' order or else sorted."""
    if isinstance(series.dtype, pd.CategoricalDtype):
        return tuple(map(plain, series.cat.remove_unused_categories().cat.categories.tolist()))
    values = _factorize(series, name)[1]
    try:
        return tuple(sorted(values))
    except TypeError:
        return tuple(
            sorted(values, key=lambda v: (0, v) if isinstance(v, Real | Decimal) else (1, str(v)))
        )


def codes_of(series: pd.Series, name: str, levels: Levels) -> Floats:
    """Return each value's place among `levels`: NaN where missing, and UNSEEN if it has none."""
    found, values = _factorize(series, name)
    code = {_key(level): float(k) for k, level in enumerate(levels)}
    return np.array([*(code.get(_key(value), UNSEEN) for value in values), np.nan])[found]


def looks_measured(levels: Levels) -> bool:
    """Return whether text levels look like numbers, perhaps with a unit, or like dates."""
    words = [level for level in levels if isinstance(level, str) and not _BLANK.fullmatch(level)]
    return len(words) > 2 and sum(bool(_MEASURED.fullmatch(w[:60])) for w in words) >= 0.8 * len(
        words
    )


def require_few(levels: Sequence[Any], name: str) -> None:
    """Refuse a factor with more levels than the limit."""
    if len(levels) > MOST_LEVELS:
        raise SpamError(
            f"{name} has {len(levels):,} levels, such as {levels[0]!r}. Merge them to "
            f"{MOST_LEVELS:,} or fewer, or leave it out."
        )


def refuse_false_factor(series: pd.Series, name: str, levels: Levels) -> None:
    """Refuse text that is really numbers, or a label for each row."""
    count, rows = len(levels), len(series)
    is_text = not isinstance(series.dtype, pd.CategoricalDtype)
    words = [word for word in map(str, levels[:5000]) if not _BLANK.fullmatch(word)]
    numbers = [word for word in words if len(word) < 40 and _NUMBER.fullmatch(word)]
    # A few numbers, such as the doses "0.5", "1" and "2", are plausible labels.
    if is_text and len(numbers) > 12 and len(numbers) >= 0.8 * len(words):
        odd = pd.to_numeric(pd.Series(levels, dtype=object), errors="coerce").isna()
        example = levels[int(np.argmax(odd))]
        cause = f"looks like numbers read as text, such as {example!r}. Convert it to numbers"
    elif count > max(rows // 2, 20):
        cause = (
            f"has {count} levels in {rows} rows, such as {levels[0]!r}, like an identifier. "
            f"Leave it out (- {name}), convert it if it holds dates"
        )
    elif is_text and count > MOST_UNASKED_LEVELS:
        cause = (
            f"has {count} levels, such as {levels[0]!r}. Leave it out (- {name}), convert it if "
            "it holds dates"
        )
    else:
        return
    raise SpamError(f"{name} {cause}, or write C({name}) if it really is a factor.")
