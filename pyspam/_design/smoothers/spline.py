"""Natural cubic splines with knots at quantiles: `bs="cr"`."""

from dataclasses import dataclass

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._design.smoothers.basis import Basis, Options
from pyspam._kernels.algebra import natural_splines
from pyspam._kernels.layout import CUBIC

_CLOSEST = 1e-13  # knots nearer than this share of the range count as one


@dataclass(eq=False)
class Spline(Basis):
    """The natural cubic splines on these knots. If quantiles were `tied`, they were spread out."""

    kind = CUBIC
    knots: Floats
    tied: bool = False

    @property
    def n_raw(self) -> int:
        return 4 * len(self.knots) - 4

    @property
    def breaks(self) -> Floats:
        return self.knots

    @property
    def bounds(self) -> tuple[float, float]:
        return self.knots[0], self.knots[-1]

    def inside(self, x: Floats, coef: Floats) -> Floats:
        cell = self.knots[1:-1].searchsorted(x[0], side="right")
        t = (x[0] - self.knots[cell]) / (self.knots[1:] - self.knots[:-1])[cell]
        s = 1.0 - t
        raw = np.array([s * s * s, s * s * t, s * t * t, t * t * t])
        return np.einsum("ki,ikv->iv", raw, coef.reshape(len(coef) // 4, 4, -1)[cell])

    def span(self) -> Floats:
        splines = np.zeros((len(self.knots), self.n_raw))
        natural_splines(self.knots, splines.reshape(-1))
        return splines[1:].T.copy()


def quantiles(ordered: Floats, count: int) -> Floats:
    """Return `count` + 1 even quantiles along the last axis of sorted values (R's type 7)."""
    below, part = np.divmod(np.arange(count + 1) * (ordered.shape[-1] - 1), count)
    low, high = ordered[..., below], ordered[..., below + (part > 0)]
    return np.ascontiguousarray(low + (high - low) * (part / count))


def _spread_knots(ordered: Floats, df: int) -> Floats:
    """Return distinct knots for a column whose quantiles coincide, from its distinct values."""
    least = _CLOSEST * (ordered[-1] - ordered[0])
    values = ordered[np.r_[np.diff(ordered) > least, True]]
    knots = quantiles(values, max(min(df, len(values) - 1), 1))
    knots[0] = ordered[0]
    return knots


def place_knots(x: Floats, df: int) -> list[Spline]:
    """Return the splines of each row of `x`, none of which is constant."""
    ordered = np.sort(x, axis=1)
    knots = quantiles(ordered, df)
    tied = np.diff(knots).min(axis=1) <= _CLOSEST * (knots[:, -1] - knots[:, 0])
    placed = list(map(Spline, knots))
    for k in np.flatnonzero(tied):
        placed[k] = Spline(_spread_knots(ordered[k], df), True)
    return placed


def learn(x: Floats, weights: Floats, options: Options) -> list[Basis]:
    """Return a spline basis for each row of `x`."""
    return list(place_knots(x, options["df"]))
