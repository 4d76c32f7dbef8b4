"""The rows that are fitted: which are kept, and what is to blame for the rest."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pyspam._common.arrays import Floats, Mask
from pyspam._common.errors import SpamError
from pyspam._common.terms import Sample
from pyspam._common.text import listing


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
    """

    sample: Sample
    index: pd.Index
    kept: Mask
    dropped: int
    missing: dict[str, int]
    notes: list[str]
    warnings: list[str] = field(default_factory=list)


def blame(missing: Mapping[str, int]) -> str:
    """Return the variables that lack the most values, with their counts."""
    return listing((f"{name} ({count:,})" for name, count in missing.items()), 8)


def scan(columns: Iterable[tuple[str, Floats]], n: int) -> tuple[Mask, dict[str, int]]:
    """Return which rows have every value, and how many each column lacks."""
    complete, counts = np.ones(n, bool), {}
    for name, values in columns:
        if count := int(np.count_nonzero(absent := np.isnan(values))):
            complete &= ~absent
            counts[name] = count
    return complete, counts


def require_enough(count: int, possible: int, total: int, missing: Mapping[str, int]) -> None:
    """Refuse to fit a remnant of the `possible` rows, which have a response, weight and offset."""
    if count >= 2 and count >= min(max(10, 0.05 * possible), 0.5 * possible):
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
    """Return the kept columns of `x`, moved within its own memory."""
    rows = np.flatnonzero(kept)
    packed = x.reshape(-1)[: len(x) * len(rows)].reshape(len(x), len(rows))
    step = max(2**16 // len(kept), 1)
    for first in range(0, len(x), step):
        packed[first : first + step] = x[first : first + step].take(rows, axis=1)
    return packed
