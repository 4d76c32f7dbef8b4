import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pyspam import SpamError, spam
from pyspam._formula import read
from pyspam._model.families import FAMILIES
from tests.formula.helpers import reload, run

CONTEXT = {"np": np, "log": math.log, "c": 2, "a": 99, "shift": lambda x, by: x + by}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a^2 + 1", lambda d: d.a**2 + 1),
        ("t ** -1", lambda d: 1 / d.t),
        ("log(t)", lambda d: np.log(d.t)),
        ("scale(a)", lambda d: (d.a - d.a.mean()) / d.a.std()),
        ("center(a)**2", lambda d: (d.a - d.a.mean()) ** 2),
        ("(a - a.mean()) / np.std(a)", lambda d: (d.a - d.a.mean()) / d.a.std(ddof=0)),
        ("a.clip(upper=a.quantile(0.8))", lambda d: np.minimum(d.a, np.quantile(d.a, 0.8))),
        ("a > 0 & b > 0", lambda d: (d.a > 0) & (d.b > 0)),
        ("1 * (a > 0) + (b > 0)", lambda d: 1 * (d.a > 0) + (d.b > 0)),
        ("3 < t <= 9", lambda d: d.t.between(4, 9)),
        ("np.where(g == 'p', a, 0)", lambda d: d.a * (d.g == "p")),
        ("g.str.upper() in ['P', 'R']", lambda d: d.g != "q"),
        ("g.map({'p': 1, 'q': 2, 'r': 5})", lambda d: [2, 1, 5] * 10),
        ("shift(a, by=c)", lambda d: d.a + 2),
        ("np.sinc(a)", lambda d: np.sinc(d.a)),
    ],
)
def test_values_do_not_depend_on_the_batch(data, text, expected):
    spec, rows = run(f"y ~ s({text})", data, **CONTEXT)
    assert_allclose(rows.sample.x[0], np.asarray(expected(data), float))
    assert_allclose(spec.encode(data[5:6], [0]), rows.sample.x[:, 5:6])
    assert spec.encode(data[:0], [0]).shape == (1, 0)


def test_missing_inputs_stay_missing_unless_filled(data):
    data.loc[3, "a"] = np.nan
    spec, rows = run("y ~ I(a > 0) + a.fillna(7) + where(a.isna(), 5, a)", data)
    assert rows.missing == {"I(a > 0)": 1}
    assert spec.variables[0].levels == (False, True)
    assert_array_equal(spec.encode(data[3:4], range(3)), [[np.nan], [7], [5]])


def test_hours_are_those_of_the_fitted_zone(data):
    data["when"] = pd.date_range("2020-01-01", periods=30, freq="h", tz="Asia/Tokyo")
    spec, _ = run("y ~ s(when.dt.hour)", data)
    moved = data.assign(when=data.when.dt.tz_convert("UTC"))
    assert_array_equal(spec.encode(moved, [0])[0], np.arange(30) % 24)


def test_a_function_cannot_change_the_frame(data):
    def spoil(x):
        x.iloc[:] = 0.0
        return x

    before = data.copy()
    run("y ~ spoil(a)", data, spoil=spoil)
    pd.testing.assert_frame_equal(data, before)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("log(a)", r"log\(a\) is not defined where a = -0.1"),
        ("I(1 / (t - 3))", "infinite in row 2"),
        ("np.log(t, a)", "takes 1 argument"),
        ("I(g * 3)", "the text 'q'"),
        ("demean(a)", "depends on the other rows"),
        ("np.cumsum(a)", "depends on the other rows"),
        ("a.rank()", "depends on the other rows"),
        ("a.__class__", "does not allow"),
        ("I([v for v in a])", "does not allow"),
        ("open('file')", r"open\(\) .* is not defined"),
        ("lgo(t)", "Did you mean 'log'"),
        ("I(a + outside)", "'outside' is not a column"),
        ("log(demean)", "no column 'demean'"),
        ("max(a, b)", r"maximum\(\)"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(SpamError, match=message):
        run(f"y ~ {text}", np=np, demean=lambda x: x - x.mean(), outside=np.ones(30))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x.pow(2)", lambda d: d.x**2),
        ("x.apply(square)", lambda d: d.x**2),
        ("np.sinc(x)", lambda d: np.sinc(d.x)),
        ("np.nan_to_num(gap)", lambda d: d.gap.fillna(0)),
        ("I((square(gap) > 4) * 1)", lambda d: (d.gap**2 > 4).mask(d.gap.isna()).dropna()),
        ("I(x - x.skew())", lambda d: d.x - d.x.skew()),
        ("I(x & 1)", lambda d: d.x & 1),
        ("I(~x)", lambda d: ~d.x),
        ("I(1 * (x & 3 > 1))", lambda d: (d.x & 3) > 1),
        ("I(1 * (x > 1 & y > 4))", lambda d: (d.x > 1) & (d.y > 4)),
        ("I(1 * ((x > 1) & y > 4))", lambda d: (d.x > 1) & (d.y > 4)),
        ("I(1 * ((x > 1) + (y > 4)))", lambda d: 1 * (d.x > 1) + 1 * (d.y > 4)),
        ("I(table[x + 1])", lambda d: 10 * d.x + 10),
        ("I(x * table.sum())", lambda d: 280 * d.x),
        ("np.select([x > 2, y > 9], [1, 2], 0)", lambda d: np.where(d.x > 2, 1, 2 * (d.y > 9))),
        ("np.mean([x, y], axis=0)", lambda d: (d.x + d.y) / 2),
        ("I(x - x[y > 9].mean())", lambda d: d.x - d.x[10:].mean()),
        ("I(x / gap.size)", lambda d: d.x / 20),
        ("I(1 * gap.isin([1]))", lambda d: d.gap == 1),
    ],
)
def test_code_outside_the_safe_set_runs_at_the_fit(text, expected):
    frame = pd.DataFrame({"x": np.arange(20) ** 2 % 7, "y": np.arange(20.0)})
    frame["gap"] = frame.x.mask(frame.y == 3)
    options = {"family": FAMILIES["gaussian"], "weights": None, "na_action": "drop"}
    rows = read(
        f"y ~ {text}", frame, context={"square": np.square, "table": 10 * np.arange(8)}, **options
    )[1]
    np.testing.assert_allclose(rows.sample.x[0], expected(frame).astype(float))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("log(t, 2)", lambda d: np.log2(d.t)),
        ("log(t, base=10)", lambda d: np.log10(d.t)),
        ("g %in% c('p', 'r') & t > 3", lambda d: (d.g != "q") & (d.t > 3)),
        ("ifelse(a > 0 && b > 0, TRUE, FALSE)", lambda d: (d.a > 0) & (d.b > 0)),
    ],
)
def test_r_spellings(data, text, expected):
    assert_allclose(run(f"y ~ s({text})", data)[1].sample.x[0], expected(data).astype(float))


def test_an_expression_is_fitted_with_the_callers_names(data):
    step = 2

    def shifted(x, by):
        return np.exp(x + by)

    fit = spam("y ~ shifted(a, by=step)", data, lam=0)
    assert_allclose(fit.params[::-1], np.polyfit(shifted(data.a, step), data.y, 1))
    assert fit.predict(data[5:6]).item() == pytest.approx(fit.fittedvalues[5])


@pytest.mark.parametrize("fitted", [bool, int])
@pytest.mark.parametrize("new", [bool, int])
def test_truth_values_add_up(fitted, new):
    flags = pd.DataFrame({"a": [1, 1, 0], "b": [1, 0, 0]})
    spec, _ = run("y ~ I(a + b)", flags.astype(fitted).assign(y=0.0))
    assert_array_equal(reload(spec).encode(flags.astype(new), [0]), [[2, 1, 0]])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("g >= 'mid'", [1, 0]),
        ("g.between('mid', 'high')", [1, 0]),
        ("g.fillna('low') > 'low'", [1, 0]),
        ("g.cat.codes", [2, 0]),
        ("codes(g)", [2, 0]),
    ],
)
@pytest.mark.parametrize("dtype", [object, "category"])
def test_the_categories_of_the_fit_are_remembered(text, expected, dtype):
    def codes(g):
        return g.cat.codes

    order = ["low", "mid", "high"]
    frame = pd.DataFrame({"y": 0.0, "g": pd.Categorical(order, order, ordered=True)})
    spec = reload(run(f"y ~ s({text})", frame, codes=codes)[0], codes=codes)
    assert_array_equal(
        spec.encode(pd.DataFrame({"g": ["high", "low"]}, dtype=dtype), [0]), [expected]
    )
    with pytest.raises(SpamError, match="'top' is not among the categories"):
        spec.encode({"g": ["top"]}, [0])


@pytest.mark.parametrize(
    "text",
    [
        "pd.cut(k, 3, labels=False)",
        "pd.cut(k, 3)",
        "pd.qcut(k, 2, labels=False)",
        "codes(g)",
        "capped(t)",
    ],
)
def test_bins_and_codes_from_the_batch_are_refused(data, text):
    data["k"] = (data.t + 1) % 5
    functions = {
        "capped": lambda x: x.clip(upper=x.quantile(0.98)),
        "codes": lambda x: pd.factorize(x, sort=True)[0],
    }
    with pytest.raises(SpamError, match="depends on the other rows"):
        run(f"y ~ {text}", data, pd=pd, **functions)


def test_fixed_bins_are_allowed(data):
    spec, _ = run("y ~ pd.cut(t, [0, 10, 30])", data, pd=pd)
    assert_array_equal(spec.encode({"t": [25]}, [0]), [[1]])


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float64"])
@pytest.mark.parametrize(
    "text", ["k > 0.2", "k == 0.2", "0.3 >= k", "abs(k) <= 0.1", "2 * k > 0.4"]
)
def test_thresholds_are_those_of_pandas(dtype, text):
    frame = pd.DataFrame({"y": 0.0, "k": pd.Series([0.1, 0.2, 0.3], dtype=dtype)})
    spec = reload(run(f"y ~ s({text})", frame)[0])
    assert_array_equal(spec.encode(frame, [0])[0], eval(text, {"k": frame.k}).astype(float))


@pytest.mark.parametrize(
    ("part", "expected"),
    [("day_of_week", 3), ("dayofweek", 3), ("day_of_year", 60), ("is_month_end", 1)],
)
def test_date_parts_can_be_saved(data, part, expected):
    data["when"] = pd.date_range("2024", periods=30)
    spec = reload(run(f"y ~ s(when.dt.{part})", data)[0])
    assert spec.encode({"when": [pd.Timestamp("2024-02-29")]}, [0]).item() == expected
