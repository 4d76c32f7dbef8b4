"""The folds of cross-validation, from a count, labels or a splitter."""

from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from pyspam._common.arrays import Floats, Ints
from pyspam._common.errors import SpamError
from pyspam._common.terms import Sample
from pyspam._fit.selection.held_out import Split
from pyspam._formula import Rows


def random_parts(sample: Sample, count: int, stratify: bool, seed: int | None) -> Ints:
    """Deal the rows into fair parts, and return the part of each. Copies go with their original."""
    distinct = np.flatnonzero(~sample.is_copy)
    order = np.random.default_rng(seed).permutation(distinct)
    if stratify:
        order = order[np.argsort(sample.y[order], kind="stable")]
    parts = np.empty(len(sample.y), np.int64)
    parts[order] = np.arange(len(order)) % count
    return parts[_leaders(sample, np.arange(len(parts)))]


def _leaders(sample: Sample, order: Ints) -> Ints:
    """Return for each row the one among it and its copies that comes first in this order."""
    if sample.original is None:
        return np.arange(len(order))
    originals, first = np.unique(sample.original[order], return_index=True)
    return order[first][np.searchsorted(originals, sample.original)]


def _with_copies_together(splits: list[Split], sample: Sample, seed: int | None) -> list[Split]:
    """Move each set of copies to the side of one of them, at random so that folds stay even."""
    if sample.original is None:
        return splits
    leaders = _leaders(sample, np.random.default_rng(seed).permutation(len(sample.y)))
    return [Split(*(np.flatnonzero(np.isin(leaders, side)) for side in split)) for split in splits]


def read_folds(
    folds: Any, rows: Rows, index: pd.Index, stratify: bool, seed: int | None
) -> list[Split]:
    """Return the splits of the rows that are fitted. `index` is that of the whole frame."""
    weighted = rows.sample.weights > 0.0
    sample = rows.sample.with_rows(weighted, rows.sample.x[:0, weighted])  # x is not needed
    positions = np.flatnonzero(rows.kept)[weighted]
    if hasattr(folds, "split") and not isinstance(folds, str):
        splits = _ask_splitter(folds, sample.y, positions, len(index), stratify)
    else:
        if isinstance(folds, Integral):
            n = len(sample.y)
            if not 2 <= int(folds) <= n:
                raise SpamError(f"folds must be from 2 to the {n} rows fitted, not {folds}.")
            labels = random_parts(sample, int(folds), stratify, seed)
        else:
            labels = _read_labels(folds, index, positions)
        splits = [
            Split(np.flatnonzero(labels != k), np.flatnonzero(labels == k))
            for k in np.unique(labels)
        ]
    splits = [split for split in _with_copies_together(splits, sample, seed) if len(split.test)]
    if len(splits) < 2 or min(len(train) for train, _ in splits) < 2:
        raise SpamError(
            "folds must make at least two folds, each leaving two rows or more to fit. For one "
            "split, use select='holdout'."
        )
    return splits


def _read_labels(folds: Any, index: pd.Index, positions: Ints) -> Ints:
    if not pd.api.types.is_list_like(folds) or np.asarray(folds, object).shape != (len(index),):
        raise SpamError(
            f"folds must be a count, a scikit-learn splitter, or {len(index)} labels: one a row."
        )
    if isinstance(folds, pd.Series) and not folds.index.equals(index):
        raise SpamError("The index of folds differs from the data's. Reindex it, or pass an array.")
    labels = pd.factorize(pd.Series(folds).iloc[positions])[0]
    if (labels < 0).any():
        row = positions[np.argmin(labels)]
        raise SpamError(f"folds has no label for row {row} (counted from 0). Give it one.")
    return labels


def _ask_splitter(splitter: Any, y: Floats, positions: Ints, n: int, classes: bool) -> list[Split]:
    """Split the whole frame, so that positions mean what the user expects."""
    fitted_row = np.full(n, -1)
    fitted_row[positions] = np.arange(len(y))
    target = np.full(n, y[0])
    target[positions] = y
    try:
        pairs = splitter.split(np.zeros((n, 1)), target.round() if classes else target)
        splits = [(fitted_row[train], fitted_row[test]) for train, test in pairs]
    except (ValueError, TypeError, IndexError) as error:
        raise SpamError(
            f"The splitter in folds failed: {error} Pass each row's fold or group label instead."
        ) from error
    return [Split(train[train >= 0], test[test >= 0]) for train, test in splits]
