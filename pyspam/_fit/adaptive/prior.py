"""The sizes that a term may take, and the counts with which terms start to share their choices."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._common.terms import Term
from pyspam._fit.adaptive.processes import N_SHAPES
from pyspam._fit.adaptive.shapes import CURVE, SURFACE, Shapes
from pyspam._kernels.gibbs import FIRST_CLEAR_SIZE, Prior

# The pools of terms that choose their sizes together.
ORDINARY, KEPT, FOUND = range(3)

# Sizes are expected mean squares. Those at the low end are in squared standard errors of a line:
# two that are negligible alone, but let many weak terms add up, and the least that is not.
_SMALL_SIZES = (0.7, 2.5)
_LEAST_CLEAR_SIZE = 8.0
_N_CLEAR_SIZES = 9
_LARGEST_SIZE = 4.0  # in variances of the working response, which correlated terms can exceed
_N_SIZES = FIRST_CLEAR_SIZE + _N_CLEAR_SIZES

# Prior counts. Together the sizes weigh about as much as two terms, so that the data soon outweigh
# them. Zero also has a share of the terms. Otherwise hundreds of faint terms could take the noise
# for their own, and σ̂² would be too low.
_ZERO_COUNT = 1.0
_ZERO_SHARE = 0.1
_SIZE_COUNT = 0.2
_PAIR_COUNT = 0.1  # so that about one pair is expected, however many are tried
_LINE_COUNT = 1.5
_CURVE_COUNT = 0.5
_LINE_COUNT_WHEN_WIDE = 2.0  # times terms over rows: among many terms, some curve fits by chance
_FIXED_COUNT = 1e9  # so large that the terms' own choices change nothing


@dataclass(frozen=True)
class Pools:
    """Which terms share their sizes.

    Attributes
    ----------
    kept : the labels of the terms that are always in
    n_written : the number of the formula's terms, which any found pairs follow
    n_tried : the number of pairs among which those were found
    """

    kept: set[str]
    n_written: int
    n_tried: int = 0

    def of(self, terms: Sequence[Term]) -> Ints:
        """Return each term's pool."""
        pools = np.array(
            [KEPT if term.label in self.kept else ORDINARY for term in terms], np.int64
        )
        pools[self.n_written :] = FOUND
        return pools


class Scales(NamedTuple):
    """The squared standard error of a line, and the variance of the working response."""

    line_variance: float
    response_variance: float


def sizes_for(scales: Scales) -> Floats:
    """Return zero, the small sizes, and a geometric grid up to the largest."""
    least = _LEAST_CLEAR_SIZE * scales.line_variance
    largest = max(_LARGEST_SIZE * scales.response_variance, 2.0 * least)
    small = scales.line_variance * np.array(_SMALL_SIZES)
    return np.concatenate([[0.0], small, np.geomspace(least, largest, _N_CLEAR_SIZES)])


def make_prior(
    shapes: list[Shapes], size_pool: Ints, n_tried: int, scales: Scales, n: int
) -> Prior:
    """Return the prior of blocks with these shapes and pools of sizes, for n rows.

    The found pairs are a few of `n_tried`. All the others count as pairs that chose zero.
    """
    size_counts = np.zeros((FOUND + 1, _N_SIZES))
    size_counts[ORDINARY] = _SIZE_COUNT
    n_ordinary = int(np.sum(size_pool == ORDINARY))
    size_counts[ORDINARY, 0] = _ZERO_COUNT + _ZERO_SHARE * n_ordinary
    size_counts[KEPT, FIRST_CLEAR_SIZE:] = _FIXED_COUNT
    size_counts[FOUND, FIRST_CLEAR_SIZE:] = _PAIR_COUNT
    size_counts[FOUND, 0] = _ZERO_COUNT + max(n_tried - int(np.sum(size_pool == FOUND)), 0)
    shape_counts = np.full((SURFACE + 1, N_SHAPES), _CURVE_COUNT)
    shape_counts[CURVE, 0] = _LINE_COUNT + _LINE_COUNT_WHEN_WIDE * len(size_pool) / n
    shape_pool = np.zeros(len(size_pool), np.int64)
    for group in shapes:
        shape_pool[group.blocks] = group.pool
    return Prior(sizes_for(scales), size_counts, shape_counts, size_pool, shape_pool)
