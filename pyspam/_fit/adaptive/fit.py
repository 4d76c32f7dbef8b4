"""The search for the terms and bases that are then sampled."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._common.terms import Term
from pyspam._design.design import Design, lay_over
from pyspam._fit.adaptive.chain import Draw
from pyspam._fit.adaptive.growth import wanted_dfs, with_dfs
from pyspam._fit.adaptive.prior import Pools
from pyspam._fit.adaptive.shapes import Shapes, learn_shapes, renumbered
from pyspam._fit.adaptive.target import Space
from pyspam._fit.adaptive.warm_up import WarmState, warm_up
from pyspam._fit.adaptive.work import work_ahead
from pyspam._fit.in_memory import likelihood_of
from pyspam._fit.likelihood import Coefficients, Likelihood

_MOST_GROWTHS = 4  # each may multiply a df by 8, so the first two nearly always do
_PILOT_ROWS = 20_000
_PILOT_SHARE = 3  # a pilot pays if there are so many times its rows


@dataclass
class Search:
    """The terms so far, with the warm state of their fit.

    Attributes
    ----------
    learn : callable
        Returns the likelihood of some terms.
    pools : Pools
    rng : Generator
    terms, state
    """

    learn: Callable[[Sequence[Term]], Likelihood]
    pools: Pools
    rng: np.random.Generator
    terms: list[Term]
    state: WarmState

    @classmethod
    def start(
        cls,
        learn: Callable[[Sequence[Term]], Likelihood],
        terms: list[Term],
        kept: set[str],
        rng: np.random.Generator,
    ) -> "Search":
        """Warm up from the model without terms."""
        pools = Pools(kept, len(terms))
        data = learn(terms)
        if not data.family.is_quadratic:
            data = data.with_family(replace(data.family, is_cautious=True))
        space = _space(data, terms, pools, [])
        data.design.threads.progress.advance(added=work_ahead(space))
        return cls(learn, pools, rng, terms, _cold_warm_up(space, rng))

    def change_terms(self, terms: list[Term]) -> None:
        """Warm up with other terms, from the curves that those with the same labels have now."""
        old = self.state
        old_space = old.target.space
        old_bases = old_space.data.design.bases
        data = self.learn(terms)
        if not data.family.is_quadratic:
            data = data.with_family(old_space.data.family)
        bases = data.design.bases
        old_block = {self.terms[k].label: j for j, k in enumerate(old_bases.term)}
        centre = np.zeros(bases.width)
        draw = Draw.zero(bases.width, len(bases.all))
        edf = np.ones(len(bases.all))
        unchanged = np.full(len(old_bases.all), -1)
        for j, k in enumerate(bases.term):
            source = old_block.get(terms[k].label)
            if source is None:
                continue
            is_same = terms[k] == self.terms[old_bases.term[source]]
            for old_beta, beta in ((old.target.centre, centre), (old.draw.beta, draw.beta)):
                _carry_over(old_space.data.design, source, old_beta, data.design, j, beta, is_same)
            draw.size[j] = old.draw.size[source]
            draw.shape[j] = old.draw.shape[source]
            if is_same:
                unchanged[source] = j
                edf[j] = old.edf[source]
        space = _space(data, terms, self.pools, renumbered(old_space.shapes, unchanged))
        fit = Coefficients(old.target.expansion.intercept, centre, space.blocks)
        self.terms = terms
        self.state = warm_up(WarmState.at(space, fit, draw, edf), self.rng, is_cold=False)

    def grow(self, limits: dict[int, int]) -> list[Term]:
        """Give smooths more knots while the data ask for them. Return any open cycles."""
        for _ in range(_MOST_GROWTHS):
            wanted = wanted_dfs(self.state, self.terms, limits)
            if not wanted.dfs:
                break
            self.change_terms(with_dfs(self.terms, wanted.dfs))
        return [self.terms[k] for k in wanted.open_cycles]


def _space(data: Likelihood, terms: Sequence[Term], pools: Pools, known: list[Shapes]) -> Space:
    """Return the space of these terms, some of whose shapes are known."""
    bases = data.design.bases
    is_new = (bases.size > 0) & (not data.is_flat)
    for group in known:
        is_new[group.blocks] = False
    shapes = learn_shapes(bases, bases.all[is_new], data.sample.x, data.design.threads)
    return Space(data, known + shapes, pools.of(terms)[bases.term], pools.n_tried)


def _cold_warm_up(space: Space, rng: np.random.Generator) -> WarmState:
    """Warm up from no terms. Local scoring takes many rounds, so it starts on a few of the rows."""
    data = space.data
    bases = data.design.bases
    draw = Draw.zero(bases.width, len(bases.all))
    if not data.family.is_quadratic and data.n > _PILOT_SHARE * _PILOT_ROWS:
        rows = np.sort(rng.permutation(data.design.n)[:_PILOT_ROWS])
        sample = data.sample.take(rows)
        design = lay_over(bases, sample, sample.weights.sum(), data.design.threads)
        few = likelihood_of(design, sample, data.family)
        if few.response_varies and not data.family.can_leave_range:
            pilot = _cold_warm_up(replace(space, data=few), rng)
            fit = Coefficients(pilot.target.expansion.intercept, pilot.target.centre, space.blocks)
            edf = np.ones(len(bases.all))
            return warm_up(WarmState.at(space, fit, pilot.draw, edf), rng, is_cold=False)
    null = Coefficients(data.null.intercept, np.zeros(bases.width), bases.all[:0])
    return warm_up(WarmState.at(space, null, draw, np.ones(len(bases.all))), rng, is_cold=True)


def _carry_over(
    old_design: Design,
    old_j: int,
    old_beta: Floats,
    design: Design,
    j: int,
    beta: Floats,
    is_same: bool,
) -> None:
    """Write block j's coefficients for the curve that an old block has, or the nearest to it."""
    own = design.bases.slice_of(j)
    if is_same:
        beta[own] = old_beta[old_design.bases.slice_of(old_j)]
        return
    values = np.zeros(design.n)
    old_design.add_curves(np.array([old_j]), old_beta, values)
    design.project(np.array([j]), values * design.weights / design.weights.sum(), beta)
