import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pyspam import SpamError, spam
from tests.direct import simulate


@pytest.fixture
def data():
    frame = simulate(90, 3)
    return frame.assign(g=list("abc") * 30, t=np.arange(1, 91), hit=frame.y > 0)


def labels(formula, data):
    return list(spam(formula, data, lam=0.1).terms.index)


def test_labels_and_the_dot(data):
    assert labels("y ~ s(.)", data) == ["s(x0)", "s(x1)", "s(x2)", "g", "s(t)", "hit"]
    formula = "y ~ x1 + s(., df=3) - s(x0) - hit + C(g) + offset(log(t))"
    assert labels(formula, data) == ["x1", "s(x2)", "C(g)"]
    formula = "y ~ 1 + (x0 + I(x0**2)) + s(np.log(t), k=4) + x0"
    assert labels(formula, data) == ["x0", "I(x0**2)", "s(np.log(t))"]
    assert spam("y ~ 1", data).intercept == pytest.approx(data.y.mean())


@pytest.mark.parametrize(
    "name", ["floor area", "F.Undergrad", "a-b", "class", "s", "log", "a`b", "é$", 7]
)
def test_any_column_name_works(data, name):
    renamed, quoted = data[["x0", "y"]].rename(columns={"x0": name}), str(name).replace("`", "``")
    expected = spam("y ~ s(x0)", data, lam=0.1).fittedvalues
    for formula in ("y ~ s(.)", f"y ~ s(`{quoted}`)", f"y ~ s(2 * `{quoted}`)"):
        assert_allclose(spam(formula, renamed, lam=0.1).predict(renamed), expected)
    assert labels(f"y ~ s(`{quoted}`)", renamed) == [f"s({name})"]


def test_dotted_names_need_no_backticks(data):
    data["F.Undergrad"] = data.t
    assert labels("y ~ s(F.Undergrad) + log(F.Undergrad)", data) == [
        "s(F.Undergrad)",
        "log(F.Undergrad)",
    ]


def test_df_has_three_spellings(data):
    assert {spam(f"y ~ s(x0, {o})", data, lam=0).df for o in ("3", "df=3", "k=4")} == {4}


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("I(x0^2 + 1)", lambda d: d.x0**2 + 1),
        ("{x0 * x1}", lambda d: d.x0 * d.x1),
        ("scale(x0)", lambda d: (d.x0 - d.x0.mean()) / d.x0.std()),
        ("I((x0 - x0.mean())**2)", lambda d: (d.x0 - d.x0.mean()) ** 2),
        ("np.log(t).clip(1, 3)", lambda d: np.log(d.t).clip(1, 3)),
        ("shifted(x0, by=step)", lambda d: np.exp(d.x0 + 2)),
    ],
)
def test_expressions_are_replayed_row_by_row(data, text, column):
    step = 2  # noqa: F841

    def shifted(x, by):
        return np.exp(x + by)

    fit = spam(f"y ~ {text}", data, lam=0)
    assert_allclose(fit.params[::-1], np.polyfit(column(data), data.y, 1))
    assert fit.predict(data[5:6]).item() == pytest.approx(fit.fittedvalues[5])


def test_missing_rows_are_dropped_once_and_counted(data):
    data.loc[[1, 2], "x0"], data.loc[[2, 3], "g"], data.loc[4, "y"] = np.nan, None, np.nan
    data.index = data.index // 2
    before = data.copy()
    fit, formula = spam("y ~ s(x0) + g + I(x0 > 1)", data), "y ~ s(x0) + g + I(x0 > 1)"
    assert_allclose(fit.norms, spam(formula, data.dropna()).norms)
    assert fit.fittedvalues.index.equals(data.dropna().index)
    assert "86 used, 4 dropped" in str(fit.summary())
    assert list(np.flatnonzero(fit.at(-1).predict(data).isna())) == [1, 2, 3]
    pd.testing.assert_frame_equal(data, before)
    with pytest.raises(SpamError, match=r"missing in x0 \(2\)"):
        spam(formula, data, na_action="raise")


def test_column_types(data):
    expected = spam("y ~ s(t) + g", data, lam=0).fittedvalues
    for number, text in (("Int64", "string"), ("float32", "category"), (object, object)):
        other = data.astype({"t": number, "g": text})
        assert_allclose(spam("y ~ s(t) + g", other, lam=0).predict(data), expected)


def test_every_form_of_binomial_response():
    rng = np.random.default_rng(0)
    x = np.repeat(np.linspace(-2, 2, 20), 10)
    rows = pd.DataFrame({"x": x, "y": rng.random(200) < 1 / (1 + np.exp(-x))})
    groups = (
        rows.groupby("x", as_index=False).agg(wins=("y", "sum"), share=("y", "mean")).assign(n=10)
    )
    options = {"family": "binomial", "lam": 0.05}
    labelled = spam("y ~ x", rows.assign(y=np.where(rows.y, "yes", "no")), **options)
    for fit in (
        labelled,
        spam("y ~ x", rows.assign(y=rows.y * 1), **options),
        spam("share ~ x", groups, weights="n", **options),
        spam("cbind(wins, n - wins) ~ x", groups, **options),
    ):
        assert_allclose(fit.params, spam("y ~ x", rows, **options).params, atol=1e-6)
    assert list(labelled.predict({"x": [-9, 9]}, type="class")) == ["no", "yes"]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ s(x00)", {}, "no column 'x00'. Did you mean 'x0'"),
        ("y ~ log(size)", {}, "no column 'size'"),
        ("y ~ s(g)", {}, r"g must be numeric.*'a'.*C\(g\)"),
        ("y ~ s(1 / (t - 3))", {}, "infinite in row 2"),
        ("y ~ log(x0)", {}, r"log\(x0\) is not defined where x0 = -"),
        ("y ~ x0.rank()", {}, "depends on the other rows"),
        ("y ~ s(x0, df=0)", {}, r"In s\(x0\): df="),
        ("y ~ s(x0, df=2.5)", {}, "whole number"),
        ("y ~ s(x0, bw=1)", {}, "bw= is not an option"),
        ("y ~ s(x0, bs='tp')", {}, "bs='tp' is not known"),
        ("y ~ s(x0, bs='ll', df=3, bw=1)", {}, "only one of"),
        ("y ~ s(x0, x1)", {}, "one variable"),
        ("y ~ s(x0, 3) + s(x0, 4)", {}, "twice"),
        ("y ~ ti(x0, x1, bs='ll')", {}, r"ti\(x0, x1\).*not 'll'"),
        ("y ~ x0 - 1", {}, "intercept"),
        ("y ~ x0 - x1", {}, "Cannot remove x1"),
        ("y ~ s(x0", {}, "unclosed"),
        ("y ~ x0 +", {}, "lacks a term"),
        ("y ~ x0 x1", {}, "Cannot read"),
        ("s(x0)", {}, "needs a response"),
        ("y ~ s(y)", {}, "also a term"),
        ("g ~ x0", {}, "holds the text 'a'"),
        ("g ~ x0", {"family": "binomial"}, "g has 3"),
        ("y ~ x0", {"family": "poisson"}, "cannot be negative"),
        ("I(t / 90) ~ x0", {"family": "binomial"}, "trial counts"),
        ("y ~ x0", {"weights": "x1"}, "weights .x1. cannot be negative"),
        ("y ~ x0", {"weights": [1, 2]}, "90 numbers"),
        ("y ~ x0", {"weights": pd.Series(1, range(1, 91))}, "index of weights"),
        ("y ~ x0", {"weights": np.zeros(90)}, "zero weight"),
        ("y ~ s(x0)", {"penalty": {"s(x00)": 0}}, r"Did you mean 's\(x0\)'"),
        ("y ~ x0", {"lam": 1, "n_lam": 5}, "either lam"),
    ],
)
def test_bad_input_names_its_cause(data, formula, options, message):
    with pytest.raises(SpamError, match=message):
        spam(formula, data, **options)


@pytest.mark.parametrize("value", [-1, "odd", np.nan])
@pytest.mark.parametrize("name", sorted(spam.__kwdefaults__.keys() - {"weights"}))
def test_a_bad_option_is_named(data, name, value):
    with pytest.raises(SpamError, match=name):
        spam("y ~ x0", data, **{name: value})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d[:0], "empty"),
        (lambda d: d.to_numpy(), "must be a pandas DataFrame"),
        (lambda d: d.assign(x1=-np.inf), "x1 is infinite"),
        (lambda d: d.assign(y=np.inf), "y is infinite"),
        (lambda d: d.assign(x1=np.nan), r"Only 0 of 90 rows.*x1 \(90\)"),
        (lambda d: d.rename(columns={"x1": "x0"}), "several columns named 'x0'"),
        (lambda d: d.assign(x1=[f"{k},5" for k in d.t]), "x1 looks like numbers read as text"),
        (lambda d: d.assign(x1=[f"id{k}" for k in d.t]), "x1 has 90 levels"),
    ],
)
def test_a_bad_frame_names_its_cause(data, change, message):
    with pytest.raises(SpamError, match=message):
        spam("y ~ s(.)", change(data))


def test_a_column_is_not_mistaken_for_an_expression(data):
    data["x0-x1"] = data.x2
    with pytest.raises(SpamError, match="labels both"):
        spam("y ~ s(`x0-x1`) + s(x0-x1)", data)
