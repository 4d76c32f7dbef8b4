"""Extremes over runs of consecutive positions, from `first` to `last`, in O(n log n).

A run is covered by two spans whose length is a power of two: one from each of its ends.
"""

import numpy as np

from pyspam._common.arrays import Floats, Ints


def largest_covering(first: Ints, last: Ints, values: Floats, size: int) -> Floats:
    """Return at each position the largest value of the runs that cover it."""
    powers = _powers(first, last)
    largest = np.full(size, -np.inf)  # of the spans that begin at each position
    for power in range(powers.max(), -1, -1):
        span = 2**power
        largest[span:] = np.maximum(largest[span:], largest[:-span])  # longer spans are halved
        runs = np.flatnonzero(powers == power)
        np.maximum.at(largest, first[runs], values[runs])
        np.maximum.at(largest, last[runs] + 1 - span, values[runs])
    return largest


def least_within(first: Ints, last: Ints, values: Floats) -> Floats:
    """Return for each run the least of the values at its positions."""
    powers = _powers(first, last)
    least = np.empty(len(first))
    of_spans = values
    for power in range(powers.max() + 1):
        span = 2**power
        runs = np.flatnonzero(powers == power)
        least[runs] = np.minimum(of_spans[first[runs]], of_spans[last[runs] + 1 - span])
        of_spans = np.minimum(of_spans[:-span], of_spans[span:])
    return least


def _powers(first: Ints, last: Ints) -> Ints:
    """Return the exponent of the longest span that fits into each run."""
    return np.frexp(last + 1 - first)[1].astype(np.int64) - 1
