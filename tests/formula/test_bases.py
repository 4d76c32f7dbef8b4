import pickle

import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pyspam
from pyspam import SpamError, load, spam


@pytest.fixture
def curved():
    rng = np.random.default_rng(0)
    x = np.round(rng.gamma(3.0, size=200), 1)
    return pd.DataFrame({"x": x, "g": list("abcd") * 50, "y": np.sin(x) + rng.normal(size=200)})


def least_squares(matrix, y):
    return np.linalg.lstsq(np.asarray(matrix, float), y, rcond=None)[0]


@pytest.mark.parametrize(
    "term",
    [
        "poly(x, 2)",
        "poly(x, degree=3, raw=True)",
        "bs(x)",
        "bs(x, df=6)",
        "bs(x, df=5, degree=1, include_intercept=True)",
        "bs(x, df=3, degree=0)",
        "bs(x, knots=[2, 2, 4], degree=2, lower_bound=-1, upper_bound=20)",
        "cr(x, df=5)",
        "cr(x, df=4, constraints='center')",
        "cr(x, knots=[2, 4], lower_bound=-3)",
        "cc(x, df=5)",
        "cc(x, df=4, constraints='center', lower_bound=0, upper_bound=24)",
        "cc(x, knots=[2, 4, 5], lower_bound=1, upper_bound=7)",
    ],
)
def test_bases_span_what_formulaic_does(curved, term, tmp_path):
    matrix = formulaic.model_matrix(term, curved)
    new = pd.DataFrame({"x": np.linspace(curved.x.min(), curved.x.max(), 23)})
    expected = matrix.model_spec.get_model_matrix(new) @ least_squares(matrix, curved.y)
    fit = spam(f"y ~ {term}", curved, lam=0)
    assert fit.selected == [term]
    fit.save(tmp_path / "model.json")
    assert_allclose(pyspam.load(tmp_path / "model.json").predict(new), expected, atol=1e-7)


# From R: x <- (1:20)^1.5; y <- sin(1:20); predict(lm(y ~ TERM), data.frame(x=c(3, 30, 80)))
@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("ns(x, 4)", [0.3733452985, 0.0189161076, 0.0771666419]),
        ("ns(x, knots=c(10, 40))", [0.3515475429, -0.1180306031, 0.0802685839]),
        ("ns(x, df=3, Boundary.knots=c(0, 100))", [0.2849515726, -0.0874269755, 0.0973129142]),
        ("bs(x, 5)", [0.4843049078, 0.1257573518, -0.2147842952]),
        ("poly(x, 3, raw=TRUE)", [0.2494958129, -0.0415469534, 0.1056294058]),
    ],
)
def test_bases_give_the_values_of_r(term, expected):
    frame = pd.DataFrame({"x": np.arange(1, 21) ** 1.5, "y": np.sin(np.arange(1, 21))})
    fit = spam(f"y ~ {term}", frame, lam=0)
    assert_allclose(fit.predict({"x": [3, 30, 80]}), expected, atol=1e-8)


def test_bases_go_through_folds_gaps_and_refits(curved):
    curved.loc[:5, "x"] = np.nan
    fit = spam("y ~ bs(x, knots=[2, 4, 9])", curved, select="cv", na_action="indicator")
    assert_allclose(fit.predict(curved), fit.fittedvalues)
    assert fit.at(-1).refit(curved[curved.x < 8]).terms["df"].tolist() == [5]


@pytest.mark.parametrize(
    "term",
    [
        'C(g, contr.treatment("c"))',
        "C(g, contr.treatment(base='c'))",
        "C(g, Treatment(reference='c'))",
        "C(g, levels=['c', 'a', 'b', 'd'])",
        "relevel(factor(g), ref='c')",
    ],
)
def test_a_chosen_reference_level(curved, term, tmp_path):
    spam(f"y ~ {term}", curved, lam=0).save(tmp_path / "model.json")
    params = pyspam.load(tmp_path / "model.json").refit(curved).params
    means = curved.groupby("g").y.mean()
    assert list(params.index[1:]) == [f"{term}[{level}]" for level in "abd"]
    assert_allclose(params, [means.c, *(means.drop("c") - means.c)])


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("C(g, contr.treatment('z'))", "'z' is not a level"),
        ("C(g, contr.sum)", "only treatment"),
        ("C(g, levels=['a', 'b'])", "lacks 'c'"),
        ("bs(x, df=2)", "3 or more"),
        ("bs(x, df=4, knots=[2])", "only one of"),
        ("bs(x, lower_bound=2)", "beyond the bounds"),
        ("bs(x, extrapolation='zero')", "extrapolate="),
        ("ns(x, knots='a')", "list of numbers"),
        ("cr(x)", "df= or knots="),
        ("log(poly(x, 2))", "term of its own"),
    ],
)
def test_refusals(curved, term, message):
    with pytest.raises(SpamError, match=message):
        spam(f"y ~ {term}", curved)


def test_a_users_function_keeps_its_name(curved):
    fit = spam("y ~ poly(x, 2)", curved, lam=0, context={"poly": lambda x, k: x**k})
    assert_allclose(fit.params[::-1], np.polyfit(curved.x**2, curved.y, 1))


@pytest.mark.parametrize("term", ["s(x, df=4)", "s(x, k=5)", "s(x, 4, bs='cc', period=12)"])
def test_s_is_a_stateful_transform(curved, term):
    context = {"s": pyspam.s}
    matrix = formulaic.model_matrix(term, curved, context=context)
    assert_allclose(matrix.mean(), [1, 0, 0, 0, 0], atol=1e-12)
    new = pd.DataFrame({"x": [-1.0, np.nan, 2.5, 40.0]})
    model_spec = pickle.loads(pickle.dumps(matrix.model_spec))
    replayed = model_spec.get_model_matrix(new, context=context)
    expected = spam(f"y ~ {term}", curved, lam=0).predict(new).dropna()
    assert_allclose(replayed @ least_squares(matrix, curved.y), expected)


def test_s_refuses_a_smoother_without_a_basis(curved):
    with pytest.raises(SpamError, match="In a model matrix"):
        pyspam.s(curved.x, bs="ll")


def test_cut_is_a_factor_whose_breaks_are_fixed_by_the_fit(tmp_path):
    data = pd.DataFrame({"age": np.arange(18, 81), "y": np.sqrt(np.arange(63.0))})
    means = data.y.groupby(np.digitize(data.age, [33.5, 49, 64.5], right=True)).mean()
    for breaks in ("4", "c(0, 33.5, 49, 64.5, 200)", "breaks=4"):
        spam(f"y ~ cut(age, {breaks})", data, lam=0).save(tmp_path / "fit.json")
        fit = load(tmp_path / "fit.json")
        assert_allclose(fit.predict({"age": [5, 49, 50, 100]}), means)
        assert fit.params.index[1].endswith("[(33.5, 49.0]]")
    for breaks, message in {"1": "from 2 to", "c(20, 50)": "cut", "2.5": "number of"}.items():
        with pytest.raises(SpamError, match=message):
            spam(f"y ~ cut(age, {breaks})", data)


def test_a_knot_outside_the_values_is_noted():
    fit = spam("y ~ s(x, knots=[5, 50])", {"x": np.arange(20), "y": np.arange(20) % 3}, lam=0)
    assert "A knot is not inside the range of the values" in fit.summary().notes[0]


def test_the_ways_of_giving_knots_and_breaks():
    data = {"x": np.arange(20), "y": np.arange(20) % 3}
    for right, df in {
        "s(x, knots=7)": 3,
        "s(x, knots=np.linspace(3, 15, 3))": 5,
        "cut(x, c(-Inf, 7, Inf), right=FALSE)": 2,
        "cut(x, quantile(x, c(0, 0.5, 1)) + c(-1, 0, 0))": 2,
    }.items():
        assert spam(f"y ~ {right}", data, lam=0).df == df
    for right, message in {
        "s(x, knots=median(x))": "cannot read the column x",
        "cut(x, 3, labels=FALSE)": "no labels",
    }.items():
        with pytest.raises(SpamError, match=message):
            spam(f"y ~ {right}", data)
