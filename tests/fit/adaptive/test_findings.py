"""What the adaptive fit finds where the truth is known: quick versions of the benchmarks."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_limits

from pyspam import adaptive_spam, spam
from pyspam.datasets import make_additive
from tests.direct import simulate

TRUE = ["s(x1)", "s(x2)", "s(x3)", "s(x4)"]


def uniform(n, p, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(rng.random((n, p))).add_prefix("x"), rng.normal(size=n)


def test_the_papers_example_is_recovered_with_honest_bands():
    new = make_additive(400, 100, noise=0, seed=99)
    figures = []
    for seed in range(4):
        data = make_additive(150, 100, seed=seed)
        fit = adaptive_spam("y ~ s(.)", data)
        assert fit.selected == TRUE
        band = fit.predict(new, interval="confidence")
        relaxed = spam("y ~ s(.)", data, relax=True, select="ebic").predict(new)
        ratio = np.mean((band.fit - new.y) ** 2) / np.mean((relaxed - new.y) ** 2)
        figures.append([ratio, new.y.between(band.lower, band.upper).mean(), fit.sigma2])
    ratio, coverage, sigma2 = np.mean(figures, axis=0)
    assert ratio < 0.55
    assert 0.93 < coverage < 0.995
    assert abs(sigma2 - 1) < 0.15


def test_a_line_is_found_with_the_slope_and_error_of_least_squares():
    data, noise = uniform(600, 5)
    data["y"] = 3 * data.x0 + np.sin(6 * data.x1) + 0.5 * noise
    fit = adaptive_spam("y ~ s(.)", data)
    assert fit.terms["shape"][fit.selected].to_dict() == {"s(x0)": "linear", "s(x1)": "nonlinear"}
    plain = spam("y ~ x0 + s(x1, df=6)", data, lam=0).refit()
    assert_allclose(fit.params, plain.params, atol=0.03)
    assert_allclose(fit.bse, plain.bse, rtol=0.2)
    line = fit.predict(type="terms")["s(x0)"]
    assert_allclose(line, fit.params["s(x0)"] * (data.x0 - data.x0.mean()), atol=1e-9)


def test_noise_gives_an_empty_model():
    for seed in range(3):
        data, noise = uniform(200, 50, seed)
        assert adaptive_spam("y ~ s(.)", data.assign(y=noise)).selected == []


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_other_families_find_the_terms_and_beat_the_path(family):
    data = simulate(2500, 12, family)
    train, test = data[:800], data[800:]
    truth = np.sin(2 * test.x0) + 0.5 * test.x1**2 - 0.7 * test.x2 - 0.6
    truth *= 0.5 if family == "poisson" else 1
    fit = adaptive_spam("y ~ s(.)", train, family=family)
    assert fit.selected == ["s(x0)", "s(x1)", "s(x2)"]
    path = spam("y ~ s(.)", train, family=family)
    risks = [np.mean((each.predict(test, "link") - truth) ** 2) for each in (fit, path)]
    assert risks[0] < 0.8 * risks[1]
    band = fit.predict(test, "link", interval="confidence")
    assert truth.between(band.lower, band.upper).mean() > 0.88


def test_a_basis_grows_unless_its_df_is_given():
    data, noise = uniform(1500, 2)
    data["y"] = np.sin(120 * data.x0) + data.x1 + 0.3 * noise
    grown = adaptive_spam("y ~ s(x0) + s(x1)", data)
    assert grown.terms["df"]["s(x0)"] > 40
    assert_allclose(grown.sigma2, 0.09, rtol=0.15)
    assert adaptive_spam("y ~ s(x0, k=11) + s(x1)", data).terms["df"]["s(x0)"] <= 10


@pytest.mark.parametrize("term", ["s(g, bs='re')", "C(g)"])
def test_levels_are_shrunk_by_their_number_of_rows(term):
    """A random effect's best predictor is its mean residual times m / (m + σ²/τ²)."""
    rng = np.random.default_rng(0)
    g = np.repeat(np.arange(120), np.tile([1, 20], 60))
    data = pd.DataFrame({"g": g, "y": rng.normal(size=120)[g] + rng.normal(size=len(g))})
    fit = adaptive_spam(f"y ~ {term}", data)
    levels = data.assign(fit=fit.fittedvalues).groupby("g").mean()
    assert 0.3 < np.polyfit(levels.y[::2], levels.fit[::2], 1)[0] < 0.7
    assert 0.9 < np.polyfit(levels.y[1::2], levels.fit[1::2], 1)[0] < 0.99


def test_weights_offsets_cycles_and_missing_values():
    data, noise = uniform(1500, 4)
    data["w"] = np.tile([0.05, 4.0, 0.0], 500)
    is_missing = data.x3 < 0.2
    truth = np.sin(2 * np.pi * data.x0) + np.where(is_missing, 2, data.x1**2) + 5 * data.x2
    data["y"] = truth + noise / np.sqrt(data.w + 1e-9)
    data["x1"] = data.x1.mask(is_missing)
    formula = "y ~ s(x0, bs='cc', period=1) + s(x1) + offset(5 * x2)"
    fit = adaptive_spam(formula, data, weights="w", na_action="indicator")
    assert np.mean((fit.fittedvalues - truth) ** 2) < 0.02
    assert_allclose(fit.sigma2, 1, rtol=0.15)
    assert_allclose(fit.predict(data.assign(x0=data.x0 + 1)), fit.predict(data))


def test_a_written_interaction_is_found_or_left_out():
    data, noise = uniform(800, 3)
    data["g"] = list("abcd") * 200
    data["y"] = 8 * (data.x0 - 0.5) * (data.x1 - 0.5) + 2 * data.x2 * (data.g == "a") + 0.5 * noise
    formula = "y ~ s(.) + ti(x0, x1) + ti(x0, x2) + s(x2, by=g) + s(x1, by=g)"
    interactions = adaptive_spam(formula, data).terms["inclusion"].iloc[4:]
    assert list(interactions > 0.5) == [True, False, True, False]


def test_a_kept_term_is_in_whatever_the_data():
    fit = adaptive_spam("y ~ s(.) + x4", simulate(), keep=["x4", "s(x5)"])
    assert {"x4", "s(x5)"} < set(fit.selected)
    assert fit.conf_int().loc["x4"].prod() < 0


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_a_seed_gives_one_result_on_any_number_of_threads(family):
    data = simulate(4000, 60, family)
    one, two = (adaptive_spam("y ~ s(.)", data, family=family, n_threads=k) for k in (1, 2))
    assert one.predict(interval="confidence").equals(two.predict(interval="confidence"))


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_units_change_nothing(scale):
    data = simulate()
    plain = adaptive_spam("y ~ s(.)", data)
    scaled = adaptive_spam("y ~ s(.)", data.assign(y=data.y * scale, x0=data.x0 / scale))
    assert scaled.selected == plain.selected
    assert_allclose(scaled.fittedvalues / scale, plain.fittedvalues, atol=0.05)


def test_dask_agrees_with_memory():
    data = simulate(3000, 8).assign(g=list("abc") * 1000)
    data["y"] += np.sin(25 * data.x3) + (data.g == "a")
    lazy = adaptive_spam("y ~ s(.)", dd.from_pandas(data, npartitions=3))
    fit = adaptive_spam("y ~ s(.)", data)
    assert lazy.selected == fit.selected
    assert_allclose(lazy.predict(data), fit.predict(data), atol=0.05)
    assert_allclose([lazy.sigma2, lazy.deviance], [fit.sigma2, fit.deviance], rtol=0.01)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_dask_agrees_with_memory_in_other_families(family):
    data = simulate(3000, 4, family)
    lazy = adaptive_spam("y ~ s(.)", dd.from_pandas(data, npartitions=2), family=family)
    draws = adaptive_spam("y ~ s(.)", data, family=family).draws(data.head(200), "link")
    lazy_draws = lazy.draws(data.head(200), "link")
    error = draws.std(axis=0)
    assert (np.abs(lazy_draws.mean(axis=0) - draws.mean(axis=0)) < 0.5 * error).all()
    assert np.mean(lazy_draws.std(axis=0) / error) == pytest.approx(1, abs=0.1)


def test_the_threads_of_blas_do_not_change_the_errors_of_many_levels():
    rng = np.random.default_rng(0)
    g = rng.integers(400, size=2000)
    data = pd.DataFrame({"g": g, "y": rng.normal(size=400)[g] + rng.normal(size=2000)})
    errors = []
    for n_threads in (1, 2):
        with threadpool_limits(n_threads):
            errors.append(adaptive_spam("y ~ C(g)", data).bse)
    assert_allclose(*errors, rtol=1e-8)
