"""R̂ and the effective sample size, against ArviZ."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from pyspam._fit.adaptive.diagnostics import ess, r_hat

# From ArviZ 0.23.4: `rhat(draws, method="rank")` and `ess(draws, method="bulk")` of `examples()`.
# benchmarks/exactness.py prints them.
ARVIZ = {
    "independent": (1.001692569, 419.1500995),
    "correlated": (1.043676783, 70.29859143),
    "nearly stuck": (2.369617609, 5.368316201),
    "alternating": (1.004254094, 621.1699118),
    "strongly alternating": (1.080567548, 1040.823997),
    "one chain shifted": (1.096301888, 41.31616897),
    "one chain wider": (1.198884792, 237.5750372),
    "drifting": (1.131631473, 21.79993487),
    "mostly zero": (1.015194651, 189.4328247),
    "odd length": (1.085897853, 41.4742415),
    "odd length, one wider": (1.193744868, 177.048478),
    "odd halves": (1.257266918, 14.49707139),
    "short": (1.682648464, 19.26591972),
}


def autoregressive(rho, n_draws, rng, n_chains=4):
    draws = rng.normal(size=(n_chains, n_draws))
    for t in range(1, n_draws):
        draws[:, t] = rho * draws[:, t - 1] + np.sqrt(1 - rho**2) * draws[:, t]
    return draws


def examples(n_draws=100, seed=0):
    """Return (chains, draws) by name."""
    rng = np.random.default_rng(seed)
    is_last = np.arange(4)[:, None] == 3
    return {
        "independent": autoregressive(0.0, n_draws, rng),
        "correlated": autoregressive(0.7, n_draws, rng),
        "nearly stuck": autoregressive(0.99, n_draws, rng),
        "alternating": autoregressive(-0.15, n_draws, rng),
        "strongly alternating": autoregressive(-0.9, n_draws, rng),
        "one chain shifted": autoregressive(0.3, n_draws, rng) + is_last,
        "one chain wider": autoregressive(0.3, n_draws, rng) * (1 + 3 * is_last),
        "drifting": autoregressive(0.3, n_draws, rng) + np.linspace(0, 2, n_draws),
        "mostly zero": np.maximum(autoregressive(0.6, n_draws, rng) - 1, 0),
        "odd length": autoregressive(0.5, n_draws + 1, rng),
        "odd length, one wider": autoregressive(0.5, n_draws + 1, rng) * (1 + 3 * is_last),
        "odd halves": autoregressive(0.9, n_draws + 2, rng),
        "short": autoregressive(0.5, 9, rng, n_chains=2),
    }


@pytest.mark.parametrize(("name", "draws"), examples().items(), ids=examples())
def test_both_equal_those_of_arviz(name, draws):
    assert_allclose([r_hat(draws[None])[0], ess(draws[None])[0]], ARVIZ[name], rtol=1e-8)


def test_quantities_that_are_diagnosed_together_do_not_affect_each_other():
    alike = {name: draws for name, draws in examples().items() if draws.shape == (4, 100)}
    together = np.array(list(alike.values()))
    expected = [ARVIZ[name] for name in alike]
    assert_allclose(np.c_[r_hat(together), ess(together)], expected, rtol=1e-8)


def test_a_constant_is_settled_and_chains_that_stand_apart_are_not():
    constant = np.zeros((1, 4, 50))
    assert r_hat(constant) == 1
    assert ess(constant) == 200
    apart = constant + np.arange(4)[:, None]
    assert 100 < r_hat(apart) < np.inf
    assert ess(apart) < 10


@given(rho=st.floats(-0.9, 0.99), n_draws=st.integers(8, 80), seed=st.integers(0, 1000))
def test_the_effective_size_depends_only_on_the_order_of_the_values(rho, n_draws, seed):
    draws = autoregressive(rho, n_draws, np.random.default_rng(seed))[None]
    assert_allclose(ess(np.exp(draws)), ess(draws))
    assert_allclose(ess(-draws), ess(draws))
