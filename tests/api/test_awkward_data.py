"""Every frame either fits with finite results or raises SpamError."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from pyspam import SpamError, SpamWarning, load, spam
from tests import direct
from tests.design.test_smoothers import SMOOTHERS, by_rank
from tests.direct import curves, simulate

FAMILIES = ["gaussian", "binomial", "poisson"]
NUMBERS = {
    "plain": lambda z: z,
    "two values": lambda z: 1.0 * (z > 0),
    "three values": lambda z: np.digitize(z, [-0.5, 0.5]),
    "constant": lambda z: 0 * z + 0.1,
    "mostly zero": lambda z: np.where(z > np.quantile(z, 0.9), z, 0.0),
    "one spike": lambda z: 1.0 * (z == z.max()),
    "outlier": lambda z: np.where(z == z.max(), 1e6, z),
    "near 1e9": lambda z: 1e9 + np.round(2 * z),
    "tiny": lambda z: 1e-30 * z,
    "float32": lambda z: z.astype(np.float32),
    "objects": lambda z: z.astype(object),
    "nullable": lambda z: pd.array(np.round(3 * z), "Int64"),
    "arrow": lambda z: pd.array(z, "float64[pyarrow]"),
    "boolean": lambda z: z > 0,
    "date": lambda z: pd.Timestamp("2020") + pd.to_timedelta(z, "D"),
    "duration": lambda z: pd.to_timedelta(z, "h"),
}
COLUMNS = NUMBERS | {
    "gaps": lambda z: np.where(z > 0.7, np.nan, z),
    "one value and gaps": lambda z: np.where(z > 0, np.nan, 1.0),
    "empty": lambda z: z * np.nan,
    "text": lambda z: np.where(z > 0, "a", "<b>"),
    "text with gaps": lambda z: pd.array(
        np.where(z > 1, None, np.where(z > 0, "a", "b")), "string"
    ),
    "category": lambda z: pd.Categorical(np.digitize(z, [0, 9]), [2, 1, 0]),
}
TERMS = [
    *(f"s({{0}}, bs={bs})" for bs in SMOOTHERS),
    *["{0}", "s({0}, df='auto')", "s({0}, 12)", "C({0})", "s({0}, bs='ll', df=3)"],
    *["{0}:{1}", "ti({0}, {1})", "s({0}, by={1})"],
]
NAMES = ["a b", "class", "s", "C", "é.$", "log", "x`y", "7"]


def assert_finite(fit, data):
    assert np.isfinite([fit.deviance, fit.df, fit.intercept, *fit.norms.to_numpy().flat]).all()
    assert np.isfinite(fit.fittedvalues).all()
    assert_allclose(fit.predict(data)[fit.fittedvalues.index], fit.fittedvalues)
    assert "nan" not in str(fit.summary()).split("Selected")[0]


@pytest.mark.filterwarnings("ignore:The response is overdispersed")  # by the columns left out
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("bs", [*SMOOTHERS, "'cr', df='auto'"])
def test_awkward_numbers_fit_under_every_smoother(bs, family):
    base = simulate(300, 3, family)
    data = pd.DataFrame({name: make(base.x0.to_numpy()) for name, make in NUMBERS.items()})
    data = data.assign(y=base.y, copy=data.plain)
    formula = "y ~ " + " + ".join(f"s(`{name}`, bs={bs})" for name in data.columns.drop("y"))
    fit = spam(
        formula, data, family=family, n_lam=4, lam_min_ratio=0.2, context={"by_rank": by_rank}
    )
    assert_finite(fit.at(-1), data)
    assert "Constant, and so never selected: s(constant)." in fit.summary().notes


def test_the_summary_notes_copies_ties_and_few_values():
    data = simulate().assign(copy=lambda d: d.x0, x1=lambda d: d.x1.clip(1), x2=lambda d: d.x2 // 2)
    notes = " ".join(spam("y ~ s(.)", data).summary().notes)
    for words in ("arbitrary: x0 = copy", "distinct values: s(x1)", "df asked: s(x2)"):
        assert words in notes


@pytest.mark.parametrize("text", ["{},5", "{}.0 kg", "2020-01-0{}"])
def test_a_few_numbers_or_dates_as_text_are_noted(text):
    data = simulate().assign(k=[text.format(k % 5 + 1) for k in range(200)])
    assert "numbers or dates is a factor in k" in spam("y ~ s(.)", data).summary().notes[0]


def test_missing_values_get_a_value_of_their_own():
    data = simulate(300, 3)
    data.loc[:49, "x0"], data.loc[40:99, "x1"], data.loc[90:119, "x2"] = np.nan, np.nan, np.nan
    data["y"] += 2 * data.x0.isna()
    formula = "y ~ s(x0, 4) + s(x1, bs='ll', bw=0.4) + x2"
    fit, matrices = spam(formula, data, na_action="indicator", lam=0.05), []
    for name, smoother in {
        "x0": lambda x: direct.projection(direct.natural_basis(x, 4)),
        "x1": lambda x: direct.local(x, 0.4),
        "x2": direct.projection,
    }.items():
        gap = data[name].isna().to_numpy()
        matrices.append(np.outer(gap, gap) / gap.sum())
        present = smoother(data[name][~gap])
        matrices[-1][np.ix_(~gap, ~gap)] = present - present.mean(axis=0) + 1 / len(present)
    expected = direct.backfit(matrices, data.y.to_numpy(), 0.05)
    assert_allclose(curves(fit, data), expected, atol=0.01)
    step = fit.predict(data[:1].assign(x2=np.nan)) - fit.predict(data[:1].assign(x2=0.0))
    assert fit.params["x2[(missing)]"] == pytest.approx(step.item())


@pytest.mark.parametrize("family", FAMILIES)
def test_kernel_terms_that_lack_the_same_rows_converge(family):
    data = simulate(400, 3, family)
    data.loc[:59, ["x0", "x1", "x2"]] = np.nan
    formula = "y ~ s(x0, bs='ll') + s(x1, bs='nw') + x2"
    refit = spam(formula, data, family=family, na_action="indicator", lam=1e-3).refit()
    assert refit.converged
    assert refit.fittedvalues[0] == pytest.approx(data.y[:60].mean())


@pytest.mark.parametrize("term", ["s(x0)", "s(x0, bs='ps')", "g", "s(x0, by=g)"])
def test_values_that_the_fit_never_met(term):
    data = simulate().assign(g=lambda d: np.where(d.x0 > 0, "a", "b"))
    new = pd.DataFrame({"x0": [np.nan, 1.0], "g": [None, "c"]})
    fit, filled = (spam(f"y ~ {term}", data, lam=0.01, na_action=a) for a in ("drop", "indicator"))
    assert fit.predict(new[:1]).isna().all()
    assert filled.predict(new[:1]).item() == filled.intercept
    if "g" in term:
        assert fit.predict(new[1:], unseen="average").item() == fit.intercept
        with pytest.raises(SpamError, match=r"level 'c'.*unseen"):
            fit.predict(new)


@st.composite
def problems(draw):
    n, family = draw(st.sampled_from([3, 10, 40, 120])), draw(st.sampled_from(FAMILIES))
    base = simulate(n, 3, family, draw(st.integers(0, 99)))
    names = draw(st.permutations(NAMES))[:3]
    kinds = [draw(st.sampled_from(list(COLUMNS))) for _ in names]
    data = pd.DataFrame(
        {n: COLUMNS[k](x) for n, k, x in zip(names, kinds, base.T.values, strict=False)}
    )
    data["y"] = draw(st.sampled_from([base.y, base.y, 0 * base.y, 1.0 * (base.x0 > 0)]))
    data["w"], data["o"] = np.arange(n) % 4, base.x1
    quoted = [f"`{name.replace('`', '``')}`" for name in names]
    terms = [draw(st.sampled_from(TERMS)).format(quoted[k], quoted[k - 1]) for k in range(3)]
    choices = {
        "na_action": ["drop", "indicator"],
        "select": ["cp", "ebic", "cv", "holdout"],
        "weights": [None, "w"],
        "relax": [False, True],
        "extrapolate": ["constant", "linear"],
    }
    options = {name: draw(st.sampled_from(values)) for name, values in choices.items()}
    formula = f"y ~ {' + '.join(terms)}{draw(st.sampled_from(['', ' + offset(o)']))}"
    return formula, data, options | {"family": family, "validation": data[::2], "n_lam": 4}


@settings(max_examples=120)
@given(problems())
def test_any_problem_is_fitted_or_refused(tmp_path_factory, problem):
    formula, data, options = problem
    before, path = data.copy(), tmp_path_factory.getbasetemp() / "awkward.json"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SpamWarning)
        try:
            fit = spam(formula, data, context={"by_rank": by_rank}, max_iter=200, **options)
        except SpamError:
            return
        finally:
            pd.testing.assert_frame_equal(data, before)
        assert_finite(fit, data.loc[fit.fittedvalues.index])
        fit.save(path)
        assert str(load(path, {"by_rank": by_rank}).summary()) == str(fit.summary())
        try:
            refit = fit.refit()
        except SpamError:
            return
    intervals = refit.predict(type="link", interval="confidence")
    assert np.isfinite(intervals[data.w[intervals.index] > 0]).all(axis=None)
    assert str(refit.summary())
