"""One λ after another, with warm starts and a working set."""

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._fit.solver.point import RowPoint
from pyspam._fit.solver.problem import Likelihood
from pyspam._fit.solver.scoring import LocalScoring, Step
from pyspam._fit.solver.screen import Screen


class Solver(LocalScoring):
    """Call `solve` with falling values of λ. `lam_max` is the least λ with no penalised term."""

    def __init__(self, data: Likelihood, penalty: Floats, tol: float, max_iter: int) -> None:
        super().__init__(data, tol, max_iter)
        self._penalty, self._screen = penalty, Screen(data.design)
        self._working = self._free = np.flatnonzero(penalty == 0.0)
        self._lams = np.where(penalty == 0.0, 0.0, np.inf)
        self._scores = self._screen.scores(self.point, self._lams)
        converged = not len(self._working) or self._descend(self._least_unit)
        if len(self._working):
            self._scores = self._screen.scores(self.point, np.zeros(len(penalty)))
        penalised = penalty > 0.0
        self._least_penalty = float(penalty[penalised].min(initial=1.0))
        self.lam_max = float((self._scores[penalised] / penalty[penalised]).max(initial=0.0))
        if self.lam_max <= 1e-7 * self._least_unit or data.is_flat:
            self.lam_max = 0.0  # nothing but rounding error is left to fit
        self._last = self._step(self.lam_max, converged)
        self._before: tuple[Step, Floats] | None = None  # with its linear predictor

    def solve(self, lam: float) -> Step:
        """Return the solution at `lam`."""
        last = self._last
        if lam >= last.lam:
            return last._replace(lam=lam)
        self._lams = lam * self._penalty
        if not self._quadratic.is_small(self.point, self._working):
            self._working = last.blocks
            if len(self._free):
                self._working = np.r_[self._free, last.blocks[self._penalty[last.blocks] > 0.0]]
        # The strong rule, which guesses who enters next. `_descend` checks every other block.
        self._admit(self._scores >= max(2.0 * lam - last.lam, 0.8 * last.lam) * self._penalty)
        # Where a point is dear, Newton's step from the last one is the better guess.
        if isinstance(point := self.point, RowPoint):
            if self._before and last.converged:
                self._extrapolate(lam, point, *self._before)
            self._before = last, point.eta
        converged = self._descend(max(lam * self._least_penalty, self._least_unit))
        self._last = self._step(lam, converged)
        return self._last

    def _admit_others(self) -> bool:
        self._scores = self._screen.scores(self.point, self._lams)
        return bool(self._admit(self._scores > self._lams))

    def _admit(self, wanted: np.ndarray) -> int:
        """Add blocks to the working set, best first, so that column order changes nothing."""
        wanted[self._working] = False
        new = wanted.nonzero()[0]
        if not len(new):
            return 0
        new = new[(-self._scores[new] / self._penalty[new]).argsort(kind="stable")]
        new = new[: max(len(self._working), 50) * 2]
        self._working = np.concatenate([self._working, new])
        return len(new)

    def _extrapolate(self, lam: float, point: RowPoint, before: Step, eta: Floats) -> None:
        """Start from the straight line through the last two solutions."""
        last = self._last
        if last.lam - lam > 2.0 * (before.lam - last.lam) or (
            self._data.family.is_quadratic and self._quadratic.is_small(point, self._working)
        ):
            return
        reach = (last.lam - lam) / (before.lam - last.lam)
        earlier = np.zeros(len(self._beta))
        earlier[before.places] = before.coef
        self._beta[last.places] += reach * (last.coef - earlier[last.places])
        intercept = last.intercept + reach * (last.intercept - before.intercept)
        # Blocks that have left stay at zero, which the line would overshoot.
        earlier[last.places] = 0.0
        eta = point.eta + reach * (point.eta - eta)
        self.point = RowPoint(point.data, intercept, eta, reach * earlier, before.blocks)
