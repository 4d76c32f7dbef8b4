import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import GroupKFold, KFold

from pyspam import SpamError, spam
from pyspam.datasets import make_additive
from tests import direct
from tests.direct import simulate

TRUE = ["s(x1)", "s(x2)", "s(x3)", "s(x4)"]


def deviance(family, y, mean):
    if family == "binomial":
        return -2 * np.log(np.where(y == 1, mean, 1 - mean))
    return (y - mean) ** 2


@pytest.mark.parametrize("relax", [False, True])
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_cross_validation_equals_separate_fits(family, relax):
    data = simulate(300, 4, family).assign(w=np.arange(300) % 3 + 1.0, o=lambda d: 0.1 * d.x3)
    data["g"], folds = ["rare", *["a", "b"] * 149, "a"], np.arange(300) % 7 // 2
    formula = "y ~ s(x0, 4) + s(x1, bs='ll') + x2 + g + offset(o)"
    options = {"family": family, "weights": "w", "lam": [0.2, 0.07, 0.05], "relax": relax}
    path = spam(formula, data, select="cv", folds=folds, **options).path
    losses, wrong, weights = [], 0, data.w.groupby(folds).sum()
    for k in range(4):
        fit, test = spam(formula, data[folds != k], **options), data[folds == k]
        means = np.array([fit.at(step).predict(test, unseen="average") for step in range(3)])
        losses.append(np.average(deviance(family, test.y.to_numpy(), means), 1, test.w))
        wrong = wrong + ((means > 0.5) != test.y.to_numpy()) @ test.w.to_numpy()
    mean = np.average(losses, 0, weights)
    assert_allclose(path["cv"], mean)
    assert_allclose(path["cv_se"] ** 2, np.average((losses - mean) ** 2, 0, weights) / 3)
    if family == "binomial":
        assert_allclose(path["cv_misclass"], wrong / data.w.sum())


def test_cv1se_and_the_summary(boston):
    fit = spam("medv ~ s(.)", boston, select="cv1se")
    path, best = fit.path, fit.at(select="cv").step
    assert best == path["cv"].idxmin()
    assert fit.step == (path["cv"] <= path["cv"][best] + path["cv_se"][best]).idxmax() < best
    assert f"{path['cv'][fit.step]:.5g}" in str(fit.summary())


def test_folds_follow_the_seed_and_not_the_threads():
    paths = [
        spam("y ~ s(.)", simulate(), select="cv", n_lam=5, seed=seed, n_threads=threads).path
        for seed, threads in [(0, 1), (0, 3), (1, 1)]
    ]
    assert paths[0].equals(paths[1])
    assert not paths[0].equals(paths[2])


@pytest.mark.parametrize("seed", range(3))
def test_binomial_folds_are_stratified(seed):
    data = simulate(100).assign(y=np.arange(100) < 5)
    path = spam("y ~ x0", data, family="binomial", select="cv", lam=9.0, seed=seed).path
    assert path["cv_se"][0] < 1e-12


def test_a_splitter_counts_the_rows_that_are_dropped():
    data = simulate(100)
    data.loc[:9, "x0"] = np.nan
    paths = (spam("y ~ s(.)", data, folds=f, n_lam=4).path for f in (KFold(4), data.index // 25))
    pd.testing.assert_frame_equal(*paths)


def test_holdout_scores_the_validation_rows():
    train, test = simulate(family="binomial"), simulate(family="binomial", seed=1)
    fit = spam("y ~ s(.)", train, family="binomial", select="holdout", validation=test)
    assert fit.step == fit.path["holdout"].idxmin()
    row = fit.path.loc[fit.step]
    assert row["holdout"] == pytest.approx(deviance("binomial", test.y, fit.predict(test)).mean())
    assert row["holdout_misclass"] == pytest.approx(np.mean(fit.predict(test, "class") != test.y))


@pytest.mark.parametrize("select", ["cv", "holdout"])
def test_the_default_path_goes_on_while_the_held_out_loss_falls(select):
    data = simulate().assign(y=lambda d: 1000 * d.x0 + d.x1 + 0.01 * d.x2)
    fit = spam("y ~ x0 + x1", data[50:], select=select, validation=data[:50])
    assert fit.params["x1"] == pytest.approx(1, abs=0.01)
    whole = spam("y ~ x0 + x1", data[50:], select=select, validation=data[:50], lam=fit.path["lam"])
    assert_allclose(fit.path[select], whole.path[select], rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"select": "holdout"}, "validation="),
        ({"validation": simulate().drop(columns="x1")}, "In validation.*'x1'"),
        ({"validation": simulate(), "weights": np.ones(200)}, "array of weights"),
        ({"folds": 1}, "from 2 to the 200"),
        ({"folds": [1, 2]}, "200 labels"),
        ({"folds": np.zeros(200)}, "at least two folds"),
        ({"folds": [None, *range(199)]}, "no label for row 0"),
        ({"folds": GroupKFold()}, "group label"),
        ({"relax": "yes"}, "True or False"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(SpamError, match=message):
        spam("y ~ s(.)", simulate(), **options)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize("bs", ["cr", "nw"])
def test_a_relaxed_step_is_the_unpenalised_fit_of_its_terms(family, bs):
    data, options = simulate(400, 5, family), {"family": family, "context": {"bs": bs}}
    fit, plain = (
        spam("y ~ s(., 4, bs=bs)", data, n_lam=8, relax=r, **options) for r in (True, False)
    )
    for step in range(1, 8):
        assert fit.at(step).selected == plain.at(step).selected
        terms = " + ".join(fit.at(step).selected).replace(")", ", 4, bs=bs)")
        free = spam(f"y ~ {terms}", data, lam=0, **options)
        assert_allclose(fit.at(step).fittedvalues, free.fittedvalues, atol=1e-4)
        assert fit.at(step).bic == pytest.approx(free.bic, abs=1e-2)


def test_relaxed_ebic_finds_the_papers_four_terms():
    fits = (spam("y ~ s(.)", make_additive(seed=k), relax=True, select="ebic") for k in range(20))
    assert sum(fit.selected == TRUE for fit in fits) >= 17
    assert spam("y ~ s(.)", make_additive(), relax=True, select="ebic", n_lam=99).df < 50


def test_auto_tells_lines_from_curves():
    frames = (make_additive(500, 50, seed=k) for k in range(10))
    fits = [spam("y ~ s(., df='auto')", d, relax=True, select="ebic") for d in frames]
    expected = ["nonlinear", "nonlinear", "linear", "nonlinear"]
    assert sum(list(fit.terms["shape"][:4]) == expected for fit in fits) >= 8


def test_auto_is_backfitting_on_nested_blocks():
    data, dfs = simulate(200, 3), (1, 2, 4, 8, 16)
    fit = spam("y ~ s(., df='auto')", data, lam=0.02, tol=1e-8)
    terms, resid = fit.predict(type="terms"), fit.resid.to_numpy()
    assert_allclose(np.sqrt((terms**2).mean()), fit.terms["norm"])
    assert fit.df == 1 + fit.terms["df"].sum()
    for name, df in zip(data.columns, fit.terms["df"], strict=False):
        smoothers = [direct.projection(direct.natural_basis(data[name], k)) for k in dfs]
        scores = [np.sqrt(np.mean((s @ resid) ** 2)) for s in smoothers]
        share = scores / (0.02 * np.power(dfs, 0.65 + 0.2 * 3 / 203))
        assert share.max() < 1 + 1e-4
        assert share[dfs.index(df)] == pytest.approx(1, abs=1e-4)
        own = terms[f"s({name})"]
        assert_allclose(smoothers[dfs.index(df)] @ own, own, atol=1e-6)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_folds_that_go_on_beyond_the_first_grid_score_as_if_they_had_not_paused(family):
    data = simulate(1500, 4, family)
    if family == "gaussian":
        data["y"] += 20 * data.x2
    else:
        data["y"] = np.where(data.x2.abs() > 0.5, 1.0 * (data.x2 < 0), data.y)
    options = {"family": family, "select": "cv", "penalty": {"s(x3)": 0}}
    paused = spam("y ~ s(., df=4)", data, **options)
    assert len(paused.path) > 50
    whole = spam("y ~ s(., df=4)", data, lam=paused.path["lam"].to_numpy(), **options)
    assert_allclose(paused.path["cv"], whole.path["cv"], rtol=1e-3)
