"""What a user must be told about a fit before trusting it."""

import numpy as np

from pyspam._errors import warn
from pyspam._results.fitted import Fitted


def is_separated(fitted: Fitted, step: int) -> bool:
    """Return whether the step's linear predictor splits the classes, or has run off to infinity."""
    path, sample = fitted.path, fitted.rows.sample
    unpenalised = path.table["lam"][step] == 0.0
    if fitted.settings.family.name != "binomial" or not path.table["n_terms"][step]:
        return False
    if path.table["deviance"][step] > 0.5 * path.null_deviance and not unpenalised:
        return False
    link, y = fitted.training_link(step)[sample.weights > 0], sample.y[sample.weights > 0]
    return bool(
        link[y > 0.0].min() > link[y < 1.0].max() or (unpenalised and np.abs(link).max() > 30)
    )


def concerns(fitted: Fitted, step: int) -> list[str]:
    """Return a sentence for each reason to doubt the fit."""
    found, converged = [], fitted.path.table["converged"]
    if is_separated(fitted, step):
        found.append(
            "The classes are separated on all or part of the training rows, so the fitted "
            "probabilities are too extreme. Use a larger lam, or fewer degrees of freedom."
        )
    if not converged.all():
        found.append(
            f"{np.sum(~converged)} of {len(converged)} steps did not converge"
            f"{'' if converged[step] else ', the chosen one among them'}; see path['converged']. "
            "Raise max_iter, or use a larger lam."
        )
    return found


def warn_about(fitted: Fitted, step: int) -> None:
    """Issue one warning that holds all concerns."""
    if found := concerns(fitted, step):
        warn(" ".join(found))
