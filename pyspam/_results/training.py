"""What is remembered of the training rows once they are gone."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._common.text import listing
from pyspam._formula import Rows, Spec
from pyspam._formula.rows import blame
from pyspam._model.path import Path


@dataclass(frozen=True)
class TrainingSummary:
    """Counts of rows, sentences for the summary, and the range of each variable with a curve."""

    nobs: int
    dropped: int
    notes: list[str]
    ranges: dict[int, tuple[float, float]]


def count_notes(missing: dict[str, int], dropped: int, unweighted: int, flat: bool) -> list[str]:
    """Return the sentences on rows that were left out, and on a constant response."""
    notes = []
    if dropped:
        notes.append(f"Rows were dropped for missing values in {blame(missing)}.")
    if unweighted:
        notes.append(f"Rows with zero weight were not fitted: {unweighted:,}.")
    if flat:
        notes.append("The response is constant.")
    return notes


def ranges_of(x: Floats, path: Path) -> dict[int, tuple[float, float]]:
    """Return the least and largest value of each variable that has a curve."""
    used = path.predictor.variables
    ranges: dict[int, tuple[float, float]] = {}
    step = max(250_000 // x.shape[1], 1)
    for first in range(0, len(used), step):
        some = used[first : first + step]
        values = x[some] if len(some) > 1 else x[some[0], None]
        ends = np.fmin.reduce(values, axis=1).tolist(), np.fmax.reduce(values, axis=1).tolist()
        ranges.update(zip(some, zip(*ends, strict=True), strict=True))
    return ranges


def summarise_training(spec: Spec, rows: Rows, path: Path) -> TrainingSummary:
    """Return the facts of rows that are in memory."""
    sample, dropped = rows.sample, rows.dropped
    nobs = int(np.count_nonzero(sample.weights))
    notes = count_notes(rows.missing, dropped, len(sample.y) - nobs, np.ptp(sample.y) == 0)
    notes += rows.notes
    if twins := _twins(spec, sample.x, path):
        notes.append(f"Identical columns, among which the choice is arbitrary: {listing(twins)}.")
    return TrainingSummary(nobs, dropped, notes, ranges_of(sample.x, path))


def _twins(spec: Spec, x: Floats, path: Path) -> list[str]:
    """Name the groups of equal variables of which some member is ever selected."""
    # A few rows tell nearly all columns apart.
    glance = np.fmax(x[:, :: max(x.shape[1] // 8, 1)], -1e60)  # NaN too must equal itself
    _, group, counts = np.unique(
        (glance * np.sqrt(np.arange(2, glance.shape[1] + 2))).sum(axis=1), False, True, True
    )
    equal = defaultdict(list)
    for k in np.flatnonzero(counts[group] > 1).tolist():
        equal[hash(x[k].tobytes())].append(k)
    used = set(path.predictor.variables)
    names = (
        dict.fromkeys(spec.variables[k].name for k in members)
        for members in equal.values()
        if used.intersection(members)
    )
    return [" = ".join(list(each)[:3]) for each in names if len(each) > 1]
