"""Whether two unpenalised fits can be compared: by their rows, and as models."""

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._common.errors import SpamError, warn
from pyspam._common.terms import Sample
from pyspam._common.text import listing
from pyspam._formula import Rows
from pyspam._results.model import FittedModel
from pyspam._results.prediction import fitted_eta

_SAME = 1e-9  # the relative difference of two values that are equal but for rounding
# What the larger model cannot reproduce of the smaller is lost to the χ² statistic. This much moves
# a p-value near 0.05 by about 0.003.
_NEGLIGIBLE_CHI_SQUARED = 0.1
_COLLINEAR = 1e-12  # of the largest eigenvalue of a Gram matrix


def require_comparable(first: FittedModel, other: FittedModel, number: int) -> None:
    """Refuse fit `number` if its likelihood is not that of the first fit."""
    if first.settings.sigma2 != other.settings.sigma2:
        raise SpamError(f"Fits 1 and {number} differ in sigma2=. Give both the same, or none.")
    if _likelihood_of(first) != _likelihood_of(other):
        raise SpamError(
            f"Fit 1 is {first.settings.family.description}, and fit {number} is "
            f"{other.settings.family.description}. Give both the same family= and link=."
        )
    if first.training.nobs != other.training.nobs:
        raise SpamError(
            f"Fit 1 used {first.training.nobs:,} rows, and fit {number} used "
            f"{other.training.nobs:,}. Fit both to the same rows: if a variable of one has missing "
            "values, drop those rows first."
        )
    if first.rows is not None and other.rows is not None:
        is_same = _matching_rows(first.rows, other.rows) is not None
    else:  # a loaded model keeps only this trace of its responses
        is_same = first.settings.family.estimates_parameter or bool(
            np.isclose(first.path.null_deviance, other.path.null_deviance, _SAME, 0.0)
        )
        is_same &= first.spec.response == other.spec.response
    if not is_same:
        raise SpamError(
            f"Fits 1 and {number} are on different rows, or differ in their response, weights or "
            "strata. Fit both to the same frame, without the rows that lack a value."
        )


def check_nested(
    smaller: FittedModel, larger: FittedModel, smaller_number: int, larger_number: int
) -> None:
    """Refuse a smaller fit that is no special case, or warn if only its curves are not."""
    lacking = sorted(_columns_of(smaller) - _columns_of(larger))
    shortfall = _shortfall(smaller, larger)
    if shortfall is not None and shortfall <= _NEGLIGIBLE_CHI_SQUARED:
        return
    if lacking:
        raise SpamError(
            f"The fits are not nested: fit {smaller_number} uses {listing(lacking)}, which fit "
            f"{larger_number} does not. Add it there, or compare the fits by their aic."
        )
    if shortfall is not None:
        warn(
            f"Fit {smaller_number} is not a special case of fit {larger_number}, so their test is "
            "only approximate. Give the larger all the terms, knots= and offsets of the smaller, "
            "or compare the fits by their aic."
        )


def _likelihood_of(fitted: FittedModel) -> tuple[object, ...]:
    """Return what must agree between two fits. Each may have its own estimate of θ."""
    family = fitted.settings.family
    given = None if family.estimates_parameter else family.parameters
    return family.name, family.link.name, given


def _columns_of(fitted: FittedModel) -> set[str]:
    variables = [fitted.spec.variables[k] for k in fitted.predictor(0).variables]
    return {column for variable in variables for column in variable.columns}


def _matching_rows(first: Rows, other: Rows) -> Ints | None:
    """Return where `other` holds each fitted row of `first`, if both have the same responses."""
    own = np.flatnonzero(first.sample.weights)
    theirs = np.flatnonzero(other.sample.weights)
    orders = [theirs]
    labels = other.index[theirs]
    if labels.is_unique:  # the rows may have been sorted in between
        found = labels.get_indexer(first.index[own])
        if (found >= 0).all():
            orders.insert(0, theirs[found])
    wanted = _responses(first.sample)[:, own]
    for order in orders:
        if np.allclose(wanted, _responses(other.sample)[:, order], _SAME, 0.0):
            return order
    return None


def _responses(sample: Sample) -> Floats:
    parts = (sample.y, sample.weights, sample.start, sample.time, sample.stratum)
    return np.array([part for part in parts if part is not None])


def _shortfall(smaller: FittedModel, larger: FittedModel) -> float | None:
    """Return the distance from the smaller fit to the larger model, in units of χ².

    It is the least Σ w·(η − η′)²/φ over the η′ that the larger model allows, for the smaller fit's
    η and working weights w. The components of the larger fit's error span those η′. Without the
    rows it is unknown.
    """
    if smaller.rows is None or larger.rows is None or not larger.path.sigma2 > 0.0:
        return None
    order = _matching_rows(larger.rows, smaller.rows)
    sample = larger.rows.sample.weighted()
    family = smaller.settings.family.for_rows(sample)
    eta = fitted_eta(smaller, 0)[order]
    if family.n_curves == 1:
        weights = family.derivatives(sample.y, sample.weights, eta).curvature[:, None]
    else:
        weights = sample.weights[:, None] * family.variance(family.mean(eta))
    # Measured from the larger fit, a large mean or offset costs no digits.
    own_eta = fitted_eta(larger, 0)[larger.rows.sample.weights > 0.0]
    target = (eta - own_eta).reshape(weights.shape)

    errors = larger.require_inference("tests").errors
    width = len(errors.intercept) // family.n_curves + 1
    gram = np.zeros((width + 1, width + 1))
    for chunk in errors.chunks(len(sample.y)):
        components = errors.eta(sample.x[:, chunk], larger.settings.linear_tails)
        by_class = components.reshape(len(components), -1, family.n_curves).transpose(0, 2, 1)
        constant = np.ones_like(target[chunk])  # a Cox model leaves it open
        columns = np.dstack([by_class, constant, target[chunk]]) * np.sqrt(weights[chunk, :, None])
        columns = columns.reshape(-1, width + 1)
        gram += columns.T @ columns
    lengths = np.sqrt(np.diag(gram)[:-1]) + 1e-300
    products = gram[:-1, -1] / lengths
    inverse = np.linalg.pinv(gram[:-1, :-1] / lengths / lengths[:, None], _COLLINEAR, True)
    return float(gram[-1, -1] - products @ inverse @ products) / larger.path.sigma2
