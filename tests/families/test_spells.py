"""Start and stop times, the test of proportional hazards, and bands for survival curves."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from pyspam import SpamError, SpamWarning, adaptive_spam, anova, load, spam
from pyspam._common.terms import Sample
from pyspam._model.families import FAMILIES
from pyspam._results import survival
from tests.families.helpers import efron_log_likelihood, efron_score

REFERENCE = Path(__file__).parents[1] / "reference"
SPELLS = pd.read_csv(REFERENCE / "spells.csv")
R = json.loads((REFERENCE / "survival.json").read_text())
COUNTING = "Surv(start, stop, event)"
both_responses = pytest.mark.parametrize("left", [COUNTING, "Surv(stop, event)"])


def cox(formula, frame=SPELLS, **options):
    return spam(formula, frame, family="cox", lam=0, tol=1e-8, **options)


@cache
def as_in_r(left):
    return cox(f"{left} ~ s(a, df=3) + b + g + strata(site) + offset(o)", weights="w").refit()


@both_responses
def test_a_fit_equals_coxph(left):
    fit, expected = as_in_r(left), R[left]
    assert_allclose(fit.params, expected["coef"], rtol=1e-5)
    assert_allclose(fit.bse, expected["se"], rtol=1e-5)
    assert_allclose([fit.llf, fit.concordance], [expected["loglik"], expected["concordance"]])
    for kind in ("martingale", "deviance"):
        assert_allclose(fit.residuals(kind)[:6], expected[kind], atol=1e-5)


@both_responses
def test_sandwiches_equal_the_robust_variance_of_coxph(left):
    clustered = as_in_r(left).refit(cov_type="cluster", groups="id")
    assert_allclose(clustered.bse, R[left]["cluster"], rtol=1e-5)
    assert_allclose(clustered.terms["statistic"], R[left]["wald"], rtol=1e-5)
    assert_allclose(as_in_r(left).refit(cov_type="HC1").bse, R[left]["HC1"], rtol=1e-5)
    with pytest.warns(SpamWarning, match="several events"):
        clustered.survival(SPELLS[:1], 5, interval="confidence")
    with pytest.warns(SpamWarning, match="several events"):
        clustered.test_proportional_hazards()


@both_responses
def test_the_tests_of_proportional_hazards_equal_cox_zph(left):
    for transform, expected in R[left]["zph"].items():
        table = as_in_r(left).test_proportional_hazards(transform)
        assert_allclose(table[["statistic", "df", "p_value"]], expected, rtol=1e-4)
    assert list(table.index) == [*as_in_r(left).selected, "GLOBAL"]


def test_the_plot_has_the_scaled_residuals_of_cox_zph():
    panels = cox(f"{COUNTING} ~ s(a, df=3) + b").plot_proportional_hazards().axes
    least = [np.sort(ax.collections[0].get_offsets()[:, 1])[:5] for ax in panels]
    assert_allclose(np.transpose(least), R["scaled"], rtol=1e-5)


@both_responses
def test_bands_equal_survfit(left):
    bands = as_in_r(left).survival(SPELLS.iloc[[0, 49, 99]], [3, 8, 15.5], interval="confidence")
    assert_allclose(bands.to_numpy().reshape(3, 3, 4), R[left]["bands"], rtol=1e-4)


def test_a_band_is_unknown_beyond_follow_up_and_where_a_value_is_missing():
    new = SPELLS[:2].assign(b=[0, np.nan])
    bands = as_in_r(COUNTING).survival(new, [99, 0, 5], interval="confidence")
    assert bands[99].iloc[0].isna().tolist() == [False, True, True, True]
    assert bands[0].iloc[0].tolist() == [1, 0, 1, 1]
    assert bands.iloc[1].isna().all()
    with pytest.raises(SpamError, match=r"Call refit\(\) first"):
        cox(f"{COUNTING} ~ b").survival(interval="confidence")


def test_an_adaptive_fit_has_nearly_the_bands_and_just_the_tests_of_its_refit(tmp_path):
    frame = SPELLS.assign(b=SPELLS.b + 3)
    fit = adaptive_spam(f"{COUNTING} ~ a + b + offset(o + 1)", frame, family="cox")
    bands, of_refit = (
        each.survival(frame, 4, interval="confidence") for each in (fit, fit.refit())
    )
    assert 0.9 < (bands[4].se / of_refit[4].se).median() < 1.1
    assert fit.test_proportional_hazards().equals(fit.refit().test_proportional_hazards())
    fit.save(tmp_path / "fit.json")
    assert_allclose(load(tmp_path / "fit.json").survival(frame, 4, interval="confidence"), bands)


def test_a_loaded_refit_has_its_bands_unless_they_are_too_many(tmp_path, monkeypatch):
    fit, file = as_in_r(COUNTING), tmp_path / "fit.json"
    fit.save(file)
    bands = load(file).survival(SPELLS, interval="confidence", level=0.8)
    assert_allclose(bands, fit.survival(interval="confidence", level=0.8))
    with pytest.raises(SpamError, match=r"refit\(data\).test_proportional_hazards"):
        load(file).test_proportional_hazards()
    monkeypatch.setattr(survival, "_MOST_SAVED_ENTRIES", 10)
    fit.save(file)
    with pytest.raises(SpamError, match="saved without the errors"):
        load(file).survival(SPELLS, interval="confidence")


def test_a_refit_without_terms_is_saved_with_its_bands(tmp_path):
    fit = spam(f"{COUNTING} ~ b", SPELLS, family="cox", lam=9).refit()
    fit.save(tmp_path / "fit.json")
    bands = load(tmp_path / "fit.json").survival(SPELLS, 5, interval="confidence")
    assert bands.equals(fit.survival(SPELLS, 5, interval="confidence"))


@settings(max_examples=8)
@given(seed=st.integers(0, 999))
def test_cutting_follow_up_in_two_changes_nothing(seed):
    rng = np.random.default_rng(seed)
    cut = SPELLS.start + (SPELLS.stop - SPELLS.start) * rng.integers(1, 4, len(SPELLS)) / 4
    # The second part starts where the first stops, but for rounding.
    parts = [SPELLS.assign(stop=cut / 10 * 10, event=0), SPELLS.assign(start=cut * 0.1 * 10)]
    found = []
    for frame in (SPELLS, pd.concat(parts).sample(frac=1, random_state=seed)):
        fit = cox(f"{COUNTING} ~ a + g + strata(site)", frame, weights="w").refit()
        tests = fit.test_proportional_hazards()["statistic"]
        band = fit.survival(SPELLS[:1], 8, interval="confidence").iloc[0]
        clustered = fit.refit(cov_type="cluster", groups="id").bse
        found.append([fit.llf, fit.concordance, *fit.params, *fit.bse, *tests, *band, *clustered])
    assert_allclose(*found, rtol=1e-5)


@pytest.mark.parametrize(("spread", "outlier"), [(1, 0), (30, 0), (1, 1e4), (1, -1e4)])
def test_a_large_hazard_that_leaves_the_risk_set_takes_no_digits_along(spread, outlier):
    rng = np.random.default_rng(0)
    n = 1100  # the runs then reach the third level of their tree
    time, event, weights = rng.uniform(size=n), 1.0 * (rng.uniform(size=n) < 0.1), np.ones(n)
    start = time - rng.exponential(size=n) ** 3
    eta = spread * rng.normal(size=n) + outlier * (rng.uniform(size=n) < 0.01)
    no_terms = (np.empty((0, n)), np.empty(0, int))
    sample = Sample(*no_terms, event, weights, 0 * eta, time=time, stratum=0 * eta, start=start)
    derivatives = FAMILIES["cox"].for_rows(sample).derivatives(event, weights, eta)
    rows = (time, event, weights, eta, start)
    assert_allclose(derivatives.score, efron_score(*rows), atol=1e-10)
    assert derivatives.loss == pytest.approx(-efron_log_likelihood(*rows), rel=1e-12)


def test_held_out_rows_are_scored_in_risk_sets_that_they_enter_late():
    train, test = SPELLS[:120], SPELLS[120:]
    fit = cox(f"{COUNTING} ~ a + b", train, validation=test, select="holdout")
    family = FAMILIES["cox"].for_rows(cox(f"{COUNTING} ~ a", test)._fitted.rows.sample)
    y, ones = test.event.to_numpy(float), np.ones(len(test))
    eta = fit.predict(test, "link").to_numpy()
    loss = -efron_log_likelihood(test.stop.values, y, ones, eta, test.start.values)
    assert fit.path["holdout"][0] == pytest.approx(2 * (loss + family.saturated_loss(y, ones)) / 90)


def test_recurrent_events_are_noted_until_they_are_allowed_for():
    def is_noted(fit):
        return any("recur" in note for note in fit.summary().notes)

    fit = cox(f"{COUNTING} ~ b + start")  # a start gives no outcome away, and is not warned of
    assert is_noted(fit)
    assert not is_noted(fit.refit(cov_type="cluster", groups="id"))
    last_only = SPELLS.assign(event=SPELLS.event * (SPELLS.index % 3 == 2))
    assert not is_noted(cox(f"{COUNTING} ~ b", last_only))


def test_rows_that_differ_only_in_their_start_are_other_rows():
    twice = pd.concat([SPELLS, SPELLS.assign(start=SPELLS.start - 1)])
    assert not any("copies" in note for note in cox(f"{COUNTING} ~ a + b", twice).summary().notes)
    with pytest.raises(SpamError, match="rows"):
        anova(cox(f"{COUNTING} ~ a"), cox(f"{COUNTING} ~ a + b", twice[len(SPELLS) :]))


def test_a_monotone_likelihood_is_found_among_the_rows_that_have_started():
    # The events lead their own risk sets, but not the rows that start later.
    frame = SPELLS.assign(stop=SPELLS.start + 1, x=SPELLS.event + 2 * SPELLS.start)
    with pytest.warns(SpamWarning, match="monotone in x"):
        cox(f"{COUNTING} ~ x", frame)


def test_a_test_of_proportional_hazards_that_cannot_work_says_so():
    with pytest.raises(SpamError, match="needs family='cox'"):
        spam("a ~ b", SPELLS).test_proportional_hazards()
    with pytest.raises(SpamError, match="none is selected"):
        spam(f"{COUNTING} ~ b", SPELLS, family="cox", lam=9).test_proportional_hazards()
    with pytest.raises(SpamError, match="event at time 0"):
        cox("Surv(stop - 1, event) ~ b").test_proportional_hazards("log")
    alone_at_first = pd.concat([SPELLS, SPELLS[:1].assign(start=-1, stop=0, event=1)])
    with pytest.warns(SpamWarning, match="transform='rank'"):
        cox(f"{COUNTING} ~ b", alone_at_first).test_proportional_hazards()
