"""A few order statistics of many rows, without sorting them all."""

import numpy as np

from pyspam._common.arrays import Floats, Ints

_BINS = 2**16  # so that those which hold a knot hold few of the rows
_MANY_ROWS = 100_000  # with fewer, counting rows in so many bins is no faster than sorting
_SAMPLED_ROWS = 1000  # whose range, less a few outliers, the bins cover
_OUTLIERS = 10


def order_statistics(x: Floats, ranks: Ints) -> Floats:
    """Return `np.sort(x)[:, ranks]`, for `x` (variables, rows) without NaN."""
    if x.shape[1] < _MANY_ROWS:
        return np.sort(x)[:, ranks]
    return np.array([_by_bins(values, ranks) for values in x])


def _by_bins(values: Floats, ranks: Ints) -> Floats:
    """Count the rows in even bins, and sort only those of the bins that hold one of the ranks."""
    sample = np.sort(values[:: len(values) // _SAMPLED_ROWS])
    low, high = sample[_OUTLIERS], sample[-_OUTLIERS]
    if low == high:
        return np.sort(values)[ranks]
    position = np.clip(values, low, high)
    position -= low
    position /= high - low
    position *= _BINS - 1
    bins = position.astype(np.intp)
    counts = np.bincount(bins, minlength=_BINS)
    holders = counts.cumsum().searchsorted(ranks, "right")
    is_wanted = np.zeros(_BINS, bool)
    is_wanted[holders] = True
    passed_over = np.where(is_wanted, 0, counts).cumsum()[holders]
    return np.sort(values[is_wanted[bins]])[ranks - passed_over]
