"""Any other loss on Dask: each expansion costs a pass, so second derivatives are reused."""

from typing import Any, NamedTuple

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._design.bases import NO_BLOCKS, BlockSet
from pyspam._fit.dask.likelihood import SummedExpansion, SummedLikelihood, likeliest_to_enter
from pyspam._fit.likelihood import Coefficients, Expansion, Sums
from pyspam._kernels.layout import AT_HESSIAN, FACTOR, Curvature

_STALE = 0.1  # how far the coefficients may move before the working weights are summed again
_CHEAP_ROWS = 100_000  # up to which further digits are worth further passes
_SPARE_BLOCKS = 3  # summed beside a larger working set, with half as many again, to save passes
_LEAST_RATIO = 1e-12  # of a level's mean working weight to that of all: the rest is rounding


class Second(NamedTuple):
    """The second derivatives of `sums.derivatives` among some `blocks`, taken `at` a point."""

    at: Coefficients
    blocks: Ints
    sums: Sums

    def covers(self, blocks: Ints) -> bool:
        """Return whether these blocks are all among its own."""
        return bool(np.isin(blocks, self.blocks).all())


def distance(first: Coefficients, second: Coefficients) -> float:
    """Return about the root mean square of the difference between two linear predictors."""
    change = np.append(first.beta - second.beta, first.intercept - second.intercept)
    return float(np.linalg.norm(change))


class ScoredLikelihood(SummedLikelihood):
    """The pass for an expansion also renews the second derivatives, once they are stale."""

    @property
    def is_cheap(self) -> bool:  # type: ignore[override]
        return self.n <= _CHEAP_ROWS

    def expand(
        self, intercept: float, beta: Floats, blocks: Ints, near: Expansion | None = None
    ) -> Expansion:
        at = Coefficients(intercept, beta.copy(), blocks)
        old = near.second if isinstance(near, ScoredExpansion) else None
        if old is not None and not self.is_cheap and distance(old.at, at) <= _STALE:
            return ScoredExpansion(self, at, self.derivatives(at, NO_BLOCKS, NO_BLOCKS), old)
        second = self.second_derivatives(at, NO_BLOCKS if old is None else old.blocks)
        return ScoredExpansion(self, at, second.sums, second)

    def second_derivatives(self, at: Coefficients, blocks: Ints) -> Second:
        """Make a pass for the second derivatives among these blocks."""
        return Second(at, blocks, self.derivatives(at, blocks, blocks))


class ScoredExpansion(SummedExpansion):
    """An expansion `at` a point, with the `second` derivatives of a point near it.

    Those are scaled by the ratio of the two points' total working weights.
    """

    def __init__(
        self, data: ScoredLikelihood, at: Coefficients, first: Sums, second: Second
    ) -> None:
        super().__init__(at.intercept, first, float(first["total"]))
        self.at = at
        self.second = second
        self._data = data

    def products(self, blocks: Ints) -> Floats:
        return self.first["products"] - self.shift * self._scaled("mass")

    def gram(self, working: BlockSet) -> Floats:
        self._cover(working.blocks)
        rows = self._data.design.bases.positions(working.blocks, among=self.second.blocks)
        mass = self._scaled("mass")[working.positions]
        return self._scaled("gram", np.ix_(rows, rows)) - np.outer(mass, mass) / self.total

    def curvature(self, blocks: Ints) -> Curvature:
        bases = self._data.design.bases
        working = bases.select(blocks)
        gram = self.gram(working)
        mass = self._scaled("mass")
        at = bases.layout.info[:, AT_HESSIAN]
        hessian = np.empty(at[-1])
        for k, j in enumerate(blocks):
            own = slice(working.start[k], working.start[k + 1])
            if bases.kind[j] == FACTOR:
                # A level's mean working weight is the projection of the weights onto the factor.
                effects = bases.raw_coefficients(j, mass[working.positions[own], None])[:, 0]
                values = np.maximum(self.total + effects, _LEAST_RATIO * self.total)
            else:
                values = gram[own, own].ravel()
            hessian[at[j] : at[j + 1]] = values
        return Curvature(True, self.total, np.empty(0), mass / self.total, hessian)

    def _scaled(self, name: str, part: Any = ...) -> Floats:
        return self.second.sums[name][part] * (self.total / self.second.sums["total"])

    def _cover(self, blocks: Ints) -> None:
        """Make a pass if some blocks have no second derivatives yet."""
        if self.second.covers(blocks):
            return
        self.second = self._data.second_derivatives(self.at, self.with_spares(blocks))

    def with_spares(self, blocks: Ints) -> Ints:
        """Return the blocks, and some that may soon join them."""
        others = likeliest_to_enter(self._data.design.bases, self.first["products"], blocks)
        return np.concatenate([blocks, others[: _SPARE_BLOCKS + len(blocks) // 2]])
