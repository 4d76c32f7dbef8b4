"""`adaptive_spam` as a user meets it: its result, its refusals, and awkward data."""

import pickle
from unittest.mock import patch

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.base import clone

import pyspam
from pyspam import SpamError, adaptive_spam, spam
from pyspam._fit.adaptive import sampling
from pyspam.sklearn import SpamClassifier, SpamRegressor
from tests.direct import simulate


@pytest.fixture(scope="module")
def data():
    frame = simulate(400, 10).assign(g=list("abcd") * 100)
    return frame.assign(y=frame.y + (frame.g == "b"))


@pytest.fixture(scope="module")
def fit(data):
    return adaptive_spam("y ~ s(.)", data)


def test_the_figures_agree_with_the_fitted_values(fit, data):
    n = len(data)
    assert fit.selected == ["s(x0)", "s(x1)", "s(x2)", "g"]
    assert_allclose(fit.deviance, np.sum(fit.resid**2))
    assert_allclose(fit.df, 1 + fit.terms["df"].sum())
    assert_allclose(fit.cp, fit.deviance / n + 2 * fit.sigma2 * fit.df / n)
    assert_allclose(fit.gcv, fit.deviance / n / (1 - fit.df / n) ** 2)
    assert_allclose(fit.predict(type="terms").sum(axis=1) + fit.intercept, fit.predict(data))


def test_the_summary_has_inclusions_slopes_and_the_weak_terms_share(fit):
    summary = fit.summary()
    assert list(summary.coefficients.index) == ["(Intercept)", "s(x2)", "g[b]", "g[c]", "g[d]"]
    assert summary.coefficients.loc["s(x2)", "lower"] < -0.7 < summary.coefficients.upper["s(x2)"]
    assert all(word in str(summary) for word in ("inclusion", "97.5%", "Cp", "GCV", "σ̂²"))
    weak = fit.predict(type="terms").drop(columns=fit.selected)
    assert list(weak) == list(fit.terms.query("shape == 'weak'").index)
    assert_allclose(fit._fitted.posterior.weak_share, weak.sum(axis=1).var() / fit.predict().var())
    assert ("refit() gives a model" in " ".join(summary.notes)) == (not weak.empty)


def test_plots_show_the_selected_terms_with_bands(fit):
    axes = fit.plot().axes
    assert sorted(ax.get_ylabel() for ax in axes) == sorted(fit.selected)
    assert all(ax.collections for ax in axes)
    assert len(fit.plot_diagnostics().axes) == 4


def test_a_refit_has_the_selected_terms_alone(fit, data):
    refit = fit.refit()
    assert list(refit.terms.index) == fit.selected
    assert_allclose(refit.params, fit.params, atol=0.05)
    assert_allclose(refit.predict(data[["x0", "x1", "x2", "g"]]), fit.predict(data), atol=0.3)


def test_saving_and_pickling_keep_everything(fit, data, tmp_path):
    fit.save(tmp_path / "fit.json")
    for copy in (pyspam.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        assert type(copy) is pyspam.AdaptiveResults
        assert str(copy.summary()) == str(fit.summary())
        options = {"type": "terms", "interval": "confidence"}
        pd.testing.assert_frame_equal(copy.predict(data, **options), fit.predict(data, **options))


@pytest.mark.parametrize("name", ["lam", "path", "norms", "at", "plot_path", "sparsistency"])
def test_what_belongs_to_a_path_is_refused_by_name(fit, name):
    with pytest.raises(SpamError, match=rf"no {name}\b.*Use spam"):
        getattr(fit, name)
    assert not hasattr(fit, name)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ s(x0, bs='ll')", {}, r"s\(x0\) has bs='ll'.*Leave out bs="),
        ("y ~ s(x0)", {"keep": ["x0"]}, r"keep names 'x0', which is no term"),
        ("y ~ s(x0)", {"keep": 1}, "keep must be a list"),
        ("y ~ s(x0)", {"interactions": "all"}, "Choose from 'auto'"),
        ("y ~ s(x0)", {"interactions": -1}, "interactions must be a whole number"),
        ("y ~ s(x0, df=501)", {}, "from 1 to 500"),
    ],
)
def test_bad_arguments_are_refused(data, formula, options, message):
    with pytest.raises(SpamError, match=message):
        adaptive_spam(formula, data, **options)


def test_dask_cannot_search_for_interactions():
    with pytest.raises(SpamError, match="Dask frame"):
        adaptive_spam("y ~ s(.)", dd.from_pandas(simulate(), 2), interactions="auto")


def test_spam_sends_a_random_effect_here(data):
    with pytest.raises(SpamError, match=r"random term.*Use adaptive_spam\(\).*write C\(g\)"):
        spam("y ~ s(g, bs='re')", data)


def test_the_estimators_fit_adaptively(fit, data):
    x = data.drop(columns="y")
    model = clone(SpamRegressor(adaptive=True)).fit(x, data.y)
    assert_allclose(model.predict(x), fit.predict(data))
    assert list(x.columns[model.feature_importances_ > 0]) == ["x0", "x1", "x2", "g"]
    assert SpamClassifier(adaptive=True).fit(x, data.y > 0).score(x, data.y > 0) > 0.8
    with pytest.raises(SpamError, match="lam has no meaning with adaptive=True"):
        SpamRegressor(adaptive=True, lam=0.1).fit(x, data.y)


def test_exact_and_constant_responses():
    data = simulate(100, 3)
    exact = adaptive_spam("y ~ s(.)", data.assign(y=2 * data.x0 + 1))
    assert exact.selected == ["s(x0)"]
    assert_allclose(exact.params, [1, 2], rtol=1e-5)
    constant = adaptive_spam("y ~ s(.)", data.assign(y=3.0))
    assert constant.selected == []
    assert_allclose(constant.predict(data), 3)


@settings(max_examples=40)
@given(
    n=st.sampled_from([2, 3, 7, 40, 150]),
    family=st.sampled_from(["gaussian", "binomial", "poisson"]),
    column=st.sampled_from(["constant", "two", "tied", "outlier", "missing", "one and gaps"]),
    term=st.sampled_from(
        [
            "s(a)",
            "a",
            "s(a, bs='cc')",
            "poly(a, 2)",
            "bs(a, df=5)",
            "s(a, by=g)",
            "a:g",
            "ti(a, x0)",
        ]
    ),
    seed=st.integers(0, 100),
)
@pytest.mark.filterwarnings("ignore:The sampler has not settled")
def test_awkward_columns_give_a_finite_fit_that_can_be_saved(
    n, family, column, term, seed, tmp_path_factory
):
    data = simulate(n, 3, family, seed).assign(g=np.arange(n) % 3 == 0)
    x = data.x1
    data["a"] = {
        "constant": 1.0,
        "two": 1.0 * (x > 0),
        "tied": x.clip(1.5),
        "outlier": x.mask(data.index == 0, 1e7),
        "missing": x.mask(x > 1),
        "one and gaps": (0 * x).mask(x > 1),
    }[column]
    formula = f"y ~ s(x0) + g + {term}"
    options = {"family": family, "na_action": "indicator", "interactions": 2, "n_draws": 60}
    with patch.multiple(sampling, FEWEST_DRAWS=60, _MOST_EXTENSION=1.5):  # it need not settle
        fit = adaptive_spam(formula, data, **options)
    band = fit.predict(data, "link", interval="confidence")
    assert np.isfinite(band).all(axis=None)
    path = tmp_path_factory.mktemp("fits") / "fit.json"
    fit.save(path)
    assert str(pyspam.load(path).summary()) == str(fit.summary())
