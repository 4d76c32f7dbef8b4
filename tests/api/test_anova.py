import numpy as np
import pytest
from numpy.testing import assert_allclose

from pyspam import SpamError, SpamWarning, adaptive_spam, anova, load, spam
from tests.direct import simulate
from tests.families.helpers import CASES, responses

DATA = simulate().assign(g=lambda frame: np.where(frame.x5 > 0, "p", "q"))


def fit(right, data=DATA, **options):
    return spam(f"y ~ {right}", data, lam=0, **options)


def test_the_order_of_fits_and_of_rows_changes_no_test(tmp_path):
    small = fit("x0")
    large = fit("s(x0) + x1")
    expected = anova(small, large).iloc[1]
    backward = anova(large, small).iloc[1]
    assert backward["df"] == -expected["df"] == -4
    small.refit().save(tmp_path / "small.json")
    others = [
        backward,
        anova(small, fit("s(x0) + x1", DATA.sort_values("x0"))).iloc[1],
        anova(small, fit("s(x0) + x1", DATA.set_axis(DATA.index + 1000))).iloc[1],
        anova(load(tmp_path / "small.json"), large.refit()).iloc[1],
    ]
    for other in others:
        assert_allclose(other[["statistic", "p_value"]], expected[["statistic", "p_value"]], 1e-6)


def test_collinear_terms_add_no_df():
    table = anova(fit("x0"), fit("s(x0, df=4)"), fit("x0 + s(x0, df=4)"))
    assert table["df"][1:].tolist() == [3, 0]
    assert table["p_value"].isna().tolist() == [True, False, True]


@pytest.mark.parametrize(
    ("line", "curve", "label"),
    [
        ("x0", "s(x0)", "s(x0)"),
        ("x0", "poly(x0, 3)", "poly(x0, 3)"),
        ("x0", "x0 + s(x0)", "s(x0)"),
        ("g * x0", "g + s(x0, by=g)", "s(x0, by=g)"),
        ("x3 + x0:x3", "s(x0, by=x3)", "s(x0, by=x3)"),
    ],
)
def test_the_test_against_a_line_is_that_of_two_fits(line, curve, label):
    curved = fit(f"{curve} + s(x1)").refit()
    expected = anova(fit(f"{line} + s(x1)"), curved).iloc[1]
    found = curved.terms.loc[label, ["curve_statistic", "curve_p_value"]]
    assert_allclose(found.astype(float), expected[["statistic", "p_value"]], 1e-6)


@pytest.mark.parametrize("smoother", ["cr", "ll", "ps"])
def test_a_true_line_is_rejected_at_the_level_of_the_test(smoother):
    formula = f"s(x0, bs='{smoother}', df=4)"
    lines = (simulate(80, 3, seed=seed) for seed in range(200))
    rng = np.random.default_rng(1)
    fits = (fit(formula, frame.assign(y=3 * frame.x0 + rng.normal(size=80))) for frame in lines)
    p_values = np.array([each.refit().terms["curve_p_value"].item() for each in fits])
    assert 0.015 <= np.mean(p_values < 0.05) <= 0.09
    assert 0.4 <= np.mean(p_values < 0.5) <= 0.6


def test_only_a_smooth_that_holds_a_line_is_tested_against_it():
    refit = fit("s(x0) + s(x1, bs='cc') + x2 + s(x3, df=1) + g + ti(x0, x1)").refit()
    assert refit.terms["curve_p_value"].dropna().index.tolist() == ["s(x0)"]
    assert "Each curve against a straight line" in str(refit.summary())
    assert "straight line" not in str(fit("x2").refit().summary())


@pytest.mark.parametrize("case", CASES)
def test_every_family_finds_a_curve(case):
    response, options = CASES[case]
    frame = responses(600)
    fits = [
        spam(f"{response} ~ {right} + x2", frame, lam=0, weights="w", **options)
        for right in ("x1", "s(x1, df=3)")
    ]
    assert anova(*fits)["p_value"][1] < 0.01
    assert fits[1].refit().terms.loc["s(x1)", "curve_p_value"] < 0.01


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: fit("x0 + x1", DATA[1:]), "200 rows, and fit 2 used 199"),
        (lambda: fit("x0 + x1", simulate(seed=1)), "different rows"),
        (lambda: fit("x0 + x1", weights=DATA.x5**2), "weights"),
        (lambda: fit("x0 + x1", sigma2=1.0), "differ in sigma2"),
        (lambda: fit("x0", DATA.assign(y=1), family="poisson"), "same family"),
        (lambda: fit("x1 + x2"), "not nested: fit 1 uses x0"),
        (lambda: spam("y ~ s(x0)", DATA), "fit 2 is penalised"),
        (lambda: adaptive_spam("y ~ s(x0)", DATA), "fit 2 is adaptive"),
        (lambda: "y ~ x0", "argument 2 is a str"),
    ],
)
def test_refusals(other, message):
    with pytest.raises(SpamError, match=message):
        anova(fit("x0"), other())


def test_curves_that_do_not_nest_are_warned_of():
    with pytest.warns(SpamWarning, match="Fit 1 is not a special case of fit 2"):
        anova(fit("s(x0, knots=[-1, 1])"), fit("s(x0, knots=[0]) + x1 + x2"))
    anova(fit("s(x0, knots=[-1, 1])"), fit("s(x0, knots=[-1, 0, 1])"))
    with pytest.raises(SpamError, match="two fits or more"):
        anova(fit("x0"))


def test_an_estimate_of_exactly_zero_keeps_its_term_and_its_df(tmp_path):
    trial = {"arm": ["a"] * 50 + ["b"] * 50, "y": ([1] * 10 + [0] * 40) * 2}
    fit("arm", trial, family="binomial").refit().save(tmp_path / "fit.json")
    even = load(tmp_path / "fit.json")
    assert even.pvalues["arm[b]"] == even.terms.loc["arm", "p_value"] == pytest.approx(1)
    assert even.terms.loc["arm", "norm"] == pytest.approx(0)
    assert "1 of 1" in str(even.summary())
    balanced = {"x": [-1, 1] * 6, "u": [0, 0, 1, 1, 2, 2] * 2}
    balanced["y"] = [1, 1, 2, 2, 4, 4, 2, 2, 3, 3, 3, 3]
    assert fit("x + u", balanced).refit().bse["u"] == pytest.approx(0.2041241)  # R's lm
    assert anova(fit("u", balanced), fit("x + u", balanced))["df"][1] == 1
