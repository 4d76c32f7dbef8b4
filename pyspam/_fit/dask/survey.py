"""The one seeded pass that counts the rows, and picks those that decide knots and levels."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask
import numpy as np
import pandas as pd

from pyspam._common.arrays import Floats, Ints
from pyspam._common.terms import Sample
from pyspam._fit.dask.partitions import Partitions, stacked
from pyspam._formula import Rows, Spec
from pyspam._formula.frame import Table

_HEAD_ROWS = 5000  # from which the formula's columns and their kinds are learned
_VALUES_OF_A_LATE_COLUMN = 500  # for a column that those rows lack altogether

# The sample: enough rows for quantiles to about 0.2 percentiles, and fewer if they are wide.
_MOST_ROWS = 50_000
_FEWEST_ROWS = 2_000
_MOST_ENTRIES = 5_000_000
_DISTINCT_VALUES = 128  # kept of a column with many ties, whose rare values are all that it has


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


def first_rows(frame: Any) -> pd.DataFrame:
    """Return the first rows, and some values of each column that they lack altogether."""
    heads = []
    count = 0
    empty_columns = list(range(len(frame.columns)))
    for k in range(frame.npartitions):
        pick = partial(_head_of_partition, max(_HEAD_ROWS - count, 0), empty_columns)
        head = dask.delayed(pick)(frame.partitions[k].to_delayed()[0]).compute()
        heads.append(head)
        count += len(head)
        has_values = head.notna().any().to_numpy()
        empty_columns = [j for j in empty_columns if not has_values[j]]
        if count >= _HEAD_ROWS and not empty_columns:
            break
    return stacked(heads)


def _head_of_partition(count: int, empty_columns: list[int], part: pd.DataFrame) -> pd.DataFrame:
    rows = [np.arange(min(count, len(part)))]
    for j in empty_columns:
        rows.append(np.flatnonzero(part.iloc[:, j].notna())[:_VALUES_OF_A_LATE_COLUMN])
    return part.iloc[np.unique(np.concatenate(rows))]


def survey(partitions: Partitions, spec: Spec, seed: int | None) -> Survey:
    """Return the survey of a frame that has rows. It holds every level, extreme and kind of gap."""
    size = int(np.clip(_MOST_ENTRIES // max(len(spec.variables), 1), _FEWEST_ROWS, _MOST_ROWS))
    entropy = int(np.random.default_rng(seed).integers(2**63))
    return partitions.reduce(partial(_survey_one, spec, size, entropy), partial(_merge, spec, size))


def _gather(spec: Spec, frame: pd.DataFrame) -> tuple[Rows, int]:
    """Read a part of the rows by its own levels and labels. Also count the usable ones."""
    table = Table(frame)
    own_spec = replace(
        spec.with_levels_of(frame, range(len(spec.variables))),
        outcome=spec.outcome.with_labels_of(table, spec.has_weights),
    )
    rows, usable = own_spec.gather(table, None, None, "raise")
    return rows, int(usable.sum())


def _survey_one(spec: Spec, size: int, entropy: int, part: pd.DataFrame, number: int) -> Survey:
    rows, n_usable = _gather(spec, part)
    weights = rows.sample.weights
    n_weighted = int(np.count_nonzero(weights))
    counts = Counter(rows=len(part), usable=n_usable, kept=len(weights), weighted=n_weighted)
    keys = np.random.default_rng([entropy, number]).random(len(weights))
    keys[weights == 0.0] += 1.0  # such rows are drawn last
    chosen = _choose(rows.sample, keys, size)
    frame = part.iloc[np.flatnonzero(rows.kept)[chosen]].reset_index(drop=True)
    return Survey(counts, Counter(rows.missing), float(weights.sum()), frame, keys[chosen])


def _merge(spec: Spec, size: int, surveys: list[Survey]) -> Survey:
    frame = stacked([each.frame for each in surveys])
    keys = np.concatenate([each.keys for each in surveys])
    if len(keys) > size:
        chosen = _choose(_gather(spec, frame)[0].sample, keys, size)
        frame = frame.iloc[chosen].reset_index(drop=True)
        keys = keys[chosen]
    counts = sum((each.counts for each in surveys), Counter())
    missing = sum((each.missing for each in surveys), Counter())
    return Survey(counts, missing, sum(each.weight for each in surveys), frame, keys)


def _choose(sample: Sample, keys: Floats, size: int) -> Ints:
    """Return the rows with the least keys, and one for each level, extreme and gap."""
    if len(keys) <= size:
        return np.arange(len(keys))
    drawn = np.argpartition(keys, size)[:size]
    fitted = np.flatnonzero(sample.weights)
    chosen = [drawn]
    for values, n_levels in zip((sample.y, *sample.x), (0, *sample.n_levels), strict=True):
        if n_levels:  # a level must be known even if none of its rows has a weight
            chosen.append(np.unique(values, return_index=True)[1])
        is_tied = len(np.unique(values[drawn[:_FEWEST_ROWS]])) < _FEWEST_ROWS // 2
        fitted_values = values if len(fitted) == len(keys) else values[fitted]
        if is_tied or n_levels:
            chosen.append(fitted[_spread_over_values(fitted_values, n_levels or _DISTINCT_VALUES)])
        chosen.append(fitted[_extremes_and_gap(fitted_values)])
    return np.unique(np.concatenate(chosen))


def _spread_over_values(values: Floats, most: int) -> Ints:
    """Return a row for each distinct value, or for `most` of them that are even in rank."""
    firsts = np.unique(values, return_index=True)[1]
    return firsts[np.linspace(0, len(firsts) - 1, min(len(firsts), most)).astype(int)]


def _extremes_and_gap(values: Floats) -> Ints:
    is_missing = np.isnan(values)
    if is_missing.all():
        return np.empty(0, np.int64)
    return np.array([np.nanargmin(values), np.nanargmax(values), np.argmax(is_missing)])
