"""The iteration for smoothers that are not projections, and so minimise no objective."""

import numpy as np

from pyspam._common.arrays import Ints
from pyspam._fit.rows import RowLikelihood
from pyspam._fit.solver.least_squares import LeastSquaresSolver
from pyspam._fit.solver.state import Convergence, Iterate, Penalty
from pyspam._fit.solver.stepping import digits_are_cheap, measure, scoring_step

# Far from the fixed point the linearised update may have none, so it gets only a few sweeps.
_SWEEPS_A_STEP = 20
_SLACK = 0.05  # of the null loss: the objective is only a rough guard against a wild step
# A step that worsens the violation halves the length of the next, and any other lengthens it.
_SHORTEST_LENGTH = 0.05
_LENGTHENING = 1.2
# If at most this share of the blocks is unsettled, those get some sweeps to themselves.
_FEW_UNSETTLED = 0.1
_SETTLING_SWEEPS = 100


def find_fixed_point(
    iterate: Iterate, penalty: Penalty, solver: LeastSquaresSolver, convergence: Convergence
) -> bool:
    """Iterate the paper's update over the working set. Return whether it converged.

    With working weights w and partial working residual R_j, the fixed point has

        f_j = S_j(w·R_j) / (S_j·w + λ_j/‖f_j‖),  or  f_j = 0 if ‖S_j(w·R_j)‖ ≤ λ_j.

    1. Compute w and R at the current fit.
    2. Backfit with that update.
    3. Move part of the way there: less after a step that made things worse.
    4. If only a few curves still swing, settle them alone.
    5. Stop if no curve's next update would exceed tol·λ_j.

    For a quadratic loss w is constant, the update is the paper's Figure 1, and 3 and 4 fall away.
    """
    is_exact = iterate.data.family.is_quadratic
    is_cheap = digits_are_cheap(iterate, solver)
    length = 1.0
    while convergence.can_go_on:
        allowed = convergence.sweeps_left
        if not is_exact:
            allowed = min(allowed, _SWEEPS_A_STEP)
        convergence.sweeps += scoring_step(
            iterate, penalty, solver, convergence.inner_tol, allowed, _SLACK, length
        )
        violation, each = measure(iterate, penalty, solver, convergence)
        unsettled = iterate.working.blocks[each > convergence.tol]
        if not is_exact and 0 < len(unsettled) <= _FEW_UNSETTLED * len(each):
            _settle(iterate, unsettled, penalty, solver, convergence.tol)
            violation, _ = measure(iterate, penalty, solver, convergence)
        if convergence.is_reached(violation, is_cheap):
            return True
        if violation > convergence.previous:
            length = max(0.5 * length, _SHORTEST_LENGTH)
        else:
            length = min(_LENGTHENING * length, 1.0)
        convergence.record(violation, is_exact)
    return False


def _settle(
    iterate: Iterate, few: Ints, penalty: Penalty, solver: LeastSquaresSolver, tol: float
) -> None:
    """Iterate a few blocks, with the others held in the offset.

    A curve that swings at the edge of the data moves few rows, so the others hardly notice.
    """
    data = iterate.data
    assert isinstance(data, RowLikelihood)  # only projections are fitted without the rows
    bases = data.design.bases
    expansion = iterate.expansion
    working = bases.select(few)
    beta = np.zeros(bases.width)
    beta[working.positions] = iterate.beta[working.positions]
    offset = expansion.eta - expansion.intercept
    data.design.add_curves(few, -beta, offset)
    alone = Iterate(data.with_offset(offset), beta, working, expansion, iterate.null_loss)
    find_fixed_point(alone, penalty, solver, Convergence(0.5 * tol, 0.5 * tol, _SETTLING_SWEEPS))
    iterate.beta[working.positions] = beta[working.positions]
    iterate.expand(alone.expansion.intercept)
