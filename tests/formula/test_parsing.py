import numpy as np
import pandas as pd
import pytest
from formulaic import Formula
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from pyspam import SpamError, spam
from pyspam._formula.parsing import SumReader
from tests.formula.helpers import labels, run

OPERANDS = ["a", "b", ".", "1", "0", "s(.)", "s(a, df=3)", "log(a - b)", "`x+y`", "F.U", "{a + b}"]
SUMS = st.recursive(
    st.sampled_from(OPERANDS),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from([" + ", "+", " - ", ":", "*", "/"]), inner).map("".join),
        inner.map("({})".format),
        inner.map("(-{})".format),
        inner.map("({})^2".format),
    ),
    max_leaves=8,
)


def summands_or_none(method, text):
    try:
        return list(method(SumReader(["p", "q"]), text))
    except SpamError:
        return None


@settings(max_examples=400)
@given(SUMS)
def test_the_shortcut_agrees_with_the_parser(text):
    whole = summands_or_none(SumReader.read_whole, text)
    assert summands_or_none(SumReader.read_term_by_term, text) == whole


def test_thousands_of_terms():
    names = [f"x{k}" for k in range(3000)]
    frame = pd.DataFrame(np.eye(5, 3001), columns=["y", *names])
    smooths = [f"s({name})" for name in names]
    formula = f"y ~ ({' + '.join(smooths)}) - s(x0) + x1*x2"
    assert labels(formula, frame) == [*smooths[1:], "x1", "x2", "x1:x2"]


@pytest.mark.parametrize(
    ("right", "expected"),
    [
        (".^2", "a b t a:b a:t b:t"),
        (".*.", "a b t a:b a:t b:t"),
        (".*t", "a b t a:t b:t"),
        ("(. - t)**2", "a b a:b"),
        (".^2 - t", "a b a:b"),
        (".^2 - a:b", "a b t a:t b:t"),
        (".^2 + offset(t)", "a b a:b"),
        ("s(a) + .^2", "s(a) b t a:b a:t b:t"),
        ("s(.) + .^2", "s(a) s(b) s(t) a:b a:t b:t"),
        ("b + a %in% b", "b a:b"),
    ],
)
def test_operators(data, right, expected):
    assert labels(f"y ~ {right}", data.drop(columns="g")) == expected.split()


def test_the_square_of_the_dot_fits_a_product(data):
    frame = data[["a", "b"]].assign(y=2 * data.a * data.b)
    assert_allclose(spam("y ~ .^2", frame, lam=0, tol=1e-9).params["a:b"], 2)


def test_a_crossed_dot_keeps_to_the_limits():
    frame = pd.DataFrame(np.eye(3, 190)).rename(columns={0: "y"})
    with pytest.raises(SpamError, match="over 20,000 products"):
        run("y ~ .^2", frame)


@pytest.mark.parametrize(
    ("written", "plain"),
    [
        ("y ∼ . − b", "y ~ . - b"),
        ("y ~ s(a,\xa0bs=“cos”) + I(g == ‘p’)", "y ~ s(a, bs=\"cos\") + I(g == 'p')"),
        ("y ~ as.factor(t)", "y ~ C(t)"),
        ("y ~ s(a, k=4, fx=TRUE) + s(b, k=-1, fx=T)", "y ~ s(a, df=3) + s(b)"),
        ("y ~ ti(a, b, k=c(3, 4))", "y ~ ti(a, b, df=(2, 3))"),
    ],
)
def test_other_spellings(written, plain):
    assert run(written)[0].terms == run(plain)[0].terms


def test_typeset_signs_stay_in_quoted_names(data):
    assert labels("y ~ `a−b`", data.rename(columns={"a": "a−b"})) == ["a−b"]


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("a + frailty(g)", r"\(1 \| g\) and fit with adaptive_spam"),
        ("s(.)^2", r"s\(\.\) cannot be crossed"),
        ("a:--b", "lacks a term"),
        ("a b", "Cannot read"),
        ("g %in% c('p')", r"in I\(\)"),
        ("I(a * t %in% c(1, 2))", "brackets"),
        ("I(t %% 2)", "write % for"),
        ("as.numeric(a > 0)", "astype"),
        ("s(a, fx=FALSE)", "df='auto'"),
        ("s(g, bs='re', df=3)", "no other option"),
    ],
)
def test_advice(right, message):
    with pytest.raises(SpamError, match=message):
        run(f"y ~ {right}")


@pytest.mark.parametrize("term", ["ns(a, b + 1)", "poly(a, b)"])
def test_a_callers_variable_does_not_make_a_column_the_df(term):
    with pytest.raises(SpamError, match="b is a column"):
        run(f"y ~ {term}", b=4)


@pytest.mark.parametrize(("name", "n_levels"), [("g", 3), ("t", 30)])
def test_the_groups_of_a_random_effect_are_read_as_a_factor(name, n_levels):
    spec, _ = run(f'y ~ s({name}, bs="re")')
    options = {"bs": "re", "groups": 1, "intercept": True}
    assert spec.terms == [(f"s({name})", "random", (0,), options)]
    assert spec.n_levels == [n_levels]


def test_a_formulaic_formula(data):
    data["a b"] = data.a**2
    text = "log(t) ~ s(a, df=3) + `a b` + {a * b} + poly(b, 2) + g + g:b"
    fit = spam(Formula(text), data, lam=0.01)
    assert fit._fitted.spec.formula == text
    assert_allclose(fit.fittedvalues, spam(text, data, lam=0.01).fittedvalues)


def test_an_estimator_takes_a_formulaic_formula(data):
    sklearn = pytest.importorskip("pyspam.sklearn")
    model = sklearn.SpamRegressor(Formula("s(a, df=3) + b")).fit(data[["a", "b"]], data.y)
    assert list(model.results_.terms.index) == ["s(a)", "b"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y ~ a - 1", "intercept"),
        ("y ~ a | b", "several parts"),
        ("y + t ~ a", "one response"),
        ("a + b", "needs a response"),
    ],
)
def test_formulaic_formulas_that_are_refused(text, message):
    with pytest.raises(SpamError, match=message):
        run(Formula(text))
