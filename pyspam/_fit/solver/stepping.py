"""The two halves of a step that both iterations share: moving, and measuring the result."""

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._fit.likelihood import Expansion
from pyspam._fit.solver.least_squares import LeastSquaresSolver
from pyspam._fit.solver.order import MANY_SWEEPS
from pyspam._fit.solver.state import Convergence, Iterate, Penalty
from pyspam._model.families import Family

_SHORT_OF_THE_LIMIT = 0.9  # so that rounding does not call for a second cut
_MOST_HALVINGS = 30  # of a step, which is then a billionth of its first length
# A sign that a fixed order of the blocks is a poor one: changes that were each within the
# tolerance, and yet add up to this multiple of it.
_ADDED_UP = 2.0
# The loss is a difference of two sums, which for large counts are far above it. This share of them
# is rounding error.
_CANCELLED = 1e-14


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

    The move is cut to where the expansion can be trusted, and then halved until the objective rises
    by no more than `slack` times the null loss. If that never happens, the iterate stays, and all
    of `max_sweeps` count as used.
    """
    if iterate.data.family.is_quadratic:  # the expansion is exact, so the whole step is safe
        intercept, sweeps = solver.solve(iterate, penalty, tol, max_sweeps)
        iterate.expand(intercept)
        return sweeps
    positions = iterate.working.positions
    old = iterate.expansion
    old_intercept = old.intercept
    old_coef = iterate.beta[positions]
    allowed = iterate.objective(penalty) + slack * iterate.null_loss
    allowed += _CANCELLED * abs(iterate.data.saturated_loss)
    intercept, sweeps = solver.solve(iterate, penalty, tol, max_sweeps)
    new_coef = iterate.beta[positions]
    # Damping must not keep alive a term that the update sets to zero.
    origin = old_coef if length == 1.0 else np.where(new_coef == 0.0, 0.0, old_coef)
    for _ in range(_MOST_HALVINGS):
        if length < 1.0:
            iterate.beta[positions] = origin + length * (new_coef - origin)
        iterate.expand(old_intercept + length * (intercept - old_intercept))
        excess = _excess(old, iterate.expansion, iterate.data.family)
        if excess <= 1.0 and iterate.objective(penalty) <= allowed:
            iterate.last_eta = old.eta
            return sweeps
        length *= _SHORT_OF_THE_LIMIT / excess if excess > 1.0 else 0.5
    iterate.beta[positions] = old_coef
    iterate.expand(old_intercept)
    return max_sweeps


def _excess(old: Expansion, new: Expansion, family: Family) -> float:
    """Return the largest move of a row's η, as a multiple of what is allowed.

    A fall in the objective is no guard for a few rows, such as the carriers of a rare flag. What
    the others gain hides their overshoot, and out there they have no curvature to bring them back.
    A row may always double its distance from the rest, so that an outlier needs few steps.
    """
    trusted_move = family.link.trusted_move
    if not len(old.eta):  # without the rows, only the farthest η of a class is known
        if not family.has_classes:
            return 0.0
        farthest = old.margins().largest_size
        return float((new.margins().largest_size - farthest) / max(farthest, trusted_move))
    moves = np.abs(new.eta - old.eta)
    if moves.max() <= trusted_move:
        return 0.0
    return float((moves / np.maximum(np.abs(old.eta - old.eta.mean()), trusted_move)).max())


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
