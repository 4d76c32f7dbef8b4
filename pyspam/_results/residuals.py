"""Residuals of the training rows."""

from typing import Any

import numpy as np
import pandas as pd

from pyspam._common.arrays import Floats
from pyspam._common.errors import SpamError
from pyspam._common.terms import Sample
from pyspam._model.distributions import LEAST_CHANCE
from pyspam._model.families import Family
from pyspam._model.shape import NORMAL_SHAPE, Shaped
from pyspam._results.model import FittedModel
from pyspam._results.noise import deviations
from pyspam._results.partitions import by_partition, is_lazy
from pyspam._results.prediction import fitted_eta

_STREAM = 1996  # of random numbers


def residuals(fitted: FittedModel, step: int, kind: str | None) -> Any:
    """Return what `SpamResults.residuals` does."""
    kind = _checked_type(fitted.settings.family, kind)
    if is_lazy(fitted, None):
        return by_partition(lambda part, _: residuals(part, step, kind), fitted, None)
    rows = fitted.require_rows("A residual", "Subtract predict(data) from the response.")
    family = fitted.settings.family.for_rows(rows.sample)
    eta = fitted_eta(fitted, step)
    if kind == "quantile":
        values = quantile_residuals(fitted, eta)
        if values is None:
            raise SpamError(
                f"family={family.name!r} has no distribution for these responses, and so no "
                "quantile residuals. Use type='deviance'."
            )
    else:
        values = residual_values(kind, family, rows.sample, eta)
    if values.ndim == 1:
        return pd.Series(values, rows.index)
    return pd.DataFrame(values, rows.index, list(fitted.spec.classes or ()))


def _checked_type(family: Family, kind: str | None) -> str:
    allowed: tuple[str, ...] = ("deviance", "response", "pearson", "working", "quantile")
    if family.has_risk_sets:
        allowed = ("martingale", "response", "deviance")
    elif family.n_curves > 1:
        allowed = ("deviance", "response", "pearson")
    if kind is None:
        return allowed[0]
    if not (isinstance(kind, str) and kind in allowed):
        raise SpamError(
            f"family={family.name!r} has no residuals of type={kind!r}. Choose from "
            f"{', '.join(map(repr, allowed))}."
        )
    return kind


def residual_values(kind: str, family: Family, sample: Sample, eta: Floats) -> Floats:
    """Return one type of residual, for a family that knows these rows."""
    y = sample.y
    if kind == "working":
        return family.working_residual(y, eta)
    mean = family.mean(eta)
    difference = family.observed(y) - mean
    # As in R's `coxph`, the residuals of survival times carry no weight.
    root_weights = np.ones(len(y)) if family.has_risk_sets else np.sqrt(sample.given_weights)
    if kind == "pearson":
        return (root_weights * (difference / np.sqrt(family.variance(mean))).T).T
    if kind == "deviance":
        size = np.sqrt(np.maximum(family.unit_deviance(y, eta), 0.0))  # past rounding
        sign = np.sign(difference) if family.n_curves == 1 else 1.0
        return root_weights * sign * size
    return difference


def quantile_residuals(fitted: FittedModel, eta: Floats) -> Floats | None:
    """Return Φ⁻¹(u), for u drawn evenly from P(Y < y) to P(Y ≤ y) (Dunn and Smyth, 1996).

    If the model holds they are standard normal, even for a response of 0 and 1. The result is None
    if the family has no distribution that allows these responses. An adaptive fit uses its learned
    noise.
    """
    from scipy.special import ndtri

    family = fitted.settings.family
    if family.has_risk_sets or not fitted.estimates.sigma2 > 0.0:
        return None
    sample = fitted.require_rows("A residual", "").sample
    mean = family.mean(eta)
    weights = sample.given_weights if sample.trials is None else sample.trials
    if family.has_classes and sample.trials is None and not (sample.y % 1.0).any():
        weights = np.ones(len(mean))  # beside 0 and 1 alone, a weight repeats its row
    has_weight = weights > 0.0
    weights = np.where(has_weight, weights, 1.0)
    noise = fitted.noise
    if noise is None:
        distribution = family.distribution(mean, weights, fitted.estimates.sigma2)
    else:
        deviation = deviations(fitted, None, eta) / np.sqrt(weights)
        distribution = Shaped(mean + noise.shift, deviation, noise.shape or NORMAL_SHAPE)
    if distribution is None or not distribution.allows(sample.y):
        return None
    below, up_to = distribution.chance_below(sample.y)
    # A stream of its own: the data may have been simulated from a common seed.
    shares = np.random.default_rng([_STREAM, len(mean)]).random(len(mean))
    chances = np.clip(below + shares * (up_to - below), LEAST_CHANCE, 1.0 - LEAST_CHANCE)
    return np.where(has_weight, ndtri(chances), np.nan)


def partial_residual_parts(family: Family, sample: Sample, eta: Floats) -> Floats:
    """Return what a plot adds to a term: the working residual times the root of its weight.

    That is mgcv's scaling, without which a surprising 0 or 1 lies far off the page. Weights whose
    unit is arbitrary, or that would stretch the residuals, are first divided by their mean.

    An early event has next to no weight, and would still lie far off. So survival times get their
    deviance residuals, which are on the same scale.
    """
    if family.has_risk_sets:
        return residual_values("deviance", family, sample, eta)
    weights = family.derivatives(sample.y, sample.weights, eta).curvature
    mean_weight = weights[sample.weights > 0.0].mean()
    if family.has_dispersion or mean_weight > 1.0:
        weights = weights / mean_weight
    return family.working_residual(sample.y, eta) * np.sqrt(weights)
