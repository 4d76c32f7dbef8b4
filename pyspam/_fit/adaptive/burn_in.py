"""Chains that have started apart, have tuned themselves, and have forgotten where they started."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from operator import add
from typing import Any, TypeVar

import numpy as np

from pyspam._fit.adaptive.chain import Averages, Chain
from pyspam._fit.adaptive.exact import ExactChain
from pyspam._fit.adaptive.remainder import Remainder, has_few_rows
from pyspam._fit.adaptive.target import Target
from pyspam._fit.adaptive.warm_up import WarmState, recentred
from pyspam._fit.adaptive.work import draw_work, kept_draw_work
from pyspam._fit.likelihood import Coefficients
from pyspam._fit.rows import RowExpansion, RowLikelihood
from pyspam._model.families.base import Derivatives

AnyChain = TypeVar("AnyChain", bound=Chain)

_STRETCH = 8  # draws, after which a chain is tuned
_MOST_CENTRINGS = 3
_ACCURATE = 0.5  # the standard deviation of r/ε over the draws, below which a centre is good enough
# In microseconds. Quicker draws are mostly Python, and threads would only queue for the GIL.
_WORTH_THREADS = 1500


def burnt_in(state: WarmState, rngs: list[np.random.Generator]) -> Sequence[Chain]:
    """Return a chain on the posterior for each generator."""
    space = state.target.space
    chains = [Chain(state.target, state.prior, state.draw, state.noise, state.edf, r) for r in rngs]
    in_parallel(chains, lambda chain: chain.begin(scattered=True))
    _stretch(chains)
    if space.data.family.is_quadratic or not len(space.blocks):
        _stretch(chains)
        return chains

    exact = _on_exact_likelihood(chains, state)
    for number in range(_MOST_CENTRINGS if has_few_rows(space.data) else 0):
        averages = _stretch(exact)
        is_accurate = np.std([chain.values for chain in exact]) < _ACCURATE
        if is_accurate and (number or not space.data.family.estimates_parameter):
            break
        state = _recentred(exact, averages)
        exact = _on_exact_likelihood(exact, state)
    for _ in range(2):
        _stretch(exact)
    for chain in exact:
        chain.is_tuning = False
    return exact


def in_parallel(
    chains: Sequence[AnyChain], task: Callable[..., Any], *arguments: Sequence[Any]
) -> list[Any]:
    """Run a task on each chain, with its own element of any further arguments."""
    space = chains[0].target.space
    tasks = [partial(task, *own) for own in zip(chains, *arguments, strict=True)]
    work = draw_work(space) + isinstance(chains[0], ExactChain) * space.data.design.n // 10
    return space.data.design.threads.run(tasks, 10**6 if work > _WORTH_THREADS else 0)


def _stretch(chains: Sequence[Chain]) -> Averages:
    """Run and tune the chains. Return the averages of that stretch, which they then forget."""
    space = chains[0].target.space
    averages = reduce(add, in_parallel(chains, lambda chain: chain.run(_STRETCH)))
    for chain in chains:
        chain.expect(averages.edf)
        chain.tune_moves()
        chain.clear_averages()
    work = kept_draw_work(space) if isinstance(chains[0], ExactChain) else draw_work(space)
    work *= averages.n_draws
    space.data.design.threads.progress.advance(work, added=work)
    return averages


def _on_exact_likelihood(chains: Sequence[Chain], state: WarmState) -> list[ExactChain]:
    blocks = state.target.space.blocks
    probes = [Coefficients(chain.intercept, chain.draw.beta, blocks) for chain in chains]
    with np.errstate(all="ignore"):
        remainder = Remainder(state.target, state.noise, probes)
        return [ExactChain(state, remainder, chain) for chain in chains]


def _recentred(chains: list[ExactChain], averages: Averages) -> WarmState:
    """Return a working model that is closer to the posterior than any expansion is.

    It is centred at the mean of the draws. With their mean score, its own mean is there too. Their
    mean curvature would make its tails too short, and that at the centre too long, so it takes the
    geometric mean of the two.
    """
    target = chains[0].target
    data = target.space.data
    intercept = target.intercept(averages.beta) + averages.intercept_error
    expansion = data.expand(intercept, averages.beta, target.space.blocks)
    if np.isfinite(expansion.loss):
        target = replace(target, centre=averages.beta, expansion=expansion)
    state = recentred(target, averages, list(chains), at_draws=True)
    if not (np.isfinite(expansion.loss) and data.family.has_working_weights):
        return state
    return replace(state, target=_with_means(state.target, chains, averages.n_draws))


def _with_means(target: Target, chains: list[ExactChain], n_draws: int) -> Target:
    data = target.space.data
    assert isinstance(data, RowLikelihood)
    old = target.expansion
    score, curvature = np.sum([chain.derivative_sums for chain in chains], axis=0) / n_draws
    means = Derivatives(old.loss - data.saturated_loss, score, np.sqrt(curvature * old.weights))
    return replace(target, expansion=RowExpansion(data, old.intercept, old.eta, means))
