"""Copies of rows are found and fool nothing. Rows that agree by chance are left alone."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import KFold

from pyspam import SpamWarning, adaptive_spam, load, screen_and_clean, spam

N = 300


def said(fit):
    return " ".join(fit.summary().notes)


def measured(n=N, p=6):
    """Continuous columns, with a response for every family."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.random((n, p))).add_prefix("x")
    eta = np.sin(6 * data.x0) + data.x1
    return data.assign(
        y=eta + rng.normal(size=n),
        flag=(eta + rng.logistic(size=n) > 2) * 1,
        count=rng.poisson(np.exp(eta)),
        time=np.ceil(rng.exponential(20 * np.exp(-eta))),
        kind=np.digitize(eta + rng.logistic(size=n), [0, 1]),
    )


def repeated(data, how):
    rows = np.arange(len(data))
    chosen = {
        "doubled": np.tile(rows, 2),
        "bootstrap": np.random.default_rng(1).choice(rows, len(rows)),
        "oversampled": np.r_[rows, np.repeat(rows[data.flag == 1], 3)],
        "join": np.r_[rows, np.repeat(rows[:30], np.arange(30) % 4 + 1)],
    }
    return data.iloc[chosen[how]].reset_index(drop=True)


TERMS = " + ".join(f"s(x{j})" for j in range(6))


@pytest.mark.parametrize(
    ("response", "family", "how"),
    [
        ("y", "gaussian", "doubled"),
        ("y", "gaussian", "bootstrap"),
        ("y", "gaussian", "join"),
        ("flag", "binomial", "oversampled"),
        ("flag", "binomial", "bootstrap"),
        ("count", "poisson", "bootstrap"),
        ("Surv(time, flag)", "cox", "bootstrap"),
    ],
)
def test_an_adaptive_fit_is_that_of_the_distinct_rows(response, family, how):
    data = repeated(measured(), how)
    distinct = data.drop_duplicates()
    fit, right = (
        adaptive_spam(f"{response} ~ {TERMS}", d, family=family) for d in (data, distinct)
    )
    assert_allclose(fit.fittedvalues, right.predict(data))
    assert fit.resid.index.equals(data.index)
    assert (fit.nobs, fit.deviance) == (right.nobs, right.deviance)
    assert_allclose(fit.refit().terms["p_value"], right.refit().terms["p_value"])
    assert f"{len(data) - len(distinct)} of {len(data)} rows are copies" in said(fit)
    assert ("before oversampling" in said(fit)) == (how == "oversampled")
    assert "zero weight" not in said(fit)
    assert "copies" not in said(right)


def test_counts_as_weights_make_the_copies_count():
    data = repeated(measured(), "oversampled")
    once = data.value_counts().rename("w").reset_index()
    fit = adaptive_spam("flag ~ s(x0) + s(x1)", once, family="binomial", weights="w")
    assert fit.predict(data).mean() == pytest.approx(data.flag.mean(), abs=0.02)
    assert "copies" not in said(fit)


def test_copies_have_intervals_and_their_note_is_saved(tmp_path):
    data = repeated(measured(), "doubled").assign(w=lambda d: 1.0 * (d.x5 > 0.1))
    fit = adaptive_spam("y ~ s(x0)", data, weights="w")
    band = fit.predict(interval="prediction")
    assert_allclose(band[N:], band[:N])
    assert f"zero weight were not fitted: {(data.w == 0).sum()}." in said(fit)
    fit.save(tmp_path / "fit.json")
    assert said(load(tmp_path / "fit.json")) == said(fit)


def test_spam_fits_every_row_and_says_so():
    data = repeated(measured(), "bootstrap")
    fit = spam("y ~ x0 + x1", data, lam=0).refit()
    design = np.column_stack([np.ones(N), data.x0, data.x1])
    assert_allclose(fit.params, np.linalg.lstsq(design, data.y, rcond=None)[0], rtol=1e-5)
    assert "All were fitted" in said(fit)


def by_chance():
    rng = np.random.default_rng(2)
    levels = pd.DataFrame(rng.integers(0, 4, (600, 3)), columns=list("abc"))
    noise = rng.normal(size=600)
    table = levels.drop_duplicates().merge(pd.DataFrame({"y": [0, 1]}), how="cross")
    sites = pd.DataFrame(np.repeat(rng.random((120, 3)), 5, axis=0), columns=list("abc"))
    dose = np.repeat(np.linspace(-1, 1, 60), 10)
    return {
        "table": table.loc[table.index.repeat(rng.integers(1, 30, len(table)))],
        "round counts": table.loc[table.index.repeat(10 * rng.integers(1, 9, len(table)))],
        "rounded": levels.assign(y=(levels.a + noise).round(1)),
        "precise experiment": levels.assign(y=(levels @ [1000, 170, 33] + noise).round()),
        "its log": levels.assign(y=np.log((levels @ [1000, 170, 33] + 20 + noise).round())),
        "decided": levels.assign(y=1 * (levels.a > levels.b)),
        "sites": sites.assign(y=1 * (4 * sites.a + noise > 2)),
        "rare events at sites": sites.assign(y=1 * (noise > 2)),
        "steep dose": pd.DataFrame({"a": dose, "y": 1 * (15 * dose + noise > 0)}),
        "idle rows": measured()[["x0", "x1", "y"]].mul(np.arange(N) % 3 > 0, axis=0),
    }


@pytest.mark.parametrize("name", by_chance())
def test_rows_that_agree_by_chance_are_real(name):
    data = by_chance()[name]
    assert data.duplicated().mean() > 0.05
    fit = adaptive_spam("y ~ .", data)
    assert fit.nobs == len(data)
    assert "copies" not in said(fit)


def test_a_discrete_table_that_is_there_twice_keeps_its_own_equal_rows():
    data = by_chance()["rounded"]
    fit = adaptive_spam("y ~ .", pd.concat([data, data]))
    assert fit.nobs == len(data)


def test_copies_are_found_among_many_rows():
    data = measured(70_000, 2)
    assert "2,000 of 72,000 rows" in said(spam("y ~ x0", pd.concat([data, data[:2000]]), lam=0))


@pytest.mark.parametrize(("response", "family"), [("y", "gaussian"), ("kind", "multinomial")])
def test_cross_validation_is_that_of_the_distinct_rows(response, family):
    options = {"family": family, "select": "cv", "lam": [0.1, 0.03, 0.001], "tol": 1e-6}
    formula = f"{response} ~ x0 + x1 + x2 + x3"
    twice, once = (
        spam(formula, d, **options) for d in (repeated(measured(), "doubled"), measured())
    )
    assert_allclose(twice.path["cv"], once.path["cv"], rtol=1e-4)


@pytest.mark.parametrize("folds", [KFold(5, shuffle=True, random_state=0), np.arange(200) // 40])
def test_given_folds_do_not_reward_interpolation(folds):
    data = repeated(measured(100), "doubled")
    path = spam("y ~ " + TERMS.replace(")", ", df=10)"), data, folds=folds, lam=[1, 0]).path
    assert path["cv"][1] > 2 * path["cv"][0]


def test_validation_rows_that_were_fitted_are_not_scored():
    data = measured()
    options = {"formula": f"y ~ {TERMS}", "data": data[:200], "select": "holdout", "n_lam": 8}
    fit = spam(validation=data[120:], **options)
    assert_allclose(fit.path["holdout"], spam(validation=data[200:], **options).path["holdout"])
    assert "80 of the 180 validation rows" in said(fit)
    assert "favours overfitting" in said(spam(validation=data[:200], **options))


def test_leave_one_out_stops_a_criterion_that_interpolates_copies():
    data = measured(1080, 30)
    formula = "y ~ " + " + ".join(f"s(x{j})" for j in range(30))
    fit = spam(formula, repeated(data[:80], "doubled"))
    assert "does badly on left-out rows" in said(fit)
    assert np.mean((fit.predict(data[80:]) - data.y[80:]) ** 2) < data.y.var()


def test_screen_and_clean_tests_the_distinct_rows():
    data = repeated(measured(), "bootstrap")
    fit, right = (screen_and_clean(f"y ~ {TERMS}", d) for d in (data, data.drop_duplicates()))
    assert_allclose(fit.terms["p_value"], right.terms["p_value"])
    assert "fitted once" in said(fit)


def test_on_dask_copies_count_once_or_draw_a_warning(monkeypatch):
    dd = pytest.importorskip("dask.dataframe")
    frame = dd.from_pandas(repeated(measured(), "doubled"), npartitions=2)
    fit = adaptive_spam("y ~ s(x0) + s(x1)", frame)
    right = adaptive_spam("y ~ s(x0) + s(x1)", measured())
    assert_allclose(fit.fittedvalues.compute()[N:], right.fittedvalues)
    assert "300 of 600 rows are copies" in said(fit)
    monkeypatch.setattr("pyspam._fit.dask.survey._MOST_ROWS", 200)
    with pytest.warns(SpamWarning, match="drop_duplicates"):
        assert adaptive_spam("y ~ s(x0) + s(x1)", frame).nobs == 2 * N
