"""Responses, durations, and refusals whose advice must be true."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pyspam
from pyspam import SpamError, SpamWarning, spam
from tests.formula.helpers import reload, run


@pytest.fixture
def lives():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=120), "t": rng.integers(1, 400, 120) / 4})
    frame = frame.assign(e=[1, 1, 0] * 40, g=list("abcc") * 30, k=rng.poisson(1, 120), n=20)
    start = pd.Timestamp("2021-03-01") + pd.to_timedelta(frame.k, unit="D")
    stay = pd.to_timedelta(frame.t, unit="D")
    return frame.assign(start=start, stay=stay, end=start + stay)


@pytest.mark.parametrize(
    "left",
    [
        "Surv(stay, e)",
        "Surv(end - start, e)",
        "Surv(time=t, event=e)",
        "Surv(event=e == 1, time=t)",
        "Surv(time=t, e)",
        "Surv(0, t, e)",
        "Surv(event=e, time2=stay, time=k - 9, type='counting')",
        "Surv(t, event=e, type='right')",
    ],
)
def test_spellings_of_one_survival_response(lives, left):
    spec, rows = run(f"{left} ~ x", lives, family="cox")
    again = reload(spec).other_rows(lives, None, None, "")
    for sample in (rows.sample, again.sample):
        assert_allclose(sample.time, lives.t)
        assert_array_equal(sample.y, lives.e)


def test_durations_are_days_in_a_response_an_offset_and_weights(lives):
    spec, rows = run("stay ~ x + offset(stay / 2)", lives, weights="stay")
    assert_allclose([rows.sample.y, 2 * rows.sample.offset, rows.sample.weights], [lives.t] * 3)
    assert_allclose(reload(spec).offset(lives), lives.t / 2)
    assert "Time is counted in days in stay, stay / 2." in rows.notes


@pytest.mark.parametrize(
    "expression",
    [
        "log({})",
        "sqrt({} + 1)",
        "I({} ** 2)",
        "I(1 / {})",
        "I({} // 7)",
        "I({} % 7)",
        "round({} / 7)",
        "I({} > 30)",
        "I({} == 50)",
        "pmin({}, 30)",
        "ifelse(e == 1, {}, 365)",
        "cut({}, 3)",
        "cut({}, c(0, 30, Inf))",
    ],
)
def test_a_duration_in_an_expression_is_its_days(lives, expression):
    lives.loc[0, ["t", "stay"]] = 50.0, pd.Timedelta(days=50)
    spec, _ = run("x ~ " + expression.format("stay"), lives)
    _, expected = run("x ~ " + expression.format("t"), lives)
    assert_allclose(reload(spec).encode(lives, [0]), expected.sample.x)


def test_durations_stay_durations_beside_dates_and_for_their_methods(lives):
    _, rows = run("x ~ I((start + 2 * stay - end) / stay)", lives)
    assert_allclose(rows.sample.x, 1.0)
    _, rows = run("x ~ I((stay / 2).dt.days)", lives)
    assert_array_equal(rows.sample.x[0], lives.t // 2)
    lives.loc[0, "stay"] = pd.NaT
    _, rows = run("x ~ I(floor(stay).astype(int) + 1)", lives)
    assert_array_equal(rows.sample.x[0], lives.t[1:] // 1 + 1)


@pytest.mark.parametrize("left", ["relevel(g, ref='c')", "factor(g, levels=c('c', 'a', 'b'))"])
def test_a_reference_class_comes_first_and_changes_no_probability(lives, left, tmp_path):
    fit, plain = (spam(f"{y} ~ x", lives, family="multinomial", lam=0) for y in (left, "g"))
    fit.save(tmp_path / "fit.json")
    found = pyspam.load(tmp_path / "fit.json").predict(lives)
    assert list(found.columns) == ["c", "a", "b"]
    assert_allclose(found[["a", "b", "c"]], plain.predict(lives), atol=1e-4)
    assert list(fit.predict(lives).columns) == ["c", "a", "b"]


@pytest.mark.parametrize("left", ["relevel(factor(e), ref=1)", "relevel(word, 'yes')"])
def test_a_binomials_reference_is_its_failure(lives, left):
    lives["word"] = lives.e.map({0: "no", 1: "yes"})
    assert_array_equal(run(f"{left} ~ x", lives, family="binomial")[1].sample.y, 1 - lives.e)


@pytest.mark.parametrize(
    ("formula", "family", "message", "cured"),
    [
        ("Surv(k + t, k, e) ~ x", "cox", "start comes first", "Surv(k, k + t, e) ~ x"),
        ("Surv(n, t, e) ~ x", "cox", "n must be less than t.*add n to it", "Surv(n, n + t, e) ~ x"),
        ("Surv(k, k + t * e, e) ~ x", "cox", "40 of 120 rows: row 2 .*add a little", None),
        ("Surv(e, k, k + t) ~ x", "cox", r"write Surv\(k, k \+ t, e\)", None),
        ("Surv(k, k + t, 1) ~ x", "cox", "no row is censored", "Surv(k, k + t, (k + t) >= 0) ~ x"),
        ("Surv(start, time2=end, event=e) ~ x", "cox", "start - origin, end - origin", None),
        ("Surv(end, e) ~ x", "cox", "holds dates", "Surv(end - start, e) ~ x"),
        ("Surv(stay) ~ x", "cox", r"Surv\(stay, stay >= 0\)", "Surv(stay, stay >= 0) ~ x"),
        ("Surv(t, 1) ~ x", "cox", r"Surv\(t, t >= 0\)", "Surv(t, t >= 0) ~ x"),
        ("Surv(t, e, type='left') ~ x", "cox", "right-censored", None),
        ("Surv(t, e, time=t, time2=t, type=t) ~ x", "cox", "each once", None),
        ("Surv(g, e) ~ x", "cox", r"to_datetime\.$", None),
        ("Surv(t, factor(e)) ~ x", "cox", "without factor", "Surv(t, e) ~ x"),
        ("Surv(as.numeric(stay), e) ~ x", "cox", "leave it out", "Surv(stay, e) ~ x"),
        ("survival::Surv(t, e) ~ x", "cox", "Leave out survival::", "Surv(t, e) ~ x"),
        ("Surv(t, e) ~ x + cluster(g)", "cox", "independent", "Surv(t, e) ~ x + s(g, bs='re')"),
        ("factor(g) ~ x", "gaussian", "needs family=.*'multinomial'", None),
        ("s(t) ~ x", "gaussian", "response cannot hold", "t ~ x"),
        ("t ~ lives$x", "gaussian", r"Leave out lives\$", "t ~ x"),
        ("t ~ I(x - mean(x, na.rm=TRUE))", "gaussian", "leave out na.rm", "t ~ I(x - mean(x))"),
        ("t ~ (x * k | g)", "gaussian", r"as I\(a \* b\)", "t ~ (I(x * k) | g)"),
        ("t ~ (s(x) | g)", "gaussian", r"s\(x, g, bs='fs'\)", "t ~ s(x, g, bs='fs')"),
        ("t ~ (1 | g + k)", "gaussian", "For crossed groups", "t ~ (1 | g) + (1 | k)"),
        ("t ~ x:(1 | g)", "gaussian", r"write \(x \| g\)", "t ~ (x | g)"),
        ("t ~ te(x, k, bs=c('cr', 're'))", "gaussian", "random curve", "t ~ s(x, k, bs='fs')"),
        ("t ~ s(x, g)", "gaussian", r"s\(x, by=g\)", "t ~ s(x, by=g)"),
    ],
)
def test_a_refusal_names_the_cause_and_its_cure_is_taken(lives, formula, family, message, cured):
    with pytest.raises(SpamError, match=message):
        run(formula, lives, family=family)
    if cured:
        assert len(run(cured, lives, family=family)[1].sample.y) == len(lives)


@pytest.mark.parametrize(
    ("formula", "family", "leaked"),
    [
        ("Surv(t, e) ~ x + x:log(t)", "cox", "t"),
        ("Surv(t, e) ~ s(t)", "cox", "t"),
        ("Surv(t, e == 1) ~ x + e", "cox", "e"),
        ("Surv(t, e) ~ x + strata(t > 20)", "cox", "t"),
        ("Surv(t, e) ~ x + offset(log(t))", "cox", "t"),
        ("Surv(end - start, e) ~ end", "cox", "end"),
        ("log(t) ~ x + t", "gaussian", "t"),
        ("k ~ s(x, by=k > 0)", "poisson", "k"),
        ("cbind(k, n - k) ~ k", "binomial", "k"),
        ("cbind(k, t) ~ I(k / (k + t))", "binomial", "k, t"),
        ("Surv(t, e) ~ x + k", "cox", None),
        ("Surv(end - start, e) ~ start", "cox", None),
        ("I(t - x) ~ x", "gaussian", None),
        ("cbind(k, n - k) ~ n", "binomial", None),
        ("cbind(k, t) ~ log(k + t)", "binomial", None),
    ],
)
def test_the_outcome_on_the_right_is_warned_of(lives, formula, family, leaked):
    warnings = run(formula, lives, family=family)[1].warnings
    expected = [f"The right-hand side uses {leaked}"] if leaked else []
    assert [warning.partition(", as the")[0] for warning in warnings] == expected


@pytest.mark.parametrize(
    ("formula", "family", "column", "where", "message"),
    [
        ("Surv(t, e) ~ x", "cox", "t", "e == 0", "All 40 censored rows.*last seen"),
        ("Surv(stay, e) ~ x", "cox", "stay", "e == 0 and index > 5", "38 of the 40 censored"),
        ("Surv(t, e) ~ x", "cox", "x", "e == 0", "All 40 censored rows.*'indicator'"),
        ("Surv(t, e) ~ x", "cox", "e", "e == 0", "If a blank stands for a censored row"),
        ("e ~ x", "binomial", "x", "e == 0", "All 40 rows in which e is 0"),
        ("e ~ x", "binomial", "e", "e == 0", "If a blank stands for the other class"),
        ("k ~ x", "poisson", "x", "k == 0", "rows in which k is 0"),
    ],
)
def test_an_outcome_that_goes_with_the_dropped_rows(lives, formula, family, column, where, message):
    lives[column] = lives[column].mask(lives.eval(where))
    with pytest.warns(SpamWarning) as caught:
        spam(formula, lives, family=family, lam=0.01)
    assert pd.Series([str(each.message) for each in caught]).str.contains(message).any()


@pytest.mark.parametrize(
    ("formula", "family", "where", "message"),
    [
        ("Surv(t, e == 0) ~ x", "cox", "e == 0", "All 40 rows with an event"),
        ("g ~ x", "multinomial", "g == 'a'", "All 30 rows in which g is 'a'"),
    ],
)
def test_a_refusal_blames_the_missing_values(lives, formula, family, where, message):
    with pytest.raises(SpamError, match=f"{message}.*missing in x"):
        run(formula, lives.assign(x=lives.x.mask(lives.eval(where))), family=family)


def test_rows_missing_at_random_bring_no_warning(lives):
    for first in range(4):
        frame = lives.assign(x=lives.x.mask(lives.index % 4 == first))
        assert not run("Surv(t, e) ~ x", frame, family="cox")[1].warnings
