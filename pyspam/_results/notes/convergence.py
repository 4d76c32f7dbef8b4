"""Steps at which the solver gave up."""

import numpy as np

from pyspam._results.notes.fit_at_step import FitAtStep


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
    return [f"{text}; see path['converged']. Raise max_iter, or use a larger lam."]
