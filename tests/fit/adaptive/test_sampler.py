"""The chain on the working model, against the enumeration of every choice of every block."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from pyspam._fit.adaptive.chain import Chain
from pyspam._kernels.gibbs import NOISE
from tests.direct import simulate
from tests.fit.adaptive.comparisons import (
    GAUSSIAN_CASES,
    Case,
    against_enumeration,
    assert_agreement,
    counted_moves,
)
from tests.fit.adaptive.reference import Mixture, enumerated

N_DRAWS = 2000
NEEDED_MOVES = {
    "near copies": ["new choice", "swap"],
    "near copies, collapsed": ["new choice", "swap"],
    "three lines, collapsed": ["new choice", "swap"],
    "on the rows": ["line"],
    "on the rows and the Gram matrix": ["line"],
}


@settings(max_examples=18)
@given(
    family=st.sampled_from(["gaussian", "binomial", "poisson"]),
    term=st.sampled_from(["s(x0)", "x2", "g", "s(x1, bs='cc')", "ti(x0, x1)", "s(x0, by=g)"]),
    core=st.sampled_from([(), (0,)]),
    seed=st.integers(0, 1000),
)
def test_one_update_weighs_the_choices_as_enumeration_does(family, term, core, seed):
    frame = simulate(80, 3, family, seed).assign(g=list("abcd") * 20)
    state = Case(f"y ~ {term}", family, frame, core).warm_state()
    target = state.target
    chain = Chain(target, state.prior, state.draw, state.noise, state.edf, np.random.default_rng(0))
    w = target.expansion.weights
    working_response = target.expansion.eta + target.expansion.residual / w
    mixture = Mixture(target.space, state.prior)
    expected = enumerated(mixture, w, working_response, [chain.state.scalars[NOISE]])

    # A lone block's update does not depend on where it stood, so there is no Monte Carlo error.
    sweep = None if core else target.row_sweeps[0]
    residual = chain._products if core else target.row_residual(state.draw.beta, sweep.weights)
    chain._gibbs(target.space.blocks, residual, sweep)

    # The kernel leaves choices with a chance below 1e-4 out of these averages.
    assert_allclose(chain.averages.working_inclusion, expected["inclusion"], atol=2e-3)
    assert_allclose(chain.averages.edf, expected["edf"], atol=0.01, rtol=2e-3)


@pytest.mark.parametrize("name", GAUSSIAN_CASES)
def test_the_posterior_equals_the_one_found_by_enumeration(name):
    chain = GAUSSIAN_CASES[name].chain(seed=0)
    with counted_moves() as moves:
        comparisons = against_enumeration(chain, N_DRAWS)
    assert_agreement(comparisons, most_error=0.05)
    inclusion = comparisons["inclusion"].expected
    assert np.any((inclusion > 0.1) & (inclusion < 0.9))  # it is no foregone conclusion
    for kind in NEEDED_MOVES.get(name, []):
        assert moves[kind] > N_DRAWS / 10
