"""Chains for rows that are not independent."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from pyspam._fit.adaptive.chain import Chain
from pyspam._fit.adaptive.effects import EffectDraw, Effects, Reference
from pyspam._fit.adaptive.exact import ExactChain
from pyspam._fit.adaptive.warm_up import WarmState
from pyspam._fit.mixed.likelihood import MixedExpansion, MixedLikelihood
from pyspam._kernels.gibbs import NOISE

# So many levels, or independent stretches of a series, give θ so closely that to take it as known
# is like taking a t on as many df for a normal.
_PINNING_COUNT = 500


class MixedChain(ExactChain):
    """It moves θ, ε and the random effects after each draw of β.

    Attributes
    ----------
    effects : Effects
    thetas : list
        Those of the draws that were made while tuning.
    """

    def __init__(self, state: WarmState, reference: Reference, start: Chain) -> None:
        self.effects = Effects(reference, start.rng)
        self.thetas: list[np.ndarray] = []
        super().__init__(state, self.effects, start)
        if isinstance(start, MixedChain):
            self.effects.go_on_from(start.effects, self._change, start.effect_draw())
        self._take_effects()

    def effect_draw(self) -> EffectDraw:
        return self.effects.draw(self._change)

    def _finish_draw(self) -> None:
        theta = self.effects.update(self._change, self.is_tuning).theta
        self._take_effects()
        if self.is_tuning:
            self.thetas.append(theta)

    def _take_effects(self) -> None:
        self.state.scalars[NOISE] = self.effects.noise
        self._value = self.effects.value(self._change, self._share)

    def _draw_noise(self) -> None:
        """Leave ε to the effects, since the misfit of the working model is that of another θ."""


class PinnedChain(Chain):
    """It draws β at θ₀, at a cost that does not depend on the rows, and the rest given that β."""

    def __init__(self, state: WarmState, reference: Reference, start: Chain) -> None:
        super().__init__(state.target, state.prior, start.draw, state.noise, state.edf, start.rng)
        self._effects = Effects(reference, start.rng)
        self.tune_moves()

    def effect_draw(self) -> EffectDraw:
        change = self._effects.change(0.0, self.draw.beta, np.flatnonzero(self.draw.size))
        with np.errstate(all="ignore"):
            return self._effects.update(change, is_tuning=False)


Kind = TypeVar("Kind", MixedChain, PinnedChain)


def is_pinned(state: WarmState) -> bool:
    """Return whether the working model is exact but for θ, and the rows leave no doubt of that."""
    data = state.target.space.data
    assert isinstance(data, MixedLikelihood)
    counts = [float(term.n_levels) for term in data.structure.terms]
    series = data.structure.series
    if series is not None:
        links = series.links(series.autocorrelation(data.theta[-1]))
        counts.append(0.5 * np.sum((1.0 - links**2)[np.isfinite(series.lags)]))
    is_exact = data.family.is_quadratic and not len(state.target.fringe)
    return is_exact and min(counts) >= _PINNING_COUNT


def with_effects(kind: type[Kind], chains: Sequence[Chain], state: WarmState) -> list[Kind]:
    """Return chains that go on from these, and also draw the effects."""
    data = state.target.space.data
    expansion = state.target.expansion
    assert isinstance(data, MixedLikelihood) and isinstance(expansion, MixedExpansion)
    reference = Reference.of(data, expansion, state.noise, at_mode=kind is PinnedChain)
    return [kind(state, reference, chain) for chain in chains]


def at_mean_theta(chains: Sequence[MixedChain]) -> MixedLikelihood:
    """Return the likelihood at the chains' mean θ, with any parameter of the family at their η."""
    data = chains[0].target.space.data
    assert isinstance(data, MixedLikelihood)
    effects = [chain.effect_draw().effects for chain in chains]
    theta = np.mean([chain.thetas for chain in chains], axis=(0, 1))
    data = data.at(theta, np.mean(effects, axis=0))
    etas = [data.structure.plus_effects(data.sample.offset, own) for own in effects]
    for chain, eta in zip(chains, etas, strict=True):
        data.design.add_curves(chain.target.space.blocks, chain.draw.beta, eta)
    return data.with_family(data.family.reestimated(data.sample, etas))
