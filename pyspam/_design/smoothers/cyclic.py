"""Periodic cubic splines: `bs="cc"`."""

from dataclasses import dataclass

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._design.smoothers.basis import Basis, Options
from pyspam._design.smoothers.spline import quantiles


@dataclass(eq=False)
class Cyclic(Basis):
    """The cubic splines on these knots that repeat with the distance from the first to the last."""

    knots: Floats

    @property
    def n_raw(self) -> int:
        return len(self.knots) - 1

    def columns(self, x: Floats) -> Floats:
        from scipy.interpolate import CubicSpline

        values = np.eye(self.n_raw)[np.r_[: self.n_raw, 0], 1:]
        return CubicSpline(self.knots, values, bc_type="periodic")(x[0])


def learn(x: Floats, weights: Floats, options: Options) -> list[Basis]:
    """Return a cyclic basis for each row of `x`. The period defaults to the row's range."""
    bases: list[Basis] = []
    for row in x:
        # The ends of the range are one point of the cycle, unless there are no other values.
        has_inside = ((row > row.min()) & (row < row.max())).any()
        period = options.get("period") or np.ptp(row) * (1 if has_inside else 2)
        phases = np.unique(np.round((row - row.min()) / period % 1.0, 9) % 1.0)
        knots = quantiles(np.r_[phases, 1.0], max(min(options["df"] + 1, len(phases)), 2))
        bases.append(Cyclic(np.unique(row.min() + period * knots)))
    return bases
