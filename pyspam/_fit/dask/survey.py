"""The one seeded pass that counts the rows, and picks those that decide knots and levels."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from pyspam._common.arrays import Floats
from pyspam._common.terms import Sample
from pyspam._fit.dask.partitions import Partitions, stacked
from pyspam._formula import Spec
from pyspam._formula.frame import Table

_MOST_ROWS = 50_000
_FEWEST_ROWS = 2_000
_DISTINCT = 128  # values kept of a column with many ties
_MOST_CELLS = 5_000_000


@dataclass(frozen=True)
class Survey:
    """Counts of all rows, and a few of the kept ones with their random `keys`.

    `counts` has the `rows`, those `usable` (with a response, weight and offset), those `kept`, and
    those `weighted` above zero. `weight` is the sum of the weights.
    """

    counts: Counter[str]
    missing: Counter[str]
    weight: float
    frame: pd.DataFrame
    keys: Floats


def survey(parts: Partitions, spec: Spec, seed: int | None) -> Survey | None:
    """Return the survey, whose rows include every level, extreme and kind of gap."""
    size = min(max(_MOST_CELLS // max(len(spec.variables), 1), _FEWEST_ROWS), _MOST_ROWS)
    entropy = int(np.random.default_rng(seed).integers(2**63))
    return parts.reduce(partial(_survey_one, spec, size, entropy), partial(_merge, spec, size))


def _own_spec(spec: Spec, frame: pd.DataFrame) -> Spec:
    """Return the spec with the levels and labels of this part of the rows."""
    outcome = spec.outcome.with_labels_of(Table(frame), spec.has_weights)
    return replace(spec.with_levels_of(frame, range(len(spec.variables))), outcome=outcome)


def _survey_one(spec: Spec, size: int, entropy: int, part: pd.DataFrame, number: int) -> Survey:
    rows, usable = _own_spec(spec, part).gather(Table(part), None, None, "raise")
    weights = rows.sample.weights
    counts = Counter(
        rows=len(part),
        usable=int(usable.sum()),
        kept=len(weights),
        weighted=int((weights > 0).sum()),
    )
    keys = np.random.default_rng([entropy, number]).random(len(weights)) + (weights == 0.0)
    chosen = _choose(rows.sample, keys, size)
    frame = part.iloc[np.flatnonzero(rows.kept)[chosen]].reset_index(drop=True)
    return Survey(counts, Counter(rows.missing), float(weights.sum()), frame, keys[chosen])


def _merge(spec: Spec, size: int, surveys: list[Survey]) -> Survey:
    frame = stacked([each.frame for each in surveys])
    keys = np.concatenate([each.keys for each in surveys])
    if len(keys) > size:
        rows = _own_spec(spec, frame).gather(Table(frame), None, None, "raise")[0]
        chosen = _choose(rows.sample, keys, size)
        frame, keys = frame.iloc[chosen].reset_index(drop=True), keys[chosen]
    counts = sum((each.counts for each in surveys), Counter())
    missing = sum((each.missing for each in surveys), Counter())
    return Survey(counts, missing, sum(each.weight for each in surveys), frame, keys)


def _choose(sample: Sample, keys: Floats, size: int) -> np.ndarray:
    """Return the rows with the least keys, and one for each level, extreme and gap."""
    if len(keys) <= size:
        return np.arange(len(keys))
    drawn, fitted = np.argpartition(keys, size)[:size], np.flatnonzero(sample.weights)
    chosen = [drawn]
    for values, n_levels in zip((sample.y, *sample.x), (0, *sample.n_levels), strict=True):
        if n_levels:
            chosen.append(np.unique(values, return_index=True)[1])
        is_tied = len(np.unique(values[drawn[:_FEWEST_ROWS]])) < _FEWEST_ROWS // 2
        values = values if len(fitted) == len(keys) else values[fitted]
        if (is_tied or n_levels) and len(
            fitted
        ):  # rare values are all that a mostly-zero column has
            firsts = np.unique(values, return_index=True)[1]
            count = len(firsts) if n_levels else min(len(firsts), _DISTINCT)
            chosen.append(fitted[firsts[np.linspace(0, len(firsts) - 1, count).astype(int)]])
        if not (absent := np.isnan(values)).all():
            chosen.append(fitted[[np.nanargmin(values), np.nanargmax(values), np.argmax(absent)]])
    return np.unique(np.concatenate(chosen))
