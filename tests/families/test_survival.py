from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from pyspam import SpamError, SpamWarning, load, spam
from pyspam._common.terms import Sample
from pyspam._model.families import FAMILIES
from tests.families.helpers import efron_log_likelihood, efron_score, responses

FORMULA = "Surv(time, event) ~ s(x0) + x2"


@pytest.mark.parametrize("longest", [4, np.inf])
@given(n=st.integers(2, 25), n_times=st.integers(1, 12), seed=st.integers(0, 999))
def test_the_sums_over_risk_sets_equal_their_definitions(longest, n, n_times, seed):
    rng = np.random.default_rng(seed)
    time, event, stratum = (1.0 * rng.integers(most, size=n) for most in (n_times, 2, 2))
    weights = rng.uniform(0.5, 2, n)
    eta = rng.normal(size=n).round(1)
    start = time - np.ceil(longest * rng.uniform(size=n))
    no_terms = (np.empty((0, n)), np.empty(0, int))
    sample = Sample(*no_terms, event, weights, 0 * eta, time=time, stratum=stratum)
    sample = replace(sample, start=start) if longest < np.inf else sample
    family = FAMILIES["cox"].for_rows(sample)
    derivatives = family.derivatives(event, weights, eta)
    loss = 0.0
    for rows in (stratum == 0, stratum == 1):
        own = (time[rows], event[rows], weights[rows], eta[rows], start[rows])
        loss -= efron_log_likelihood(*own)
        assert_allclose(derivatives.score[rows], efron_score(*own), atol=1e-10)
    assert derivatives.loss == pytest.approx(loss, abs=1e-10)

    risk_sets = family.risk_sets
    hessian = np.eye(n)
    risk_sets.hessian_times(weights, risk_sets.hazards(weights, eta), hessian)
    scores = [family.derivatives(event, weights, eta + 1e-6 * unit).score for unit in np.eye(n)]
    assert_allclose(hessian, (derivatives.score - scores) / 1e-6, atol=1e-4)
    assert np.linalg.eigvalsh(np.diag(derivatives.curvature) - hessian).min() > -1e-9

    outlives = (time > time[:, None]) | ((time == time[:, None]) & (event == 0))
    outlives &= start < time[:, None]
    pairs = np.outer(weights * event, weights) * outlives * (stratum == stratum[:, None])
    agreement = 0.5 + 0.5 * np.sign(eta[:, None] - eta)
    expected = np.average(agreement, weights=pairs) if pairs.any() else 0.5
    assert risk_sets.concordance(eta) == pytest.approx(expected)


def test_cross_validation_scores_all_rows_less_the_training_rows():
    frame = responses(120).assign(time=lambda rows: rows.time + rows.w / 10)  # unties the times
    folds = np.arange(120) % 3
    options = {"family": "cox", "lam": [0.3, 0.05]}
    found = spam(FORMULA.replace("x0", "x0, df=3"), frame, folds=folds, **options).path["cv"]
    total = np.zeros(2)
    for train in (folds != fold for fold in range(3)):
        fit = spam(FORMULA.replace("x0", "x0, df=3"), frame[train], **options)
        for step in range(2):
            eta = fit.at(step).predict(frame, "link")
            rows = np.array([frame.time, frame.event, np.ones(120), eta])
            total[step] += efron_log_likelihood(*rows[:, train]) - efron_log_likelihood(*rows)
    assert_allclose(found, 2 * total / 120, rtol=1e-6)


def test_strata_are_left_out_of_the_dot_and_must_be_known_to_a_curve():
    frame = responses()[["time", "event", "x2", "label"]]
    fit = spam("Surv(time, event) ~ . + strata(label)", frame, family="cox")
    assert list(fit.terms.index) == ["x2"]
    assert fit.survival(frame[:2].assign(label=["a", None]), 5)[5].isna().tolist() == [False, True]
    with pytest.raises(SpamError, match="label has the stratum 'new'"):
        fit.survival(frame.assign(label="new"))
    renamed = frame.assign(label=frame.label.str.upper())
    assert_allclose(fit.refit(renamed).survival(renamed, 9), fit.refit().survival(frame, 9))


def test_a_loaded_model_has_the_curves_of_its_own_step(tmp_path):
    frame = responses()
    fit = spam(f"{FORMULA} + strata(label)", frame, family="cox")
    fit.save(tmp_path / "fit.json")
    loaded = load(tmp_path / "fit.json")
    assert loaded.survival(frame).equals(fit.survival())
    assert "Concordance = -" in str(loaded.at(1).summary())
    with pytest.raises(SpamError, match=rf"at\({fit.step}\)"):
        loaded.at(1).survival(frame)


def test_times_without_censoring_are_no_constant_response():
    fit = spam(FORMULA, responses().assign(event=True), family="cox")
    assert fit.selected == ["s(x0)", "x2"]
    assert fit.summary().notes == []


def test_infinite_hazard_ratios_are_warned_of():
    frame = responses(100)
    with pytest.warns(SpamWarning, match="exact order"):
        spam("Surv(x0 + 2, event) ~ x0", frame, family="cox", lam=0)
    with pytest.warns(SpamWarning, match=r"No events in label\[b\]"):
        spam("Surv(time, event * (label != 'b')) ~ label", frame, family="cox", lam=0)


def test_a_factor_that_the_strata_mimic_has_no_test():
    fit = spam(f"{FORMULA} + label + strata(label)", responses(), family="cox", lam=0).refit()
    assert fit.terms["p_value"].isna().get("label", True)
    assert fit.df == fit.terms.loc[["s(x0)", "x2"], "df"].sum()
