"""The chain on the exact likelihood, against importance sampling from the prior."""

import numpy as np
import pytest

from pyspam._fit.adaptive.chain import Chain
from tests.fit.adaptive.comparisons import (
    EXACT_CASES,
    MOST_ERRORS,
    Case,
    against_importance_sampling,
    assert_agreement,
    counted_moves,
    public_fit_against_importance_sampling,
    variables,
)

N_DRAWS = 1000
MOST_ERROR = 0.15
NEEDED_MOVES = {
    "separated": ["stretch"],
    "few events, on the rows": ["line"],
    "few events, collapsed": ["new choice", "swap", "stretch"],
}


@pytest.mark.parametrize("name", EXACT_CASES)
def test_the_posterior_equals_the_one_found_by_importance_sampling(name):
    chain = EXACT_CASES[name].chain(seed=0)
    with counted_moves() as moves:
        assert_agreement(against_importance_sampling(chain, N_DRAWS), MOST_ERROR)
    for kind in NEEDED_MOVES.get(name, []):
        assert moves[kind] > N_DRAWS / 10


@pytest.mark.parametrize("with_intercept", [False, True])
def test_stretches_and_hamiltonian_paths_alone_keep_the_posterior(with_intercept):
    """Gibbs steps would hide a wrong Jacobian. This line is never faint, so it needs none."""
    frame = variables(30).assign(y=lambda rows: 1.0 * (rows.x + 0.1 * rows.normal > 0.3))
    chain = Case("y ~ x", "binomial", frame, core=(0,)).chain(seed=0)
    chain._angle = np.pi / 2  # so coarse a path that much depends on its rejections

    def step():
        for _ in range(3):
            chain._try_stretch(chain.target.core_blocks, with_intercept)
        chain._turn()

    chain.step = step
    assert_agreement(against_importance_sampling(chain, 3 * N_DRAWS), MOST_ERROR)


def test_among_many_rows_the_correction_reads_only_some():
    case = EXACT_CASES["sampled rows"]
    assert case.chain(seed=0)._remainder.design.n < len(case.frame) / 2


@pytest.mark.parametrize("name", ["separated", "sampled rows"])
def test_the_laplace_approximation_would_fail_that_comparison(name):
    rng = np.random.default_rng(0)
    state = EXACT_CASES[name].warm_state()
    working = Chain(state.target, state.prior, state.draw, state.noise, state.edf, rng)
    comparisons = against_importance_sampling(working, 3 * N_DRAWS)
    assert max(np.abs(each.z).max() for each in comparisons.values()) > MOST_ERRORS


def test_the_draws_of_a_fit_follow_the_exact_posterior():
    comparisons = public_fit_against_importance_sampling(EXACT_CASES["separated"], N_DRAWS, seed=0)
    assert_agreement(comparisons, MOST_ERROR)
