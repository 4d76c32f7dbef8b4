"""Local scoring around short runs of a chain, which finds the working weights and the scales."""

from dataclasses import dataclass, replace

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._fit.adaptive.chain import Averages, Chain, Draw
from pyspam._fit.adaptive.prior import Scales, make_prior
from pyspam._fit.adaptive.target import Space, Target
from pyspam._kernels.gibbs import Prior

_SWEEPS_A_ROUND = 24
_FEWEST_ROUNDS = 3
_FEWEST_COX_ROUNDS = 20  # with the baseline held fixed, a step goes only a part of the way
_MOST_ROUNDS = 30
# Rounds end when the mean moves by less than this share of the posterior's own spread.
_SETTLED_MOVE = 0.5
# A block that does little is visited less often: in proportion below these effective df, down to
# once in so many sweeps.
_IMPORTANT_EDF = 0.3
_LONGEST_PERIOD = 8
# A step is halved while it raises the loss by more than this share of the null loss.
_SLACK = 0.02
_MOST_HALVINGS = 20


@dataclass(frozen=True)
class WarmState:
    """What a warm-up leaves.

    Attributes
    ----------
    target : the expansion at the posterior mean
    draw, averages : the chain's last draw, and the averages of its last round
    is_settled : whether the mean had stopped moving
    """

    target: Target
    draw: Draw
    averages: Averages
    is_settled: bool

    @property
    def prior(self) -> Prior:
        """The prior, with its sizes scaled to the noise that was found."""
        return _prior_at(self.target, self.averages.noise)

    @property
    def period(self) -> Ints:
        """How many sweeps pass between visits to each block."""
        ratio = _IMPORTANT_EDF / np.maximum(self.averages.edf, _IMPORTANT_EDF / _LONGEST_PERIOD)
        return np.maximum(ratio.round(), 1.0).astype(np.int64)


def cold_start(space: Space) -> tuple[Target, Draw]:
    """Return the target and the draw of the model without terms."""
    bases = space.data.design.bases
    zeros = np.zeros(bases.width)
    null = space.data.null
    expansion = null if space.data.family.is_quadratic else space.expand(null.intercept, zeros)
    target = _with_new_parameter(Target(space, zeros, expansion), zeros)
    return target, Draw.zero(bases.width, len(bases.all))


def warm_up(target: Target, draw: Draw, rng: np.random.Generator) -> WarmState:
    """Run a chain briefly, expand the likelihood at its mean, and repeat until that stays."""
    data = target.space.data
    noise = target.misfit / data.n if data.family.has_dispersion else 1.0 / data.weight
    prior = _prior_at(target, noise)
    period = np.ones(len(draw.size), np.int64)
    fewest_rounds = _FEWEST_COX_ROUNDS if data.family.has_risk_sets else _FEWEST_ROUNDS
    for n_rounds in range(1, _MOST_ROUNDS + 1):
        data.design.threads.progress.advance(added=_SWEEPS_A_ROUND)
        chain = Chain(target, prior, draw, period, rng)
        chain.run(_SWEEPS_A_ROUND // 3)
        averages = chain.run(_SWEEPS_A_ROUND - _SWEEPS_A_ROUND // 3)
        moved = target.mean_square(averages.beta - target.centre) / averages.noise
        is_settled = moved < _SETTLED_MOVE * (averages.edf.sum() + 1.0)
        target = _with_new_parameter(_step_towards(target, averages.beta), draw.beta)
        state = WarmState(target, draw, averages, is_settled)
        if is_settled and n_rounds >= fewest_rounds:
            break
        prior = state.prior
        period = state.period
    return state


def _prior_at(target: Target, noise: float) -> Prior:
    space = target.space
    null = space.data.null
    scales = Scales(
        line_variance=max(noise, np.finfo(float).tiny) / target.expansion.total,
        response_variance=(null.spread() / null.total) ** 2,
    )
    return make_prior(space.shapes, space.size_pool, space.n_tried, scales, space.data.n)


def _with_new_parameter(target: Target, beta: Floats) -> Target:
    """Estimate the family's own parameter, such as θ, at a draw. The mean would fit too well."""
    data = target.space.data
    if not data.family.estimates_parameter:
        return target
    eta = data.expand(target.intercept(beta), beta, target.space.blocks).eta
    space = replace(target.space, data=data.with_family(data.family.reestimated(data.sample, eta)))
    return Target(space, target.centre, space.expand(target.expansion.intercept, target.centre))


def _step_towards(target: Target, beta: Floats) -> Target:
    """Return the target that is centred at `beta`, or part of the way there if that overshoots."""
    space = target.space
    old = target.expansion
    allowed = old.loss + _SLACK * space.data.null.loss
    intercept = target.intercept(beta)
    for _ in range(_MOST_HALVINGS):
        expansion = space.expand(intercept, beta)
        if expansion.loss <= allowed or space.data.family.is_quadratic:
            return Target(space, beta, expansion)
        beta = 0.5 * (beta + target.centre)
        intercept = 0.5 * (intercept + old.intercept)
    return target
