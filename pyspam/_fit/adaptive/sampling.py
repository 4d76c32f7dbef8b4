"""The chains whose draws make the result, and whether they agree.

One goes on from the warm-up. Another starts from no terms and visits them in another order, so that
it can end somewhere else if the posterior has several peaks.

With more terms than rows, many sets of terms can fit equally well, and a chain seldom leaves the
one that it has found. Running for longer does little then, so more chains are started and pooled.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._fit.adaptive.chain import Averages, Chain, Draw, sweep_cost
from pyspam._fit.adaptive.warm_up import WarmState

_DRAWS_A_CHAIN = 100  # which give the width of a band to about 5%
# The sweeps between draws: as many as this much work buys a chain, within limits.
_WORK_A_CHAIN = 6e7
_FEWEST_SWEEPS_A_DRAW = 2
_MOST_SWEEPS_A_DRAW = 5
_BURN_IN_DRAWS = 30  # the sweeps of so many draws are left out at the start
_FULL_SWEEPS = 12  # from a cold start, before rare blocks are visited less often
# The chains agree if their means of η differ by less than this share of its posterior variance.
# The error of their average is then a quarter of that.
_MOST_DISAGREEMENT = 0.4
_MOST_DOUBLINGS = 2  # of the length of the runs; a problem whose sweeps are cheap gets one more
_N_RESTARTS = 12  # which together take about as long as those longer runs
_DRAWS_A_RESTART = 40


class SparseDraw(NamedTuple):
    """The coefficients of one draw that are not zero."""

    positions: Ints
    values: Floats


class Run(NamedTuple):
    """The averages and the draws of a stretch of one chain, or of several together."""

    averages: Averages
    draws: list[SparseDraw]


class Samples(NamedTuple):
    """The result of all chains.

    Attributes
    ----------
    averages, draws : of all together
    inclusions : (2, blocks), of each half of the chains
    is_settled : whether the halves agree on η
    """

    averages: Averages
    draws: list[SparseDraw]
    inclusions: Floats
    is_settled: bool


def sample_posterior(state: WarmState, rng: np.random.Generator) -> Samples:
    """Run two chains, side by side if there are threads, and sample more if they disagree."""
    target = state.target
    affordable = _WORK_A_CHAIN / _DRAWS_A_CHAIN / sweep_cost(target, state.period)
    spacing = int(np.clip(affordable, _FEWEST_SWEEPS_A_DRAW, _MOST_SWEEPS_A_DRAW))
    first_rng, second_rng = rng.spawn(2)
    warm = Chain(target, state.prior, state.draw, state.period, first_rng)
    chains = [warm, _cold_chain(state, second_rng)]
    first, second = _run_all(state, chains, _BURN_IN_DRAWS, _DRAWS_A_CHAIN, spacing)

    is_wide = len(target.space.blocks) > target.space.data.n
    if is_wide and not _agree_on_terms(first, second):
        chains = [_cold_chain(state, own_rng) for own_rng in rng.spawn(_N_RESTARTS)]
        runs = _run_all(state, chains, _BURN_IN_DRAWS, _DRAWS_A_RESTART, spacing)
        first = _pooled([first, *runs[0::2]])
        second = _pooled([second, *runs[1::2]])
    else:
        for _ in range(_MOST_DOUBLINGS + (affordable >= 2 * spacing)):
            if _agree_on_fit(state, first, second):
                break
            spacing *= 2
            first, second = _run_all(state, chains, 0, _DRAWS_A_CHAIN, spacing)

    both = _pooled([first, second])
    inclusions = np.array([first.averages.inclusion, second.averages.inclusion])
    is_settled = state.is_settled and _agree_on_fit(state, first, second)
    return Samples(both.averages, both.draws, inclusions, is_settled)


def _cold_chain(state: WarmState, rng: np.random.Generator) -> Chain:
    """Return a chain that has started from no terms."""
    target = state.target
    design = target.space.data.design
    period = state.period
    draw = Draw.zero(design.bases.width, len(period))
    design.threads.progress.advance(added=_FULL_SWEEPS)
    Chain(target, state.prior, draw, np.ones_like(period), rng).run(_FULL_SWEEPS)
    return Chain(target, state.prior, draw, period, rng)


def _run_all(
    state: WarmState, chains: list[Chain], n_left_out: int, n_draws: int, spacing: int
) -> list[Run]:
    """Run each chain for so many draws, `spacing` sweeps apart, after some that are left out."""
    threads = state.target.space.data.design.threads
    threads.progress.advance(added=len(chains) * (n_left_out + n_draws) * spacing)
    tasks = [partial(_run, chain, n_left_out, n_draws, spacing) for chain in chains]
    return threads.run(tasks, int(sweep_cost(state.target, state.period) * spacing))


def _run(chain: Chain, n_left_out: int, n_draws: int, spacing: int) -> Run:
    burn_in = chain.run(n_left_out * spacing)
    run = Run(Averages(burn_in.sizes), [])
    for _ in range(n_draws):
        chain.run(spacing, run.averages)
        positions = np.flatnonzero(chain.draw.beta)
        run.draws.append(SparseDraw(positions, chain.draw.beta[positions]))
    return run


def _pooled(runs: list[Run]) -> Run:
    averages = sum((run.averages for run in runs[1:]), runs[0].averages)
    return Run(averages, [draw for run in runs for draw in run.draws])


def _agree_on_fit(state: WarmState, first: Run, second: Run) -> bool:
    change = first.averages.beta - second.averages.beta
    return state.target.mean_square(change) < _allowed_square(first, second)


def _agree_on_terms(first: Run, second: Run) -> bool:
    """Compare term by term, since different terms that agree on these rows will not on new ones."""
    change = first.averages.beta - second.averages.beta
    return float(np.sum(change**2)) < _allowed_square(first, second)


def _allowed_square(first: Run, second: Run) -> float:
    both = first.averages + second.averages
    return float(_MOST_DISAGREEMENT * both.noise * (both.edf.sum() + 1.0))
