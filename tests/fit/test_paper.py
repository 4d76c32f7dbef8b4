"""Reference values from R, and the paper's examples."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pyspam

REFERENCE = pd.read_csv(Path(__file__).parents[1] / "reference/boston_reference.csv")
TEN = [name[5:] for name in REFERENCE if name.startswith("norm_")]


@pytest.mark.parametrize("row", REFERENCE.to_dict("records"))
def test_boston_equals_grpreg_glmnet_and_lm(boston, row):
    terms = [f"s({name}, df=4)" if row["model"] == "spline" else name for name in TEN]
    response = "medv" if row["family"] == "gaussian" else "I(medv > 25)"
    formula = f"{response} ~ {' + '.join(terms)}"
    fit = pyspam.spam(formula, boston, family=row["family"], lam=row["lam"])
    norms = np.array([row[f"norm_{name}"] for name in TEN])
    assert fit.deviance == pytest.approx(row["deviance"], rel=1e-4)
    assert_allclose(fit.terms["norm"], norms, atol=0.002 * norms.max())
    assert list(fit.terms["norm"] == 0) == list(norms == 0)
    rows = [0, 99, 249, 399, 505]
    assert_allclose(fit.predict(type="link")[rows], [row[f"link_row{k}"] for k in rows], atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("bs", ["cr", "ll"])
def test_boston_with_noise_columns(boston, bs, seed):
    rng = np.random.default_rng(seed)
    data = boston[[*TEN, "medv"]].copy()
    for name in TEN:
        data[f"uniform_{name}"], data[f"shuffled_{name}"] = (
            rng.random(506),
            rng.permutation(data[name]),
        )
    fit = pyspam.spam(f"medv ~ s(., bs='{bs}')", data, n_lam=200)
    first = fit.terms["enters"].sort_values().index[:4]
    assert set(first) == {"s(lstat)", "s(rm)", "s(ptratio)", "s(crim)"}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("bs", ["cr", "ll"])
def test_spambase_with_300_rows(bs, seed):
    data = pyspam.datasets.load_spambase()
    train = data.sample(300, random_state=seed)
    test = data.drop(train.index)
    fit = pyspam.spam(f"spam ~ s(., bs='{bs}')", train, family="binomial")
    assert fit.path["converged"].all()
    assert all(fit.at(step).predict(test).notna().all() for step in (0, fit.step, -1))
    # As in the paper, the held-out rows choose λ.
    steps = map(fit.at, fit.path.index[::3])
    assert min(np.mean(step.predict(test, type="class") != test["spam"]) for step in steps) < 0.11


def test_the_four_true_terms_enter_first():
    fit = pyspam.spam("y ~ s(.)", pyspam.datasets.make_additive())
    assert set(fit.terms["enters"].sort_values().index[:4]) == {f"s(x{j})" for j in range(1, 5)}
    assert fit.df < 150
