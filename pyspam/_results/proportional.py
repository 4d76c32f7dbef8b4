"""Whether the hazards of an unpenalised Cox fit are proportional: the table of tests."""

import numpy as np
import pandas as pd

from pyspam._common.arrays import Floats
from pyspam._common.errors import SpamError, warn
from pyspam._common.terms import Sample
from pyspam._common.validation import require_choice
from pyspam._fit.refit.proportional import TRANSFORMS, score_tests, transformed_times
from pyspam._results.model import FittedModel
from pyspam._results.notes.fit_at_step import FitAtStep


def proportional_hazards_table(refitted: FittedModel, transform: str) -> pd.DataFrame:
    """Return what `test_proportional_hazards` does."""
    from scipy.special import chdtrc

    fit = FitAtStep(refitted, 0)
    terms = [fit.terms[k] for k in fit.active]
    g = _time_scale(fit.sample, transform)
    if fit.sandwich is not None and fit.sandwich.has_shared_events:
        warn(
            "Some clusters have several events. As in R's cox.zph, this test takes them to be "
            "independent, and so its p-values may be too small."
        )
    with refitted.resources.threads() as threads:
        statistic, df = score_tests(terms, fit.sample, fit.eta, g, threads)
    labels = pd.Index([*(term.label for term in terms), "GLOBAL"], name="term")
    columns = {"statistic": statistic, "df": df, "p_value": chdtrc(df, statistic)}
    return pd.DataFrame(columns, labels)


def _time_scale(sample: Sample, transform: str) -> Floats:
    """Return the transformed time of each row, if that can tell the events apart."""
    require_choice("transform", transform, TRANSFORMS)
    g = transformed_times(sample, transform)
    of_events = g[sample.y > 0.0]
    if np.isinf(of_events).any():
        raise SpamError("transform='log' cannot take an event at time 0. Use 'km' or 'rank'.")
    if np.ptp(of_events) == 0.0:
        raise SpamError("All events are at one time, so no effect can be seen to change over time.")
    if transform == "km" and (of_events == 1.0).any():
        warn(
            "All rows at risk fail before others enter, so the Kaplan–Meier curve is 0 at the "
            f"last {np.sum(of_events == 1.0):,} of {len(of_events):,} events, and a change among "
            "those cannot show. Use transform='rank'."
        )
    return g
