"""Values that tests/reference/workflow.R wrote."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pyspam import anova, spam
from tests.families.test_against_r import PAIR, REFERENCE, ROWS

R = json.loads((REFERENCE / "workflow.json").read_text("utf-8"))
RIGHT_SIDES = ["g", "g + a + b", "g + ns(a, 4) + b", "g + ns(a, 4) + ns(b, 3) + c"]
# family: (the response, the weights)
MODELS = {
    "gaussian": ("amount", "w"),
    "binomial": (PAIR, "w"),
    "poisson": ("count", "w"),
    "quasipoisson": ("count", "w"),
    "gamma": ("amount", "w"),
    "negbin": ("count", "w"),
    "multinomial": ("class", None),
    "cox": ("Surv(day, event)", None),
}
RTOL = 1e-4


def fit(family, right):
    response, weights = MODELS[family]
    return spam(f"{response} ~ {right}", ROWS, family=family, weights=weights, lam=0)


@pytest.mark.parametrize("family", MODELS)
def test_anova(family):
    table = anova(*(fit(family, right) for right in RIGHT_SIDES))
    assert table.iloc[0][["df", "change", "statistic", "p_value"]].isna().all()
    assert_allclose(table["statistic"][1:], R[family]["statistic"], RTOL)
    assert_allclose(table["p_value"][1:], R[family]["p_value"], 10 * RTOL, atol=1e-15)


@pytest.mark.parametrize("family", ["binomial", "poisson", "multinomial", "cox"])
def test_a_curve_against_its_line_is_the_second_change(family):
    tests = fit(family, RIGHT_SIDES[2]).refit().terms
    assert tests["curve_statistic"].dropna().to_dict() == pytest.approx(
        {"ns(a, 4)": R[family]["statistic"][1]}, RTOL
    )
    assert tests.loc["ns(a, 4)", "curve_p_value"] == pytest.approx(R[family]["p_value"][1], 1e-3)


@pytest.mark.parametrize("family", [name for name in MODELS if "residuals" in R[name]])
def test_residuals_covariance_and_p_values(family):
    expected = R[family]
    refit = fit(family, RIGHT_SIDES[1]).refit()
    for kind, values in expected["residuals"].items():
        assert_allclose(refit.residuals(kind)[:6], values, RTOL, err_msg=kind)
    default = "martingale" if family == "cox" else "deviance"
    assert refit.residuals().equals(refit.residuals(default))
    covariance = refit.cov_params()
    assert list(covariance) == list(covariance.index) == list(refit.params.index)
    assert_allclose(covariance, expected["covariance"], RTOL, atol=1e-9)
    assert_allclose(refit.pvalues, expected["pvalues"], 10 * RTOL, atol=1e-15)


def test_a_prediction_interval_with_weights():
    refit = fit("gaussian", RIGHT_SIDES[2]).refit()
    for found in (
        refit.predict(ROWS[:5], interval="prediction", level=0.9),
        refit.predict(interval="prediction", level=0.9)[:5],
    ):
        assert_allclose(found[["fit", "lower", "upper"]], R["prediction"], 1e-7)


def test_te_spans_what_that_of_mgcv_does():
    surface = spam("amount ~ te(a, b, k=c(4, 3))", ROWS, lam=0)
    assert surface.selected == ["s(a)", "s(b)", "ti(a, b)"]
    assert [surface.df, surface.deviance] == pytest.approx(
        [R["surface"]["df"], R["surface"]["deviance"]], 1e-6
    )


def test_partial_residuals_are_scaled_as_in_mgcv():
    refit = spam("event ~ a + b", ROWS, family="binomial", lam=0).refit()
    dots = refit.plot("a", residuals=True).axes[0].collections[-1].get_offsets()
    term = refit.predict(type="terms")["a"]
    assert_allclose(np.asarray(dots[:, 1] - term)[:6], R["partial"], 1e-3)
