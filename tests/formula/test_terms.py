import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from pyspam import SpamError, spam
from tests.formula.helpers import labels, run, sample_frame


@pytest.mark.parametrize(
    ("right", "expected"),
    [
        ("1", ""),
        ("s(.)", "s(a); s(b); s(t); g"),
        (".", "a; b; t; g"),
        ("b + s(., df=3) + C(g) + offset(log(t))", "b; s(a); C(g)"),
        ("(s(.) - s(t)) - g", "s(a); s(b)"),
        ("s(.) - s(a) + s(a, df=3)", "s(b); s(t); g; s(a)"),
        ("s(.) + ti(a, b) + s(t, by=g, df=3)", "s(a); s(b); s(t); g; ti(a, b); s(t, by=g)"),
        ("a*factor(t) + a + C(t):a", "a; C(t); a:C(t)"),
        ("(a + b + t)**2 - a:t", "a; b; t; a:b; b:t"),
        ("g/a", "g; g:a"),
        ("s(a, 4) + s(a, k=5) + s(log(`t`)) + Q('b')", "s(a); s(log(t)); b"),
    ],
)
def test_labels(right, expected):
    assert "; ".join(labels(f"y ~ {right}")) == expected


def test_kinds_and_variables():
    spec, rows = run("y ~ s(t) + C(t) + t + s(a, by=g) + ti(a, t) + g:a")
    assert [(term.kind, term.variables) for term in spec.terms] == [
        ("smooth", (0,)),
        ("factor", (1,)),
        ("linear", (0,)),
        ("varying", (2, 3)),
        ("tensor", (2, 0)),
        ("product", (3, 2)),
    ]
    assert rows.sample.n_levels.tolist() == [0, 30, 0, 3]


@pytest.mark.parametrize(
    ("right", "flags"),
    [("a:g", (False, False)), ("a + a:g", (False, True)), ("s(.) + a:g", (True, True))],
)
def test_contrasts(right, flags):
    assert run(f"y ~ {right}")[0].terms[-1].options == {"contrasts": flags}


def test_options_are_evaluated_and_shared():
    formula = "y ~ s(., df=d, bs=f) + s(log(t), bs=f, df=d, by=g) + ti(a, b, k=(4, 5))"
    *smooths, factor, varying, tensor = run(formula, d=np.int64(3), f=sorted)[0].terms
    assert varying.options == {"df": 3, "bs": sorted}
    assert type(varying.options["df"]) is int
    assert all(term.options is varying.options for term in smooths)
    assert (factor.options, tensor.options) == ({}, {"df": (3, 4)})


def test_the_dot_skips_the_weights():
    assert labels("y ~ .", weights="t") == ["a", "b", "g"]


@pytest.mark.parametrize(
    "name", ["floor area", "F.Undergrad", "a-b", "class", "s", "C", "log", "np", "a`b", "é$", 7]
)
def test_any_column_name(data, name):
    frame, quoted = data[["y", "t"]].rename(columns={"t": name}), str(name).replace("`", "``")
    assert labels("y ~ s(.)", frame) == [f"s({name})"]
    spec, rows = run(f"y ~ s(`{quoted}`) + log(`{quoted}`) + np.sqrt(`{quoted}`)", frame)
    assert spec.terms[1].label == f"log({name})"
    assert_array_equal(rows.sample.x, [data.t, np.log(data.t), np.sqrt(data.t)])


@pytest.mark.parametrize("name", ["F.Undergrad", "class", "lambda", "s", "log", "1st"])
def test_names_that_need_no_backticks(data, name):
    x = run(f"y ~ s({name}) + log({name})", data.rename(columns={"t": name}))[1].sample.x
    assert_array_equal(x, [data.t, np.log(data.t)])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ s(aa)", "no column 'aa'. Did you mean 'a'"),
        ("y ~ s(a, 3) + s(a, 4)", r"s\(a\) twice"),
        ("y ~ s(a, df=3, k=4)", "only one of"),
        ("y ~ s(a, 3, df=4)", "twice"),
        ("y ~ s(a, bs=ll)", "bs='ll'"),
        ("y ~ ti(a, a)", "different variables"),
        ("y ~ s(a):g", "by=g"),
        ("y ~ s(., by=g)", "dot cannot be inside"),
        ("y ~ s(g)", r"holds the text 'q'.*C\(g\)"),
        ("y ~ a - b", "Cannot remove b"),
        ("y ~ a - 1", "intercept"),
        ("y ~ 0 + a", "intercept"),
        ("y ~ a:12", "Cannot read"),
        ("y ~ a +", "lacks a term"),
        ("y ~ s(a", "unclosed"),
        ("s(a)", "needs a response"),
        ("y ~ s(y)", "also a term"),
        ("y ~ poly(a, 3):g", "by=g"),
        ("y ~ t2(a, b)", r"te\(a, b\)"),
        ("y ~ (a + b + t + g)**9", "multiplies out"),
        ("y ~ a:b:t:g:log(t)", "crosses over 4"),
        ("y ~ C(a):C(b):g", "2,700 combinations"),
        ("y ~ " + "(" * 40 + "a" + ")" * 40, "nests"),
        ("y ~ I(" + "a + " * 200 + "a)", "chains over"),
    ],
    ids=lambda text: text[:30],
)
def test_refusals(formula, message):
    with pytest.raises(SpamError, match=message):
        run(formula)


def test_two_terms_with_one_label(data):
    with pytest.raises(SpamError, match=r"s\(a-b\) labels both.*'a-b'.*'a', 'b'"):
        run("y ~ s(`a-b`) + s(a-b)", data.assign(**{"a-b": data.t}))


TOKENS = "a b t g . s( ti( C( I( log( offset( ( ) ) ) , + + - * : / ** ^ 1 2 by= k= ` ' .mean() >"


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.lists(st.sampled_from(TOKENS.split()), max_size=9))
def test_any_formula_is_read_or_refused(tokens):
    try:
        spec, rows = run("y ~ " + "".join(tokens))
    except SpamError:
        return
    assert np.isfinite(rows.sample.x).all()
    assert_array_equal(spec.other_rows(sample_frame(), None, None, "").sample.x, rows.sample.x)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ s(a, df=0)", {}, r"In s\(a\): df="),
        ("y ~ s(a, df=2.5)", {}, "whole number"),
        ("y ~ s(a, bw=1)", {}, "bw= is not an option"),
        ("y ~ s(a, bs='tp')", {}, "bs='tp' is not known"),
        ("y ~ s(a, bs='ll', df=3, bw=1)", {}, "only one of"),
        ("y ~ ti(a, b, bs='ll')", {}, r"ti\(a, b\).*not 'll'"),
        ("y ~ s(a)", {"penalty": {"s(aa)": 0}}, r"Did you mean 's\(a\)'"),
        ("y ~ a", {"lam": 1, "n_lam": 5}, "either lam"),
    ],
)
def test_bad_options_name_their_cause(data, formula, options, message):
    with pytest.raises(SpamError, match=message):
        spam(formula, data, **options)


@pytest.mark.parametrize("value", [-1, "odd", np.nan])
@pytest.mark.parametrize("name", sorted(spam.__kwdefaults__.keys() - {"weights"}))
def test_a_bad_argument_is_named(data, name, value):
    with pytest.raises(SpamError, match=name):
        spam("y ~ a", data, **{name: value})


def test_df_has_three_spellings(data):
    assert {spam(f"y ~ s(a, {df})", data, lam=0).df for df in ("3", "df=3", "k=4")} == {4}


def test_the_intercept_alone_is_the_mean(data):
    assert spam("y ~ 1", data).intercept == pytest.approx(data.y.mean())
