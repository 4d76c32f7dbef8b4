"""Terms and coefficients of a refit that the rows cannot tell apart."""

import numpy as np

from pyspam._common.text import listing
from pyspam._results.coefficients import coefficient_names, coefficient_table
from pyspam._results.notes.fit_at_step import FitAtStep

# A term whose norm is this many times the range of all terms' sum must be cancelled by another.
_CANCELLING_NORM = 2.0


def untested_terms(fit: FitAtStep) -> list[str]:
    """Name the terms that add no degree of freedom to the others."""
    inference = fit.fitted.inference
    # An exact fit has no tests either, for another reason.
    if inference is None or not fit.path.sigma2 > 0.0:
        return []
    is_untested = np.isnan(inference.p_value) & np.isnan(inference.test_df)
    untested = [k for k in fit.active if is_untested[k]]
    return fit.note_on(untested, "Collinear with the other terms, so neither identified nor tested")


def aliased_cells(fit: FitAtStep) -> list[str]:
    """Name the coefficients of interactions that have no standard error."""
    interactions = [k for k in fit.active if fit.terms[k].kind == "product"]
    if fit.fitted.inference is None or not interactions:
        return []
    se = coefficient_table(fit.fitted, fit.step)["se"]
    without_se = set(se.index.get_level_values(-1)[se.isna()])
    aliased = []
    for k in interactions:
        names = coefficient_names(fit.fitted.spec, fit.terms[k], fit.path.predictor.curves[k])
        aliased += [name for name in names if name in without_se]
    if not aliased:
        return []
    return [
        "No standard error, because a cell has no rows or is aliased with the other coefficients: "
        f"{listing(aliased)}. Write a*b rather than a:b alone, and merge levels until no cell is "
        "empty: a prediction for an empty cell is arbitrary."
    ]


def nearly_collinear_terms(fit: FitAtStep) -> list[str]:
    """Name the terms of a refit that have grown huge and cancel each other."""
    if fit.fitted.inference is None:
        return []
    range_of_sum = np.ptp(fit.eta - fit.sample.offset)
    huge = [k for k in fit.active if fit.norms[k] > _CANCELLING_NORM * range_of_sum]
    if not huge:
        return []
    variables = [fit.fitted.spec.variables[v] for k in huge for v in fit.terms[k].variables]
    if len(huge) > 1 and len({column for each in variables for column in each.columns}) == 1:
        return []  # such as powers of one column, whose sum is all that is meant
    return [f"Nearly collinear, so only their sum has a meaning: {fit.labels(huge)}. Drop one."]
