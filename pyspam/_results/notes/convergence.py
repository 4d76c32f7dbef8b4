"""Steps at which the solver gave up."""

import numpy as np

from pyspam._design.smoothers import is_projection
from pyspam._results.notes.fit_at_step import FitAtStep

_EDGE_SHARE = 1e-4  # of the range of η: a free optimum seldom lies so near the edge


def unconverged_steps(fit: FitAtStep) -> list[str]:
    """Count the steps that did not meet the tolerance."""
    converged = fit.path.table["converged"]
    if converged.all():
        return []
    text = f"{np.count_nonzero(~converged)} of {len(converged)} steps did not converge"
    if "cv" in fit.path.table:
        text += ", in the fit or in a fold"
    if not converged[fit.step]:
        text += ", the chosen one among them"
    # Under such a link the cause is nearly always the edge of the range, which no sweep mends.
    cure = "Use the default link" if fit.family.can_leave_range else "Raise max_iter"
    smooths = [term for term in fit.terms if term.kind == "smooth"]
    if not all(is_projection(term.options) for term in smooths):
        cure += ", leave out bs= (a natural spline always has a solution)"
    return [f"{text}; see path['converged']. {cure}, or use a larger lam."]


def means_on_the_edge(fit: FitAtStep) -> list[str]:
    """Say that the fit was stopped by the range of the mean, which its link does not respect."""
    family = fit.family
    if not (family.can_leave_range and fit.active):
        return []
    margin = _EDGE_SHARE * np.ptp(fit.eta)
    is_near = family.is_out_of_range(fit.eta - margin) | family.is_out_of_range(fit.eta + margin)
    # The likelihood itself keeps any other row from the edge.
    count = np.count_nonzero(is_near & np.isin(fit.sample.y, family.mean_bounds))
    if not count:
        return []
    return [
        f"Under link={family.link.name!r} the fitted mean is on the edge of its range in {count:,} "
        f"of {len(fit.eta):,} rows, so the fit is held back and its standard errors do not hold. "
        "The default link has no such edge."
    ]
