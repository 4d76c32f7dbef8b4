"""A quadratic loss on Dask: columns of the Gram matrix G give every expansion without a pass.

A change δ from a centre with products g changes the loss by −gᵀδ + ½·δᵀGδ, and g by −G·δ.
"""

from functools import cached_property

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._design.bases import NO_BLOCKS, BlockSet
from pyspam._fit.dask.likelihood import SummedExpansion, SummedLikelihood, likeliest_to_enter
from pyspam._fit.grams import GramCache
from pyspam._fit.likelihood import Coefficients, Expansion, Sums
from pyspam._kernels.layout import PRIOR_CURVATURE, Curvature

_COLUMNS_AT_ONCE = 1000  # of G that one pass takes, needed yet or not
_CANCELLED = 1e-7  # a loss this far below the centre's has lost digits, and is summed afresh
_EXACT_FIT = 1e-30  # of the first loss: there are no digits left to lose


class QuadraticLikelihood(SummedLikelihood):
    """The first expansion, and any that would lose digits, is summed and becomes the centre."""

    is_cheap = True
    _centre: tuple[Coefficients, Sums] | None = None
    _first_loss = 0.0

    @cached_property
    def grams(self) -> GramCache:
        """The columns of G that are known."""
        return GramCache(self.design.bases, self._sum_gram, with_all_rows=True)

    def expand(
        self, intercept: float, beta: Floats, blocks: Ints, near: Expansion | None = None
    ) -> Expansion:
        at = Coefficients(intercept, beta.copy(), blocks)
        if self._centre is None:
            first = self._first_pass(at)
            self._centre = (at, first)
            return _QuadraticExpansion(self, intercept, first)
        centre, centre_sums = self._centre
        first = self._moved(centre, centre_sums, at)
        least_sound = _CANCELLED * centre_sums["loss"]
        if first["loss"] < least_sound and least_sound > _EXACT_FIT * self._first_loss:
            first = self.derivatives(at, NO_BLOCKS, NO_BLOCKS)
            self._centre = (at, first)
        return _QuadraticExpansion(self, intercept, first)

    def gram(self, blocks: Ints, products: Floats) -> Floats:
        """Return the blocks' part of G. If some are new, at least double the columns held."""
        bases = self.design.bases
        grams = self.grams
        new = np.setdiff1d(blocks, grams.known)
        if len(new):
            others = likeliest_to_enter(bases, products, np.concatenate([grams.known, new]))
            allowance = max(_COLUMNS_AT_ONCE, grams.matrix.shape[1])
            grams.add(np.concatenate([new, others[np.cumsum(bases.size[others]) <= allowance]]))
        return grams.among(blocks)

    def own_grams(self, groups: list[Ints]) -> list[Floats]:
        return [self.grams.among(own) for own in groups]

    def _first_pass(self, at: Coefficients) -> Sums:
        bases = self.design.bases
        blocks = bases.all if bases.width <= _COLUMNS_AT_ONCE else NO_BLOCKS
        first = self.derivatives(at, bases.all, blocks)
        self.grams.add(blocks, first.pop("gram"))
        self._first_loss = first["loss"]
        return first

    def _sum_gram(self, left: Ints, right: Ints) -> Floats:
        anywhere = Coefficients(0.0, np.zeros(self.design.bases.width), NO_BLOCKS)
        return self.derivatives(anywhere, left, right)["gram"]

    def _moved(self, centre: Coefficients, sums: Sums, to: Coefficients) -> Sums:
        """Return the sums at other coefficients. The intercept is orthogonal to every curve."""
        change = to.beta - centre.beta
        shift = to.intercept - centre.intercept
        image = self.grams.matrix @ change[self.design.bases.positions(self.grams.known)]
        fall = change @ (sums["products"] - 0.5 * image) + shift * (sums["score"] - 0.5 * shift)
        return sums | {
            "loss": sums["loss"] - fall,
            "score": sums["score"] - shift,
            "products": sums["products"] - image,
        }


class _QuadraticExpansion(SummedExpansion):
    def __init__(self, data: QuadraticLikelihood, intercept: float, first: Sums) -> None:
        super().__init__(intercept, first, total=1.0)
        self._data = data

    def products(self, blocks: Ints) -> Floats:
        return self.first["products"]

    def curvature(self, blocks: Ints) -> Curvature:
        return PRIOR_CURVATURE

    def gram(self, working: BlockSet) -> Floats:
        return self._data.gram(working.blocks, self.first["products"])
