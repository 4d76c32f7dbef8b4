"""Residuals that allow for being those of a fit.

About the posterior mean, a residual has the variance σ²·(1 − h), where the *leverage* h is the
posterior variance of η over σ². About one draw it has σ² itself, but takes up that draw's error.
"""

from typing import NamedTuple

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._fit.adaptive.components import drawn_eta
from pyspam._fit.adaptive.sampling import Samples
from pyspam._fit.adaptive.warm_up import WarmState
from pyspam._fit.mixed.likelihood import MixedExpansion, MixedLikelihood

_NEGLIGIBLE_LEVERAGE = 0.01  # on average: the error of one draw is then too small to matter
_N_DRAWS = 40  # which give √(1 − h) to a few per cent
_MOST_LEVERAGE = 0.9  # a higher one is mostly the error of those draws


class Residuals(NamedTuple):
    """At each row in memory: η, y − η over √(1 − h), and h. Prior weights are not allowed for."""

    eta: Floats
    values: Floats
    leverage: Floats


def residuals_of(samples: Samples, df: float) -> Residuals:
    """Return those of the draws, whose mean has so many degrees of freedom."""
    target = samples.target
    data = target.space.data
    y = data.sample.y
    count = _N_DRAWS if df > _NEGLIGIBLE_LEVERAGE * data.n else 1
    chosen = np.linspace(len(samples.intercepts) - 1, 0, count).astype(int).tolist()
    betas = samples.coefficients[chosen].toarray()
    etas = (_eta_of(samples, k, beta) for k, beta in zip(chosen, betas, strict=True))
    first = next(etas)
    if count == 1:
        return Residuals(first, y - first, np.zeros(len(y)))
    total, squares = np.zeros((2, len(y)))
    for eta in etas:
        total += eta - first
        squares += (eta - first) ** 2
    variance = (squares - total**2 / count) / (count - 1)
    is_gaussian = data.family.is_quadratic
    weights = data.sample.weights / data.weight if is_gaussian else target.expansion.weights
    leverage = np.clip(variance * weights / samples.averages.noise, 0.0, _MOST_LEVERAGE)
    mean = first + total / count
    return Residuals(mean, (y - mean) / np.sqrt(1.0 - leverage * (1.0 - 1.0 / count)), leverage)


def _eta_of(samples: Samples, draw: int, beta: Floats) -> Floats:
    data = samples.target.space.data
    bases = data.design.bases
    eta = data.sample.offset + samples.intercepts[draw]
    data.design.add_curves(np.flatnonzero(bases.norms(bases.all, beta)), beta, eta)
    if isinstance(data, MixedLikelihood):
        return data.structure.plus_effects(eta, samples.effects[draw].effects)
    return eta


def residuals_at(state: WarmState, rng: np.random.Generator) -> Residuals:
    """Return those of a warm-up's last draw."""
    target = state.target
    data = target.space.data
    change = np.zeros(data.n)
    data.design.add_curves(target.space.blocks, state.draw.beta - target.centre, change)
    expansion = target.expansion
    if isinstance(expansion, MixedExpansion):
        centre = expansion.rows.eta
        eta = drawn_eta(expansion, expansion.conditional, change, state.noise, rng)
    else:
        centre = expansion.eta
        eta = centre + change + target.intercept(state.draw.beta) - expansion.intercept
    return Residuals(centre, data.sample.y - eta, np.zeros(data.n))
