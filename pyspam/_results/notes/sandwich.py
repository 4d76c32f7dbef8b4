"""Sandwich errors that rest on too few clusters, or on too few rows."""

import numpy as np

from pyspam._model.inference import NOMINAL_SIZE
from pyspam._results.notes.fit_at_step import FitAtStep

_NOTED_SIZE = 2.0 * NOMINAL_SIZE  # any sandwich rejects a little too often, which needs no note


def too_few_clusters(fit: FitAtStep) -> list[str]:
    """Name the terms whose Wald tests reject far more often than they claim, or do not exist."""
    if fit.sandwich is None:
        return []
    inference = fit.fitted.require_inference("tests")
    doubtful = [k for k in fit.active if fit.sandwich.real_size[k] > _NOTED_SIZE]
    if not doubtful:
        return []
    units = "clusters" if fit.is_clustered else "rows"
    note = (
        f"Too few of the {fit.sandwich.n_clusters:,} {units} bear on {fit.labels(doubtful)} for a "
        f"sandwich: a test at {NOMINAL_SIZE:.0%} would reject a true hypothesis about "
        f"{_NOTED_SIZE:.0%} of the time or more, and errors and intervals tend to be too small."
    )
    untested = [k for k in doubtful if np.isnan(inference.p_value[k])]
    if untested:
        note += f" There is no test of {fit.labels(untested)}, whose covariance is singular."
    return [f"{note} Use fewer df or levels, or more {units}."]
