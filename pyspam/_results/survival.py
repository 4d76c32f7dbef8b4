"""What a fit of survival times adds to the results: its concordance, and survival curves."""

from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from pyspam._common.arrays import Floats
from pyspam._common.errors import SpamError
from pyspam._common.terms import Sample
from pyspam._formula.frame import Table, as_frame, is_dask
from pyspam._model.risk_sets import RiskSets
from pyspam._results.model import FittedModel, SurvivalSummary
from pyspam._results.prediction import predict

_MOST_DEFAULT_ENTRIES = 50_000_000  # of a table of curves at all event times: 400 MB
# The summary sorts all the rows, so the model keeps the latest, as it would a `cached_property`.
_LATEST = "_latest_survival"


def known_survival(fitted: FittedModel, step: int) -> SurvivalSummary | None:
    """Return the summary at this step, or without the rows the one that was saved, if any."""
    if fitted.rows is None or not fitted.settings.family.has_risk_sets:
        return fitted.saved_survival
    known = vars(fitted).get(_LATEST)
    if known is None or known.step != step:
        known = vars(fitted)[_LATEST] = _summarise(fitted, fitted.rows.sample, step)
    return known


def _summarise(fitted: FittedModel, sample: Sample, step: int) -> SurvivalSummary:
    eta = predict(fitted, step, None, "link", None, "raise").to_numpy()[sample.weights > 0.0]
    sample = sample.weighted()
    risk_sets = RiskSets(sample)
    n_events = fitted.settings.family.informative_rows(sample)
    return SurvivalSummary(step, n_events, risk_sets.concordance(eta), risk_sets.baselines(eta))


def survival_summary(fitted: FittedModel, step: int, what: str) -> SurvivalSummary:
    """Return the summary at this step, or say why `what` cannot be had."""
    summary = known_survival(fitted, step)
    if summary is None:
        name = fitted.settings.family.name
        raise SpamError(f"{what} needs family='cox', and this fit is {name}. Use predict().")
    if summary.step != step:
        raise SpamError(
            f"A loaded model has {what} only at the step where it was saved. Move there with "
            f"at({summary.step}), or save the fit at this step."
        )
    return summary


def survival_curves(
    fitted: FittedModel, step: int, newdata: Any, times: Any, unseen: str
) -> pd.DataFrame:
    """Return what `SpamResults.survival` does."""
    baselines = survival_summary(fitted, step, "survival()").baselines
    if is_dask(newdata):
        raise SpamError("survival() is not supported on a Dask frame. Use compute().")
    if newdata is None:
        strata = fitted.require_rows("survival()", "Call survival(data).").sample.stratum
    else:
        strata = fitted.spec.outcome.stratum_codes(Table(as_frame(newdata)))
    assert strata is not None
    eta = predict(fitted, step, newdata, "link", None, unseen)
    if times is None:
        grid = np.unique(np.concatenate([each.times for each in baselines.values()]))
        _require_small(len(eta), len(grid))
    else:
        grid = _read_times(times)

    curves = np.full((len(eta), len(grid)), np.nan)
    for code, rows in pd.Series(strata).groupby(strata).indices.items():
        if code not in baselines:
            names = ", ".join(variable.name for variable in fitted.spec.outcome.strata)
            raise SpamError(
                f"Row {rows[0]} (counted from 0) is in a stratum of {names} that has no "
                "fitted rows, so its baseline hazard is unknown. Recode it, or drop it."
            )
        curves[rows] = baselines[code].survival(eta.to_numpy()[rows], grid)
    return pd.DataFrame(curves, eta.index, pd.Index(grid, name="time"))


def _read_times(times: Any) -> Floats:
    try:
        given = np.atleast_1d(times)
        if given.dtype.kind == "m" or all(isinstance(each, timedelta) for each in given):
            given = (pd.to_timedelta(given) / pd.Timedelta(days=1)).to_numpy()
        grid = given.astype(float, casting="same_kind")
    except (TypeError, ValueError):
        grid = np.array([np.nan])
    if grid.ndim != 1 or not (grid >= 0.0).all():
        raise SpamError(f"times must be a number or a list of numbers, none negative: {times!r}.")
    return grid


def _require_small(n_rows: int, n_times: int) -> None:
    if n_rows * n_times > _MOST_DEFAULT_ENTRIES:
        raise SpamError(
            f"{n_rows:,} curves at all {n_times:,} event times are too many to hold. Give times=."
        )
