"""Values that tests/reference/families.R wrote."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pyspam import spam
from pyspam.families import NegativeBinomial, Tweedie

REFERENCE = Path(__file__).parents[1] / "reference"
R = json.loads((REFERENCE / "families.json").read_text("utf-8"))
ROWS = pd.read_csv(REFERENCE / "families.csv")
PAIR = "cbind(hits, 12 - hits)"
RTOL = 2e-5


@pytest.mark.parametrize(
    ("name", "response", "family", "link"),
    [
        ("quasipoisson", "count", "quasipoisson", None),
        ("quasibinomial", PAIR, "quasibinomial", None),
        ("probit", PAIR, "binomial", "probit"),
        ("cloglog", PAIR, "binomial", "cloglog"),
        ("binomial_log", PAIR, "binomial", "log"),
        ("poisson_identity", "I(count + 2)", "poisson", "identity"),
        ("gaussian_log", "amount", "gaussian", "log"),
        ("gamma", "amount", "gamma", None),
        ("gamma_inverse", "amount", "gamma", "inverse"),
        ("gamma_identity", "amount", "gamma", "identity"),
        ("tweedie", "claim", Tweedie(power=1.3), None),
        ("negbin", "count", "negbin", None),
        ("negbin_given", "count", NegativeBinomial(theta=3), None),
    ],
)
def test_unpenalised_fits_equal_glm(name, response, family, link):
    expected = R["glm"][name]
    offset = "o / 10" if link == "inverse" else "o"
    formula = f"{response} ~ a + b + g + offset({offset})"
    fit = spam(formula, ROWS, family=family, link=link, weights="w", lam=0)
    refit = fit.refit()
    assert_allclose(refit.bse, expected["se"], RTOL)
    for each in (fit, refit):
        assert_allclose(each.params, expected["coef"], RTOL, atol=1e-7)
        for figure in expected.keys() - {"coef", "se"}:
            assert getattr(each, figure) == pytest.approx(expected[figure], RTOL), figure


def test_cox_equals_coxph_with_ties_weights_strata_and_an_offset():
    expected = R["cox"]
    formula = "Surv(day, event) ~ a + b + g + offset(o) + strata(site)"
    fit = spam(formula, ROWS, family="cox", weights="w", lam=0).refit()
    assert_allclose(fit.params, expected["coef"], RTOL)
    assert_allclose(fit.bse, expected["se"], RTOL)
    assert_allclose(fit.terms["statistic"], expected["change"], RTOL)
    assert_allclose([fit.llf, fit.concordance], [expected["llf"], expected["concordance"]], RTOL)
    assert_allclose(fit.resid[:10], expected["martingale"], RTOL)
    assert_allclose(fit.survival(ROWS[:4], [0, 1, 2.5, 6]), expected["curves"], RTOL)
    assert_allclose(fit.summary().coefficients["hazard_ratio"], np.exp(expected["coef"]), RTOL)


def test_multinomial_equals_multinom():
    expected = R["multinomial"]
    fit = spam("class ~ a + c + g", ROWS, family="multinomial", weights="w", lam=0).refit()
    assert_allclose(fit.params, expected["coef"], RTOL)
    assert_allclose(fit.bse, expected["se"], RTOL)
    assert_allclose([fit.deviance, -2 * fit.llf], expected["deviance"], RTOL)
    assert fit.df == len(expected["coef"])
    probabilities = fit.predict(ROWS[:5])
    assert list(probabilities) == ["x", "y", "z"]
    assert_allclose(probabilities, expected["probabilities"], RTOL)


@pytest.mark.parametrize(
    ("name", "response", "options"),
    [
        ("gamma", "amount", {"family": "gamma"}),
        ("negbin", "count", {"family": NegativeBinomial(theta=3)}),
        ("tweedie", "claim", {"family": "tweedie"}),
        ("probit", "I(hits > 2)", {"family": "binomial", "link": "probit"}),
        ("cox", "Surv(time, event)", {"family": "cox"}),
        ("multinomial", "class", {"family": "multinomial"}),
    ],
)
def test_a_path_of_linear_terms_equals_glmnet(name, response, options):
    fit = spam(f"{response} ~ a + b + c + o", ROWS, lam=R["glmnet"]["lam"], **options)
    kind = "response" if name == "multinomial" else "link"
    found = np.stack([fit.at(step).predict(ROWS[:5], kind) for step in fit.path.index], axis=-1)
    expected = np.array(R["glmnet"][name])
    if name == "cox":  # glmnet does not centre η
        found -= found[0]
        expected -= expected[0]
    assert_allclose(found, expected, atol=2e-5)
