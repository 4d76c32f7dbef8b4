"""Fits of given blocks without a penalty."""

import numpy as np

from pyspam._common.arrays import Ints
from pyspam._fit.likelihood import Likelihood
from pyspam._fit.solver.local_scoring import LocalScoring
from pyspam._fit.solver.state import Iterate, Penalty, Step


class UnpenalisedSolver:
    """Fits one set of blocks after another, each from the fit before, which is in `iterate`."""

    def __init__(self, data: Likelihood, tol: float, max_sweeps: int) -> None:
        self.iterate = Iterate.null(data)
        self._data = data
        self._scoring = LocalScoring(data, tol, max_sweeps)
        self._no_penalty = Penalty(np.zeros(len(data.design.bases.all)), self._scoring.least_scale)
        self._last: Step | None = None

    def solve(self, blocks: Ints) -> Step:
        """Return the fit of exactly these blocks."""
        old_blocks = self.iterate.working.blocks
        if self._last is not None and np.array_equal(np.sort(blocks), np.sort(old_blocks)):
            return self._last
        self._start_from_last(blocks, dropped=np.setdiff1d(old_blocks, blocks))
        converged = self._data.is_flat or self._scoring.converge(self.iterate, self._no_penalty)
        self._last = self.iterate.as_step(0.0, converged)
        return self._last

    def _start_from_last(self, blocks: Ints, dropped: Ints) -> None:
        iterate = self.iterate
        iterate.work_on(blocks)
        if len(dropped):
            iterate.beta[self._data.design.bases.positions(dropped)] = 0.0
            iterate.expand(iterate.expansion.intercept)
        last = self._last
        if last is None:
            return
        # Newton's method starts badly from a fit that is far out, or worse than none.
        if last.separated or not last.converged or iterate.expansion.loss > iterate.null_loss:
            self.iterate = Iterate.null(self._data)
            self.iterate.work_on(blocks)
