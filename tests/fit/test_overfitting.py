"""Criteria must not follow the deviance into separation or interpolation."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pyspam
from pyspam import spam
from pyspam._common.threads import Threads
from pyspam._design.design import learn_design
from pyspam._fit.path import PathBuilder
from pyspam._fit.rows import RowLikelihood
from pyspam._fit.selection.leave_one_out import leave_one_out_loss
from pyspam.datasets import load_spambase, make_additive


def draw(family, n, p, size, shift=0.0, seed=0):
    """Return training rows, and 3,000 others."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, (n + 3000, p))
    eta = shift + size * (np.sin(3 * x[:, 0]) + x[:, 1] + 2 * x[:, 2] ** 2 - 2 / 3)
    if family == "binomial":
        y = rng.random(len(x)) < 1 / (1 + np.exp(-eta))
    else:
        y = rng.poisson(np.exp(eta)) if family == "poisson" else eta + rng.normal(size=len(x))
    data = pd.DataFrame(x).add_prefix("x").assign(y=y * 1.0)
    return data[:n], data[n:]


def test_the_default_call_predicts_spambase():
    data = load_spambase().sample(frac=1, random_state=1)
    fit = spam("spam ~ s(.)", data[:3200], family="binomial")
    eta = fit.predict(data[3200:], "link")
    assert np.mean(np.logaddexp(0, eta) - data.spam[3200:] * eta) < 0.2
    assert len(fit.path) < 70


@pytest.mark.parametrize(
    ("formula", "family", "select", "problem"),
    [
        ("y ~ s(.)", "binomial", "cp", (200, 15, 2)),
        ("y ~ s(.)", "binomial", "aic", (400, 20, 3, 0, 1)),
        ("y ~ s(.)", "binomial", "gcv", (400, 20, 3)),
        ("y ~ s(., bs='ps')", "binomial", "gcv", (200, 15, 2)),
        ("y ~ s(.)", "poisson", "gcv", (300, 15, 1, -2.5, 2)),
        ("y ~ s(.)", "gaussian", "aic", (100, 22, 1)),
    ],
)
def test_a_criterion_that_runs_away_is_overruled(formula, family, select, problem):
    train, test = draw(family, *problem)
    fit = spam(formula, train, family=family, select=select)
    scored = spam(formula, train, family=family, lam=fit.path["lam"], validation=test).path
    least = fit.path[select].idxmin()
    assert scored["holdout"][least] > 1.25 * scored["holdout"].min()
    assert scored["holdout"][fit.step] < 1.15 * scored["holdout"].min()
    assert f"is least at step {least}" in " ".join(fit.summary().notes)


def test_the_limit_holds_for_other_criteria_and_after_saving(tmp_path):
    train, _ = draw("binomial", 200, 15, 2)
    fit = spam("y ~ s(.)", train, family="binomial", select="bic")
    fit.save(tmp_path / "fit.json")
    moved = pyspam.load(tmp_path / "fit.json").at(select="gcv")
    assert moved.step == spam("y ~ s(.)", train, family="binomial", select="gcv").step < 30


def test_dask_is_overruled_at_the_same_step():
    train, _ = draw("binomial", 200, 15, 2)
    options = {"family": "binomial", "n_lam": 10, "lam_min_ratio": 0.005}
    lazy = spam("y ~ s(.)", dd.from_pandas(train, npartitions=2), **options)
    assert lazy.step == spam("y ~ s(.)", train, **options).step < lazy.path["cp"].idxmin()


def test_a_strong_signal_in_many_rows_keeps_its_long_path():
    train, _ = draw("binomial", 3000, 5, 8)
    fit = spam("y ~ s(.)", train, family="binomial")
    assert fit.step == fit.path["cp"].idxmin() > 55


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_the_estimate_is_close_to_leaving_each_row_out(family):
    train, _ = draw(family, 80, 4, 1)
    lam = 0.02
    fitted = spam("y ~ .", train, family=family, lam=lam)._fitted
    sample = fitted.rows.sample
    design = learn_design(fitted.spec.terms, sample, Threads())
    data = RowLikelihood(design, sample, fitted.settings.family)
    builder = PathBuilder(data, fitted.spec.terms, fitted.settings)
    builder.add_step(lam)
    exact = spam("y ~ .", train, family=family, lam=lam, folds=80).path["cv"][0]
    optimism = exact - fitted.path.table["deviance"][0] / 80
    assert_allclose(leave_one_out_loss(builder, 0), exact, atol=0.2 * optimism)


@pytest.mark.parametrize("seed", range(3))
def test_a_relaxed_fit_of_wide_data_estimates_the_variance(seed):
    fit = spam("y ~ s(., df=6)", make_additive(150, 200, seed=seed), relax=True)
    assert 1 / 1.5 < fit.sigma2 < 1.5
