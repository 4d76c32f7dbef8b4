"""Any other loss on Dask: each expansion costs a pass, so second derivatives are reused."""

from typing import NamedTuple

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


class _Second(NamedTuple):
    """The second derivatives of `sums.derivatives` among some `blocks`, taken `at` a point."""

    at: Coefficients
    blocks: Ints
    sums: Sums

    def distance(self, other: Coefficients) -> float:
        change = np.append(other.beta - self.at.beta, other.intercept - self.at.intercept)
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
        old = near.second if isinstance(near, _ScoredExpansion) else None
        if old is not None and not self.is_cheap and old.distance(at) <= _STALE:
            return _ScoredExpansion(self, at, self.derivatives(at, NO_BLOCKS, NO_BLOCKS), old)
        second = self.second_derivatives(at, NO_BLOCKS if old is None else old.blocks)
        return _ScoredExpansion(self, at, second.sums, second)

    def second_derivatives(self, at: Coefficients, blocks: Ints) -> _Second:
        """Make a pass for the second derivatives among these blocks."""
        return _Second(at, blocks, self.derivatives(at, blocks, blocks))


class _ScoredExpansion(SummedExpansion):
    def __init__(
        self, data: ScoredLikelihood, at: Coefficients, first: Sums, second: _Second
    ) -> None:
        super().__init__(at.intercept, first, float(second.sums["total"]))
        self.second = second
        self._data = data
        self._at = at

    def products(self, blocks: Ints) -> Floats:
        return self.first["products"] - self.shift * self.second.sums["mass"]

    def gram(self, working: BlockSet) -> Floats:
        self._cover(working.blocks)
        rows = self._data.design.bases.positions(working.blocks, among=self.second.blocks)
        mass = self.second.sums["mass"][working.positions]
        return self.second.sums["gram"][np.ix_(rows, rows)] - np.outer(mass, mass) / self.total

    def curvature(self, blocks: Ints) -> Curvature:
        bases = self._data.design.bases
        working = bases.select(blocks)
        gram = self.gram(working)
        mass = self.second.sums["mass"]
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

    def _cover(self, blocks: Ints) -> None:
        """Make a pass if some blocks have no second derivatives yet."""
        if np.isin(blocks, self.second.blocks).all():
            return
        others = likeliest_to_enter(self._data.design.bases, self.first["products"], blocks)
        wanted = np.concatenate([blocks, others[: _SPARE_BLOCKS + len(blocks) // 2]])
        self.second = self._data.second_derivatives(self._at, wanted)
        self.total = float(self.second.sums["total"])
        self.shift = float(self.first["score"]) / self.total
