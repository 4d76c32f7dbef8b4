"""Scores of the blocks outside the working set, with as few passes over the rows as is safe."""

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._design.design import Design
from pyspam._fit.solver.problem import Point
from pyspam._kernels.algebra import smooth_blocks
from pyspam._kernels.screen import estimate_scores

_KEPT = 3  # earlier residuals
_SMALL = 20_000  # an estimate costs about as much as reading this many cells
_DOUBTFUL = 0.25  # the share of undecided blocks that makes a full pass worth keeping


class Screen:
    """A block's score is the norm of its smoothed residual. It stays zero while that is below λ.

    A new residual is a mix of stored ones, whose smooths are known, plus a remainder. No smoother
    enlarges the remainder by more than its gain, so most blocks are cleared without being read.
    """

    def __init__(self, design: Design) -> None:
        self._design, self._stored = design, 0
        self._scale = design.weights**-0.5
        self._residuals = np.empty((_KEPT, design.n))
        self._smooths = np.empty((_KEPT + 1, design.start[-1]))
        self._products, self._scores = np.empty(0), np.full(len(design.blocks), -1.0)

    def scores(self, point: Point, lams: Floats) -> Floats:
        """Return every block's score: exact, or an estimate where it is surely below `lams`."""
        design, count = self._design, min(self._stored, _KEPT)
        clearable = design.n * np.count_nonzero(self._scores < 0.8 * lams)
        scores = self._scores = np.empty(len(lams))
        if not point.data.has_rows or clearable <= _SMALL:
            return self._exact(point, design.blocks, self._smooths[_KEPT], scores)
        residual = point.residual * self._scale
        if count:
            past = self._residuals[:count], self._products, self._smooths[:count]
            rest = estimate_scores(design.layout, *past, residual, scores)
            doubtful = (~(scores + design.gain * rest < lams)).nonzero()[0]
            if np.count_nonzero(scores[doubtful] < 0.98 * lams[doubtful]) < _DOUBTFUL * len(lams):
                return self._exact(point, doubtful, self._smooths[_KEPT], scores)
        slot = self._stored % _KEPT
        self._residuals[slot], self._stored = residual, self._stored + 1
        kept = self._residuals[: self._stored]
        self._products = np.einsum("ai,bi->ab", kept, kept).ravel()
        return self._exact(point, design.blocks, self._smooths[slot], scores)

    def _exact(self, point: Point, blocks: Ints, smooths: Floats, scores: Floats) -> Floats:
        design, gradient = self._design, point.project(blocks)

        def work(some: Ints) -> None:
            smooth_blocks(design.layout, some, gradient, smooths, scores, design.spare())

        design.each(work, blocks, 8 * len(gradient) / max(design.n * len(scores), 1))
        return scores
