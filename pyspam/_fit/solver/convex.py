"""The iteration for projections, which minimises a convex objective."""

from pyspam._fit.solver.least_squares import LeastSquaresSolver
from pyspam._fit.solver.state import Convergence, Iterate, Penalty
from pyspam._fit.solver.stepping import digits_are_cheap, measure, scoring_step

_ROUNDING = 1e-10  # of the null loss: a smaller rise in the objective is not a real one


def minimise(
    iterate: Iterate, penalty: Penalty, solver: LeastSquaresSolver, convergence: Convergence
) -> bool:
    """Minimise L(α + Σ Ψ_j·β_j) + Σ λ_j·‖β_j‖ over the working set. Return whether it converged.

    This is the proximal Newton method:

    1. Expand the loss L to second order, which gives working weights and residuals.
    2. Minimise the expansion plus the penalty, by sparse backfitting.
    3. Move there, halving the step until the objective does not rise.
    4. Stop if g_j = −∂L/∂β_j is within tol·λ_j of λ_j·β_j/‖β_j‖ for each non-zero block, and
       ‖g_j‖ ≤ (1 + tol)·λ_j for the others.

    For a quadratic loss the expansion is exact, and a further round only backfits more tightly.
    """
    is_exact = iterate.data.family.is_quadratic
    is_cheap = digits_are_cheap(iterate, solver)
    while convergence.can_go_on:
        convergence.sweeps += scoring_step(
            iterate, penalty, solver, convergence.inner_tol, convergence.sweeps_left, _ROUNDING
        )
        violation, _ = measure(iterate, penalty, solver, convergence)
        if convergence.is_reached(violation, is_cheap):
            return True
        convergence.record(violation, is_exact)
    return False
