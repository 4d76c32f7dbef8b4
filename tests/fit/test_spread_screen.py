"""The screen for terms that move the spread, against densities of the whole response."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from pyspam._fit.noise.screen import log_odds, log_spread_residuals
from tests.fit.adaptive.comparisons import Case, variables

SIZES = [10, 40, 160, 640, 2560]


def log_bayes_factor(scores, factors):
    """Return that of N(0, I + size·FFᵀ) against N(0, I), averaged over the sizes and the F."""
    identity = np.eye(len(scores))
    logs = [
        stats.multivariate_normal.logpdf(scores, cov=identity + size * factor @ factor.T)
        for factor in factors
        for size in SIZES
    ]
    return special.logsumexp(logs) - np.log(len(logs)) - stats.norm.logpdf(scores).sum()


def test_the_odds_are_ratios_of_normal_densities():
    frame = variables(60).assign(y=lambda rows: rows.z + np.exp(rows.x) * rows.normal)
    space = Case("y ~ s(x, df=4) + z + g", "gaussian", frame, (0, 1, 2)).warm_state().target.space
    eta = frame.z.to_numpy()
    residuals = frame.y.to_numpy() - eta
    scores = log_spread_residuals(residuals)
    scores /= scores.std()

    design = space.data.design
    shares = space.data.sample.weights / space.data.sample.weights.sum()
    basis = np.sqrt(shares)[:, None] * design.evaluate(design.bases.all, 0, np.ones(60)).T
    expected = np.empty(4)
    for group in space.shapes:
        for j, roots in zip(group.blocks, group.roots, strict=True):
            columns = basis[:, design.bases.slice_of(j)]
            expected[j] = log_bayes_factor(scores, [columns @ root.T for root in roots])
    turns = np.pi * (stats.rankdata(eta) - 0.5) / 60
    cosines = np.sqrt(2 / 60) * np.cos(np.outer(turns, [1, 2, 3]))
    expected[3] = log_bayes_factor(scores, [cosines[:, :1], cosines * np.sqrt([0.6, 0.3, 0.1])])
    assert_allclose(log_odds(space, 3, eta, residuals), expected - np.log(4), atol=1e-5)


@pytest.mark.parametrize("noise", [stats.norm(), stats.t(2), stats.expon(-1)])
def test_a_step_of_scoring_recovers_a_small_change_of_spread(noise):
    residuals = noise.ppf(np.linspace(0, 1, 2002)[1:-1])
    residuals -= np.median(residuals)
    narrow, wide = log_spread_residuals(np.r_[residuals, np.exp(0.1) * residuals]).reshape(2, -1)
    assert wide.mean() - narrow.mean() == pytest.approx(0.1, rel=0.03)


def test_under_a_skewed_noise_an_error_of_the_mean_is_no_change_of_spread():
    residuals = stats.expon.ppf(np.linspace(0, 1, 2002)[1:-1]) - 1
    low, high = log_spread_residuals(np.r_[residuals - 0.05, residuals + 0.05]).reshape(2, -1)
    assert abs(high.mean() - low.mean()) < 0.02
