"""Data that take a likelihood to its limits: rare flags, outliers, huge counts, no maximum."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from pyspam import SpamWarning, spam
from tests.families.helpers import efron_score

pytestmark = pytest.mark.filterwarnings("error")


def deaths(n):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=n), "e": 1, "site": np.arange(n) % 3})
    return frame.assign(t=rng.exponential(np.exp(-0.7 * frame.x)))


def cox(right, frame, **options):
    return spam(f"Surv(t, e) ~ {right}", frame, **{"family": "cox", "lam": 0} | options)


def test_the_early_death_of_a_flag_s_one_carrier_has_a_finite_effect():
    frame = deaths(1500)
    frame["flag"] = 1 * (frame.t.rank() == 3)
    refit = cox("x + flag", frame).refit()
    eta = refit.predict(type="link").to_numpy()
    score = efron_score(frame.t.values, frame.e.values, np.ones(1500), eta)
    assert_allclose(score @ frame[["x", "flag"]], 0, atol=1e-4)
    assert refit.params["flag"] == pytest.approx(5.5675, abs=1e-3)  # from coxph


@pytest.mark.parametrize(("link", "inverse"), [("probit", special.ndtri), ("logit", special.logit)])
def test_a_rare_flag_of_a_rare_class_is_fitted_by_its_own_rows(link, inverse):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=30_000), "flag": 0})
    frame["y"] = 1 * (rng.random(30_000) < special.expit(2 * frame.x - 7))
    frame.loc[:2] = [[0, 1, 1], [0, 1, 1], [0, 1, 0]]
    refit = spam("y ~ x + flag", frame, family="binomial", link=link, lam=0).refit()
    assert refit.predict(frame[:1], "link")[0] == pytest.approx(inverse(2 / 3), abs=1e-4)
    parts = pytest.importorskip("dask.dataframe").from_pandas(frame, 2)
    relaxed = spam("y ~ x + flag", parts, family="binomial", link=link, lam=1e-4, relax=True)
    assert_allclose(relaxed.params, refit.params, rtol=1e-3)


@pytest.mark.parametrize("code", [9999, -9999, 1e7])
def test_an_outlier_that_fails_as_expected_changes_nothing(code):
    frame = deaths(200)
    row = frame.t.idxmin() if code > 0 else frame.t.idxmax()
    frame.loc[row, "x"] = code
    fit, without = cox("x", frame).refit(), cox("x", frame.drop(row)).refit()
    assert_allclose([fit.params, fit.bse], [without.params, without.bse], rtol=1e-3)


def test_strata_far_apart_in_a_column_change_nothing():
    frame = deaths(200)
    near = cox("x + strata(site)", frame)
    far = cox("x + strata(site)", frame.assign(x=frame.x + 1000 * frame.site))
    assert_allclose(far.params, near.params, rtol=1e-4)
    assert_allclose(far.survival(times=[0.3, 1]), near.survival(times=[0.3, 1]), atol=1e-4)


def ordered(n=60):
    rng = np.random.default_rng(0)
    t = np.arange(float(n))
    frame = pd.DataFrame({"t": t, "e": t % 3 > 0, "x": rng.normal(size=n), "site": t % 2})
    return frame.assign(
        arm=np.where(t < n / 2, "a", "b"),
        stage=np.where(t < n / 3, "b", rng.choice(["a", "c"], n)),
        dose=t // 15 / 100,
        shifted=frame.x + (t < n / 2),
    )


@pytest.mark.parametrize(
    ("right", "words"),
    [
        ("x + arm", "monotone in arm:"),
        ("x + stage", "monotone in stage:"),
        ("x + dose", "monotone in dose:"),
        ("x + arm + strata(site)", "monotone in arm:"),
        ("x + shifted", "without a penalty infinite"),
    ],
)
def test_a_monotone_likelihood_is_warned_of(right, words):
    frame = ordered()
    if "strata" in right:  # the arms are then in order only within each site
        frame["t"] += 25 * frame.site
    with pytest.warns(SpamWarning, match=words):
        fit = cox(right, frame)
    with pytest.warns(SpamWarning, match=words):
        fit.refit()
    assert cox(right, frame, lam=0.05).converged  # the cure, which gives no warning


def test_one_event_out_of_order_leaves_a_maximum():
    frame = ordered()
    frame.loc[31, "t"] = 28.5
    assert cox("x + arm", frame).refit().bse["arm[b]"] < 2


@pytest.mark.parametrize("size", [2e6, 1e12])
@pytest.mark.parametrize("family", ["negbin", "poisson", "gamma", "tweedie"])
def test_huge_counts_converge(family, size):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=200), "z": rng.normal(size=200)})
    spread = size * np.exp(0.6 * frame.x) * rng.gamma(2, 0.5, 200)
    for mean, slope in ((spread, 0.6), (np.full(200, size), 0.0)):
        frame["y"] = rng.poisson(mean)
        fit = spam("y ~ x + s(z)", frame, family=family, lam=[1e-3, 0]).at(1)
        assert fit.path["converged"].all() and fit.refit().converged
        assert fit.params["x"] == pytest.approx(slope, abs=0.2)


def test_the_likelihood_of_huge_counts_keeps_its_digits():
    """As the mean grows, the negative binomial tends to the gamma of shape θ."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=200)})
    frame["y"] = np.round(1e14 * np.exp(0.6 * frame.x) * rng.gamma(2, 0.5, 200))
    fit = spam("y ~ x", frame, family="negbin", lam=0)
    limit = stats.gamma(fit.theta, scale=fit.fittedvalues / fit.theta)
    assert fit.llf == pytest.approx(limit.logpdf(frame.y).sum(), abs=1e-4)
