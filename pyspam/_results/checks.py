"""What a user must be told about a fit before trusting it."""

import numpy as np

from pyspam._common.errors import warn
from pyspam._common.text import listing
from pyspam._design.smoothers.spline import Spline
from pyspam._model.curves import Curve
from pyspam._results.model import FittedModel


def concerns(fitted: FittedModel, step: int) -> list[str]:
    """Return a sentence for each reason to doubt the fit."""
    found, table = list(fitted.rows.warnings if fitted.rows else ()), fitted.path.table
    if fitted.path.separated[step]:
        found.append(
            "The classes are separated on all or part of the training rows, so the fitted "
            "probabilities are too extreme. Use a larger lam, or fewer degrees of freedom."
        )
    if not (converged := table["converged"]).all():
        folds = ", in the fit or in a fold" if "cv" in table else ""
        found.append(
            f"{np.sum(~converged)} of {len(converged)} steps did not converge{folds}"
            f"{'' if converged[step] else ', the chosen one among them'}; see path['converged']. "
            "Raise max_iter, or use a larger lam."
        )
    return found


def warn_about(fitted: FittedModel, step: int) -> None:
    """Issue one warning that holds all concerns."""
    if found := concerns(fitted, step):
        warn(" ".join(found))


def is_stretched(curve: Curve) -> bool:
    """Return whether one interval between a spline's knots dwarfs all the others together."""
    basis = curve.pieces[-1].basis
    spline = getattr(basis, "inner", basis)
    widths = np.sort(np.diff(spline.knots)) if isinstance(spline, Spline) else np.empty(0)
    return len(widths) > 1 and widths[-1] > 1000 * widths[:-1].sum()


def notes(fitted: FittedModel, step: int, how: str) -> list[str]:
    """Return the concerns, and what was done to the data."""
    path, spec = fitted.path, fitted.spec
    found = concerns(fitted, step) + fitted.training.notes
    if spec.classes and spec.classes != (0, 1):
        found.append(f"The model is of the probability of {spec.classes[1]!r}.")
    fewer, tied, stretched, aliased = [], [], [], []
    for k in fitted.active(step):
        asked = spec.terms[k].options.get("df", 0)
        if spec.terms[k].kind == "smooth" and asked != "auto" and path.most_df[k] < asked - 0.5:
            fewer.append(k)
        elif getattr(path.predictor.curves[k].pieces[-1].basis, "tied", False):
            tied.append(k)
        if is_stretched(path.predictor.curves[k]):
            stretched.append(k)
        if fitted.inference and np.isnan(fitted.inference.p_value[k]) and path.sigma2 > 0.0:
            aliased.append(k)
    for words, members in {
        "Constant, and so never selected": np.flatnonzero(path.most_df == 0).tolist(),
        "Too few distinct values for the df asked": fewer,
        "Many ties, so knots follow the distinct values": tied,
        "A far outlier, in the gap to which the curve means nothing": stretched,
        "Collinear with the other terms, so neither identified nor tested": aliased,
    }.items():
        if members:
            found.append(f"{words}: {listing(spec.terms[k].label for k in members)}.")
    if dispersion := _overdispersion(fitted):
        found.append(
            f"The deviance is {dispersion:.3g} times its degrees of freedom, where the family "
            "assumes about 1. Criteria then keep too many terms, and p-values and intervals are "
            "too small. Choose λ with select='cv'."
        )
    if how == "least Cp" and not fitted.active(step) and fitted.entered:
        found.append("Cp keeps no term. With many weak terms, select='cv' may find some.")
    is_last = step == len(path.norms) - 1
    if how.startswith("least") and is_last and not fitted.settings.has_default_grid:
        found.append("The criterion is least at the end of the path; a smaller λ may fit better.")
    return found


def _overdispersion(fitted: FittedModel) -> float | None:
    """Return the least deviance a spare degree of freedom, if it is far above the family's 1."""
    table = fitted.path.table
    spare = fitted.training.nobs - table["df"]
    if fitted.settings.family.is_quadratic or not (enough := spare >= 30).any():
        return None
    least = float((table["deviance"][enough] / spare[enough]).min())
    return least if least > 2.0 else None
