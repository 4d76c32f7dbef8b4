"""Whether the adaptive fit's certainty is true: quick versions of benchmarks/certainty.py."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from benchmarks import untidy
from pyspam import SpamWarning, adaptive_spam
from pyspam._fit.adaptive import diagnostics, sampling
from pyspam._model import posterior
from tests.direct import simulate

may_not_settle = pytest.mark.filterwarnings("ignore:The sampler has not settled")


def test_an_effect_between_subjects_has_the_error_of_their_means_whatever_the_seed():
    """In a balanced design, the mixed model is the t-test of the subjects' means."""
    rng = np.random.default_rng(0)
    rat = np.repeat(np.arange(16), 11)
    data = pd.DataFrame({"rat": rat, "diet": 1.0 * (rat >= 8)})
    data["y"] = 220 * data.diet + 37 * rng.normal(size=16)[rat] + 8 * rng.normal(size=rat.size)
    means = data.groupby("rat").y.mean().to_numpy().reshape(2, 8)
    difference = means[1].mean() - means[0].mean()
    error = np.sqrt(means.var(axis=1, ddof=1).sum() / 8)

    formula = "y ~ diet + s(rat, bs='re')"
    fits = [adaptive_spam(formula, data, keep="diet", seed=seed) for seed in range(6)]
    estimates = np.array([fit.params["diet"] for fit in fits])
    assert estimates.std() < 0.2 * error
    assert abs(estimates.mean() - difference) < 0.3 * error
    assert np.mean([fit.bse["diet"] for fit in fits]) == pytest.approx(error, rel=0.2)


def test_collinear_dummies_do_not_depend_on_the_seed():
    """The other three indicators have a tenth of the posterior, and triple the standard error."""
    fits = [adaptive_spam("y ~ .", untidy.dummies(0), seed=seed) for seed in range(5)]
    assert np.ptp([fit.terms["inclusion"] for fit in fits], axis=0).max() < 0.3
    errors = np.array([fit.bse["x0"] for fit in fits])
    assert np.std([fit.params["x0"] for fit in fits]) < 0.2 * errors.mean()
    assert errors.max() < 2 * errors.min()


def test_a_term_and_its_copy_share_the_doubt_and_not_the_sum():
    data = simulate(1000, 4)
    data["copy"] = data.x0 + 1e-4 * data.x3
    fit = adaptive_spam("y ~ s(.)", data)
    inclusion = fit.terms["inclusion"][["s(x0)", "s(copy)"]]
    assert inclusion.between(0.4, 0.9).all()
    assert np.ptp(inclusion) < 0.2

    alone = adaptive_spam("y ~ s(.)", data.drop(columns="copy"))
    assert fit.draws().std(axis=0).mean() == pytest.approx(
        alone.draws().std(axis=0).mean(), rel=0.1
    )


def test_no_one_of_twenty_near_copies_is_selected():
    rng = np.random.default_rng(0)
    x = rng.random((40, 60))
    x[:, :20] = x[:, [-1]] + 0.02 * x[:, :20]
    data = pd.DataFrame(x[:, :-1]).add_prefix("x").assign(y=20 * x[:, -1] + rng.normal(size=40))
    assert adaptive_spam("y ~ .", data).terms["inclusion"].max() < 0.5


@may_not_settle
def test_terms_that_matter_only_together_are_found():
    cases = [untidy.spectra(seed, p=20) for seed in range(2)]
    errors = [adaptive_spam("y ~ s(.)", case.train).predict(case.new) - case.mean for case in cases]
    assert np.mean(np.square(errors)) < 2 * np.mean([untidy.ridge_risk(case) for case in cases])


@may_not_settle
def test_bands_cover_with_nearly_separated_classes():
    cases = [untidy.classes(seed, 300, scale=5) for seed in range(3)]
    formula = "y ~ s(x0) + s(x1) + s(x2) + s(x3) + s(x4)"
    fits = [adaptive_spam(formula, case.train, family="binomial") for case in cases]
    assert np.mean(list(map(untidy.coverage, fits, cases))) > 0.85


@pytest.mark.parametrize(
    ("response", "family", "words"),
    [
        ("rare", "binomial", "cases in the rarer class is only 10"),
        ("common", "binomial", "cases in the rarer class is only 10"),
        ("rare", "poisson", "events is only 10"),
        ("Surv(time, rare)", "cox", "events is only 10"),
        ("common", "poisson", None),
        ("Surv(time, common)", "cox", None),
        ("rare", "gaussian", None),
    ],
)
def test_few_events_are_noted(response, family, words):
    data = simulate(100).assign(time=np.arange(1, 101), rare=1.0 * (np.arange(100) % 10 == 0))
    fit = adaptive_spam(f"{response} ~ x0", data.assign(common=1 - data.rare), family=family)
    notes = [note for note in fit.summary().notes if "more events" in note]
    assert [words in note for note in notes] == [True] * (words is not None)


def test_a_small_level_with_large_counts_has_the_ratio_of_its_means():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": np.where(np.arange(400) < 2, "hub", "a")})
    mean = np.where(data.g == "hub", 200, 2)
    data["y"] = rng.negative_binomial(2, 2 / (2 + mean))
    fit = adaptive_spam("y ~ g", data, family="negbin")
    means = np.log(data.groupby("g").y.mean())
    assert fit.params["g[hub]"] == pytest.approx(means["hub"] - means["a"], abs=0.4)


@may_not_settle
def test_a_wild_gamma_response_leaves_the_means_in_the_range_of_the_data():
    data = simulate(200)
    data["y"] = np.random.default_rng(0).gamma(0.5, np.exp(data.x0))
    data.loc[0, "y"] = 1e4
    fit = adaptive_spam("y ~ s(x0) + s(x1)", data, family="gamma")
    assert data.y.min() < fit.fittedvalues.min() < fit.fittedvalues.max() < data.y.max()


def test_chains_that_give_up_name_their_terms_and_more_draws_cure_it(monkeypatch):
    """No 400 draws are worth a thousand, and the 2,000 that the warning asks for are."""
    monkeypatch.setattr(posterior, "LEAST_ESS", 1000)
    monkeypatch.setattr(sampling, "_LEAST_EXTENSION", 1)
    monkeypatch.setattr(sampling, "_MOST_EXTENSION", 1)
    with pytest.warns(SpamWarning, match=r"not settled on s\(x0\): R̂ .* Raise n_draws, to 2000"):
        assert not adaptive_spam("y ~ s(x0)", simulate()).converged
    assert adaptive_spam("y ~ s(x0)", simulate(), n_draws=2000).converged


def test_chains_that_stay_apart_are_not_promised_a_cure_by_more_draws(monkeypatch):
    monkeypatch.setattr(diagnostics, "ess", lambda draws: np.full(len(draws), 5.0))
    monkeypatch.setattr(sampling, "_MOST_EXTENSION", 1)
    with pytest.warns(SpamWarning, match=r"down to 5\..*Keep fewer of the terms"):
        adaptive_spam("y ~ s(x0)", simulate())


def test_the_bands_are_the_quantiles_of_the_draws():
    data = simulate(family="binomial")
    fit = adaptive_spam("y ~ s(.)", data, family="binomial", n_draws=600)
    draws = fit.draws(data.head(20), "link")
    assert len(draws) >= 600
    band = fit.predict(data.head(20), "link", interval="confidence", level=0.9)
    assert_allclose(
        band[["lower", "upper"]].T, np.quantile(draws, [0.05, 0.95], 0, method="weibull")
    )
    assert_allclose(band["se"], draws.std(axis=0, ddof=1), rtol=0.01)


def test_weak_terms_have_their_own_errors_and_leave_the_intercept_that_of_a_mean():
    data = simulate(200, 60)
    fit = adaptive_spam("y ~ s(.)", data)
    assert (fit.terms["shape"] == "weak").sum() > 10
    errors = fit.predict(data, "terms", interval="confidence").xs("se", axis=1, level=1)
    assert errors.notna().all(axis=None)
    assert fit.draws().mean(axis=1).std() == pytest.approx(np.sqrt(fit.sigma2 / 200), rel=0.15)
