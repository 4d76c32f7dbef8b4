"""Rows that are copies of others, as after a bootstrap, oversampling or a bad join.

Equal rows need not be copies: an expanded table of counts is full of them. But where rows agree by
chance, others *nearly* agree, in all columns but one. So the near misses among the distinct rows
tell how many of those would be repeated by chance, and repeats are copies if they are far more.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from pyspam._common.arrays import Floats, Ints, Mask
from pyspam._common.terms import Sample
from pyspam._model.distributions import are_whole

_LEAST_SHARE = 0.01  # of the rows; fewer copies do no harm, and are not worth the search
_BEYOND_CHANCE = 5.0  # repeated rows must be this many times as many as chance would give
# With so many distinct rows, it is no accident if a number divides how often each is there.
_FEWEST_STACKED = 30
_LIKELY_BY_CHANCE = 0.5  # a row that expects this many equals keeps them, even among copies
_MOST_COLUMNS_TRIED = 16  # for near misses; each column estimates the same thing
_FIRST_COLUMNS = 2  # the response and one variable already tell most rows apart
_WIDENING = 4  # the factor by which the columns grow while rows still agree
_SORTED_KEYS = 30_000  # enough to measure the least share of copies to within a tenth
_LEAST_YIELD = 0.9  # of the keys expected in a range; fewer show that they are far from distinct
_CHUNK = 2**14  # rows hashed at a time, which stay in cache


def with_copies_marked(sample: Sample, groups: Collection[int] = ()) -> Sample:
    """Return the sample with its `original`, if some rows of positive weight are copies.

    `groups` are the variables that make the groups of any random terms.
    """
    original = find_originals([sample])
    if original is None:
        return sample
    marked = replace(sample, original=original)
    return sample if groups and _may_agree_in_groups(marked, list(groups)) else marked


def _may_agree_in_groups(sample: Sample, groups: list[int]) -> bool:
    """Return whether a discrete response is repeated at equal variables, as for a subject's eyes.

    Such rows can agree any number of times, and a random term is there to measure how often.
    """
    if sample.time is not None or not (are_whole(sample.y) or sample.trials is not None):
        return False
    distinct = np.nan_to_num(sample.x[:, ~sample.is_copy])
    n_points = np.unique(distinct, axis=1).shape[1]
    return n_points < distinct.shape[1] or n_points == np.unique(distinct[groups], axis=1).shape[1]


def find_originals(samples: Sequence[Sample]) -> Ints | None:
    """Return the position of the first row of which each is a copy, or None without any copies.

    The samples have the same variables, and are numbered as if one followed the other.
    """
    table = _Table(samples)
    keys = _keys_if_repeated(table)
    if keys is None:
        return None
    _, first, which, counts = np.unique(
        keys, return_index=True, return_inverse=True, return_counts=True
    )
    own = np.arange(table.n)
    sources = _originals_if_stacked(which, counts)
    if sources is None:
        is_copied = _copied_rows(table, first, keys[first], counts > 1)
        sources = np.where(is_copied[which], first[which], own)
    if np.count_nonzero(sources != own) < _LEAST_SHARE * table.n:
        return None
    original = np.arange(len(table.is_fitted))
    original[table.is_fitted] = original[table.is_fitted][sources]
    return original


class _Table:
    """The columns of the rows of positive weight: the response, the variables, and the rest."""

    def __init__(self, samples: Sequence[Sample]) -> None:
        self._samples = samples
        self._rest = ["weights", "offset"]
        self._response = "y"
        if samples[0].time is not None:  # it tells rows apart far better than the event does
            self._response = "time"
            self._rest += ["y", "stratum"]
        if samples[0].start is not None:
            self._rest += ["start"]
        self.is_fitted = np.concatenate([sample.weights > 0.0 for sample in samples])
        self.n = int(np.count_nonzero(self.is_fitted))
        self.n_variables = len(samples[0].x)
        self.width = 1 + self.n_variables + len(self._rest)

    def column(self, j: int) -> Floats:
        if 1 <= j <= self.n_variables:
            parts = [sample.x[j - 1] for sample in self._samples]
        else:
            name = self._rest[j - 1 - self.n_variables] if j else self._response
            parts = [getattr(sample, name) for sample in self._samples]
        values = parts[0] if len(parts) == 1 else np.concatenate(parts)
        return values if len(values) == self.n else values[self.is_fitted]


def _hashed(values: Floats, j: int) -> np.ndarray:
    """Return column j's part of each row's key. The parts add up, so one can be taken out again."""
    bits = (values + 0.0).view(np.uint64)  # the sum turns −0 into 0
    bits ^= bits >> np.uint64(40)  # whole numbers differ only in their high bits
    bits *= _multiplier(j)
    return bits


@lru_cache(maxsize=1)
def _multiplier(j: int) -> np.uint64:
    return np.random.default_rng(j).integers(2**64, dtype=np.uint64) | np.uint64(1)


def _keys_if_repeated(table: _Table) -> np.ndarray | None:
    """Return a hash of each row, or None as soon as some columns tell nearly all rows apart."""
    keys = np.zeros(table.n, np.uint64)
    next_count = _FIRST_COLUMNS
    for j in range(table.width):
        values = table.column(j)
        for start in range(0, table.n, _CHUNK):
            keys[start : start + _CHUNK] += _hashed(values[start : start + _CHUNK], j)
        if j + 1 in (next_count, table.width):
            if _are_nearly_distinct(keys):
                return None
            next_count *= _WIDENING
    return keys


def _are_nearly_distinct(keys: np.ndarray) -> bool:
    """Sort only the least keys, which are a random sample that keeps equal rows together."""
    thinning = max(len(keys) // _SORTED_KEYS, 1)
    least = np.sort(keys[keys <= np.uint64((2**64 - 1) // thinning)])
    is_fair = len(least) * thinning >= _LEAST_YIELD * len(keys)
    repeats = int(np.count_nonzero(least[1:] == least[:-1]))
    return is_fair and repeats < _LEAST_SHARE * len(least)


def _originals_if_stacked(which: Ints, counts: Ints) -> Ints | None:
    """Return each row's original if the whole table is there k times, whatever its columns are.

    Most distinct rows must be there just k times, unlike those of a table of round counts.
    """
    k = int(np.gcd.reduce(counts))
    if k == 1 or len(counts) < _FEWEST_STACKED or np.median(counts) > k:
        return None
    sets = np.argsort(which, kind="stable").reshape(-1, k)
    sources = np.empty(len(which), np.int64)
    sources[sets] = sets[:, :1]
    return sources


def _copied_rows(table: _Table, first: Ints, keys: np.ndarray, is_repeated: Mask) -> Mask:
    """Return which distinct rows have copies. They are those at `first`, and have these `keys`."""
    n_repeated = np.count_nonzero(is_repeated)
    is_copied = is_repeated.copy()
    if len(first) < 2 or not n_repeated:
        return np.zeros_like(is_copied)
    for by_chance, unseen in _chance_equals(table, first, keys, is_repeated):
        if n_repeated < _BEYOND_CHANCE * (by_chance.sum() + unseen):
            return np.zeros_like(is_copied)
        is_copied &= by_chance < _LIKELY_BY_CHANCE
    return is_copied


def _chance_equals(
    table: _Table, first: Ints, keys: np.ndarray, is_repeated: Mask
) -> Iterator[tuple[Floats, float]]:
    """Yield estimates of how many equals each distinct row has by chance, the cheapest first.

    With each comes an allowance for a near miss or two that may be absent by luck.
    """
    y = table.column(0)[first]
    cell = keys - _hashed(y, 0)  # the same for rows that differ only in the response
    yield _ties_by_rounding(y, cell), 0.0

    count = min(table.n_variables, _MOST_COLUMNS_TRIED)
    tried = np.linspace(1, table.n_variables, count).astype(int).tolist()
    columns = [table.column(j)[first] for j in tried]
    odds = max(_odds_of_a_tie(y, values, is_repeated) for values in [keys, *columns])
    yield odds * _others_alike(cell).astype(float), odds + min(odds, 1.0)

    # Where the variables decide the response, only they can show near misses.
    for j, values in zip(tried, columns, strict=True):
        sharing = _others_alike(values)
        misses = _others_alike(keys - _hashed(values, j))
        yield misses * sharing / np.maximum(len(y) - 1 - sharing, 1), 0.0

    # A row of zeros says that nothing happened, and that can happen to many.
    is_idle = ~np.any([np.nan_to_num(values) for values in [y, *columns]], axis=0)
    yield _LIKELY_BY_CHANCE * is_idle, 0.0


def _others_alike(values: np.ndarray) -> Ints:
    """Return how many other rows have each row's value."""
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    return counts[which] - 1


def _ties_by_rounding(y: Floats, cell: np.ndarray) -> Floats:
    """Return each response's chance of a tie in its cell: y's step over the gap to the next."""
    values, rank, counts = np.unique(y, return_inverse=True, return_counts=True)
    step = np.diff(values).min(initial=np.inf)
    order = np.lexsort((y, cell))
    has_next = np.flatnonzero(cell[order[1:]] == cell[order[:-1]])
    lower, upper = order[has_next], order[has_next + 1]
    chance = np.zeros(len(y))
    # A value that other cells have too is rounded, perhaps to uneven steps, which ranks count.
    in_ranks = (counts[rank[lower]] > 1) / (rank[upper] - rank[lower])
    chance[lower] = np.maximum(step / (y[upper] - y[lower]), in_ranks)
    chance[upper] = np.maximum(chance[upper], chance[lower])
    return chance


def _odds_of_a_tie(y: Floats, along: np.ndarray, is_repeated: Mask) -> float:
    """Return the odds that a repeated row has the response of the next row along a variable.

    A replicate would be at least as likely to. Along the keys, the next row is one at random.
    """
    order = np.argsort(along, kind="stable")
    is_tie = (y[order] == np.roll(y[order], -1))[is_repeated[order]]
    ties = int(np.count_nonzero(is_tie))
    return ties / max(len(is_tie) - ties, 1)
