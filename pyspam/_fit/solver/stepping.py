"""The two halves of a step that both iterations share: moving, and measuring the result."""

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._fit.solver.least_squares import LeastSquaresSolver
from pyspam._fit.solver.order import MANY_SWEEPS
from pyspam._fit.solver.state import Convergence, Iterate, Penalty

_MOST_HALVINGS = 30  # of a step, which is then a billionth of its first length
# A sign that a fixed order of the blocks is a poor one: changes that were each within the
# tolerance, and yet add up to this multiple of it.
_ADDED_UP = 2.0


def scoring_step(
    iterate: Iterate,
    penalty: Penalty,
    solver: LeastSquaresSolver,
    tol: float,
    max_sweeps: int,
    slack: float,
    length: float = 1.0,
) -> int:
    """Solve the expansion, and move `length` of the way there. Return the sweeps used.

    The move is halved until the objective rises by no more than `slack` times the null loss. If
    that never happens, the iterate stays, and all of `max_sweeps` count as used.
    """
    if iterate.data.family.is_quadratic:  # the expansion is exact, so the whole step is safe
        intercept, sweeps = solver.solve(iterate, penalty, tol, max_sweeps)
        iterate.expand(intercept)
        return sweeps
    positions = iterate.working.positions
    old_intercept = iterate.expansion.intercept
    old_coef = iterate.beta[positions]
    allowed = iterate.objective(penalty) + slack * iterate.null_loss
    intercept, sweeps = solver.solve(iterate, penalty, tol, max_sweeps)
    new_coef = iterate.beta[positions]
    # Damping must not keep alive a term that the update sets to zero.
    origin = old_coef if length == 1.0 else np.where(new_coef == 0.0, 0.0, old_coef)
    for _ in range(_MOST_HALVINGS):
        if length < 1.0:
            iterate.beta[positions] = origin + length * (new_coef - origin)
        iterate.expand(old_intercept + length * (intercept - old_intercept))
        if iterate.objective(penalty) <= allowed:
            return sweeps
        length *= 0.5
    iterate.beta[positions] = old_coef
    iterate.expand(old_intercept)
    return max_sweeps


def measure(
    iterate: Iterate, penalty: Penalty, solver: LeastSquaresSolver, convergence: Convergence
) -> tuple[float, Floats]:
    """Return the worst violation, the intercept's included, and that of each working block."""
    worst, each = solver.violations(iterate, penalty)
    is_exact = iterate.data.family.is_quadratic
    adds_up = is_exact and worst > _ADDED_UP * convergence.tol
    if (adds_up or convergence.sweeps > MANY_SWEEPS) and not solver.prefers_gram(iterate.working):
        solver.order.shuffle_if_correlated(iterate.working.blocks)
    if not is_exact:
        worst = max(worst, iterate.expansion.intercept_slope() / penalty.scale)
    return worst, each


def digits_are_cheap(iterate: Iterate, solver: LeastSquaresSolver) -> bool:
    """Return whether a step beyond the tolerance would cost next to nothing."""
    return iterate.data.is_cheap and solver.prefers_gram(iterate.working)
