"""Saving the baseline hazards of a fit of survival times."""

import numpy as np

from pyspam._formula import Spec
from pyspam._model.path import Estimates
from pyspam._model.risk_sets import Baseline, BaselineError
from pyspam._model.uncertainty import Uncertainty
from pyspam._results.model import SurvivalSummary
from pyspam._results.storage.values import Entry, Json, write_array, write_map


def write_survival(summary: SurvivalSummary) -> Json:
    """Return the summary as JSON."""
    baselines = [(code, _write_baseline(each)) for code, each in summary.baselines.items()]
    return {
        "type": "survival",
        "step": int(summary.step),
        "n_events": int(summary.n_events),
        "concordance": float(summary.concordance),
        "baselines": write_map(baselines),
    }


def read_survival(
    entry: Entry, spec: Spec, estimates: Estimates, uncertainty: Uncertainty | None
) -> SurvivalSummary | None:
    """Return the summary, which there is just if the response is a survival time."""
    if not spec.outcome.family.has_risk_sets:
        entry.require(entry.is_null, "be null for this family")
        return None
    entry.require_type("survival")
    pairs = entry["baselines"].pairs()
    baselines = {key.integer(): _read_baseline(value, uncertainty) for key, value in pairs}
    entry["baselines"].require(baselines, "hold a stratum")
    return SurvivalSummary(
        step=entry["step"].integer(most=len(estimates.norms) - 1),
        n_events=entry["n_events"].integer(),
        concordance=entry["concordance"].number(),
        baselines=baselines,
    )


def _write_baseline(baseline: Baseline) -> Json:
    return {
        "type": "baseline",
        "times": write_array(baseline.times),
        "log_hazard": write_array(baseline.log_hazard),
        "error": None if baseline.error is None else _write_error(baseline.error),
    }


def _write_error(error: BaselineError) -> Json:
    return {
        "type": "baseline_error",
        "versions": write_array(error.versions),
        "own": write_array(error.own),
        "end": error.end,
    }


def _read_baseline(entry: Entry, uncertainty: Uncertainty | None) -> Baseline:
    entry.require_type("baseline")
    times = entry["times"].non_negative([None])
    log_hazard = entry["log_hazard"].array([len(times)])
    entry.require((np.diff(times) > 0.0).all() and (np.diff(log_hazard) >= 0.0).all(), "rise")
    error = entry["error"]
    if uncertainty is None or error.is_null:
        error.require(error.is_null, "be null in a fit that has no uncertainty")
        return Baseline(times, log_hazard)
    error.require_type("baseline_error")
    versions = error["versions"].array([len(times), len(uncertainty.versions.intercept)])
    own = error["own"].non_negative([len(times)])
    return Baseline(times, log_hazard, BaselineError(versions, own, error["end"].number()))
