import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from pyspam import spam
from pyspam._common.terms import Sample
from pyspam._model.families import FAMILIES
from pyspam._model.families.tweedie import Tweedie
from pyspam.families import NegativeBinomial
from tests.families.helpers import responses

FORMULA = "count ~ s(x0) + s(x1) + x2 + s(x3) + s(x4)"


def sample_of(y):
    return Sample(np.empty((0, len(y))), np.empty(0, int), y, np.ones(len(y)), np.zeros(len(y)))


@given(theta=st.floats(0.05, 5), seed=st.integers(0, 999))
def test_theta_is_reestimated_to_the_largest_likelihood(theta, seed):
    rng = np.random.default_rng(seed)
    mean = np.exp(rng.normal(2, 0.5, 300))
    y = rng.negative_binomial(theta, theta / (theta + mean)).astype(float)

    def loss(trial):
        return -stats.nbinom.logpmf(y, trial, trial / (trial + mean)).sum()

    best = optimize.minimize_scalar(loss, bounds=(0.01, 50), options={"xatol": 1e-8}).x
    found = FAMILIES["negbin"].reestimated(sample_of(y), [np.log(mean)]).theta
    assert found == pytest.approx(best, rel=1e-5)


@given(power=st.floats(1.05, 1.95), dispersion=st.floats(0.01, 10), y=st.floats(0.01, 100))
def test_the_tweedie_density_is_a_poisson_mixture_of_gammas(power, dispersion, y):
    counts = np.arange(1, 30_000)
    rate = y ** (2 - power) / (dispersion * (2 - power))
    shape = (2 - power) / (power - 1)
    gammas = stats.gamma.logpdf(y, counts * shape, scale=y / (rate * shape))
    expected = np.logaddexp.reduce(stats.poisson.logpmf(counts, rate) + gammas)
    found = Tweedie(power=power).dispersion_constant(sample_of(np.array([y])), dispersion)
    assert -0.5 * found == pytest.approx(expected, abs=1e-6)


def test_a_path_has_one_theta_whatever_its_grid():
    frame = responses(1000)
    fit = spam(FORMULA, frame, family="negbin")
    true_terms = spam("count ~ s(x0) + s(x1) + x2", frame, family="negbin", lam=0)
    assert fit.theta == pytest.approx(true_terms.theta, rel=0.05)
    for family in ("negbin", NegativeBinomial(theta=fit.theta)):
        again = spam(FORMULA, frame, family=family, lam=fit.lam)
        assert again.deviance == pytest.approx(fit.deviance, rel=1e-4)


def test_counts_without_overdispersion_give_the_poisson_fit():
    frame = responses()
    fit = spam("event ~ x2", frame, family="negbin", lam=0)
    assert fit.llf == pytest.approx(spam("event ~ x2", frame, family="poisson", lam=0).llf)
    assert "no overdispersion" in str(fit.summary())


@pytest.mark.parametrize("family", ["quasipoisson", "tweedie"])
@pytest.mark.parametrize("select", ["cp", "bic"])
def test_the_unit_of_the_response_does_not_change_the_choice(family, select):
    frame = responses()
    fit = spam(FORMULA, frame, family=family, select=select)
    scaled = spam(FORMULA, frame.eval("count = 1000 * count"), family=family, select=select)
    assert 0 < scaled.step == fit.step


def test_the_tests_of_noise_terms_allow_for_overdispersion():
    """Of 60 tests at 5%, more than 9 reject less than once in a thousand times."""
    rejected = {"poisson": 0, "quasipoisson": 0, "negbin": 0}
    for seed in range(12):
        frame = responses(200, seed=seed)
        frame["count"] = np.random.default_rng([seed, 2]).negative_binomial(2, 0.1, 200)
        for family in rejected:
            terms = spam(FORMULA, frame, family=family, lam=0).refit().terms
            rejected[family] += np.count_nonzero(terms["p_value"] < 0.05)
    assert max(rejected["quasipoisson"], rejected["negbin"]) <= 9
    assert rejected["poisson"] > 40
