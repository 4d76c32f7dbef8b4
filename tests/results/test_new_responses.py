"""Prediction intervals and quantile residuals, which both rest on the families' distributions."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from pyspam import SpamError, SpamWarning, adaptive_spam, spam
from pyspam._model.distributions import CompoundGamma
from tests.families.helpers import responses

# family: a draw of the response, given its mean
DRAWS = {
    "gaussian": lambda rng, mean: rng.normal(mean, 3),
    "gamma": lambda rng, mean: rng.gamma(3, mean / 3),
    "tweedie": lambda rng, mean: rng.gamma(rng.poisson(2 * np.sqrt(mean)), np.sqrt(mean) / 2),
    "poisson": lambda rng, mean: rng.poisson(mean),
    "negbin": lambda rng, mean: rng.negative_binomial(4, 4 / (4 + mean)),
    "binomial": lambda rng, mean: rng.binomial(400, mean / 400) / 400,
}


def draw(family, n, seed, size=60):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, n)
    return pd.DataFrame({"x": x, "y": DRAWS[family](rng, size * np.exp(0.5 * x)), "trials": 400})


def refit(family, frame, right="s(x, df=5)"):
    weights = "trials" if family == "binomial" else None
    return spam(f"y ~ {right}", frame, family=family, weights=weights, lam=0).refit()


@pytest.mark.parametrize("family", DRAWS)
def test_intervals_cover_new_responses_even_from_few_rows(family):
    misses = []
    for seed in range(60):
        new = draw(family, 100, [seed, 1])
        band = refit(family, draw(family, 40, seed)).predict(new, interval="prediction")
        misses.append([np.mean(new.y < band.lower), np.mean(new.y > band.upper)])
    each_side = np.mean(misses, axis=0)
    assert 0.03 <= each_side.sum() <= 0.07
    assert each_side.min() > 0.01


def test_the_intervals_of_an_adaptive_fit_cover():
    fit = adaptive_spam("y ~ s(x)", draw("gaussian", 2000, 0))
    new = draw("gaussian", 4000, 1)
    band = fit.predict(new, interval="prediction")
    assert 0.93 <= new.y.between(band.lower, band.upper).mean() <= 0.97


def test_with_many_trials_the_interval_is_that_of_the_mean():
    frame = responses()
    fit = spam("event ~ s(x0)", frame, family="binomial", lam=0).refit()
    found = fit.predict(frame[:5], interval="prediction", weights=10**8)
    expected = fit.predict(frame[:5], interval="confidence")
    np.testing.assert_allclose(found, expected, atol=1e-5)


def test_missing_rows_and_dask():
    fit = refit("poisson", draw("poisson", 100, 0))
    new = pd.DataFrame({"x": [0.1, np.nan, 0.5]})
    found = fit.predict(new, interval="prediction")
    assert found.isna().sum(axis=1).tolist() == [0, 4, 0]
    lazy = fit.predict(dd.from_pandas(new, 2), interval="prediction")
    pd.testing.assert_frame_equal(lazy.compute(), found)


@pytest.mark.parametrize(
    ("response", "options", "arguments", "message"),
    [
        ("event", {"family": "binomial"}, {}, "single trial"),
        ("event", {"family": "binomial"}, {"weights": 2.5}, "whole weights"),
        ("cbind(count, 90 - count)", {"family": "binomial"}, {}, "number of trials"),
        ("amount", {"weights": "w"}, {}, "each new row's weight"),
        ("amount", {}, {"type": "link"}, "type='response'"),
        ("amount", {"family": "poisson"}, {}, "whole counts"),
        ("count", {"family": "poisson"}, {"weights": 2}, "do not change a count"),
        ("count", {"family": "quasipoisson"}, {}, "only a mean and a variance"),
        ("label", {"family": "multinomial"}, {}, "probability of each class"),
        ("Surv(time, event)", {"family": "cox"}, {}, "survival"),
    ],
)
def test_refusals(response, options, arguments, message):
    frame = responses()
    fit = spam(f"{response} ~ x0", frame, lam=0, **options).refit()
    with pytest.raises(SpamError, match=message):
        fit.predict(frame[["x0"]], interval="prediction", **arguments)


@given(st.floats(0.05, 2000), st.floats(0.1, 20), st.floats(-3, 3))
def test_the_tweedie_distribution_is_its_whole_series(rate, shape, z):
    distribution = CompoundGamma(np.array([rate]), shape, np.array([0.5]))
    y = distribution.quantile(np.array([z]))
    counts = np.arange(1, 3000)
    parts = stats.poisson.pmf(counts, rate) * stats.gamma.cdf(y, counts * shape, scale=0.5)
    chance = np.exp(-rate) + parts.sum()
    assert distribution.chance_below(y)[1] == pytest.approx(chance, abs=1e-6)
    if y > 1e-3:
        assert chance == pytest.approx(special.ndtr(z), abs=1e-5)


def quantile_plot(fit):
    panel = fit.plot_diagnostics().axes[0]
    assert panel.get_ylabel() == "quantile residual"
    return np.asarray(panel.collections[0].get_offsets()[:, 1])


@pytest.mark.parametrize("family", [name for name in DRAWS if name != "gaussian"])
def test_quantile_residuals_are_normal_even_for_small_counts(family):
    residuals = quantile_plot(refit(family, draw(family, 2000, 0, size=0.7)))
    assert stats.kstest(residuals, "norm").pvalue > 0.01


def test_quantile_residuals_suit_zeros_and_ones_and_show_a_wrong_family():
    binary = spam("event ~ s(x0)", responses(2000), family="binomial", weights="w")
    assert stats.kstest(quantile_plot(binary), "norm").pvalue > 0.01
    counts = draw("negbin", 2000, 0, size=5)
    assert quantile_plot(refit("poisson", counts)).std() > 1.3
    assert quantile_plot(refit("quasipoisson", counts)).std() == pytest.approx(1, abs=0.05)


def test_an_impossible_mean_has_no_interval():
    fit = spam("y ~ x", draw("gamma", 200, 0), family="gamma", link="identity", lam=0).refit()
    with pytest.warns(SpamWarning, match="1 of 2 predicted means are impossible"):
        band = fit.predict({"x": [0, -50]}, interval="prediction")
    assert band["lower"].isna().tolist() == band["upper"].isna().tolist() == [False, True]
