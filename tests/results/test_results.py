import math
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pyspam import SpamError, SpamWarning, datasets, spam
from tests.direct import simulate


def test_criteria_follow_their_definitions():
    fit = spam("y ~ s(., df=5)", datasets.make_additive(100, 60), n_lam=30)
    assert (fit.path["df"] >= 100).any()
    assert np.isinf(fit.path.loc[fit.path["df"] >= 100, "cp":"ebic"]).all(axis=None)
    path = fit.path[fit.path["df"] < 100]
    rss, df = np.array([np.sum(fit.at(k).resid ** 2) for k in path.index]), 1 + 5 * path["n_terms"]
    gcv = rss / 100 / (1 - df / 100) ** 2
    sigma2 = (rss / (100 - df))[gcv.idxmin()]
    likelihood = 100 * (np.log(2 * np.pi * rss / 100) + 1)
    bic = likelihood + np.log(100) * df
    expected = {
        "deviance": rss,
        "df": df,
        "gcv": gcv,
        "cp": rss / 100 + 2 * sigma2 * df / 100,
        "aic": likelihood + 2 * df,
        "bic": bic,
        "ebic": bic + np.log([float(math.comb(60, k)) for k in path["n_terms"]]),
    }
    for name, values in expected.items():
        assert_allclose(path[name], values)
    assert fit.sigma2 == pytest.approx(sigma2)
    assert fit.step == path["cp"].idxmin()
    assert fit.at(select="ebic").step == path["ebic"].idxmin()


def test_a_given_variance_is_used(boston):
    fit = spam("medv ~ s(rm)", boston, sigma2=7.0)
    assert fit.cp == pytest.approx((fit.deviance + 14 * fit.df) / 506)


def test_the_grid(boston):
    path = spam("medv ~ s(.)", boston, n_lam=7, lam_min_ratio=0.1).path
    assert_allclose(path["lam"], np.geomspace(1, 0.1, 7) * path["lam"][0])
    assert list(
        spam("medv ~ s(.)", boston, lam=path["lam"][0] * np.r_[0.999, 1]).path["n_terms"]
    ) == [0, 1]


def test_the_default_path_goes_on_while_the_criterion_falls():
    fit = spam("y ~ x0 + x1", simulate().assign(y=lambda d: 1000 * d.x0 + d.x1 + 0.01 * d.x2))
    assert fit.params["x1"] == pytest.approx(1, abs=0.01)


def test_penalty_multipliers(boston):
    assert spam("medv ~ s(rm) + s(age)", boston, penalty={"s(age)": 0}).at(0).selected == ["s(age)"]
    fits = (spam("medv ~ s(rm, 4) + age", boston, lam=1, penalty=p) for p in ("df", {"s(rm)": 2}))
    assert_allclose(*(fit.norms for fit in fits))


def test_at_and_predict(boston):
    boston = boston.set_axis([f"tract {k}" for k in range(506)])
    with pytest.warns(SpamWarning, match=r"fit offset\(log\(dis\)\) far better"):
        fit = spam("medv ~ s(rm) + s(lstat) + age + offset(dis)", boston).at(step=10)
    assert fit.at(lam=fit.lam).step == 10
    assert fit.selected == ["s(rm)", "s(lstat)"]
    assert list(fit.terms["shape"]) == ["nonlinear", "nonlinear", "zero"]
    new = boston[["dis", "lstat", "rm"]][::-50]
    total = fit.predict(new, type="terms").sum(axis=1) + fit.intercept + new.dis
    pd.testing.assert_series_equal(total, fit.fittedvalues[new.index])
    assert fit.predict(new[:0]).empty
    assert_allclose(pickle.loads(pickle.dumps(fit)).predict(new), total)
    with pytest.warns(SpamWarning, match="not on the path"):
        assert fit.at(lam=1.01 * fit.lam).lam == fit.lam
    with pytest.raises(SpamError, match="step must"):
        fit.at(999)


def test_an_unseen_level_is_refused(boston):
    with pytest.raises(SpamError, match="chas has the level 2"):
        spam("medv ~ C(chas)", boston).predict({"chas": [1, 2]})


def test_summary_shows_the_fit(boston):
    fit = spam("medv ~ s(rm, 4) + ptratio + C(chas)", boston, lam=0)
    text = str(fit.summary())
    for part in ("506 used", "gaussian", f"{fit.cp:.5g}", f"{fit.gcv:.5g}", f"{fit.sigma2:.5g}"):
        assert part in text
    assert f"{fit.params['ptratio']:#.5g}" in text
    assert f"{1 - fit.deviance / (506 * boston.medv.var(ddof=0)):.1%}" in text
    assert list(fit.summary().coefficients.index) == ["(Intercept)", "ptratio", "C(chas)[1]"]


def test_summary_of_10000_terms_fits_a_screen():
    data = datasets.make_additive(100, 10_000).add_prefix("a_rather_long_name_" * 3)
    formula = f"{data.columns[-1]} ~ " + " + ".join(data.columns[:5000]) + " + s(.)"
    lines = str(spam(formula, data, n_lam=5).at(-1).summary()).splitlines()
    assert len(lines) <= 50
    assert max(map(len, lines)) <= 80


def test_html_escapes_names():
    html = spam("y ~ s(.)", simulate().rename(columns={"x0": "<i>"})).summary()._repr_html_()
    assert "<th>s(&lt;i&gt;)</th>" in html
    assert "<i>" not in html


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize("value", [0, 1])
def test_a_constant_response(family, value):
    fit = spam("y ~ s(.)", simulate().assign(y=value), family=family)
    assert fit.selected == []
    assert_allclose(fit.fittedvalues, value, atol=1e-8)
    assert "response is constant" in str(fit.summary())


def test_a_family_without_an_intercept_shows_none(monkeypatch):
    fit = spam("y ~ x2", simulate())
    slope = fit.params["x2"]
    monkeypatch.setattr(type(fit._fitted.settings.family), "has_intercept", False)
    assert fit.params.to_dict() == {"x2": slope}
    assert f"{slope:#.5g}" in str(fit.summary())
    assert fit.at(0).params.empty
