import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pyspam import SpamError, adaptive_spam, load, spam
from pyspam.families import NegativeBinomial
from tests.families.helpers import CASES, formula, responses


def well_specified(case):
    """Three cases of `responses` have another variance or link than the one that is fitted."""
    data = responses(3000)
    rng = np.random.default_rng(1)
    eta = 0.3 * (np.sin(2 * data.x0) + np.cos(data.x1) - 0.3 * data.x2)
    if case == "poisson":
        return data.assign(count=rng.poisson(np.exp(eta + 1)))
    if case == "gaussian-log":
        return data.assign(amount=rng.normal(np.exp(eta + 1)))
    if case == "gamma-inverse":
        return data.assign(amount=rng.gamma(9, 1 / (9 * (eta + 1.5))))
    return data


@pytest.mark.parametrize("case", [case for case in CASES if case != "multinomial"])
def test_every_family_finds_its_terms_and_agrees_with_an_unpenalised_fit(case, tmp_path):
    data = well_specified(case)
    options = CASES[case][1]
    fit = adaptive_spam(formula(case), data, **options)
    plain = spam(formula(case, "s(x0, df=8) + s(x1, df=8) + x2"), data, lam=0, **options).refit()
    assert fit.converged and fit.selected == ["s(x0)", "s(x1)", "x2"]
    assert abs(fit.params["x2"] - plain.params["x2"]) < 0.6 * plain.bse["x2"]
    assert_allclose(fit.bse["x2"], plain.bse["x2"], rtol=0.2)
    assert_allclose(fit.dispersion, plain.dispersion, rtol=0.05)
    assert_allclose(fit.theta or 0, plain.theta or 0, rtol=0.05)
    assert_allclose(fit.llf, plain.llf, atol=15)
    fit.save(tmp_path / "fit.json")
    assert str(load(tmp_path / "fit.json").summary()) == str(fit.summary())
    assert fit.refit().selected == fit.selected


def test_a_given_theta_is_kept():
    assert adaptive_spam("count ~ s(x0)", responses(), family=NegativeBinomial(7)).theta == 7


@pytest.mark.parametrize("right", ["x", "x + strata(g)"])
def test_a_strong_hazard_ratio_has_the_standard_error_of_the_partial_likelihood(right):
    rng = np.random.default_rng(0)
    g = np.arange(1000) % 5
    x = rng.normal(size=1000) + g
    data = pd.DataFrame({"x": x, "g": g, "time": rng.exponential(np.exp(-x)), "event": 1})
    fit = adaptive_spam(f"Surv(time, event) ~ {right}", data, family="cox")
    plain = spam(f"Surv(time, event) ~ {right}", data, family="cox", lam=0).refit()
    assert abs(fit.params["x"] - plain.params["x"]) < 0.5 * plain.bse["x"]
    assert_allclose(fit.bse["x"], plain.bse["x"], rtol=0.2)


def test_several_classes_are_refused_by_name():
    with pytest.raises(SpamError, match=r"family='multinomial'. Use spam\(\)"):
        adaptive_spam("label ~ s(x0)", responses(), family="multinomial")
