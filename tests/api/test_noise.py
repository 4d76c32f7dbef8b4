"""The learned noise of an adaptive fit: its spread, its quantiles, and robust fits."""

import json
import pickle
from functools import cache, reduce
from operator import getitem

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal, assert_series_equal
from scipy import stats
from sklearn.base import clone

from pyspam import SpamError, SpamWarning, adaptive_spam, load, spam
from pyspam.sklearn import SpamRegressor
from tests.reference.v2_released import write as released_2

FORMULA = "y ~ s(x0) + s(x1) + s(x2) + g"
CHANCES = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
# name: the noise at some rows
NOISES = {
    "plain": lambda rows: stats.norm(scale=0.3),
    "unequal": lambda rows: stats.norm(scale=0.3 * np.exp(3 * rows.x1 - 1.5)),
    "by level": lambda rows: stats.norm(scale=np.where(rows.g == "c", 1.0, 0.25)),
    "by mean": lambda rows: stats.norm(scale=0.2 * np.exp(0.8 * rows.centre)),
    "skewed": lambda rows: stats.expon(-0.3, 0.3),
    "heavy": lambda rows: stats.t(3, scale=0.2),
}


def draw(name, n=1000, seed=0):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame(rng.random((n, 3))).add_prefix("x").assign(g=np.resize(list("abc"), n))
    rows["centre"] = np.sin(6 * rows.x0) + 2 * rows.x2 - 1
    return rows.assign(y=rows.centre + NOISES[name](rows).rvs(n, rng))


@cache
def fit_of(name, robust=False):
    return adaptive_spam(FORMULA, draw(name), robust=robust)


def with_typo(size=1000.0, seed=0):
    rows = draw("plain", 200, seed).set_axis(range(100, 300))
    rows.loc[107, "y"] = size
    return rows


def error_of(fit, rows):
    return np.sqrt(np.mean((fit.predict(rows) - rows.centre) ** 2))


def notes_of(fit):
    return " ".join(fit.summary().notes)


def summary_of(fit):
    return " ".join(str(fit.summary()).split())


# The spread


@pytest.mark.parametrize(
    ("name", "label"), [("unequal", "s(x1)"), ("by level", "g"), ("by mean", "s(fitted mean)")]
)
def test_the_spread_is_found(name, label):
    spread, new = fit_of(name).spread, draw(name, 300, seed=1).set_axis(range(5, 305))
    assert label in spread.selected
    assert label in repr(spread)
    found = spread.predict(new)
    assert found.index.equals(new.index)
    assert np.abs(np.log(found / NOISES[name](new).std())).mean() < 0.12
    assert_series_equal(spread.predict(), spread.predict(draw(name)))


def test_the_table_of_the_spread_has_every_term():
    spread = fit_of("unequal").spread
    table = spread.terms
    assert list(table.index) == ["s(x0)", "s(x1)", "s(x2)", "g", "s(fitted mean)"]
    assert list(table.columns) == ["df", "norm", "shape", "inclusion"]
    assert list(table.index[table.inclusion > 0.5]) == spread.selected == ["s(x1)"]
    assert table.norm["s(x1)"] == pytest.approx(3 / np.sqrt(12), rel=0.1)


@pytest.mark.parametrize("name", ["plain", "skewed", "heavy"])
def test_a_constant_spread_is_not_taken_to_vary(name):
    spread = fit_of(name).spread
    assert repr(spread) == "<Spread: constant>"
    assert spread.predict().nunique() == 1


def test_a_row_that_lacks_the_spreads_column_gets_the_usual_one_and_a_warning():
    fit, new = fit_of("unequal"), draw("unequal", 3)
    assert "s(x1)" not in fit.selected
    with pytest.warns(SpamWarning, match="depends on x1"):
        found = fit.spread.predict(new.assign(x1=np.nan))
    assert_allclose(found, 0.3, rtol=0.15)


def test_a_level_that_only_the_spread_needs_is_refused_if_unseen():
    fit, new = fit_of("by level"), draw("by level", 3).assign(g="new")
    assert "g" not in fit.selected
    assert_allclose(fit.spread.predict(new, unseen="average"), 0.25 ** (2 / 3), rtol=0.15)
    with pytest.raises(SpamError, match="new"):
        fit.quantiles(new, unseen="raise")


def test_weights_that_explain_the_spread_leave_it_constant():
    rows = draw("unequal", 400)
    rows["w"] = NOISES["unequal"](rows).var() ** -1 * (rows.index >= 10)
    fit = adaptive_spam(FORMULA, rows, weights="w")
    assert fit.spread.selected == []
    assert_allclose(fit.spread.predict(), 1, rtol=0.15)
    assert fit.residuals("quantile").isna().equals((rows.w == 0).rename(None))


def test_a_column_may_be_called_fitted_mean():
    rows = draw("unequal", 300).rename(columns={"x1": "fitted mean"})
    spread = adaptive_spam("y ~ s(x0) + s(`fitted mean`) + x2", rows).spread
    assert spread.terms.index.is_unique
    assert spread.terms.inclusion.iloc[1] > 0.5


def test_other_families_have_no_spread():
    fit = adaptive_spam("y ~ x2", draw("plain", 60).eval("y = exp(y)"), family="gamma")
    assert not hasattr(fit, "spread")
    with pytest.raises(SpamError, match="follows from its mean"):
        _ = fit.spread


# Quantiles


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("name", ["unequal", "skewed", "heavy"])
def test_each_quantile_has_its_share_of_new_responses_below_it(name, robust):
    new = draw(name, 1000, seed=1)
    found = fit_of(name, robust).quantiles(new)
    assert list(found.columns) == list(CHANCES)
    shares = NOISES[name](new).cdf(found.to_numpy().T - new.centre.to_numpy())
    # Four standard errors of a share among the 1,000 rows that were fitted.
    errors = shares.mean(axis=1) - CHANCES
    assert (np.abs(errors) < 4 * np.sqrt(CHANCES * (1 - CHANCES) / 1000)).all()
    for half in (new.x1 < 0.5, new.x1 >= 0.5):
        assert np.mean((shares[-1] - shares[0])[half]) == pytest.approx(0.9, abs=0.04)


@pytest.mark.parametrize("name", NOISES)
def test_quantiles_never_cross_and_two_of_them_are_the_prediction_interval(name):
    fit, new = fit_of(name), draw(name, 30, seed=1)
    new[["x0", "x1", "x2"]] = 3 * new[["x0", "x1", "x2"]] - 1
    fan = fit.quantiles(new, stats.norm.cdf(np.linspace(-5, 5, 41)))
    assert (np.diff(fan, axis=1) > 0).all()
    band = fit.predict(new, interval="prediction", level=0.8)
    assert_allclose(fit.quantiles(new, [0.9, 0.1]), band[["upper", "lower"]])


@pytest.mark.parametrize("weight", [1, 9])
def test_a_plain_noise_gives_the_usual_normal_quantiles(weight):
    fit, new = fit_of("plain"), draw("plain", 20, seed=1)
    band = fit.predict(new, interval="confidence")
    deviation = np.sqrt(band.se**2 + fit.sigma2 / weight)
    expected = stats.norm.ppf(CHANCES[:, None], band.fit, deviation).T
    assert_allclose(fit.quantiles(new, weights=weight), expected, rtol=1e-10)


@pytest.mark.parametrize("seed", range(2))
def test_one_gross_error_does_not_move_the_interval_off_the_other_rows(seed):
    new = draw("plain", 500, seed=9)
    band = adaptive_spam(FORMULA, with_typo(seed=seed)).quantiles(new, [0.25, 0.75])
    assert new.y.between(band[0.25], band[0.75]).mean() > 0.35


@pytest.mark.parametrize(
    ("family", "distribution"),
    [
        ("poisson", stats.poisson),
        ("negbin", lambda mean: stats.nbinom(4, 4 / (4 + mean))),
        ("gamma", lambda mean: stats.gamma(3, scale=mean / 3)),
        ("binomial", lambda mean: stats.binom(100, mean / 100)),
    ],
)
def test_with_many_rows_the_quantiles_are_those_of_the_family(family, distribution):
    rng = np.random.default_rng(0)
    x = np.resize([0, 1], 4000)
    rows = pd.DataFrame({"x": x, "y": distribution(20 + 20 * x).rvs(4000, rng)})
    is_share = family == "binomial"
    fit = adaptive_spam("cbind(y, 100 - y) ~ x" if is_share else "y ~ x", rows, family=family)
    found = 100 * fit.quantiles(rows[:2], weights=100) if is_share else fit.quantiles(rows[:2])
    expected = distribution(np.array([[20], [40]])).ppf(CHANCES)
    assert_allclose(found, expected, rtol=0.05, atol=1)


def test_the_quantiles_of_a_survival_time_stop_with_the_follow_up():
    x = np.resize([0, 1], 2000)
    time = np.random.default_rng(0).exponential(1 + 3 * x)
    rows = pd.DataFrame({"x": x, "time": np.minimum(time, 4), "event": time < 4})
    fit = adaptive_spam("Surv(time, event) ~ x", rows, family="cox")
    expected = stats.expon.ppf([0.4, 0.55, 0.9], scale=[[1], [4]])
    expected[expected > 4] = np.nan
    assert_allclose(fit.quantiles(rows[:2], [0.4, 0.55, 0.9]), expected, rtol=0.15)
    with pytest.raises(SpamError, match="do not change a survival time"):
        fit.quantiles(rows, weights=2)


@pytest.mark.parametrize("q", [0, 1, 50, -0.1, np.nan, "median", [], [0.5, 1.5], None])
def test_what_is_no_probability_is_refused(q):
    with pytest.raises(SpamError, match="q must"):
        fit_of("plain").quantiles(q=q)


@pytest.mark.parametrize("name", ["unequal", "skewed", "heavy"])
def test_quantile_residuals_are_normal_where_the_others_are_not(name):
    fit = fit_of(name)
    assert stats.kstest(fit.residuals("quantile"), "norm").pvalue > 0.01
    assert stats.kstest(stats.zscore(fit.residuals("response")), "norm").pvalue < 0.01


# The summary and its notes


@pytest.mark.parametrize(
    ("name", "robust", "words"),
    [
        ("unequal", False, "its SD varies with s(x1)"),
        ("skewed", False, "it is skewed to the right"),
        ("heavy", False, "it is heavy-tailed"),
        ("heavy", True, "the fit is robust, and weighs rows as a t on"),
    ],
)
def test_the_summary_says_what_the_noise_is(name, robust, words):
    assert words in summary_of(fit_of(name, robust)).partition("Noise")[2]


def test_a_plain_noise_goes_unmentioned():
    assert "noise" not in summary_of(fit_of("plain")).lower()


@pytest.mark.parametrize(
    ("name", "words"), [("unequal", "Unequal variances cost"), ("heavy", "The noise's tails cost")]
)
def test_a_costly_noise_is_noted_and_the_cure_works(name, words):
    fit, robust, rows = fit_of(name), fit_of(name, True), draw(name)
    assert words in notes_of(fit)
    assert "Use robust=True, which weighs" in notes_of(fit)
    assert "precision" not in notes_of(robust)
    errors = [each.predict(rows, interval="confidence").se.median() for each in (fit, robust)]
    assert errors[1] < 0.85 * errors[0]
    assert error_of(robust, rows) < 2 * errors[1]


@pytest.mark.parametrize(
    ("function", "cure"), [(adaptive_spam, "Use robust=True"), (spam, "adaptive_spam(robust=True)")]
)
def test_a_row_that_dominates_is_named_by_its_index(function, cure):
    notes = notes_of(function(FORMULA, with_typo()))
    assert "The row at index 107 has 99% of the residual sum of squares" in notes
    assert cure in notes


def test_a_multiplicative_noise_is_cured_by_the_log():
    rows = draw("plain", 400).eval("y = exp(y)")
    assert "use log(y)" in notes_of(adaptive_spam(FORMULA, rows, interactions=1))
    assert "precision" not in notes_of(adaptive_spam(FORMULA.replace("y", "log(y)"), rows))


def test_counts_are_sent_to_their_family():
    rows = draw("plain", 400)
    rows["y"] = np.random.default_rng(1).poisson(np.exp(1 + 2 * np.sin(6 * rows.x0)))
    assert "family='negbin'" in notes_of(adaptive_spam(FORMULA, rows))


def test_zeros_and_ones_are_not_called_counts():
    notes = notes_of(adaptive_spam(FORMULA, draw("plain", 400).eval("y = 1.0 * (y > 0.7)")))
    assert "family='binomial'" in notes
    assert "negbin" not in notes


# Robust fits


@pytest.mark.parametrize("size", [1e3, -1e12])
def test_a_robust_fit_ignores_a_gross_error(size):
    rows = with_typo(size)
    fit = adaptive_spam(FORMULA, rows, robust=True)
    assert fit.selected == ["s(x0)", "s(x2)"]
    assert error_of(fit, rows) < 0.12
    band = fit.predict(interval="prediction", level=0.9)
    assert (band.upper - band.lower).median() == pytest.approx(2 * 1.645 * 0.3, rel=0.25)


def test_a_robust_fit_follows_weights_and_an_offset():
    rows = draw("unequal", 300)
    rows["w"] = NOISES["unequal"](rows).var() ** -1
    rows[["y", "centre"]] = rows[["y", "centre"]].add(50 * rows.x1, axis=0)
    rows.loc[0, ["y", "w"]] = 1e6, 0
    fit = adaptive_spam(f"{FORMULA} + offset(50 * x1)", rows, weights="w", robust=True)
    assert error_of(fit, rows) < 0.07
    assert fit.spread.predict().median() == pytest.approx(1, rel=0.15)


def test_a_robust_fit_keeps_an_outlier_out_of_the_random_effects():
    rows = with_typo().assign(id=np.repeat(np.arange(40), 5))
    effects = np.random.default_rng(1).normal(size=40)
    rows["y"] += effects[rows.id]
    fit = adaptive_spam("y ~ s(x0) + x2 + (1 | id)", rows, robust=True)
    assert fit.variance_components.sd.item() == pytest.approx(effects.std(), rel=0.2)
    assert_allclose(fit.random_effects.estimate, effects - effects.mean(), atol=0.6)


def test_a_robust_fit_does_not_take_a_clear_step_for_noise():
    rows = draw("plain", 300)
    rows["y"] += 15 * (rows.x1 > 0.9)
    fit = adaptive_spam(FORMULA, rows, robust=True)
    ends = fit.predict(rows[:2].assign(x0=0.5, x2=0.5, x1=[0.5, 0.97]))
    assert ends[1] - ends[0] == pytest.approx(15, abs=3)


@pytest.mark.parametrize(("name", "is_noted"), [("skewed", True), ("heavy", False)])
def test_a_robust_fit_says_when_it_is_not_of_the_mean(name, is_noted):
    notes = fit_of(name, True).summary().notes
    assert any("nearer the median" in note for note in notes) == is_noted


def test_a_robust_fit_of_mostly_ties_is_refused():
    rows = draw("plain", 300).eval("y = 1.0 * (y > 1.2)")
    with pytest.raises(SpamError, match="one value in so many rows"):
        adaptive_spam(FORMULA, rows, robust=True)


@pytest.mark.parametrize(
    ("right", "options", "message"),
    [
        ("x0", {"family": "gamma"}, "for a gaussian response with the identity link"),
        ("x0", {"link": "log"}, "for a gaussian response with the identity link"),
        ("x0 + ar1(x1)", {}, "cannot go with ar1"),
        ("x0", {"robust": "yes"}, "robust must"),
    ],
)
def test_what_cannot_be_robust_is_refused(right, options, message):
    with pytest.raises(SpamError, match=message):
        adaptive_spam(f"exp(y) ~ {right}", draw("plain", 50), **{"robust": True} | options)


def test_the_same_seed_gives_the_same_noise_on_any_number_of_threads():
    rows = draw("unequal", 200)
    one, three = (adaptive_spam(FORMULA, rows, robust=True, n_threads=n) for n in (1, 3))
    assert one.spread.selected
    assert_frame_equal(one.quantiles(), three.quantiles(), check_exact=True)


def test_the_regressor_can_be_robust():
    rows = with_typo()
    regressor = clone(SpamRegressor("s(x0) + x2", adaptive=True, robust=True))
    found = regressor.fit(rows[["x0", "x2"]], rows.y).predict(rows[["x0", "x2"]])
    assert_allclose(found, adaptive_spam("y ~ s(x0) + x2", rows, robust=True).predict())
    with pytest.raises(SpamError, match="robust has no meaning with adaptive=False"):
        SpamRegressor(robust=True).fit(rows[["x0"]], rows.y)


# Dask


def test_a_dask_frame_has_lazy_quantiles_and_the_same_spread():
    rows = draw("unequal")
    lazy = dd.from_pandas(rows, 2)
    fit = adaptive_spam(FORMULA, lazy)
    assert_frame_equal(fit.quantiles(lazy).compute(), fit.quantiles(rows))
    assert_allclose(fit.spread.predict().compute(), fit_of("unequal").spread.predict(), rtol=0.15)
    with pytest.raises(SpamError, match="not supported on a Dask frame"):
        adaptive_spam(FORMULA, lazy, robust=True)


# Plots


def test_the_fan_draws_the_quantiles_along_a_variable_of_the_spread():
    _, ax = plt.subplots()
    assert fit_of("unequal").plot_quantiles("x1", [0.9, 0.1], ax=ax) is ax.figure
    (x, lower), (_, upper) = (line.get_data() for line in ax.lines[:2])
    assert_allclose((upper - lower) / 2, 1.28 * 0.3 * np.exp(3 * x - 1.5), rtol=0.25)
    assert [text.get_text().strip() for text in ax.texts] == ["10%", "90%"]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x1", "y")
    with pytest.raises(SpamError, match="'g' is no numeric variable"):
        fit_of("by level").plot_quantiles("g")


def test_the_spread_is_drawn_on_the_log_scale():
    (panel,) = fit_of("unequal").spread.plot().axes
    x, curve = max((line.get_data() for line in panel.lines), key=lambda xy: np.ptp(xy[1]))
    assert_allclose(curve, 3 * x - 1.5, atol=0.25)
    (panel,) = fit_of("plain").spread.plot().axes
    assert "constant SD of 0." in panel.texts[0].get_text()


# Saving


@pytest.mark.parametrize(
    ("name", "robust"), [("plain", False), ("by level", False), ("by mean", False), ("heavy", True)]
)
def test_the_noise_is_identical_when_loaded_or_unpickled(name, robust, tmp_path):
    fit, new = fit_of(name, robust), draw(name, 10, seed=1)
    fit.save(tmp_path / "fit.json")
    for copy in (load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        assert_frame_equal(copy.quantiles(new), fit.quantiles(new), check_exact=True)
        assert_frame_equal(copy.spread.terms, fit.spread.terms, check_exact=True)
        assert summary_of(copy) == summary_of(fit)


@cache
def saved_text(name, folder):
    fit_of(name).save(folder / "noise.json")
    return (folder / "noise.json").read_text()


@pytest.mark.parametrize(
    ("name", "keys", "replacement", "message"),
    [
        ("skewed", ("chances", "values", 0), 1.5, "from 0 to 1"),
        ("skewed", ("deviation",), -1, "no negative deviation"),
        ("skewed", ("usual_leverage",), -1, "no negative deviation"),
        ("skewed", ("robust_df",), 0, "be positive"),
        ("skewed", ("shape", "values", 0), 9, "rising scores"),
        ("skewed", ("shape", "values", -1), -9, "rising scores"),
        ("unequal", ("sources",), [], "the spread's variables"),
        ("unequal", ("sources", 0), 99, "sources"),
        ("unequal", ("spread",), 1, "spread"),
    ],
)
def test_damage_to_the_noise_is_named(name, keys, replacement, message, tmp_path):
    document = json.loads(saved_text(name, tmp_path.parent))
    reduce(getitem, keys[:-1], document["noise"])[keys[-1]] = replacement
    (tmp_path / "edited.json").write_text(json.dumps(document))
    with pytest.raises(SpamError, match=f"damaged.*{message}"):
        load(tmp_path / "edited.json")


def test_a_model_of_format_2_has_quantiles_but_no_spread():
    fit = load(released_2.FOLDER / "models/adaptive_gaussian.json")
    new = released_2.read_rows("new")
    band = fit.predict(new, interval="confidence")
    expected = stats.norm.ppf(CHANCES[:, None], band.fit, np.sqrt(band.se**2 + fit.sigma2)).T
    assert_allclose(fit.quantiles(new), expected)
    with pytest.raises(SpamError, match="saved in format 2"):
        _ = fit.spread
