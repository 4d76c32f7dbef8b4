"""The penalised least-squares problem of one local scoring step, on a working set."""

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._design.design import Design
from pyspam._fit.solver.copies import NO_COPY, Copies
from pyspam._fit.solver.newton import newton
from pyspam._fit.solver.problem import Point
from pyspam._kernels.backfit import Problem, backfit, violation
from pyspam._kernels.layout import LATTICE

_NO_GRAM = np.empty((0, 0))
_PATIENCE = 100  # sweeps before Newton's method is tried
_SHUFFLED = 30  # sweeps in a new order each, before acceleration takes over
_WIDEST_GRAM = 2000
_CELLS_A_CALL = 1e8  # keeps Ctrl-C prompt


class Quadratic:
    """Runs sparse backfitting on the residual, or on a Gram matrix where that is cheaper."""

    def __init__(self, design: Design, spread: float) -> None:
        self._design, self._spread, self._copies = design, spread, Copies(design)
        self._shuffle, self._no_copies = False, np.full(len(design.blocks), -1)
        self._factor = np.empty(design.size[design.kind < LATTICE].max(initial=1) ** 2)
        self._work = design.scratch()

    def is_small(self, point: Point, blocks: Ints) -> bool:
        """Return whether a Gram matrix repays the cost of building it."""
        if not point.data.has_rows:
            return True
        if len(blocks) >= 40:
            return False
        width, n = len(self._design.places(blocks)[0]), self._design.n
        if point.data.family.is_quadratic:
            return width * width < min(4 * n * len(blocks), 500_000)
        return n * width * width < 5e6

    def consider_shuffling(self, blocks: Ints) -> None:
        """Shuffle from now on if the variables are correlated. Otherwise acceleration is better."""
        if not self._shuffle and len(blocks) > 1:
            variables = [self._design.variables[j][0] for j in blocks[-20:]]
            x = np.nan_to_num(self._design.columns.x[variables, :2000])
            x -= x.mean(axis=1, keepdims=True)
            x /= np.linalg.norm(x, axis=1, keepdims=True) + 1e-300
            # Between independent variables, a squared correlation is 1 / rows on average.
            squares = np.triu(np.einsum("ai,bi->ab", x, x), 1) ** 2
            self._shuffle = squares.sum() * x.shape[1] > len(x) * (len(x) - 1)

    def violation(
        self, point: Point, beta: Floats, blocks: Ints, lams: Floats, unit: float
    ) -> tuple[float, Floats]:
        """Return the worst breach of an optimality condition, relative to λ, and each block's."""
        design = self._design
        places, start = design.places(blocks)
        problem = Problem(
            blocks, start, lams, unit, beta[places], point.weights, _NO_GRAM, NO_COPY, start
        )
        curvature = point.curvature(design.hats(blocks))
        each = np.empty(len(blocks))
        args = point.project(blocks), self._work, self._factor, each
        return violation(design.layout, curvature, problem, *args), each

    def solve(
        self,
        point: Point,
        beta: Floats,
        blocks: Ints,
        lams: Floats,
        unit: float,
        tol: float,
        max_sweeps: int,
    ) -> tuple[float, int]:
        """Move `beta` to the minimum of the expansion at `point`. Return intercept and sweeps."""
        design, curvature = self._design, point.curvature(blocks)
        places, start = design.places(blocks)
        before, width = beta[places], len(places)
        convex = not len(design.hats(blocks))
        use_gram, sweeps, done = self.is_small(point, blocks), 0, width == 0
        # Without a penalty, one Newton step is the answer.
        is_linear = convex and not np.count_nonzero(lams) and (use_gram or width <= _WIDEST_GRAM)
        use_gram |= is_linear
        # Single precision is worth its copies only for many terms, and short of its own limits.
        rough = not use_gram and len(blocks) > 30 and tol * unit > 1e-6 * self._spread
        copy_at = self._copies.rows(blocks, point.weights) if rough else self._no_copies
        state = before if use_gram else np.concatenate([before, point.residual])
        gram, target = _NO_GRAM, tol
        while not done and sweeps < max_sweeps:
            design.threads.progress.advance()
            if use_gram:
                gram, copy_at = gram if gram.size else point.gram(blocks), self._no_copies
                coef, gradient = state[:width], point.project(blocks)[places]
                if sweeps:  # afresh each round, because acceleration magnifies rounding errors
                    gradient -= np.einsum("ab,b", gram, coef - before)
                state = np.concatenate([coef, gradient])
                # Sweeps now cost almost nothing, so they may as well buy precision.
                target = tol if sweeps else max(tol * 1e-4, 1e-13)
            problem = Problem(
                blocks, start, lams, unit, state, point.weights, gram, self._copies.values, copy_at
            )
            if use_gram and convex and (sweeps or is_linear):
                for _ in blocks:
                    design.threads.progress.advance()
                    if not newton(problem):
                        break
            if is_linear:
                break
            cells = width * width if use_gram else design.n * len(blocks)
            allowed = int(min(max_sweeps - sweeps, _PATIENCE, 2 + _CELLS_A_CALL // cells))
            args = (
                target,
                allowed,
                _SHUFFLED - sweeps if self._shuffle and not use_gram else 0,
                self._work,
                self._factor,
            )
            used, done = backfit(design.layout, design.columns, curvature, problem, *args)
            sweeps, target = sweeps + used, tol
            use_gram |= convex and sweeps >= _PATIENCE and width <= _WIDEST_GRAM
        beta[places] = state[:width]
        moved = (
            float(curvature.mean[places] @ (beta[places] - before)) if curvature.varying else 0.0
        )
        return point.intercept + point.shift - moved, sweeps
