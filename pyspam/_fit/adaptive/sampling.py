"""The two chains whose draws make the result, and whether they agree.

One goes on from the warm-up. The other starts from no terms and visits them in another order, so
that it can end somewhere else if the posterior has several peaks.
"""

from dataclasses import dataclass, field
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
_MOST_SWEEPS_A_DRAW = 10
_BURN_IN_DRAWS = 30  # the sweeps of so many draws are left out at the start
_FULL_SWEEPS = 12  # from a cold start, before rare blocks are visited less often
# The chains agree if their means of η differ by less than this share of its posterior variance.
# The error of their average is then a quarter of that.
_MOST_DISAGREEMENT = 0.4
_MOST_RUNS = 3  # each twice as long as the last


class SparseDraw(NamedTuple):
    """The coefficients of one draw that are not zero."""

    positions: Ints
    values: Floats


@dataclass
class Run:
    """A chain with the averages and the draws of its last run."""

    chain: Chain
    averages: Averages = field(init=False)
    draws: list[SparseDraw] = field(init=False)

    def collect(self, sweeps_a_draw: int, burn_in: int) -> None:
        """Run the chain afresh."""
        self.averages = self.chain.run(burn_in)
        self.averages = Averages(self.averages.sizes)
        self.draws = []
        for _ in range(_DRAWS_A_CHAIN):
            self.chain.run(sweeps_a_draw, self.averages)
            positions = np.flatnonzero(self.chain.draw.beta)
            self.draws.append(SparseDraw(positions, self.chain.draw.beta[positions]))


class Samples(NamedTuple):
    """The result of both chains.

    Attributes
    ----------
    averages, draws : of both together
    inclusions : (2, blocks), of each alone
    is_settled : whether they agree on η
    """

    averages: Averages
    draws: list[SparseDraw]
    inclusions: Floats
    is_settled: bool


def sample_posterior(state: WarmState, rng: np.random.Generator) -> Samples:
    """Run both chains, side by side if there are threads, and for longer if they disagree."""
    target = state.target
    design = target.space.data.design
    prior = state.prior
    period = state.period
    cost = sweep_cost(target, period)
    affordable = _WORK_A_CHAIN / _DRAWS_A_CHAIN / cost
    sweeps_a_draw = int(np.clip(affordable, _FEWEST_SWEEPS_A_DRAW, _MOST_SWEEPS_A_DRAW))
    first_rng, second_rng = rng.spawn(2)
    cold = Draw.zero(design.bases.width, len(period))
    design.threads.progress.advance(added=_FULL_SWEEPS)
    Chain(target, prior, cold, np.ones_like(period), second_rng).run(_FULL_SWEEPS)
    first = Run(Chain(target, prior, state.draw, period, first_rng))
    second = Run(Chain(target, prior, cold, period, second_rng))
    burn_in = _BURN_IN_DRAWS * sweeps_a_draw
    for _ in range(_MOST_RUNS):
        n_sweeps = burn_in + _DRAWS_A_CHAIN * sweeps_a_draw
        design.threads.progress.advance(added=2 * n_sweeps)
        tasks = [partial(run.collect, sweeps_a_draw, burn_in) for run in (first, second)]
        design.threads.run(tasks, int(cost * sweeps_a_draw))
        both = first.averages + second.averages
        apart = target.mean_square(first.averages.beta - second.averages.beta) / both.noise
        agree = apart < _MOST_DISAGREEMENT * (both.edf.sum() + 1.0)
        if agree:
            break
        sweeps_a_draw *= 2
        burn_in = 0
    inclusions = np.array([first.averages.inclusion, second.averages.inclusion])
    return Samples(both, first.draws + second.draws, inclusions, agree and state.is_settled)
