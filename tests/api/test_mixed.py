"""Random terms and `ar1`, as a user meets them."""

import json
from functools import cache, reduce
from operator import getitem
from pathlib import Path
from unittest.mock import patch

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from pyspam import SpamError, SpamWarning, adaptive_spam, load, spam
from pyspam._fit.adaptive import burn_in
from pyspam._fit.adaptive.mixed import PinnedChain
from pyspam._fit.mixed import cholesky

REFERENCE = Path(__file__).parents[1] / "reference"
R = json.loads((REFERENCE / "mixed.json").read_text())
ROWS = pd.read_csv(REFERENCE / "mixed.csv")
ROWS["arm"] = np.resize(list("abc"), len(ROWS))
ROWS["bent"] = ROWS.serial + np.resize([3, -3], 61)[ROWS.g] * np.sin(ROWS.t)
ROWS["life"] = np.random.default_rng(0).exponential(np.exp(-0.4 * ROWS.serial))
MODELS = {
    "sloped": ("sloped ~ x + t + (1 + t | g)", "gaussian"),
    "crossed": ("crossed ~ x + (1 | g) + s(h, bs='re')", "gaussian"),
    "serial": ("serial ~ x + (1 | g) + ar1(t, by=g)", "gaussian"),
    "count": ("count ~ x + (1 | g)", "poisson"),
    "curves": ("bent ~ x + s(t, g, bs='fs', k=6)", "gaussian"),
    "frailty": ("Surv(life, life < 1) ~ x + (1 | g)", "cox"),
}
NEW = ROWS.iloc[[0, 7, 20]]


@cache
def fitted(name):
    formula, family = MODELS[name]
    return adaptive_spam(formula, ROWS, family=family)


@pytest.mark.parametrize("name", R)
def test_the_fit_equals_that_of_lme4_or_nlme(name):
    fit = fitted(name)
    theirs = {key: np.array(value) for key, value in R[name].items()}
    assert np.abs((fit.params - theirs["coef"]) / theirs["se"]).max() < 0.3
    assert_allclose(fit.bse, theirs["se"], rtol=0.15)
    assert_allclose(fit.variance_components.sd, theirs["sd"], rtol=0.1)
    assert_allclose(np.sqrt(fit.sigma2), theirs["sigma"], rtol=0.05)
    effects = fit.random_effects
    assert np.abs((effects.estimate - theirs["effects"]) / effects.se).max() < 0.3


def test_so_do_its_correlations():
    correlations = fitted("sloped").summary().correlations
    assert_allclose(correlations.correlation, R["sloped"]["correlation"], rtol=0.15)
    assert_allclose(fitted("serial").autocorrelation, R["serial"]["rho"], rtol=0.15)
    assert fitted("sloped").autocorrelation is None


def test_the_tables_name_their_rows_in_the_order_written():
    components = fitted("sloped").variance_components
    assert list(components.columns) == ["group", "term", "sd", "lower", "upper"]
    assert list(components.term) == ["(Intercept)", "t"]
    assert ((components.lower < components.sd) & (components.sd < components.upper)).all()
    assert list(fitted("curves").variance_components.term) == ["(Intercept)", "t", "s(t)"]
    effects = fitted("crossed").random_effects
    assert list(effects.group) == ["g"] * 60 + ["h"] * 30
    assert list(effects.level) == [*range(1, 61), *range(1, 31)]


def test_the_summary_shows_the_components_and_the_series():
    text = str(fitted("sloped").summary())
    assert f"{fitted('sloped').variance_components.sd[1]:#.4g}" in text
    assert "(Intercept), t | g" in text
    rho = fitted("serial").autocorrelation
    assert f"within g; rows 1 apart correlate at {rho:.3g}" in str(fitted("serial").summary())


def test_the_tables_reproduce_the_predictions():
    fit = fitted("sloped")
    effects = fit.random_effects.pivot(index="level", columns="term", values="estimate")
    own = effects.loc[ROWS.g].reset_index()
    random = own["(Intercept)"] + own.t * ROWS.t
    fixed = fit.params["(Intercept)"] + fit.params.x * ROWS.x + fit.params.t * ROWS.t
    assert_allclose(fit.fittedvalues, fixed + random)
    assert_allclose(fit.predict(ROWS.assign(g=999)), fixed)
    assert_allclose(fit.curve("(1 + t | g)", at=ROWS).fit, random)


@pytest.mark.parametrize("name", ["sloped", "count", "curves"])
def test_the_draws_give_the_intervals(name):
    rows = pd.concat([NEW, NEW.assign(g=999)], ignore_index=True)
    draws = fitted(name).draws(rows, "link")
    found = fitted(name).predict(rows, "link", interval="confidence")
    assert_allclose(draws.std(axis=0), found.se, rtol=0.02)
    assert np.abs((draws.mean(axis=0) - found.fit) / found.se).max() < 0.2


def test_only_the_prediction_interval_of_a_new_level_has_the_variance_of_the_levels():
    fit = fitted("sloped")

    def added_variance(rows):
        wide = fit.predict(rows, interval="prediction").se
        return wide**2 - fit.predict(rows, interval="confidence").se ** 2 - fit.sigma2

    level, slope = R["sloped"]["sd"]
    (correlation,) = R["sloped"]["correlation"]
    expected = level**2 + 2 * correlation * level * slope * NEW.t + (slope * NEW.t) ** 2
    assert_allclose(added_variance(NEW.assign(g=999)), expected, rtol=0.15)
    assert_allclose(added_variance(NEW), 0, atol=1e-9)


def test_a_level_in_another_spelling_is_not_taken_for_a_new_one():
    fit = fitted("sloped")
    with pytest.raises(SpamError, match="new level '7', where the fitted rows had 7"):
        fit.predict(NEW.assign(g="7"))
    average = fit.predict(NEW.assign(g="7"), unseen="average")
    assert_allclose(average, fit.predict(NEW.assign(g=999)))
    assert_allclose(fit.predict(NEW.assign(g=7.0)), fit.predict(NEW.assign(g=7)))


def test_a_prediction_needs_no_column_that_only_the_series_reads():
    assert_allclose(fitted("serial").predict(NEW[["x", "g"]]), fitted("serial").predict(NEW))


def test_each_level_has_its_own_curve():
    curves = fitted("curves").curve("s(t, g)")
    assert curves.g.nunique() == 60
    for level, curve in curves.groupby("g"):
        assert np.polyfit(np.sin(curve.t), curve.fit, 1)[0] * (-1) ** level > 1


def test_plots_draw_the_levels():
    _, ax = plt.subplots()
    fitted("crossed").plot("s(h)", ax=ax)
    effects = fitted("crossed").random_effects.query("group == 'h'")
    assert_allclose(ax.lines[0].get_ydata(), np.sort(effects.estimate))
    _, ax = plt.subplots()
    fitted("sloped").plot("(1 + t | g)", ax=ax)
    ends = fitted("sloped").curve("(1 + t | g)", at=ROWS[ROWS.t == 7]).fit
    drawn = [line.get_ydata()[-1] for line in ax.lines]
    assert_allclose([min(drawn), max(drawn)], [ends.min(), ends.max()])


def test_a_factor_has_a_slope_for_each_contrast_and_nested_levels_have_both_names():
    rows = ROWS.assign(half=np.where(ROWS.t < 4, "early", "late"))
    formula = "sloped ~ x + half + (half | g) + (1 | g:arm)"
    fit = adaptive_spam(formula, rows, keep="(1|g:arm)")
    components = fit.variance_components
    assert list(components.group) == ["g", "g", "g:arm"]
    assert list(components.term) == ["(Intercept)", "half[late]", "(Intercept)"]
    assert_allclose(components.sd[1], 4 * R["sloped"]["sd"][1], rtol=0.25)
    assert list(fit.random_effects.level[120:124]) == ["1:a", "1:b", "1:c", "2:a"]
    assert fit.terms.inclusion["(1 | g:arm)"] == 1
    with pytest.raises(SpamError, match="a panel for each effect"):
        fit.plot("(half | g)", ax=plt.gca())


# Saving


@pytest.fixture(scope="module")
def saved_text(tmp_path_factory):
    file = tmp_path_factory.mktemp("mixed") / "fit.json"
    fitted("serial").save(file)
    return file.read_text()


@pytest.mark.parametrize("name", ["sloped", "serial", "curves", "frailty"])
def test_a_loaded_model_gives_the_same(name, tmp_path):
    fit = fitted(name)
    fit.save(tmp_path / "fit.json")
    loaded = load(tmp_path / "fit.json")
    rows = pd.concat([NEW, NEW.assign(g=999)], ignore_index=True)
    interval = "confidence" if name == "frailty" else "prediction"
    assert_frame_equal(
        loaded.predict(rows, interval=interval), fit.predict(rows, interval=interval)
    )
    assert_allclose(loaded.draws(rows), fit.draws(rows))
    assert_frame_equal(loaded.variance_components, fit.variance_components)
    assert_frame_equal(loaded.random_effects, fit.random_effects)
    assert loaded.autocorrelation == fit.autocorrelation
    assert str(loaded.summary()) == str(fit.summary())


DEPENDENCE = ("posterior", "dependence")
BASIS = ("posterior", "mean", "predictor", "curves", "items", 1, 1, "pieces", 0, "basis")


@pytest.mark.parametrize(
    ("keys", "value", "message"),
    [
        (DEPENDENCE, None, "go with random terms or a series"),
        ((*DEPENDENCE, "covariances", "items"), [], "those of the random terms"),
        ((*DEPENDENCE, "covariances", "items", 0, 1, "values", 0), -1.0, "positive variances"),
        ((*DEPENDENCE, "autocorrelation", "values", 0), 1.0, "between -1 and 1"),
        ((*DEPENDENCE, "step"), 0.0, "be positive"),
        (("spec", "series"), [], "no autocorrelation without a series"),
        (("spec", "series"), [99], "the series"),
        (("spec", "series"), [1], "the series"),
        ((*BASIS, "cells", "values", 0), 5, "distinct levels"),
        ((*BASIS, "has_intercept"), False, "have an effect"),
    ],
)
def test_a_damaged_file_is_refused(keys, value, message, saved_text, tmp_path):
    document = json.loads(saved_text)
    reduce(getitem, keys[:-1], document)[keys[-1]] = value
    (tmp_path / "damaged.json").write_text(json.dumps(document))
    with pytest.raises(SpamError, match=message):
        load(tmp_path / "damaged.json")


# Series


def test_the_order_of_the_rows_and_the_threads_change_nothing_and_the_frame_stays():
    shuffled = ROWS.sample(frac=1, random_state=0)
    before = shuffled.copy()
    with patch.object(burn_in, "_WORTH_THREADS", 0):
        fit = adaptive_spam(MODELS["serial"][0], shuffled, n_threads=3)
    assert_frame_equal(shuffled, before)
    assert_array_equal(fit.resid.index, shuffled.index)
    assert_allclose(fit.resid.sort_index(), fitted("serial").resid, atol=1e-9)
    assert_allclose(fit.draws(NEW), fitted("serial").draws(NEW))
    assert_allclose(fit.autocorrelation, fitted("serial").autocorrelation)


def test_a_negative_autocorrelation_is_found_across_gaps_in_dates():
    rng = np.random.default_rng(0)
    noise = np.convolve(rng.normal(size=1000), (-0.7) ** np.arange(50))[:1000]
    weeks = pd.date_range("2001-01-01", periods=1000, freq="7D")
    rows = pd.DataFrame({"day": weeks, "x": rng.normal(size=1000)})
    rows = rows.assign(y=rows.x + noise).sample(500, random_state=0)
    fit = adaptive_spam("y ~ x + ar1(day)", rows)
    assert_allclose(fit.autocorrelation, -0.7, atol=0.1)
    assert_allclose(fit.sigma2, 1 / (1 - 0.7**2), rtol=0.25)
    assert "rows 7 days apart" in str(fit.summary())
    assert fit.variance_components.empty
    with pytest.raises(SpamError, match=r"cannot fit ar1.*own intervals\.$"):
        fit.refit()


# Many rows and levels


def test_many_levels_give_the_analysis_of_variance_of_a_balanced_design():
    rng = np.random.default_rng(0)
    between, level = rng.normal(size=(2, 1200))
    rows = pd.DataFrame({"g": np.arange(1200).repeat(3), "x": between.repeat(3)})
    rows["y"] = rows.x + level.repeat(3) + rng.normal(size=3600)
    with patch.object(burn_in, "with_effects", wraps=burn_in.with_effects) as spy:
        fit = adaptive_spam("y ~ x + (1 | g)", rows)
    assert spy.call_args.args[0] is PinnedChain

    means = rows.groupby("g").y.mean()
    within = rows.groupby("g").y.var().mean()
    line, covariance = np.polyfit(between, means, 1, cov=True)
    variance = np.var(means - np.polyval(line, between), ddof=2) - within / 3
    assert_allclose(fit.params, line[::-1], atol=0.01)
    assert_allclose(fit.bse, np.sqrt(covariance.diagonal())[::-1], rtol=0.15)
    assert_allclose(fit.sigma2, within, rtol=0.02)
    assert_allclose(fit.variance_components.sd, np.sqrt(variance), rtol=0.02)
    with pytest.raises(SpamError, match="cov_type='cluster', groups='g'"):
        fit.refit()


def test_on_dask_a_random_intercept_is_a_shrunk_factor():
    fit = adaptive_spam("crossed ~ x + (1 | g) + (1 | h)", dd.from_pandas(ROWS, npartitions=2))
    assert_allclose(fit.predict(ROWS), fitted("crossed").fittedvalues, atol=0.3)
    with pytest.raises(SpamError, match="shrunk factor without a variance"):
        _ = fit.variance_components
    with pytest.warns(SpamWarning, match=r"leaves out how far a new level of \(1 \| g\)"):
        fit.predict(NEW.assign(g=999), interval="prediction", unseen="average")


@pytest.mark.parametrize("term", ["(t | g)", "(1 | g:h)", "ar1(t, by=g)"])
def test_dask_refuses_the_other_terms(term):
    with pytest.raises(SpamError, match=r"not supported on a Dask frame. Use compute\(\)"):
        adaptive_spam(f"serial ~ x + {term}", dd.from_pandas(ROWS, npartitions=2))


# Refits and refusals


def test_a_refit_takes_random_intercepts_as_factors():
    expected = spam("crossed ~ x + C(g) + C(h)", ROWS, lam=0).refit()
    refit = fitted("crossed").refit()
    assert_allclose(refit.fittedvalues, expected.fittedvalues, atol=1e-6)
    assert_allclose(refit.bse.x, expected.bse.x)


@pytest.mark.parametrize(("name", "fixed"), [("sloped", "x + t"), ("serial", "x")])
def test_other_terms_need_clustered_errors_in_a_refit(name, fixed):
    with pytest.raises(SpamError, match=r"refit\(cov_type='cluster', groups='g'\)"):
        fitted(name).refit()
    options = {"cov_type": "cluster", "groups": "g"}
    expected = spam(f"{name} ~ {fixed}", ROWS, lam=0).refit(**options)
    assert_allclose(fitted(name).refit(**options).bse, expected.bse)


def test_hazards_are_tested_with_the_frailties_as_an_offset():
    fit = fitted("frailty")
    rows = ROWS.assign(frailty=fit.curve("(1 | g)", at=ROWS).fit)
    formula = "Surv(life, life < 1) ~ x + offset(frailty)"
    expected = spam(formula, rows, family="cox", lam=0).test_proportional_hazards()
    assert_frame_equal(fit.test_proportional_hazards(), expected, rtol=1e-4)


def test_spam_refuses_a_series():
    with pytest.raises(SpamError, match=r"For ar1\(\), use adaptive_spam\(\)"):
        spam("serial ~ x + ar1(t, by=g)", ROWS)


@pytest.mark.parametrize(
    ("term", "options", "message"),
    [
        ("ar1(t)", {}, r"472 times are tied, as at t = 0. .*ar1\(t, by=g\)"),
        ("ar1(t, by=arm)", {}, r"t = 0, arm = 'a'. .*by=arm:h"),
        ("ar1(t, by=row)", {}, "no series has two rows"),
        ("ar1(gappy)", {"na_action": "indicator"}, "needs every row's gappy"),
        ("ar1(t, by=g)", {"family": "poisson"}, "for a gaussian response"),
        ("(gappy | g)", {"na_action": "indicator"}, "cannot take missing numbers"),
        ("(1 | one)", {}, "has one level"),
        ("(one | g)", {}, "slope in a constant"),
        ("(1 | row)", {}, "a level for each row"),
        ("(C(h) | g)", {}, "over 8 correlated effects"),
        ("(1 | g)", {"keep": "(1 | h)"}, "which is no term"),
    ],
)
def test_refusals(term, options, message):
    rows = ROWS.assign(one=1, row=range(len(ROWS)), gappy=ROWS.x.mask(ROWS.t == 3))
    with pytest.raises(SpamError, match=message):
        adaptive_spam(f"count ~ x + {term}", rows, **options)


def test_too_many_crossed_levels_are_refused():
    with patch.object(cholesky, "_MOST_FILL", -1000), pytest.raises(SpamError, match="cross each"):
        adaptive_spam(MODELS["crossed"][0], ROWS)


# Notes


def cures(fit):
    """Return the second sentence of each note on the residuals."""
    notes = [note for note in fit.summary().notes if note.startswith("The residuals")]
    return [note.split(". ")[1].rstrip(".") for note in notes]


def test_a_note_names_the_terms_that_the_residuals_ask_for():
    serial = adaptive_spam("serial ~ x", ROWS[["serial", "x", "g", "t"]])
    assert cures(serial) == ["Add (1 | g) to the formula", "Add ar1(t, by=g) to the formula"]
    sloped = adaptive_spam("sloped ~ x + t + (1 | g)", ROWS)
    assert cures(sloped) == ["Write (1 + t | g) for its random intercept"]


def test_the_note_of_a_refit_offers_clustered_errors_which_silence_it():
    fit = spam("count ~ x", ROWS, family="poisson", lam=0)
    cure = "Use adaptive_spam() with (1 | g), or refit(cov_type='cluster', groups='g')"
    assert cures(fit.refit()) == [cure]
    assert cures(fit.refit(cov_type="cluster", groups="g")) == []


@pytest.mark.parametrize("name", R)
def test_the_right_terms_leave_no_note(name):
    assert fitted(name).summary().notes == []


def test_independent_rows_get_no_note_whatever_their_tails_and_spread():
    rng = np.random.default_rng(0)
    for _ in range(10):
        noise = rng.standard_t(3, len(ROWS)) * (1 + ROWS.g % 4)
        rows = ROWS[["x", "g", "h", "t"]].assign(y=ROWS.x + ROWS.t + noise)
        assert cures(spam("y ~ x + t", rows, lam=0).refit()) == []
