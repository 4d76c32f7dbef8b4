"""The adaptive fit from start to end."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._common.terms import Term
from pyspam._fit.adaptive.chain import Draw
from pyspam._fit.adaptive.growth import wanted_dfs, with_dfs
from pyspam._fit.adaptive.prior import Pools
from pyspam._fit.adaptive.shapes import learn_shapes
from pyspam._fit.adaptive.target import Space, Target
from pyspam._fit.adaptive.warm_up import WarmState, cold_start, warm_up
from pyspam._fit.likelihood import Likelihood

_MOST_GROWTHS = 4  # each may multiply a df by 8, so the first two nearly always do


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
        state = warm_up(*cold_start(_space(learn(terms), terms, pools)), rng)
        return cls(learn, pools, rng, terms, state)

    def change_terms(self, terms: list[Term]) -> None:
        """Warm up with other terms, from the curves that those with the same labels have now."""
        old = self.state
        data = self.learn(terms)
        if data.family.estimates_parameter:
            data = data.with_family(old.target.space.data.family)
        space = _space(data, terms, self.pools)
        old_bases = old.target.space.data.design.bases
        bases = space.data.design.bases
        old_block = {self.terms[k].label: j for j, k in enumerate(old_bases.term)}
        centre = np.zeros(bases.width)
        draw = Draw.zero(bases.width, len(bases.all))
        for j, k in enumerate(bases.term):
            source = old_block.get(terms[k].label)
            if source is None:
                continue
            is_same = terms[k] == self.terms[old_bases.term[source]]
            for old_beta, beta in ((old.target.centre, centre), (old.draw.beta, draw.beta)):
                _carry_over(old.target.space, source, old_beta, space, j, beta, is_same)
            draw.size[j] = old.draw.size[source]
            draw.shape[j] = old.draw.shape[source]
        if not space.data.has_rows:
            _ = space.gram  # without the rows, an expansion needs it
        expansion = space.expand(old.target.expansion.intercept, centre)
        self.terms = terms
        self.state = warm_up(Target(space, centre, expansion), draw, self.rng)

    def grow(self, limits: dict[int, int]) -> None:
        """Give smooths more knots, for as long as the data ask for them."""
        for _ in range(_MOST_GROWTHS):
            wanted = wanted_dfs(self.state, self.terms, limits)
            if not wanted:
                return
            self.change_terms(with_dfs(self.terms, wanted))


def _space(data: Likelihood, terms: Sequence[Term], pools: Pools) -> Space:
    bases = data.design.bases
    shapes = [] if data.is_flat else learn_shapes(bases, data.sample.x)
    return Space(data, shapes, pools.of(terms)[bases.term], pools.n_tried)


def _carry_over(
    old: Space, old_j: int, old_beta: Floats, new: Space, j: int, beta: Floats, is_same: bool
) -> None:
    """Write block j's coefficients for the curve that an old block has, or the nearest to it."""
    old_design = old.data.design
    design = new.data.design
    own = design.bases.slice_of(j)
    if is_same:
        beta[own] = old_beta[old_design.bases.slice_of(old_j)]
        return
    values = np.zeros(design.n)
    old_design.add_curves(np.array([old_j]), old_beta, values)
    design.project(np.array([j]), values * design.weights / design.weights.sum(), beta)
