"""The penalised least-squares problem of one expansion, on the working set.

With g the products of the residual with the bases, and H their weighted Gram matrix, it is

    minimise  −gᵀδ + ½·δᵀHδ + Σ λ_j·‖β_j + δ_j‖  over the change δ.

Sweeps read the rows, unless H is small enough to be cheaper. Where they crawl, Newton's method on H
takes over.
"""

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._design.bases import BlockSet
from pyspam._fit.likelihood import Intercept, Likelihood
from pyspam._fit.solver.newton import newton_steps
from pyspam._fit.solver.single import NO_SINGLE, SinglePrecision
from pyspam._fit.solver.state import Iterate, Penalty
from pyspam._fit.stacked.likelihood import StackedExpansion
from pyspam._kernels.backfit import LeastSquares, backfit, violations
from pyspam._kernels.layout import FACTOR

_NO_GRAM = np.empty((0, 0))

# When H repays the cost of building it.
_MOST_GRAM_BLOCKS = 40
_MOST_GRAM_ENTRIES = 500_000  # beyond which it leaves the processor's cache
_GRAM_ENTRIES_A_ROW = 4  # a sweep takes as long over one row of one block as over this many of H
_MOST_GRAM_WORK = 5e6  # rows times entries, where the weights vary and H is built at every step
_WIDEST_NEWTON = 2000  # coefficients; a step on more would take seconds

_PATIENCE = 100  # sweeps before Newton's method is tried
_MOST_WORK_A_CALL = 1e8  # entries that one call of the kernel reads, which keeps Ctrl-C prompt
# Sweeps on H cost almost nothing, so they aim this far below the tolerance, short of rounding.
_GRAM_PRECISION = 1e-4
_FINEST_CHANGE = 1e-13

# Single precision repays its copies only for many blocks, and resolves only so small a change
# relative to the residual.
_FEWEST_SINGLE_BLOCKS = 31
_SINGLE_RESOLUTION = 1e-6

# A new order each sweep is best for correlated variables, and acceleration for the others.
_SHUFFLED_SWEEPS = 30
_CORRELATION_VARIABLES = 20  # the latest of the working set, over the first rows, tell which
_CORRELATION_ROWS = 2000


class LeastSquaresSolver:
    """Solves one expansion after another, and keeps what they can share."""

    def __init__(self, data: Likelihood) -> None:
        bases = data.design.bases
        self.spread = data.null.spread()
        self._data = data
        self._single = SinglePrecision(data.design)
        self._no_single_rows = np.full(len(bases.all), -1)
        self._shuffles = False
        self._work = bases.work()
        needs_cholesky = bases.is_projection & (bases.kind != FACTOR)
        self._lower = np.empty(bases.size[needs_cholesky].max(initial=1) ** 2)

    def prefers_gram(self, working: BlockSet) -> bool:
        """Return whether sweeps on H are cheaper than sweeps on the rows."""
        data = self._data
        n_blocks = len(working.blocks)
        entries = working.width**2
        if not data.has_rows:
            return True
        if n_blocks >= _MOST_GRAM_BLOCKS:
            return False
        if data.family.is_quadratic:
            return entries < min(_GRAM_ENTRIES_A_ROW * data.n * n_blocks, _MOST_GRAM_ENTRIES)
        return data.n * entries < _MOST_GRAM_WORK

    def shuffle_if_correlated(self, blocks: Ints) -> None:
        """Shuffle from now on if squared correlations are twice those of independent variables."""
        if self._shuffles or len(blocks) < 2:
            return
        design = self._data.design
        variables = [design.bases.variables[j][0] for j in blocks[-_CORRELATION_VARIABLES:]]
        x = np.nan_to_num(design.columns.x[variables, :_CORRELATION_ROWS])
        x -= x.mean(axis=1, keepdims=True)
        x /= np.linalg.norm(x, axis=1, keepdims=True) + 1e-300
        n_variables, n_rows = x.shape
        squares = np.triu(np.einsum("ai,bi->ab", x, x), 1) ** 2
        if_independent = n_variables * (n_variables - 1) / 2 / n_rows
        self._shuffles = squares.sum() > 2 * if_independent

    def violations(self, iterate: Iterate, penalty: Penalty) -> tuple[float, Floats]:
        """Return the worst breach of an optimality condition, relative to λ, and each block's."""
        blocks = iterate.working.blocks
        each = np.empty(len(blocks))
        worst = violations(
            self._data.design.bases.layout,
            iterate.expansion.curvature(iterate.working.non_projections),
            blocks,
            penalty.lams[blocks],
            penalty.scale,
            iterate.beta,
            iterate.expansion.products(blocks),
            self._work,
            self._lower,
            each,
        )
        return worst, each

    def solve(
        self, iterate: Iterate, penalty: Penalty, tol: float, max_sweeps: int
    ) -> tuple[Intercept, int]:
        """Move `iterate.beta` to the solution. Return the intercept there, and the sweeps used."""
        working = iterate.working
        expansion = iterate.expansion
        expansion.curvature(working.blocks)  # on Dask, this may renew the rest of the expansion
        before = iterate.beta[working.positions]
        coef, sweeps = self._solution(iterate, penalty, tol, max_sweeps)
        iterate.beta[working.positions] = coef
        return expansion.best_intercept(working, coef - before), max(sweeps, 1)

    def _solution(
        self, iterate: Iterate, penalty: Penalty, tol: float, max_sweeps: int
    ) -> tuple[Floats, int]:
        """Pick the way to solve. Return the working set's coefficients, and the sweeps used."""
        working = iterate.working
        coef = iterate.beta[working.positions]
        if working.width == 0:
            return coef, 0
        on_gram = self.prefers_gram(working)
        allows_newton = working.is_convex and (on_gram or working.width <= _WIDEST_NEWTON)
        if allows_newton and not penalty.lams[working.blocks].any():
            problem = self._gram_problem(iterate, penalty, iterate.expansion.gram(working), coef)
            newton_steps(problem, self._data.design.threads.progress)  # one step is the answer
            return problem.state[: working.width], 0
        sweeps = 0
        if not on_gram:
            problem = self._row_problem(iterate, penalty, tol)
            converged = False
            while not (
                converged or sweeps >= max_sweeps or (allows_newton and sweeps >= _PATIENCE)
            ):
                n_shuffled = _SHUFFLED_SWEEPS - sweeps if self._shuffles else 0
                used, converged = self._sweep(
                    iterate, problem, tol, max_sweeps - sweeps, n_shuffled
                )
                sweeps += used
            coef = problem.state[: working.width]
            if converged or sweeps >= max_sweeps:
                return coef, sweeps
        return self._solve_on_gram(iterate, penalty, coef, tol, sweeps, max_sweeps)

    def _solve_on_gram(
        self,
        iterate: Iterate,
        penalty: Penalty,
        coef: Floats,
        tol: float,
        sweeps: int,
        max_sweeps: int,
    ) -> tuple[Floats, int]:
        """Go on from `coef`, with a Newton step before any round of sweeps but the very first."""
        working = iterate.working
        gram = iterate.expansion.gram(working)
        converged = False
        while not converged and sweeps < max_sweeps:
            # The gradient is computed afresh, because acceleration magnifies rounding errors.
            problem = self._gram_problem(iterate, penalty, gram, coef, has_moved=sweeps > 0)
            target = tol if sweeps else max(_GRAM_PRECISION * tol, _FINEST_CHANGE)
            if sweeps and working.is_convex:
                newton_steps(problem, self._data.design.threads.progress)
            used, converged = self._sweep(iterate, problem, target, max_sweeps - sweeps, 0)
            sweeps += used
            coef = problem.state[: working.width]
        return coef, sweeps

    def _row_problem(self, iterate: Iterate, penalty: Penalty, tol: float) -> LeastSquares:
        working = iterate.working
        expansion = iterate.expansion
        single_at = self._no_single_rows
        is_resolved = tol * penalty.scale > _SINGLE_RESOLUTION * self.spread
        if is_resolved and len(working.blocks) >= _FEWEST_SINGLE_BLOCKS:
            single_at = self._single.prepare(working.blocks, expansion.weights)
        return LeastSquares(
            blocks=working.blocks,
            start=working.start,
            lams=penalty.lams[working.blocks],
            scale=penalty.scale,
            state=np.concatenate([iterate.beta[working.positions], expansion.residual]),
            weights=expansion.weights,
            gram=_NO_GRAM,
            single=self._single.values,
            single_at=single_at,
        )

    def _gram_problem(
        self,
        iterate: Iterate,
        penalty: Penalty,
        gram: Floats,
        coef: Floats,
        has_moved: bool = False,
    ) -> LeastSquares:
        working = iterate.working
        products = iterate.expansion.products(working.blocks)[working.positions]
        if has_moved:
            products -= np.einsum("ab,b", gram, coef - iterate.beta[working.positions])
        return LeastSquares(
            blocks=working.blocks,
            start=working.start,
            lams=penalty.lams[working.blocks],
            scale=penalty.scale,
            state=np.concatenate([coef, products]),
            weights=iterate.expansion.weights,
            gram=gram,
            single=NO_SINGLE,
            single_at=self._no_single_rows,
        )

    def _sweep(
        self, iterate: Iterate, problem: LeastSquares, tol: float, max_sweeps: int, n_shuffled: int
    ) -> tuple[int, bool]:
        """Run one round of sweeps. Return how many, and whether they converged."""
        design = self._data.design
        design.threads.progress.advance()
        work_a_sweep = problem.gram.size or design.n * len(problem.blocks)
        allowed = int(min(max_sweeps, _PATIENCE, 2 + _MOST_WORK_A_CALL // work_a_sweep))
        if isinstance(iterate.expansion, StackedExpansion) and not problem.gram.size:
            return iterate.expansion.backfit(problem, tol, allowed, self._work, self._lower)
        return backfit(
            design.bases.layout,
            design.columns,
            iterate.expansion.curvature(problem.blocks),
            problem,
            tol,
            allowed,
            n_shuffled,
            self._work,
            self._lower,
        )
