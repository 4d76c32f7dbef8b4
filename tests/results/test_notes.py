"""Each note fires when it should, is silent when it should be, and has a cure that works."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pyspam import SpamWarning, adaptive_spam, spam
from pyspam._results.checks import row_notes
from pyspam._results.summary import Summary
from tests.direct import simulate


def said(fit):
    return " ".join(fit.summary().notes)


def explained(fit):
    return 1 - fit.deviance / fit.null_deviance


def grouped(family="gaussian", n=600):
    rng = np.random.default_rng(1)
    return simulate(n, 4, family).assign(
        g=rng.choice(list("abc"), n), h=rng.choice(list("pq"), n), flag=rng.integers(0, 2, n)
    )


# Levels without events


@pytest.mark.parametrize(
    ("terms", "rows", "name"),
    [
        ("g", "g == 'a'", "g[a]"),
        ("g", "g == 'c'", "g[c]"),
        ("flag", "flag == 1", "flag[1]"),
        ("s(flag)", "flag == 0", "s(flag)[0]"),
        ("g * h", "g == 'a' and h == 'p'", "g:h[a:p]"),
        ("g:h", "g == 'b' and h == 'q'", "g:h[b:q]"),
        ("g * flag", "g == 'b' and flag == 0", "g:flag[b:0]"),
    ],
)
@pytest.mark.parametrize(
    ("family", "value", "finding"),
    [
        ("binomial", 0, "No events"),
        ("binomial", 1, "Only events"),
        ("poisson", 0, "Every response is 0"),
    ],
)
def test_a_refit_warns_of_a_group_on_a_bound(terms, rows, name, family, value, finding):
    data = grouped(family)
    data.loc[data.eval(rows), "y"] = value
    penalised = spam(f"y ~ x2 + {terms}", data, family=family, lam=0.002)
    assert finding not in said(penalised)
    with pytest.warns(SpamWarning, match="Merge the level") as caught:
        refit = penalised.refit()
    assert f"{finding} in {name}." in str(caught[0].message)
    assert f"{finding} in {name}." in said(refit)


@pytest.mark.parametrize("options", [{"lam": 0}, {"relax": True}, {"penalty": {"g": 0}}])
def test_every_unpenalised_fit_warns_until_the_level_is_merged(options):
    data = grouped("binomial")
    data.loc[data.g == "b", "y"] = 0
    with pytest.warns(SpamWarning, match=r"No events in g\[b\]"):
        spam("y ~ x2 + g", data, family="binomial", **options)
    merged = spam("y ~ x2 + g", data.replace({"b": "c"}), family="binomial", **options)
    assert merged.refit().bse.max() < 1


def test_an_event_of_zero_weight_does_not_count():
    data = grouped("binomial")
    weights = 1.0 - data.eval("g == 'b' and y == 1")
    with pytest.warns(SpamWarning, match=r"No events in g\[b\]"):
        spam("y ~ g", data, family="binomial", weights=weights, lam=0)


def test_missing_values_without_events_are_a_level():
    data = grouped("binomial")
    data.loc[:29, ["x0", "y"]] = [np.nan, 0]
    with pytest.warns(SpamWarning, match=r"No events in s\(x0\)\[\(missing\)\]"):
        spam("y ~ s(x0)", data, family="binomial", na_action="indicator", lam=0)


def test_a_cell_that_the_model_cannot_move_alone_is_not_named():
    data = grouped("binomial")
    data.loc[data.eval("g == 'b' and flag == 0"), "y"] = 0
    refit = spam("y ~ g:flag", data, family="binomial", lam=0).refit()
    assert refit.bse.max() < 1
    assert "No events" not in said(refit)


def test_means_that_vanish_along_a_curve_are_noted():
    data = simulate(400, 3, "poisson")
    data["y"] *= data.x0 > -0.5
    assert "all but zero" in said(spam("y ~ s(x0, 8)", data, family="poisson", lam=0.01).refit())


# Aliased cells


@pytest.mark.parametrize(
    ("formula", "rows"),
    [("y ~ g:h", "g == g"), ("y ~ g * h", "g != 'c' or h != 'q'")],
)
def test_an_aliased_or_empty_cell_has_no_standard_error(formula, rows):
    refit = spam(formula, grouped().query(rows), lam=1e-5).refit()
    assert list(refit.bse.index[refit.bse.isna()]) == ["g:h[c:q]"]
    assert (refit.bse.dropna() > 0.01).all()
    assert refit.conf_int().loc["g:h[c:q]"].isna().all()
    assert "other coefficients: g:h[c:q]." in said(refit)


def test_a_full_table_with_its_main_effects_has_every_standard_error():
    refit = spam("y ~ g * h", grouped(), lam=1e-5).refit()
    assert refit.bse.notna().all()
    assert "No standard error" not in said(refit)


# Gaps


def two_clusters():
    rng = np.random.default_rng(0)
    year = np.r_[rng.uniform(2000, 2001, 100), rng.uniform(2020, 2021, 100)]
    y = rng.normal(size=200) + 3 * (year > 2010)
    return pd.DataFrame({"year": year, "y": y, "g": ["a", "b"] * 100})


@pytest.mark.parametrize("terms", ["s(year)", "s(year, 8)", "g + s(year, by=g)"])
def test_a_swing_across_a_gap_is_noted(terms):
    data = two_clusters()
    fit = spam(f"y ~ {terms}", data, lam=0.01)
    gap = pd.DataFrame({"year": np.linspace(2001, 2020, 50), "g": ["a", "b"] * 25})
    assert not fit.predict(gap).between(data.y.min(), data.y.max()).all()
    assert f"{fit.selected[-1]} between 2001 and 2020.01." in said(fit)


@pytest.mark.parametrize("term", ["s(year, bs='ps')", "s(year, 1)"])
def test_the_cures_for_a_swing_work(term):
    data = two_clusters()
    fit = spam(f"y ~ {term}", data)
    assert fit.predict({"year": np.arange(2001, 2020)}).between(-1, 4).all()
    assert "swings" not in said(fit)


def test_a_true_peak_between_two_rows_is_no_swing():
    x = np.r_[np.linspace(-3, -0.5, 50), np.linspace(0.5, 3, 50)]
    fit = spam("y ~ s(x)", pd.DataFrame({"x": x, "y": -(x**2)}), lam=0)
    assert fit.predict({"x": [0]}).iloc[0] > -0.25
    assert "swings" not in said(fit)


# Stiff curves


def wavy(family="gaussian", n=500, cycles=4):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.random((n, 2)), columns=["x", "z"])
    eta = 2 * np.sin(2 * np.pi * cycles * data.x) + data.z
    responses = {
        "gaussian": eta + rng.normal(size=n),
        "binomial": rng.binomial(1, 1 / (1 + np.exp(-eta))),
        "poisson": rng.poisson(np.exp(eta / 2)),
    }
    return data.assign(y=responses[family])


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_a_stiff_curve_is_named_with_a_df_that_cures_it(family):
    data = wavy(family)
    stiff = spam("y ~ s(x) + s(z)", data, family=family)
    df = int(said(stiff).partition("Raise s(x) to df=")[2].partition(",")[0])
    cured = spam(f"y ~ s(x, {df}) + s(z)", data, family=family)
    adaptive = adaptive_spam("y ~ s(x) + s(z)", data, family=family)
    assert min(explained(cured), explained(adaptive)) > explained(stiff) + 0.15
    assert "still curve" not in said(cured)


def test_a_curve_too_stiff_to_be_selected_is_named():
    fit = spam("y ~ s(x) + s(z)", wavy(cycles=12), select="bic")
    assert "s(x)" not in fit.selected
    assert "Raise s(x) to df=" in said(fit)


def test_a_stiff_curve_is_found_among_many_rows():
    assert "Raise s(x) to df=" in said(spam("y ~ s(x, 4) + z", wavy(n=25_000), n_lam=3))


def test_shrinkage_does_not_pass_for_curvature():
    data = wavy(n=2000)
    data["copy"] = np.sin(8 * np.pi * data.x) + 0.1 * data.z
    data["y"] = 3 * data["copy"] + data.x + 0.1 * np.random.default_rng(1).normal(size=2000)
    # What the penalty leaves of `copy` is a wave in x, which only a finer s(x) could follow.
    fit = spam("y ~ s(x) + copy", data, lam=1.0)
    assert fit.resid.corr(np.sin(8 * np.pi * data.x)) > 0.9
    assert "still curve" not in said(fit)


def test_a_small_gain_is_noted_only_where_it_biases_a_band():
    data = wavy(n=10_000)
    data["y"] += 8 * np.random.default_rng(1).normal(size=10_000) + 30 * data.z
    fit = spam("y ~ s(x, 4) + z", data, lam=0.001)
    assert "still curve" not in said(fit)
    assert "raise df: s(x)." in said(fit.refit())


def test_an_outlier_is_not_curvature():
    rng = np.random.default_rng(0)
    x = np.sort(rng.lognormal(size=200))
    y = np.log(x) + rng.normal(size=200)
    y[0] += 40
    assert "still curve" not in said(spam("y ~ s(x)", pd.DataFrame({"x": x, "y": y})))


# Empty models


def noise():
    return simulate().assign(y=np.random.default_rng(3).normal(size=200))


@pytest.mark.parametrize("select", ["cp", "gcv", "aic", "bic", "ebic", "cv", "cv1se", "holdout"])
def test_an_empty_model_is_noted_under_any_criterion(select):
    validation = noise().eval("y = -y") if select == "holdout" else None
    fit = spam("y ~ s(.)", noise(), select=select, validation=validation)
    assert fit.selected == []
    assert "keeps no term" in said(fit)


def test_an_empty_model_points_to_a_criterion_that_keeps_terms():
    fit = spam("y ~ s(.)", noise().eval("y = y + 0.25 * x0"), select="ebic")
    count = len(fit.at(select="cp").selected)
    assert f"EBIC keeps no term. A less strict choice, at(select='cp'), keeps {count}." in said(fit)


@pytest.mark.parametrize("lam", [50, [60, 50]])
def test_too_large_a_lambda_is_noted(lam):
    assert "Use a smaller lam" in said(spam("y ~ s(.)", simulate(), lam=lam))


# Unequal degrees of freedom


def with_a_wide_noise_factor(n=1000):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"flag": rng.integers(0, 2, n), "town": rng.integers(0, 50, n)})
    data["x"] = rng.normal(size=n)
    return data.assign(y=data.x + 10 / n**0.5 * data.flag + rng.normal(size=n))


def test_an_effect_lost_behind_a_wide_factor_is_named_and_recovered():
    data = with_a_wide_noise_factor()
    options = {"relax": True, "select": "ebic"}
    lost = spam("y ~ x + flag + C(town)", data, **options)
    assert lost.selected == ["x"]
    for words in ("not selected: flag.", "on the path: C(town).", "penalty='df'"):
        assert words in said(lost)
    cured = spam("y ~ x + flag + C(town)", data, penalty="df", **options)
    assert cured.selected == ["x", "flag"]
    assert cured.summary().notes == []


def test_a_wide_factor_is_noted_only_if_it_is_noise():
    data = with_a_wide_noise_factor()
    formula = "y ~ x + flag + C(town)"
    assert "no better than noise with so many df: C(town)." in said(spam(formula, data, lam=0.05))
    assert "C(town)" not in spam(formula, data, lam=0.05, penalty="df").selected
    assert said(spam(formula, data.eval("y = y + town % 2"), lam=0.05)) == ""


def test_unequal_df_that_does_no_harm_is_not_noted():
    data = with_a_wide_noise_factor().eval("y = y + flag")
    assert said(spam("y ~ x + flag + C(town)", data, relax=True, select="ebic")) == ""


# Overdispersion


def test_the_advice_on_overdispersion_gives_the_quasi_likelihood_fit():
    formula = "y ~ s(x0) + s(x1) + x2"
    counts = simulate(family="poisson")
    assert "overdispersed" not in said(spam(formula, counts, family="poisson"))
    data = counts.assign(y=9 * counts.y)
    naive = spam(formula, data, family="poisson", lam=0).refit()
    assert "use family='negbin' or 'quasipoisson'" in said(naive)
    quasi = spam(formula, data, family="quasipoisson", lam=0).refit()
    assert_allclose(quasi.params, naive.params, rtol=1e-4)
    assert_allclose(quasi.bse, quasi.dispersion**0.5 * naive.bse, rtol=1e-4)
    assert "overdispersed" not in said(quasi)
    stated = float(re.search(r"is ([\d.]+) times what the family assumes", said(naive))[1])
    assert stated == pytest.approx(quasi.dispersion, rel=0.03)


# Notes and rows


def test_saved_notes_stand_in_for_the_rows():
    fit = spam("y ~ s(x) + s(z)", wavy())
    sentences = row_notes(fit._fitted, fit.step)
    assert "still curve" in sentences[0]
    saved = replace(fit._fitted, rows=None, saved_notes={fit.step: sentences})
    assert str(Summary(saved, fit._choice, 12)) == str(fit.summary())
    assert row_notes(saved, fit.step - 1) == []


def test_warnings_on_the_frame_are_among_the_notes_on_rows():
    fitted = spam("y ~ x2", simulate())._fitted
    fitted = replace(fitted, rows=replace(fitted.rows, warnings=["Most rows are gone."]))
    assert row_notes(fitted, 1) == ["Most rows are gone."]


def test_a_fit_runs_no_score_test(monkeypatch):
    monkeypatch.setattr("pyspam._results.notes.score_tests.learn_design", None)
    fit = spam("y ~ s(x) + s(z)", wavy()).refit()
    with pytest.raises(TypeError, match="not callable"):
        fit.summary()
