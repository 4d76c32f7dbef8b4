"""Local scoring on a working set of blocks: the outer loop around sparse backfitting."""

import copy
from typing import NamedTuple

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._fit.solver.point import RowLikelihood, RowPoint
from pyspam._fit.solver.problem import Likelihood
from pyspam._fit.solver.quadratic import Quadratic
from pyspam._kernels.algebra import block_norms

_STALLED = 40  # scoring steps that fail to halve the violation, before one gives up
_SETTLING = 100  # sweeps that a few blocks get to themselves


class Step(NamedTuple):
    """The solution at one λ. `norms` and `coef`, at `places`, belong to the non-zero `blocks`.

    `separated` says that the fit splits two classes, or has run off to infinity.
    """

    lam: float
    intercept: float
    loss: float
    blocks: Ints
    norms: Floats
    places: Ints
    coef: Floats
    converged: bool
    separated: bool


class LocalScoring:
    """Holds coefficients and their `point`, and moves those of the working set to the solution."""

    def __init__(self, data: Likelihood, tol: float, max_iter: int) -> None:
        design = self._design = data.design
        self._data, self._tol, self._max_iter = data, tol, max_iter
        self._beta, self._working = np.zeros(design.start[-1]), design.blocks[:0]
        self._lams = np.zeros(len(design.blocks))
        self.point = data.null()
        self.null_loss, spread = self.point.loss, self.point.spread()
        self._quadratic = Quadratic(design, spread)
        # What convergence is measured against where λ is zero, or nearly so.
        self._least_unit = 1e-4 * spread + 1e-300

    def _admit_others(self) -> bool:
        """Add the blocks that should not be zero to the working set. Return whether any did."""
        return False

    def _norms(self) -> Floats:
        return block_norms(self._design.layout, self._working, self._beta)

    def _step(self, lam: float, converged: bool) -> Step:
        norms, point = self._norms(), self.point
        blocks, norms = self._working[nonzero := norms.nonzero()], norms[nonzero]
        places = self._design.places(blocks)[0]
        separated = False
        is_sharp = lam == 0.0 or point.loss <= 0.5 * self.null_loss
        if self._data.family.name == "binomial" and len(blocks) and is_sharp:
            successes, failures, largest = point.margins()
            separated = bool(successes > failures or (lam == 0.0 and largest > 30))
        return Step(
            lam,
            point.intercept,
            point.loss,
            blocks,
            norms,
            places,
            self._beta[places],
            converged,
            separated,
        )

    def _descend(self, unit: float, alone: bool = False) -> bool:
        """Iterate until the working set, and unless it is `alone` all else, meets the tolerance."""
        left, inner_tol, damping, previous = self._max_iter, self._tol, 1.0, np.inf
        exact = self._data.family.is_quadratic
        best, stalled = np.inf, 0
        while left > 0 and stalled < _STALLED:
            blocks, lams = self._working, self._lams[self._working]
            small = self._quadratic.is_small(self.point, blocks)
            # Far from a fixed point, the linearised update of a kernel smoother may have none.
            is_guarded = exact or self._is_convex()
            left -= self._move(unit, inner_tol, left if is_guarded else min(left, 20), damping)
            worst, each = self._quadratic.violation(self.point, self._beta, blocks, lams, unit)
            if not is_guarded and 0 < 10 * np.count_nonzero(each > self._tol) <= len(blocks):
                self._settle(blocks[each > self._tol], unit)
                worst = self._quadratic.violation(self.point, self._beta, blocks, lams, unit)[0]
            # Signs that a fixed order is a poor one: small changes that add up, or many sweeps.
            if not small and ((exact and worst > 2 * self._tol) or self._max_iter - left > 12):
                self._quadratic.consider_shuffling(blocks)
            if not exact:
                worst = max(worst, abs(self.point.shift) * self.point.total / unit)
            # Small problems get further digits for next to nothing.
            refine = max(1e-3 * self._tol, 1e-9) < worst < 0.5 * previous and left > 0
            refine = refine and small and self._data.is_cheap
            if worst <= self._tol and not refine:
                if alone or not self._admit_others():
                    return True
                previous = best = np.inf
                continue
            best, stalled = (worst, 0) if worst < 0.5 * best else (best, stalled + 1)
            if exact or worst > 0.3 * previous:
                inner_tol = max(0.3 * inner_tol, 0.01 * self._tol)
            if not is_guarded:  # no objective says that a step went too far, so damp a swing
                damping = max(0.5 * damping, 0.05) if worst > previous else min(1.2 * damping, 1.0)
            previous = worst
        return False

    def _settle(self, few: Ints, unit: float) -> None:
        """Iterate a few blocks alone. A curve that swings at the data's edge moves few rows."""
        assert isinstance(self._data, RowLikelihood) and isinstance(self.point, RowPoint)
        part = copy.copy(self)
        part._working, part._tol, part._max_iter = few, 0.5 * self._tol, _SETTLING
        part._data = self._data.around(self.point, self._beta, few)
        part._descend(unit, alone=True)
        self.point = self._data.at(part.point.intercept, self._beta, self._working)

    def _is_convex(self) -> bool:
        return not len(self._design.hats(self._working))

    def _move(self, unit: float, tol: float, max_sweeps: int, length: float) -> int:
        """Take one local scoring step, halved until it is safe. Return the sweeps it took."""
        old, blocks, lams = self.point, self._working, self._lams[self._working]
        problem = old, self._beta, blocks, lams, unit, tol, max_sweeps
        if self._data.family.is_quadratic:  # the expansion is exact, so the whole step is safe
            intercept, sweeps = self._quadratic.solve(*problem)
            self.point = self._data.at(intercept, self._beta, blocks)
            return max(sweeps, 1)
        places = self._design.places(blocks)[0]
        start, slack = self._beta[places], 1e-10 if self._is_convex() else 0.05
        allowed = old.loss + float(lams @ self._norms()) + slack * self.null_loss
        intercept, sweeps = self._quadratic.solve(*problem)
        end = self._beta[places]
        # Damping must not keep alive a term that the update sets to zero.
        origin = start if length == 1.0 else np.where(end == 0.0, 0.0, start)
        for _ in range(30):
            if length < 1.0:
                self._beta[places] = origin + length * (end - origin)
            norms, shifted = self._norms(), old.intercept + length * (intercept - old.intercept)
            self.point = self._data.at(shifted, self._beta, blocks)
            if self.point.loss + lams @ norms <= allowed:
                return max(sweeps, 1)
            length *= 0.5
        self._beta[places] = start
        self.point = self._data.at(old.intercept, self._beta, blocks)
        return max_sweeps


class Unpenalised(LocalScoring):
    """Fits one set of blocks after another without a penalty, each from the fit before."""

    _last: Step | None = None

    def solve(self, blocks: Ints) -> Step:
        """Return the fit of exactly these blocks."""
        last, design = self._last, self._design
        if last and np.array_equal(np.sort(blocks), np.sort(self._working)):
            return last
        dropped = np.setdiff1d(self._working, blocks)
        self._beta[design.places(dropped)[0]] = 0.0
        if len(dropped):
            self.point = self._data.at(self.point.intercept, self._beta, blocks)
        # Newton's method starts badly from a fit that is far out, or worse than none.
        if last and (last.separated or not last.converged or self.point.loss > self.null_loss):
            self._beta[:], self.point = 0.0, self._data.null()
        self._working = blocks
        self._last = self._step(0.0, self._data.is_flat or self._descend(self._least_unit))
        return self._last
