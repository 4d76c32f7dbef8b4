"""What is remembered of the training rows once they are gone. Every fit pays for this."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._common.terms import Sample
from pyspam._common.text import listing
from pyspam._formula import Rows, Spec
from pyspam._formula.rows import blame
from pyspam._model.path import Estimates

_ENTRIES_AT_A_TIME = 250_000  # enough to hide Python's cost, few enough to stay in cache
_FINGERPRINT_ROWS = 8  # so few rows already tell nearly all columns apart
_NAN_STAND_IN = -1e60  # NaN does not equal itself, so a fingerprint needs a number for it
_MOST_COPIES_NAMED = 3


@dataclass(frozen=True)
class TrainingSummary:
    """What a summary and a plot need to know of the training rows.

    Attributes
    ----------
    nobs : int
        The number of rows fitted: complete, and with a positive weight.
    dropped : int
        The number of rows that lack a value.
    notes : list of str
        Sentences on the rows, which hold at every step.
    ranges : dict
        The least and largest value of each variable that has a curve.
    """

    nobs: int
    dropped: int
    notes: list[str]
    ranges: dict[int, tuple[float, float]]


def summarise_training(spec: Spec, rows: Rows, estimates: Estimates) -> TrainingSummary:
    """Return the summary of rows that are in memory."""
    sample = rows.sample
    nobs = int(np.count_nonzero(sample.weights))
    unweighted = len(sample.y) - int(np.count_nonzero(sample.given_weights))
    is_constant = not spec.outcome.family.response_varies(sample)
    notes = [
        *count_notes(rows.missing, rows.dropped, unweighted, is_constant),
        *copy_notes(spec, sample),
        *rows.notes,
        *_identical_column_notes(spec, sample.x, estimates),
    ]
    return TrainingSummary(nobs, rows.dropped, notes, ranges_of(sample.x, estimates))


def count_notes(missing: dict[str, int], dropped: int, unweighted: int, flat: bool) -> list[str]:
    """Return the sentences on rows that were left out, and on a constant response.

    Parameters
    ----------
    missing : dict
        The number of missing values of each variable that cost rows.
    dropped, unweighted : int
        The number of rows that lack a value, and the number whose weight is zero.
    flat : bool
        Whether the response is constant.
    """
    notes = []
    if dropped:
        notes.append(f"Rows were dropped for missing values in {blame(missing)}.")
    if unweighted:
        notes.append(f"Rows with zero weight were not fitted: {unweighted:,}.")
    if flat:
        notes.append("The response is constant.")
    return notes


def copy_notes(spec: Spec, sample: Sample) -> list[str]:
    """Return the sentences on rows that are copies of others, whether they were fitted or not."""
    is_copy = sample.is_copy
    if not is_copy.any():
        return []
    count = np.count_nonzero(is_copy)
    found = (
        f"{count:,} of {np.count_nonzero(sample.given_weights):,} rows are copies of other rows: "
        "they repeat in every column of the formula, far more often than by chance."
    )
    if sample.weights[is_copy].any():
        return [
            f"{found} All were fitted, so criteria keep too many terms, and p-values and intervals "
            "are too small. Unless each is an observation of its own, remove them with "
            "drop_duplicates() on those columns, or use adaptive_spam()."
        ]
    note = f"{found} Each distinct row was fitted once."
    if spec.outcome.family.has_classes and np.ptp(sample.y[is_copy]) == 0.0:
        note += " All the copies are of one class, whose probability is that before oversampling."
    return [
        f"{note} If each copy is an observation, pass each row once with its count as weights=."
    ]


def ranges_of(x: Floats, estimates: Estimates) -> dict[int, tuple[float, float]]:
    """Return the least and largest value of each variable that has a curve, ignoring NaN."""
    variables = estimates.predictor.variables
    batch_size = max(_ENTRIES_AT_A_TIME // x.shape[1], 1)
    ranges = {}
    for first in range(0, len(variables), batch_size):
        batch = variables[first : first + batch_size]
        # A long variable comes alone, and is read as a view instead of a copy.
        values = x[batch] if len(batch) > 1 else x[batch[0], None]
        lows = np.fmin.reduce(values, axis=1).tolist()
        highs = np.fmax.reduce(values, axis=1).tolist()
        for variable, low, high in zip(batch, lows, highs, strict=True):
            ranges[variable] = (low, high)
    return ranges


def _identical_column_notes(spec: Spec, x: Floats, estimates: Estimates) -> list[str]:
    """Name the groups of equal variables of which some member is ever selected."""
    selected = set(estimates.predictor.variables)
    equations = []
    for group in _equal_variables(x):
        if selected.isdisjoint(group):
            continue
        names = list(dict.fromkeys(spec.variables[k].name for k in group))
        if len(names) > 1:
            equations.append(" = ".join(names[:_MOST_COPIES_NAMED]))
    if not equations:
        return []
    return [f"Identical columns, among which the choice is arbitrary: {listing(equations)}."]


def _equal_variables(x: Floats) -> list[list[int]]:
    """Return the groups of equal variables. Only those that share a fingerprint are read whole."""
    stride = max(x.shape[1] // _FINGERPRINT_ROWS, 1)
    few_rows = np.fmax(x[:, ::stride], _NAN_STAND_IN)
    # With irrational multipliers, different columns of whole numbers seldom have the same sum.
    multipliers = np.sqrt(np.arange(2, few_rows.shape[1] + 2))
    fingerprints = (few_rows * multipliers).sum(axis=1)
    _, which, counts = np.unique(fingerprints, return_inverse=True, return_counts=True)
    groups = defaultdict(list)
    for k in np.flatnonzero(counts[which] > 1).tolist():
        groups[hash(x[k].tobytes())].append(k)
    return [group for group in groups.values() if len(group) > 1]
