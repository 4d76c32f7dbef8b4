import datetime
import io
import re
import tracemalloc
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pyspam import SpamError, spam
from pyspam._common.terms import UNSEEN
from tests.formula.helpers import labels, run


@pytest.mark.parametrize("number", ["Int64", "Float32", "uint8", object, "Sparse[float]"])
@pytest.mark.parametrize("text", ["string", "category", object])
def test_column_types(data, number, text):
    spec, rows = run("y ~ s(.)", data.astype({"t": number, "g": text}))
    assert_array_equal(rows.sample.x, [data.a, data.b, data.t, [1, 0, 2] * 10])
    assert_array_equal(spec.encode(data, range(4)), rows.sample.x)


def test_other_kinds_of_frame(data):
    pa = pytest.importorskip("pyarrow")
    pl = pytest.importorskip("polars")
    data["day"] = [datetime.date(1970, 1, k) for k in data.t]
    data["price"] = [Decimal(k) / 4 for k in data.t]
    data["flag"] = [True, False] * 14 + [True, None]
    expected = run("y ~ s(.)", data)[1].sample.x
    assert_array_equal(expected[4:], [data.t[:29] - 1, data.t[:29] / 4, data.t[:29] % 2])
    table = pa.table(data)
    backed = table.to_pandas(types_mapper=pd.ArrowDtype)
    for other in (table, backed, pl.from_arrow(table), data.to_dict("list")):
        assert_array_equal(run("y ~ s(.)", other)[1].sample.x, expected)


@pytest.mark.parametrize(
    "values",
    [
        pd.date_range("1970-01-02", periods=30),
        pd.date_range("1970-01-02 09:00", periods=30, tz="Asia/Tokyo"),
        pd.timedelta_range("1D", periods=30),
    ],
)
def test_times_are_days(data, values):
    spec, rows = run("y ~ s(when)", data.assign(when=values))
    assert_allclose(rows.sample.x[0], data.t)
    assert spec.variables[0].unit == "day"
    assert list(map(str, spec.variables[0].to_display(rows.sample.x[0]))) == list(map(str, values))
    with pytest.raises(SpamError, match=r"when must hold d.*but holds numbers"):
        spec.encode({"when": [1.0]}, [0])


@pytest.mark.parametrize("order", "CF")
def test_a_tall_frame_is_copied_once(order):
    values = np.asarray(np.random.default_rng(0).random((60_000, 40)), order=order)
    values[::7, 3] = np.nan
    frame = pd.DataFrame(values, copy=False)
    tracemalloc.start()
    x = run("`0` ~ s(.)", frame)[1].sample.x
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.3 * values.nbytes
    assert x.flags.c_contiguous
    assert_array_equal(x, np.delete(values, np.s_[::7], 0)[:, 1:].T)


@pytest.fixture
def gappy(data):
    data.loc[[1, 2], "a"] = np.nan
    data.loc[[2, 3, 4], "g"] = None
    data.loc[5, "y"] = np.nan
    data.loc[1, "g"] = "rare"
    return data.set_axis(data.index // 2)


def test_missing_rows_are_dropped(gappy):
    spec, rows = run("y ~ s(a) + g", gappy)
    assert list(rows.missing.items()) == [("g", 3), ("a", 2), ("y", 1)]
    assert np.flatnonzero(~rows.kept).tolist() == [1, 2, 3, 4, 5]
    assert rows.index.equals(gappy.dropna().index)
    assert spec.variables[1].levels == ("p", "q", "r")
    assert_array_equal(spec.other_rows(gappy, None, None, "").sample.x, rows.sample.x)
    assert_array_equal(spec.encode(gappy[:4], [0, 1])[1], [1, np.nan, np.nan, np.nan])
    only_a = spec.other_rows(gappy.drop(columns="g"), None, [0], "").sample
    assert_array_equal(only_a.x, [gappy.dropna(subset=["a", "y"]).a, np.zeros(27)])
    with pytest.raises(SpamError, match=r"missing in g \(3\), a \(2\), y \(1\)"):
        run("y ~ s(a) + g", gappy, na_action="raise")


def test_indicator_keeps_rows(gappy):
    spec, rows = run("y ~ s(a) + g + C(t % 2)", gappy, na_action="indicator")
    assert np.flatnonzero(~rows.kept).tolist() == [5]
    assert spec.variables[1].levels == ("p", "q", "r", "rare", None)
    assert rows.sample.n_levels.tolist() == [0, 5, 2]
    assert_array_equal(rows.sample.x[1, :5], [1, 3, 4, 4, 4])
    assert np.isnan(rows.sample.x).sum(axis=1).tolist() == [2, 0, 0]
    assert_array_equal(spec.other_rows(gappy, None, None, "").sample.x, rows.sample.x)
    blank = {"a": [None], "g": [None], "t": [None]}
    assert_array_equal(spec.encode(blank, range(3)), [[np.nan], [4], [UNSEEN]])


def test_levels_match_by_value(data):
    data["g"] = pd.Categorical(data.g, ["r", "unused", "q", "p"])
    spec, _ = run("y ~ g + C(t)", data)
    new = pd.DataFrame({"t": [2.0, np.nan], "g": pd.Categorical(["p", "new"])})
    assert_array_equal(spec.encode(new, [1, 0], unseen="average"), [[1, np.nan], [2, UNSEEN]])
    with pytest.raises(SpamError, match=r"g has the level 'new'.*unseen=\"average\""):
        spec.encode(new, [0])


def test_offsets(data):
    spec, rows = run("y ~ a + offset(log(t)) + offset(b)", data)
    assert_allclose(rows.sample.offset, np.log(data.t) + data.b)
    assert_array_equal(spec.offset({"t": [1, 1], "b": [2, None]}), [2, np.nan])
    assert_array_equal(run("y ~ a")[0].offset(data), np.zeros(30))


@pytest.mark.parametrize(
    ("values", "classes", "y"),
    [
        ([1, 0], (0, 1), [1, 0]),
        ([True, False], (False, True), [1, 0]),
        (["yes", "no"], ("no", "yes"), [1, 0]),
        (pd.Categorical(["yes", "no"], ["yes", "no"]), ("yes", "no"), [0, 1]),
        ([2, 1], (1, 2), [1, 0]),
        ([False, False], (False, True), [0, 0]),
        (["no", "no"], ("no", "no"), [1, 1]),
    ],
)
def test_binomial_labels(values, classes, y):
    spec, rows = run("y ~ 1", {"y": values}, family="binomial")
    assert repr(spec.classes) == repr(classes)
    assert_array_equal(rows.sample.y, y)


def test_binomial_counts():
    frame = {"k": [1, 0, 3], "n": [4, 0, 3], "share": [0.25, 0, 1]}
    for formula, weights in (("cbind(k, n - k) ~ 1", None), ("share ~ 1", "n")):
        spec, rows = run(formula, frame, family="binomial", weights=weights)
        for sample in (rows.sample, spec.other_rows(frame, None, None, "").sample):
            assert_array_equal([sample.y, sample.weights], [frame["share"], frame["n"]])


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("g ~ a", {}, "holds the text 'p'"),
        ("g ~ a", {"family": "binomial"}, "g has 3"),
        ("I(t / 30) ~ a", {"family": "binomial"}, "trial counts"),
        ("cbind(t, 5 - t) ~ a", {"family": "binomial"}, "5 - t cannot be negative"),
        ("y ~ a", {"family": "poisson"}, "y cannot be negative"),
        ("y ~ a", {"weights": "b"}, r"weights \(b\) cannot be negative"),
        ("y ~ a", {"weights": [1, 2]}, "30 numbers"),
        ("y ~ a", {"weights": np.zeros(30)}, "zero weight"),
        ("y ~ a", {"weights": pd.Series(1, range(1, 31))}, "index of weights"),
    ],
)
def test_bad_responses_and_weights(formula, options, message):
    with pytest.raises(SpamError, match=message):
        run(formula, **options)


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (-np.inf, "b is infinite"),
        (1e61, "1e\\+61.*rescale"),
        (np.arange(30) * 1e-70, "varies by only.*rescale"),
        ([1.0] * 3 + [np.nan] * 27, r"Only 3 of 30 rows.*b \(27\).*indicator"),
        ([f"{k},5" for k in range(15)] * 2, "numbers read as text, such as '0,5'"),
        ([*range(29), "n/a"], "numbers read as text, such as 'n/a'"),
        ([f"id{k}" for k in range(30)], "b has 30 levels.*'id0'"),
        ([[1]] * 30, r"such as \[1\]"),
        (1j, "must be numeric"),
    ],
)
def test_bad_columns_are_refused_unless_removed(data, column, message):
    data["b"] = column
    with pytest.raises(SpamError, match=message):
        run("y ~ s(.)", data)
    assert labels("y ~ s(.) - b", data) == ["s(a)", "s(t)", "g"]


def test_explicit_factors_have_a_limit():
    frame = pd.DataFrame({"y": 0.0, "id": [f"id{k}" for k in range(1001)]})
    assert run("y ~ C(id)", frame[:1000])[1].sample.n_levels.tolist() == [1000]
    with pytest.raises(SpamError, match="1,001 levels"):
        run("y ~ C(id)", frame)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d[:0], "empty"),
        (lambda d: d[:1], "only one row"),
        (lambda d: d.to_numpy(), "not ndarray"),
        (lambda d: {"y": [1, 2], "a": [1]}, "one length"),
        (lambda d: d.rename(columns={"b": "a"}), "several columns named 'a'"),
    ],
)
def test_bad_frames(data, change, message):
    with pytest.raises(SpamError, match=message):
        run("y ~ s(.)", change(data))


def test_dropped_rows_are_counted_and_not_predicted(gappy):
    before = gappy.copy()
    fit = spam("y ~ s(a) + g", gappy, lam=0)
    assert_allclose(fit.fittedvalues, spam("y ~ s(a) + g", gappy.dropna(), lam=0).fittedvalues)
    assert "25 used, 5 dropped" in str(fit.summary())
    assert np.flatnonzero(fit.predict(gappy).isna()).tolist() == [1, 2, 3, 4]
    pd.testing.assert_frame_equal(gappy, before)


def test_every_form_of_binomial_response_gives_one_fit():
    x = np.repeat(np.linspace(-2, 2, 20), 10)
    rows = pd.DataFrame({"x": x, "y": np.random.default_rng(0).random(200) < 1 / (1 + np.exp(-x))})
    groups = rows.groupby("x", as_index=False).agg(wins=("y", "sum"), share=("y", "mean"))
    groups["n"] = 10
    options = {"family": "binomial", "lam": 0.05}
    labelled = spam("y ~ x", rows.assign(y=np.where(rows.y, "yes", "no")), **options)
    for fit in (
        labelled,
        spam("y ~ x", rows.astype({"y": int}), **options),
        spam("share ~ x", groups, weights="n", **options),
        spam("cbind(wins, n - wins) ~ x", groups, **options),
    ):
        assert_allclose(fit.params, spam("y ~ x", rows, **options).params, atol=1e-6)
    assert list(labelled.predict({"x": [-9, 9]}, type="class")) == ["no", "yes"]


def test_only_an_ordered_dictionary_has_an_order():
    pa = pytest.importorskip("pyarrow")
    pl = pytest.importorskip("polars")
    words = ["yes", "no", "yes"]
    unordered = pa.array(words).dictionary_encode()
    ordered = pa.DictionaryArray.from_arrays([0, 1, 0], ["yes", "no"], ordered=True)
    for frame, classes in [
        (pl.DataFrame({"y": pl.Series(words, dtype=pl.Categorical)}), ("no", "yes")),
        (pa.table({"y": unordered}), ("no", "yes")),
        (pa.table({"y": unordered}).to_pandas(types_mapper=pd.ArrowDtype), ("no", "yes")),
        (pl.DataFrame({"y": pl.Series(words, dtype=pl.Enum(["yes", "no"]))}), ("yes", "no")),
        ({"y": pl.Series(words, dtype=pl.Enum(["yes", "no"]))}, ("yes", "no")),
        (pa.table({"y": ordered}), ("yes", "no")),
    ]:
        assert run("y ~ 1", frame, family="binomial")[0].classes == classes


def test_a_polars_column_that_arrow_cannot_hold(data):
    pl = pytest.importorskip("polars")
    frame = pl.from_pandas(data).with_columns(wide=pl.col("t").cast(pl.Int128))
    options = {"weights": "t", "select": "cv", "folds": np.arange(30) % 3}
    expected = spam("y ~ a + t", data, validation=data, **options).at(-1).fittedvalues
    fit = spam("y ~ a + wide", frame, validation=frame, **options)
    assert_allclose(fit.at(-1).predict(frame), expected)


def test_a_column_that_pandas_cannot_hold_matters_only_if_used():
    pa = pytest.importorskip("pyarrow")
    table = pa.table({"y": [1, 2], "x": [1, 3], "far": pa.array([0, 2**30], pa.date32())})
    assert labels("y ~ x", table) == ["x"]
    with pytest.raises(SpamError, match="cannot hold the column 'far'"):
        run("y ~ far", table)


@pytest.mark.parametrize(
    ("text", "encoding", "cure"),
    [
        ("y;x\n1;2\n3;5\n", "utf-8", {"sep": ";"}),
        ("y\tx\n1\t2\n3\t5\n", "utf-8", {"sep": "\t"}),
        ("Results\ny,x\n1,2\n3,5\n", "utf-8", {"header": 1}),
        ("Results,\n\nMay,\ny,x\n1,2\n3,5\n", "utf-8", {"header": 2}),
        ("\ufeffy,x\n1,2\n3,5\n", "latin-1", {"encoding": "utf-8-sig"}),
    ],
)
def test_a_misread_file_is_recognised(text, encoding, cure):
    ((name, value),) = cure.items()
    with pytest.raises(SpamError, match=re.escape(f"{name}={value!r}")):
        run("y ~ x", pd.read_csv(io.BytesIO(text.encode()), encoding=encoding))
    assert_array_equal(
        run("y ~ x", pd.read_csv(io.BytesIO(text.encode()), **cure))[1].sample.y, [1, 3]
    )


def test_a_missing_column_lists_the_others(data):
    with pytest.raises(SpamError, match=r"spaces around it.*columns are ' y ', 'a', 'b'"):
        run("y ~ a", data.rename(columns={"y": " y "}))
    with pytest.raises(SpamError, match="reset_index"):
        run("y ~ t", data.set_index("t"))
