"""The rows that are fitted: which are kept, and what is to blame for the rest."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pyspam._common.arrays import Floats, Mask
from pyspam._common.errors import SpamError
from pyspam._common.terms import Sample
from pyspam._common.text import listing
from pyspam._formula.others import OtherColumns

# A remnant of the rows is fitted if it is half of them, or has both this count and this share.
_FEWEST_ROWS = 10
_LEAST_SHARE = 0.05
_MOST_BLAMED = 8  # variables that a message names
_CHUNK = 2**16  # values moved at a time, which stay in cache


@dataclass(frozen=True)
class Rows:
    """The kept rows of a frame.

    Attributes
    ----------
    sample : Sample
        A copy of the kept rows, those of zero weight included.
    index : Index
        Their labels.
    kept : (rows of the frame,)
    dropped : int
        The number of rows that lack a value.
    missing : dict
        The number of missing values of each variable that cost rows, largest first.
    notes : list of str
        Sentences for the summary on what was done, and on what looks amiss.
    warnings : list of str
        Sentences on what makes the fit probably useless. They are warned of, and noted too.
    others : OtherColumns
        The frame's other columns, for a fit in memory. They are never saved.
    """

    sample: Sample
    index: pd.Index
    kept: Mask
    dropped: int
    missing: dict[str, int]
    notes: list[str]
    warnings: list[str] = field(default_factory=list)
    others: OtherColumns = field(default_factory=OtherColumns)


def blame(missing: Mapping[str, int]) -> str:
    """Return the variables that lack the most values, with their counts."""
    return listing((f"{name} ({count:,})" for name, count in missing.items()), _MOST_BLAMED)


def scan(columns: Iterable[tuple[str, Floats]], n: int) -> tuple[Mask, dict[str, int]]:
    """Return which rows have every value, and how many each column lacks."""
    complete = np.ones(n, bool)
    counts = {}
    for name, values in columns:
        is_missing = np.isnan(values)
        count = int(np.count_nonzero(is_missing))
        if count:
            complete &= ~is_missing
            counts[name] = count
    return complete, counts


def require_enough(count: int, possible: int, total: int, missing: Mapping[str, int]) -> None:
    """Refuse to fit a remnant of the `possible` rows, which have a response, weight and offset."""
    is_half = 2 * count >= possible
    is_sizeable = count >= _FEWEST_ROWS and count >= _LEAST_SHARE * possible
    if count >= 2 and (is_half or is_sizeable):
        return
    if count == total:
        raise SpamError("The data has only one row. A fit needs at least two.")
    cure = "Fill these columns, or leave them out"
    if count < possible:
        cure += ", or keep the rows with na_action='indicator'"
    raise SpamError(
        f"Only {count:,} of {total:,} rows have no missing value. Most are missing in "
        f"{blame(missing)}. {cure}."
    )


def compress(x: Floats, kept: Mask) -> Floats:
    """Return the kept rows of `x` (variables, rows), moved within its own memory."""
    rows = np.flatnonzero(kept)
    packed = x.reshape(-1)[: len(x) * len(rows)].reshape(len(x), len(rows))
    step = max(_CHUNK // len(kept), 1)
    for first in range(0, len(x), step):
        packed[first : first + step] = x[first : first + step].take(rows, axis=1)
    return packed
