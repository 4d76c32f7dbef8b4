"""Survival times that carry rounding errors."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pyspam import load, spam
from pyspam._model.risk_sets import RiskSets
from pyspam._model.times import tied

SINGLE = np.float32
ROUNDED = {
    "difference": lambda t, entry: (entry + t) - entry,
    "single": lambda t, entry: SINGLE(t),
    "half of them single": lambda t, entry: np.where(entry < 50, t, SINGLE(t)),
    "single difference": lambda t, entry: SINGLE(entry + t) - SINGLE(entry),
    "difference of singles": lambda t, entry: SINGLE(entry + t).astype(float) - SINGLE(entry),
    "single calendar years": lambda t, entry: SINGLE(1930 + entry + t) - SINGLE(1930 + entry),
}


def visits(n=200):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=n), "entry": rng.uniform(1, 90, n).round(1)})
    tenths = np.ceil(rng.exponential(4 * np.exp(-0.7 * frame.x)))
    return frame.assign(t=tenths / 10, e=rng.random(n) < 0.8, site=np.arange(n) % 2)


@pytest.mark.parametrize("kind", ROUNDED)
def test_rounded_times_give_the_fit_of_the_exact_ones(kind, tmp_path):
    frame = visits()
    rounded = frame.assign(t=ROUNDED[kind](frame.t.values, frame.entry.values))
    assert (rounded.t != frame.t).any()
    formula = "Surv(t, e) ~ x + strata(site)"
    options = {"family": "cox", "lam": [0.1, 0.0], "folds": np.arange(200) // 70}
    found = spam(formula, rounded, **options).at(1)
    whole = spam(formula, frame.assign(t=(10 * frame.t).round()), **options).at(1)
    assert_allclose(found.path[["deviance", "cv"]], whole.path[["deviance", "cv"]])
    assert found.concordance == pytest.approx(whole.concordance)
    tenths = np.array([0, 0.9, 1, 2, 3, 4, 5, 6, 7, 9, np.inf])
    found.save(tmp_path / "fit.json")
    for fit in (found, load(tmp_path / "fit.json")):
        for asked in (tenths / 10, SINGLE(tenths / 10)):
            assert_allclose(fit.survival(frame[:4], asked), whole.survival(frame[:4], tenths))


@pytest.mark.parametrize(
    "time",
    [
        1.7e9 + np.arange(300),
        1.7e9 + np.arange(300) / 10,
        1e-12 * np.arange(300),
        np.append(np.arange(300) / 7, 1e15),
        np.arange(300) / 256,
        np.arange(300) // 10 + 1e-5 * (np.arange(300) % 10),
        np.append(1 + 1e-8 * np.arange(300), 5),
    ],
)
def test_times_that_really_differ_keep_their_order(time):
    assert_array_equal(tied(time), time)


def test_a_time_below_zero_by_rounding_is_zero():
    time = np.array([0.3 - (0.1 + 0.2), 0.1, np.nan, 0.7])
    assert_array_equal(tied(time), [0, 0.1, np.nan, 0.7])


def test_curves_take_durations_and_share_one_pass_over_the_rows(monkeypatch):
    calls = []
    concordance = RiskSets.concordance
    monkeypatch.setattr(RiskSets, "concordance", lambda *a: calls.append(1) or concordance(*a))
    fit = spam("Surv(t, e) ~ x", visits(), family="cox")
    in_days = fit.survival(times=[0.5, 1])
    assert fit.survival(times=pd.to_timedelta([12, 24], unit="h")).equals(in_days)
    assert fit.survival(times=pd.Timedelta(days=1)).equals(in_days[[1.0]])
    assert len(calls) == 1
    assert fit.at(0).concordance == 0.5 < fit.concordance
