"""Curves with too few degrees of freedom for the data.

Each smooth is compared with a few finer ones. A quick score test of each alone finds suspects, and
a second, adjusted for all selected terms, decides.
"""

from math import ceil
from typing import NamedTuple

import numpy as np

from pyspam._common.text import listing
from pyspam._design.smoothers import MOST_DF
from pyspam._results.notes.fit_at_step import FitAtStep
from pyspam._results.notes.score_tests import (
    LEVEL,
    Residuals,
    ScoreTest,
    as_projection,
    chi_squared_p_value,
    with_df,
)

_FINER_MULTIPLES = (2, 4, 8)  # knots are quantiles, so a multiple of the df keeps the old knots
_LEAST_BASE_DF = 3  # twice the df of a line would still miss most shapes
_ROWS_PER_DF = 5  # a finer curve than this would follow the noise
# A curve can be too stiff to be selected at all. Among many terms, looking costs too much.
_MOST_UNSELECTED = 200
_MOST_SUSPECTS = 8  # each takes a Gram matrix, and a note names only the first few

# With many rows any curve is significantly too stiff. To be worth a note, a finer one must remove
# these shares of the residual deviance and of the null deviance.
_MATERIAL_SHARE_OF_RESIDUAL = 0.10
_MATERIAL_SHARE_OF_NULL = 0.03


class _Finer(NamedTuple):
    """A term, and larger degrees of freedom to try for it."""

    term: int
    df: int


def stiff_curves(fit: FitAtStep) -> list[str]:
    """Name the smooths along which the residuals still curve."""
    trials = _trials(fit)
    if not trials or not fit.path.null_deviance > 0.0:
        return []
    residuals = Residuals(fit, fit.subsample, fit.subsample_eta)
    level = LEVEL / len(trials)
    stiff = []
    for suspect in _suspects(fit, residuals, trials, level):
        finer = with_df(fit.terms[suspect.term], suspect.df)
        test = residuals.test(finer, beside=as_projection(fit, suspect.term))
        if test.p_value < level and _matters(fit, test, residuals):
            stiff.append(suspect)

    if fit.fitted.inference is not None:
        words = "The residuals still curve, so the band misses the truth too often; raise df"
        return fit.note_on([each.term for each in stiff], words)
    if not stiff:
        return []
    cures = listing(f"{fit.terms[each.term].label} to df={each.df}" for each in stiff)
    return [
        f"The residuals still curve, so the fit is too stiff for the data. Raise {cures}, or "
        "leave df out and use adaptive_spam()."
    ]


def _trials(fit: FitAtStep) -> list[_Finer]:
    """Return the finer curves to try."""
    smooths = [k for k, term in enumerate(fit.terms) if term.kind == "smooth"]
    selected = sorted(set(smooths).intersection(fit.active))
    # A refit's zero terms were dropped by a test, not by their shape.
    if fit.fitted.inference is not None or len(smooths) - len(selected) > _MOST_UNSELECTED:
        smooths = selected
    most_df = min(MOST_DF, fit.fitted.training.nobs // _ROWS_PER_DF)
    trials = []
    for k in smooths:
        df = round(fit.path.most_df[k])
        if df == 0:
            continue
        base_df = df * ceil(_LEAST_BASE_DF / df)
        finer_dfs = {min(multiple * base_df, most_df) for multiple in _FINER_MULTIPLES}
        trials += [_Finer(k, finer_df) for finer_df in sorted(finer_dfs) if finer_df > df]
    return trials


def _suspects(
    fit: FitAtStep, residuals: Residuals, trials: list[_Finer], level: float
) -> list[_Finer]:
    """Return the best trial of each term that has a significant one, the best term first."""
    tried, term_of_trial = np.unique([trial.term for trial in trials], return_inverse=True)
    own_gain, own_df = residuals.gains([as_projection(fit, k) for k in tried])
    finer_gain, finer_df = residuals.gains([with_df(fit.terms[k], df) for k, df in trials])
    # The gain in a term's own basis is only what the penalty left there.
    statistic = (finer_gain - own_gain[term_of_trial]) / residuals.dispersion
    added_df = finer_df - own_df[term_of_trial]
    p_values = chi_squared_p_value(statistic, added_df)
    fall_in_aic = statistic - 2.0 * added_df

    best: dict[int, _Finer] = {}
    for position in np.argsort(-fall_in_aic, kind="stable"):
        if p_values[position] < level:
            best.setdefault(trials[position].term, trials[position])
    return list(best.values())[:_MOST_SUSPECTS]


def _matters(fit: FitAtStep, test: ScoreTest, residuals: Residuals) -> bool:
    """Return whether a significant gain is worth a note."""
    if fit.fitted.inference is not None:
        return True  # a bias that can be detected is as large as the band is wide
    return (
        test.net_gain >= _MATERIAL_SHARE_OF_RESIDUAL * test.deviance
        and test.net_gain >= _MATERIAL_SHARE_OF_NULL * residuals.null_deviance
    )
