"""Local scoring at one λ after another, with warm starts and a working set."""

from typing import NamedTuple

import numpy as np

from pyspam._kernels.algebra import block_norms
from pyspam._kernels.layout import LATTICE
from pyspam._solver.point import Likelihood, Point
from pyspam._solver.quadratic import Quadratic
from pyspam._solver.screen import Screen
from pyspam._terms import Floats, Ints


class Step(NamedTuple):
    """The solution at one λ. `norms` and `coef` belong to the non-zero `blocks`, in that order."""

    lam: float
    intercept: float
    loss: float
    blocks: Ints
    norms: Floats
    coef: Floats
    converged: bool


class Solver:
    """Call `solve` with falling values of λ. `lam_max` is the least λ with no penalised term."""

    def __init__(self, data: Likelihood, penalty: Floats, tol: float, max_iter: int) -> None:
        design = self._design = data.design
        self._data, self._penalty, self._tol, self._max_iter = data, penalty, tol, max_iter
        self._beta, self._working = np.zeros(design.start[-1]), np.flatnonzero(penalty == 0.0)
        self._point = Point(data, data.null_intercept(), self._beta, self._working)
        self.null_loss = self._point.loss
        # What convergence is measured against where λ is zero, or nearly so.
        spread = np.sqrt(np.sum(self._point.residual**2 / design.weights))
        self._screen, self._quadratic = Screen(design), Quadratic(design, float(spread))
        self._least_unit = 1e-4 * float(spread) + 1e-300
        self._lams = np.where(penalty == 0.0, 0.0, np.inf)
        self._scores = self._screen.scores(self._point, self._lams)
        converged = not len(self._working) or self._descend(self._least_unit)
        if len(self._working):
            self._scores = self._screen.scores(self._point, np.zeros(len(penalty)))
        penalised = penalty > 0.0
        self._least_penalty = float(penalty[penalised].min(initial=1.0))
        self.lam_max = float((self._scores[penalised] / penalty[penalised]).max(initial=0.0))
        if self.lam_max <= 1e-7 * self._least_unit or np.ptp(data.y) == np.ptp(data.offset) == 0.0:
            self.lam_max = 0.0  # nothing but rounding error is left to fit
        self._last = self._step(self.lam_max, converged)
        self._before: Step | None = None

    def solve(self, lam: float) -> Step:
        """Return the solution at `lam`."""
        last = self._last
        if lam >= last.lam:
            return last._replace(lam=lam)
        self._lams = lam * self._penalty
        if not self._quadratic.is_small(self._point, self._working):
            self._working = self._working[
                (self._norms() > 0.0) | (self._lams[self._working] == 0.0)
            ]
        # The strong rule, which guesses who enters next. `_descend` checks every other block.
        self._admit(self._scores >= max(2.0 * lam - last.lam, 0.8 * last.lam) * self._penalty)
        self._extrapolate(lam)
        converged = self._descend(max(lam * self._least_penalty, self._least_unit))
        self._before, self._last = last, self._step(lam, converged)
        return self._last

    def _norms(self) -> Floats:
        return block_norms(self._design.layout, self._working, self._beta)

    def _step(self, lam: float, converged: bool) -> Step:
        norms, point = self._norms(), self._point
        blocks = self._working[norms > 0.0]
        coef = self._beta[self._design.places(blocks)[0]]
        return Step(lam, point.intercept, point.loss, blocks, norms[norms > 0.0], coef, converged)

    def _admit(self, wanted: np.ndarray) -> int:
        """Add blocks to the working set, best first, so that column order changes nothing."""
        wanted[self._working] = False
        new = wanted.nonzero()[0]
        if not len(new):
            return 0
        new = new[np.argsort(-self._scores[new] / self._penalty[new], kind="stable")]
        new = new[: max(len(self._working), 50) * 2]
        self._working = np.concatenate([self._working, new])
        return len(new)

    def _extrapolate(self, lam: float) -> None:
        """Start from the straight line through the last two solutions."""
        before, last = self._before, self._last
        if before is None or not last.converged or last.lam - lam > 2.0 * (before.lam - last.lam):
            return
        if self._data.family.quadratic and self._quadratic.is_small(self._point, self._working):
            return
        reach, places = (
            (last.lam - lam) / (before.lam - last.lam),
            self._design.places(last.blocks)[0],
        )
        earlier = np.zeros(len(self._beta))
        earlier[self._design.places(before.blocks)[0]] = before.coef
        self._beta[places] += reach * (last.coef - earlier[places])
        intercept = last.intercept + reach * (last.intercept - before.intercept)
        self._point = Point(self._data, intercept, self._beta, last.blocks)

    def _descend(self, unit: float) -> bool:
        """Iterate until every block, in the working set or not, meets the tolerance."""
        left, inner_tol, damping, previous = self._max_iter, self._tol, 1.0, np.inf
        exact = self._data.family.quadratic
        while left > 0:
            blocks, lams = self._working, self._lams[self._working]
            small = self._quadratic.is_small(self._point, blocks)
            # Far from a fixed point, the linearised update of a kernel smoother may have none.
            sweeps = left if exact or self._is_convex() else min(left, 20)
            left -= self._move(unit, inner_tol, sweeps, damping)
            worst = self._quadratic.violation(self._point, self._beta, blocks, lams, unit)
            # Signs that a fixed order is a poor one: small changes that add up, or many sweeps.
            if not small and ((exact and worst > 2 * self._tol) or self._max_iter - left > 12):
                self._quadratic.shuffle = True
            if not exact:
                worst = max(worst, abs(self._point.shift) * self._point.total / unit)
            # Small problems get further digits for next to nothing.
            refine = small and max(1e-3 * self._tol, 1e-9) < worst < 0.5 * previous and left > 0
            if worst <= self._tol and not refine:
                self._scores = self._screen.scores(self._point, self._lams)
                if not self._admit(self._scores > self._lams):
                    return True
                previous = np.inf
                continue
            if exact or worst > 0.3 * previous:
                inner_tol = max(0.3 * inner_tol, 0.01 * self._tol)
            if not exact and not self._is_convex():  # no objective to guard the step: damp a swing
                damping = max(0.5 * damping, 0.05) if worst > previous else min(1.2 * damping, 1.0)
            previous = worst
        return False

    def _is_convex(self) -> bool:
        return bool((self._design.kind[self._working] < LATTICE).all())

    def _move(self, unit: float, tol: float, max_sweeps: int, length: float) -> int:
        """Take one local scoring step, halved until it is safe. Return the sweeps it took."""
        old, blocks, lams = self._point, self._working, self._lams[self._working]
        places = self._design.places(blocks)[0]
        start, allowed = self._beta[places], np.inf
        if not self._data.family.quadratic:
            slack = 1e-10 if self._is_convex() else 0.05
            allowed = old.loss + float(lams @ self._norms()) + slack * self.null_loss
        intercept, sweeps = self._quadratic.solve(
            old, self._beta, blocks, lams, unit, tol, max_sweeps
        )
        end = self._beta[places]
        # Damping must not keep alive a term that the update sets to zero.
        origin = start if length == 1.0 else np.where(end == 0.0, 0.0, start)
        for _ in range(30):
            if length < 1.0:
                self._beta[places] = origin + length * (end - origin)
            norms, shifted = self._norms(), old.intercept + length * (intercept - old.intercept)
            self._point = Point(self._data, shifted, self._beta, blocks[norms != 0.0])
            if self._point.loss + lams @ norms <= allowed:
                return max(sweeps, 1)
            length *= 0.5
        self._beta[places] = start
        self._point = Point(self._data, old.intercept, self._beta, blocks)
        return max_sweeps
