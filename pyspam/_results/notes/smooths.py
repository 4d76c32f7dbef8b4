"""Terms whose variable did not allow the basis that was asked for."""

import numpy as np

from pyspam._design.smoothers.missing import Gapped
from pyspam._design.smoothers.spline import Spline
from pyspam._model.curves import Curve
from pyspam._results.notes.fit_at_step import FitAtStep

_DF_SHORTFALL = 0.5  # a bandwidth or a penalty may miss its df by less than this
_STRETCH = 1000  # a column that is only skewed, such as an income, stays below this ratio


def constant_terms(fit: FitAtStep) -> list[str]:
    """Name the terms that have no degree of freedom."""
    constant = np.flatnonzero(fit.estimates.most_df == 0).tolist()
    return fit.note_on(constant, "Constant, and so never selected")


def too_few_values(fit: FitAtStep) -> list[str]:
    """Name the selected smooths that have fewer degrees of freedom than were asked for."""
    short = [k for k in fit.active if _lacks_df(fit, k)]
    outside = [k for k in short if _has_knot_outside(fit, k)]
    others = [k for k in short if k not in outside]
    return [
        *fit.note_on(outside, "A knot is not inside the range of the values, and was left out"),
        *fit.note_on(others, "Too few distinct values for the df asked"),
    ]


def tied_knots(fit: FitAtStep) -> list[str]:
    """Name the other selected splines whose quantiles coincided."""
    tied = []
    for k in fit.active:
        basis = fit.estimates.predictor.curves[k].pieces[-1].basis
        if isinstance(basis, Spline) and basis.tied and not _lacks_df(fit, k):
            tied.append(k)
    return fit.note_on(tied, "Many ties, so knots follow the distinct values")


def far_outliers(fit: FitAtStep) -> list[str]:
    """Name the selected splines that span mostly empty space."""
    stretched = [k for k in fit.active if is_stretched(fit.estimates.predictor.curves[k])]
    return fit.note_on(stretched, "A far outlier, in the gap to which the curve means nothing")


def is_stretched(curve: Curve) -> bool:
    """Return whether one interval between a spline's knots dwarfs all the others together."""
    basis = curve.pieces[-1].basis
    if isinstance(basis, Gapped):
        basis = basis.inner
    if not isinstance(basis, Spline):
        return False
    *others, widest = np.sort(np.diff(basis.knots))
    return bool(others and widest > _STRETCH * sum(others))


def _has_knot_outside(fit: FitAtStep, k: int) -> bool:
    term = fit.terms[k]
    low, high = fit.fitted.training.ranges[term.variables[0]]
    return not all(low < knot < high for knot in term.options.get("knots", ()))


def _lacks_df(fit: FitAtStep, k: int) -> bool:
    term = fit.terms[k]
    asked = term.options.get("df", "auto")
    if term.kind != "smooth" or asked == "auto":
        return False
    return bool(fit.estimates.most_df[k] / fit.family.n_free_curves < asked - _DF_SHORTFALL)
