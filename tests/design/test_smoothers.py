import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline, CubicSpline
from scipy.optimize import brentq

from pyspam import SpamError, spam
from tests import direct
from tests.direct import curves, simulate


def cubic(x, y, w):
    return np.polynomial.Polynomial.fit(x, y, min(3, len(x) - 1), w=np.sqrt(w))(x)


def by_rank(x, y, w):
    return cubic(np.arange(len(x)), y, w)


SMOOTHERS = ["'cr'", "'cos'", "'poly'", "'cc'", "'bs'", "'ps'", "'ll'", "'nw'", "by_rank"]


def assert_within(found, expected, share):
    assert list(found.any(axis=1)) == list(expected.any(axis=1))
    assert np.abs(found - expected).max() < share * np.abs(expected).max()


@pytest.mark.parametrize("bs", ["ll", "nw"])
@pytest.mark.parametrize(
    ("kernel", "bw"), [("gaussian", 0.3), ("epanechnikov", 0.8), ("tricube", 0.9)]
)
@pytest.mark.parametrize(("family", "lam"), [("gaussian", 0.1), ("binomial", 0.04)])
def test_kernel_fits_equal_the_papers_updates(family, lam, kernel, bw, bs):
    data = simulate(300, 5, family, rho=0.3)
    fit = spam("y ~ s(., bs=bs, bw=bw, kernel=kernel)", data, family=family, lam=lam)
    matrices = [direct.local(data[name], bw, kernel, bs == "ll") for name in data.columns[:-1]]
    solve = direct.backfit if family == "gaussian" else direct.local_scoring
    assert_within(curves(fit, data), solve(matrices, data.y.to_numpy(), lam), 0.01)
    assert fit.terms["df"].iloc[0] == pytest.approx(np.trace(matrices[0]) - 1, rel=0.02)


def test_smoothers_mix_with_linear_terms_and_factors():
    data = simulate(250, 4).assign(g=lambda d: np.digitize(d.x2, [-1, 0, 1]))
    fit = spam("y ~ s(x0, bs='ll') + s(x1, 4) + x2 + C(g)", data, lam=0.03)
    matrices = [
        direct.local(data.x0, 1.06 * data.x0.std() * 250**-0.2),
        direct.projection(direct.natural_basis(data.x1, 4)),
        direct.projection(data.x2),
        direct.projection(np.eye(4)[data.g][:, 1:]),
    ]
    assert_within(curves(fit, data), direct.backfit(matrices, data.y.to_numpy(), 0.03), 0.01)


def test_local_linear_on_skewed_columns(boston):
    names = ["lstat", "rm", "dis"]
    fit = spam(
        "medv ~ " + "+".join(f"s({n}, bs='ll', bw={boston[n].std() / 2})" for n in names),
        boston,
        lam=0.3,
    )
    matrices = [direct.local(boston[name], boston[name].std() / 2) for name in names]
    assert_within(curves(fit, boston), direct.backfit(matrices, boston.medv.to_numpy(), 0.3), 0.01)


def test_a_huge_bandwidth_gives_the_lasso(boston):
    smooth, lasso = (
        spam(f, boston, n_lam=10, tol=1e-6) for f in ("medv ~ s(., bs='ll', bw=1e9)", "medv ~ .")
    )
    assert_allclose(smooth.norms, lasso.norms, atol=1e-4)
    assert_allclose(smooth.path["df"], lasso.path["df"], atol=1e-6)


def reference_matrix(bs, x):
    t = (x - x.min()) / np.ptp(x)
    if bs == "'ps'":
        b = BSpline.design_matrix(17 * t, np.arange(-3.0, 21), 3).toarray()
        d = np.diff(np.eye(20), 2, axis=0)

        def matrix(log_k):
            return b @ np.linalg.solve(b.T @ b + np.exp(log_k) * d.T @ d, b.T)

        return matrix(brentq(lambda k: np.trace(matrix(k)) - 4, -10, 15))
    if bs == "'cc'":
        knots = np.quantile(t, np.linspace(0, 1, 5))
        return direct.projection(
            CubicSpline(knots, np.eye(4)[[0, 1, 2, 3, 0], :3], bc_type="periodic")(t)
        )
    k = np.arange(1, 4)
    return direct.projection(np.cos(np.pi * t[:, None] * k) if bs == "'cos'" else t[:, None] ** k)


@pytest.mark.parametrize("bs", ["'cos'", "'poly'", "'cc'", "'ps'", "cubic"])
def test_other_smoothers_equal_figure_1(bs):
    data = simulate(120, 4)
    df = "" if bs == "cubic" else ", df=3"
    fit = spam(f"y ~ s(., bs={bs}{df})", data, lam=0.05)
    matrices = [reference_matrix(bs, data[name].to_numpy()) for name in data.columns[:-1]]
    assert_within(curves(fit, data), direct.backfit(matrices, data.y.to_numpy(), 0.05), 1e-5)


@pytest.mark.parametrize("bs", ["ll", "nw", "ps"])
def test_df_sets_the_trace(boston, bs):
    fit = spam("medv ~ s(lstat, bs=bs, df=4.5) + s(crim, bs=bs, df=3)", boston, lam=0.01)
    assert_allclose(fit.terms["df"], [4.5, 3], atol=0.02)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize("bs", SMOOTHERS)
def test_every_smoother_and_family_on_awkward_columns(bs, family):
    data = simulate(300, 4, family).assign(
        constant=3.0,
        binary=lambda d: 1.0 * (d.x2 > 0),
        copy=lambda d: d.x0,
        mostly_zero=lambda d: np.where(d.x3 > 1.7, d.x3, 0),
        outlier=lambda d: np.r_[1e6, d.x1[1:]],
        large=lambda d: 1e9 + d.x3.round(),
    )
    fit = spam(f"y ~ s(., bs={bs})", data, family=family, n_lam=8, lam_min_ratio=0.1).at(-1)
    terms = fit.predict(data, type="terms")
    assert fit.deviance < 0.95 * fit.null_deviance
    assert "s(constant)" not in fit.selected
    assert_allclose(terms.mean(), 0, atol=1e-6)
    assert_allclose(np.sqrt((terms**2).mean()), fit.terms["norm"][fit.selected], rtol=1e-5)
    assert_allclose(fit.predict(data), fit.fittedvalues, rtol=1e-12)
    assert fit.predict(data[7:8]).item() == pytest.approx(fit.fittedvalues[7], rel=1e-12)


@pytest.mark.parametrize("bs", ["'cr'", "'poly'", "'ps'", "'ll'", "cubic"])
def test_extrapolation(bs):
    data = pd.DataFrame({"x": np.linspace(0, 1, 50)}).assign(y=lambda d: 3 * d.x)
    new = pd.DataFrame({"x": [-2.0, 5.0]})
    assert_allclose(spam(f"y ~ s(x, bs={bs})", data, lam=0).predict(new), [0, 3], atol=1e-5)
    fit = spam(f"y ~ s(x, bs={bs})", data, lam=0, extrapolate="linear")
    assert_allclose(fit.predict(new), [-6, 15], atol=1e-4)


def test_a_cyclic_curve_repeats():
    data = pd.DataFrame({"hour": np.arange(240) % 24}).assign(
        y=lambda d: np.cos(d.hour * np.pi / 12)
    )
    fit = spam("y ~ s(hour, bs='cc', period=24)", data, lam=0)
    assert_allclose(fit.predict({"hour": [0, 24, -12, 54]}), [1, 1, -1, 0], atol=0.01)


def test_an_outlier_costs_a_spline_no_precision():
    data = simulate(100, 3).assign(x0=lambda d: np.r_[-1e7, d.x0[1:]], y=lambda d: 2 * d.x0 / 1e7)
    assert_allclose(spam("y ~ s(x0, 5)", data, lam=0).resid, 0, atol=1e-9)


def test_a_smoother_that_is_not_linear_is_refused():
    with pytest.raises(SpamError, match=r"s\(x0\).*not linear"):
        spam("y ~ s(x0, bs=f)", simulate(), context={"f": lambda x, y, w: np.clip(y, -1, 1)})


@pytest.mark.parametrize("bs", ["cr", "cc"])
def test_splines_take_up_to_500_df(bs):
    x = np.linspace(0, 1, 2000)
    data = pd.DataFrame({"x": x, "y": np.sin(80 * np.pi * x)})
    fit = spam("y ~ s(x, bs=bs, df=500)", data, lam=0)
    assert fit.df == 501
    assert_allclose(fit.resid, 0, atol=1e-3)
    with pytest.raises(SpamError, match="from 1 to 500"):
        spam("y ~ s(x, bs=bs, df=501)", data)
