"""Prediction intervals: where a new response will lie."""

from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pyspam._common.arrays import Floats
from pyspam._common.errors import SpamError
from pyspam._formula.frame import Table
from pyspam._formula.response import read_weights
from pyspam._model.distributions import are_whole
from pyspam._model.families import Family
from pyspam._results.model import FittedModel
from pyspam._results.partitions import by_partition, is_lazy
from pyspam._results.prediction import predict, variance_of_new_levels, warn_if_out_of_range


def prediction_interval(
    fitted: FittedModel, newdata: Any, *, step: int, level: float, unseen: str, weights: Any
) -> Any:
    """Return `fit`, `se`, `lower` and `upper` for a new response at each row.

    A new response misses the fitted mean through the error of that mean, with variance e², and
    through its own noise, with variance v². Let s² = e² + v², and t the quantile of a confidence
    interval. The upper bound moves η by t·e/s of its standard errors, and takes the quantile of the
    family's distribution there at the normal score t·v/s. For a gaussian response that is the usual
    μ + t·s. For the others it is exact when either error dominates. At a new level of a random
    term, e² includes the variance of the levels.
    """
    family = fitted.settings.family
    _require_distribution(fitted)
    if is_lazy(fitted, newdata):
        if np.ndim(weights):
            raise SpamError("On a Dask frame, weights must be a column's name or one number.")
        each = partial(prediction_interval, step=step, level=level, unseen=unseen, weights=weights)
        return by_partition(each, fitted, newdata)

    link = predict(fitted, step, newdata, "link", level, unseen)
    eta = link["fit"].to_numpy()
    eta_error = np.hypot(link["se"], np.sqrt(variance_of_new_levels(fitted, newdata, unseen)))
    eta_error = np.where(warn_if_out_of_range(family, eta), np.nan, eta_error)
    row_weights = _weights_of_rows(fitted, newdata, weights, link.index)
    dispersion = fitted.estimates.sigma2
    mean_error = np.abs(family.link.slope(eta)) * eta_error
    noise = np.sqrt(dispersion * family.variance(family.mean(eta)) / row_weights)
    se = np.hypot(mean_error, noise)
    reach = _quantile(fitted, step, level) / np.where(se == 0.0, 1.0, se)

    columns = {"fit": family.link.mean(eta), "se": se}
    for name, side in {"lower": -reach, "upper": reach}.items():
        mean = family.mean(eta + side * family.link.slope(eta) * eta_error**2)
        distribution = family.distribution(mean, row_weights, dispersion)
        assert distribution is not None
        columns[name] = distribution.quantile(side * noise)
    return pd.DataFrame(columns, link.index)


def _quantile(fitted: FittedModel, step: int, level: float) -> float:
    """Return t. A θ of largest likelihood understates the variance, as RSS/n would for σ²."""
    if not fitted.settings.family.estimates_parameter:
        return fitted.require_uncertainty("intervals").quantile(level)
    from scipy.special import stdtrit

    n = fitted.training.nobs
    residual_df = max(n - fitted.estimates.table["df"][step], 1.0)
    return stdtrit(residual_df, 0.5 + 0.5 * level) * np.sqrt(n / residual_df)


def _require_distribution(fitted: FittedModel) -> None:
    family = fitted.settings.family
    refusal = f"family={family.name!r} has no prediction interval"
    if family.has_risk_sets:
        raise SpamError(f"{refusal}. survival() gives the distribution of a row's time.")
    if family.n_curves > 1:
        raise SpamError(f"{refusal}. predict() gives the probability of each class.")
    if not family.has_likelihood:
        raise SpamError(
            f"{refusal}, as it gives only a mean and a variance. Use interval='confidence', or a "
            "family with a distribution, such as 'negbin' for counts."
        )
    if (
        not _uses_weights(family)
        and fitted.rows is not None
        and not are_whole(fitted.rows.sample.y)
    ):
        raise SpamError(
            f"A prediction interval needs whole counts, and {fitted.spec.response} has others. For "
            "a rate, fit the counts beside offset(log(exposure))."
        )


def _uses_weights(family: Family) -> bool:
    return family.has_dispersion or family.has_classes


def _weights_of_rows(fitted: FittedModel, newdata: Any, weights: Any, index: pd.Index) -> Floats:
    """Return each row's precision or trials, and NaN where that is missing or zero."""
    family = fitted.settings.family
    if not _uses_weights(family):
        if weights is not None:
            raise SpamError(f"Weights do not change a count of family={family.name!r}. Drop them.")
        return np.ones(len(index))
    if weights is None:
        values = _weights_as_fitted(fitted, newdata)
    elif newdata is None and isinstance(weights, str):
        raise SpamError(f"To read weights={weights!r}, pass the frame: predict(data, ...).")
    else:
        table = Table(pd.DataFrame(index=index) if newdata is None else newdata)
        is_one_for_all = isinstance(weights, Real)
        values = read_weights(np.full(len(index), weights) if is_one_for_all else weights, table)
    if family.has_classes and not are_whole(values):
        raise SpamError("A binomial row's weight is its number of trials. Give whole weights=.")
    return np.where(values > 0.0, values, np.nan)


def _weights_as_fitted(fitted: FittedModel, newdata: Any) -> Floats:
    spec = fitted.spec
    has_trials = len(spec.outcome.parts) > 1
    if spec.outcome.family.has_classes and not (has_trials or spec.has_weights):
        raise SpamError(
            "A single trial has no prediction interval: it is 0 or 1. For the share of successes "
            "in m trials, give weights=m. For the probability, use interval='confidence'."
        )
    if newdata is None:
        sample = fitted.require_rows("A prediction interval", "Call predict(data).").sample
        return sample.given_weights if sample.trials is None else sample.trials
    table = Table(newdata)
    if has_trials:
        columns = {column for part in spec.outcome.parts for column in part.columns}
        trials = spec.outcome.values(table).trials if columns <= set(table.position) else None
        if trials is not None:
            return trials
    elif not spec.has_weights or spec.weights in table.position:
        return read_weights(spec.weights, table)
    what = "number of trials" if spec.outcome.family.has_classes else "weight"
    raise SpamError(
        f"A prediction interval needs each new row's {what}, which the data lacks. Give weights= "
        "as a column's name, an array or one number."
    )
