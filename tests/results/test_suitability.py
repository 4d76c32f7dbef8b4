"""Offsets, weights and variances that do not suit the family. A stray warning fails a test."""

import numpy as np
import pandas as pd
import pytest

from pyspam import SpamError, SpamWarning, adaptive_spam, load, spam

BOTH_FITS = pytest.mark.parametrize("fit", [spam, adaptive_spam])


def said(fit):
    return " ".join(fit.summary().notes)


def followed(shortest=30.0, longest=365.0, n=400, seed=0):
    """Responses whose mean or hazard is in proportion to `days`. `z` is noise."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=n), "z": rng.normal(size=n), "event": 1})
    data["days"] = rng.uniform(shortest, longest, n)
    mean = 3 * data.days / longest * np.exp(0.5 * data.x)
    return data.assign(
        count=rng.poisson(mean),
        cost=rng.gamma(3, mean / 3),
        any=1 * (rng.poisson(mean / 2) > 0),
        time=rng.exponential(1 / mean),
        kind=np.digitize(data.x + rng.logistic(size=n), [-1, 1]),
        survey=rng.uniform(200, 3000, n),
    )


# Offsets


@BOTH_FITS
@pytest.mark.parametrize(
    ("response", "family", "link"),
    [
        ("count", "poisson", None),
        ("count", "negbin", None),
        ("cost", "gamma", None),
        ("any", "binomial", "cloglog"),
        ("Surv(time, event)", "cox", None),
    ],
)
def test_an_exposure_needs_its_log(fit, response, family, link):
    options = {"family": family, "link": link}
    with pytest.raises(SpamError, match=r"offset\(days\) .* fit offset\(log\(days\)\)"):
        fit(f"{response} ~ x + offset(days)", followed(), **options)
    with pytest.warns(SpamWarning, match=r"fit offset\(log\(days\)\)"):
        fit(f"{response} ~ x + offset(days)", followed(1, 8), **options)
    assert "offset" not in said(fit(f"{response} ~ x + offset(log(days))", followed(), **options))


@pytest.mark.parametrize(
    ("formula", "family", "cure"),
    [
        ("won ~ x + offset(p)", "binomial", r"offset\(log\(p / \(1 - p\)\)\)"),
        ("end ~ x + offset(log_days)", "gaussian", r"offset\(exp\(log_days\)\)"),
        ("log(cost) ~ x + offset(days)", "gaussian", r"offset\(log\(days\)\)"),
        ("end ~ x + offset(24 * days)", "gaussian", "Check its units"),
    ],
)
def test_other_wrong_scales(formula, family, cure):
    rng = np.random.default_rng(1)
    data = followed().assign(p=rng.uniform(0.02, 0.98, 400), log_days=lambda d: np.log(d.days))
    data = data.assign(won=1 * (rng.random(400) < data.p), end=data.days + 20 * data.z)
    with pytest.warns(SpamWarning, match=cure):
        spam(formula, data, family=family)


def test_an_offset_that_the_terms_make_up_for_is_right():
    """Rows with a low rate were followed for longer, so the offset alone fits badly."""
    data = followed().assign(log_days=lambda d: 5 - d.x + 0.1 * d.z)
    data["count"] = np.random.default_rng(1).poisson(np.exp(data.log_days + data.x - 2))
    assert "offset" not in said(spam("count ~ x + offset(log_days)", data, family="poisson"))
    fit = spam("count ~ z + offset(10 * z)", data, family="poisson", lam=0, max_iter=20_000)
    assert "offset" not in said(fit)


# Weights


@pytest.mark.parametrize("digits", [0, 1])
@pytest.mark.parametrize(
    ("response", "family"),
    [
        ("Surv(time, event)", "cox"),
        ("kind", "multinomial"),
        ("any", "binomial"),
        ("count", "negbin"),
    ],
)
def test_survey_weights_are_warned_of_and_the_cure_works(response, family, digits):
    data = followed(300, 365)
    w = data.survey.round(digits)
    formula = f"{response} ~ x + z"
    with pytest.warns(SpamWarning, match="survey or other relative weights"):
        spam(formula, data, family=family, weights=w, lam=0)
    cured = spam(formula, data, family=family, weights=w * w.sum() / (w**2).sum(), lam=0).refit()
    assert cured.terms["p_value"]["z"] > 0.001
    assert "weights" not in said(cured)


def test_survey_weights_in_an_adaptive_fit():
    with pytest.warns(SpamWarning, match="survey"):
        adaptive_spam("Surv(time, event) ~ x + z", followed(), family="cox", weights="survey")


def test_weights_that_sum_to_one_are_noted():
    data = followed()
    fit = spam("kind ~ x", data, family="multinomial", weights=data.survey / data.survey.sum())
    assert "times too large" in said(fit)


def test_frequencies_trials_and_exposures_are_no_survey_weights():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"g": rng.integers(0, 4, 5000)})
    table = rows.assign(y=rng.poisson(1 + rows.g)).value_counts().rename("w").reset_index()
    assert said(spam("y ~ C(g)", table, family="poisson", weights="w", lam=0)) == ""
    data = followed().assign(trials=50, won=rng.binomial(50, 0.3, 400))
    assert said(spam("I(won / 50) ~ x", data, family="binomial", weights="trials", lam=0)) == ""
    rates = said(spam("I(count / days) ~ x", data, family="poisson", weights="days", lam=0))
    assert "survey" not in rates
    assert "overdispersed" not in rates


# Overdispersion


def counts(seed, dispersion=1.0, mean=2.0, n=900, p=5):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.random((n, p))).add_prefix("x")
    means = mean * np.exp(data.x0 - 0.5)
    if dispersion > 1.0:
        means = rng.gamma(means / (dispersion - 1.0), dispersion - 1.0)
    return data.assign(y=rng.poisson(means))


@BOTH_FITS
def test_overdispersion_is_a_warning_where_it_selects_terms(fit, recwarn):
    changed = 0
    for seed in range(5):
        data = counts(seed, dispersion=1.8)
        recwarn.clear()
        naive = fit("y ~ s(.)", data, family="poisson")
        assert said(naive).count("overdispersed") == 1
        if set(naive.selected) - set(fit("y ~ s(.)", data, family="quasipoisson").selected):
            changed += 1
            assert "may be all that selects" in str(recwarn.pop(SpamWarning).message)
    assert changed


@BOTH_FITS
def test_overdispersion_beside_a_clear_term_is_only_a_note(fit, tmp_path):
    naive = fit("y ~ s(x0)", counts(0, dispersion=1.5), family="poisson")
    assert "overdispersed" in said(naive)
    naive.save(tmp_path / "fit.json")
    assert said(load(tmp_path / "fit.json")) == said(naive)


def test_overdispersed_trials():
    rng = np.random.default_rng(0)
    data = counts(0).assign(won=rng.binomial(10, rng.beta(5, 5, 900)))
    formula = "cbind(won, 10 - won) ~ x0"
    # A beta-binomial has φ = 1 + (trials − 1) / (a + b + 1) = 1.82.
    stated = said(spam(formula, data, family="binomial", lam=0)).split("fit is ")[1].split()[0]
    assert float(stated) == pytest.approx(1.82, abs=0.2)


@pytest.mark.parametrize("shape", [{"mean": 0.03}, {"mean": 50.0}, {"n": 100, "p": 60}])
def test_poisson_counts_are_not_called_overdispersed(shape):
    for seed in range(8):
        fit = spam("y ~ s(.)", counts(seed, **shape), family="poisson", n_lam=10)
        assert "overdispersed" not in said(fit)


def test_a_dask_frame_has_the_same_checks():
    dd = pytest.importorskip("dask.dataframe")
    frame = dd.from_pandas(counts(0, dispersion=1.8), npartitions=2)
    assert "overdispersed" in said(spam("y ~ x0", frame, family="poisson", lam=0))
    with pytest.raises(SpamError, match="wrong scale"):
        spam("count ~ x + offset(days)", dd.from_pandas(followed(), 2), family="poisson")
