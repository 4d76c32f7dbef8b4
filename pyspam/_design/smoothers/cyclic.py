"""Periodic cubic splines: `bs="cc"`."""

from dataclasses import dataclass

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._common.errors import SpamError
from pyspam._design.smoothers.basis import Basis, Options
from pyspam._design.smoothers.knots import are_given, asked_knots
from pyspam._design.smoothers.spline import quantiles

_PHASE_DIGITS = 9  # phases that agree to this many decimals differ only by rounding
_SHORTEST_PERIOD = 1e-14  # of the largest value: within less, no two knots would differ
_FEWEST_INTERVALS = 2  # a periodic spline on one interval is constant


@dataclass(eq=False)
class Cyclic(Basis):
    """The cubic splines on these knots that repeat with the distance from the first to the last."""

    knots: Floats

    @property
    def n_raw(self) -> int:
        return len(self.knots) - 1

    def columns(self, x: Floats) -> Floats:
        from scipy.interpolate import CubicSpline

        # Each function is 1 at one inner knot, and 0 at the other knots and at both ends.
        at_knots = np.eye(len(self.knots))[:, 1:-1]
        return CubicSpline(self.knots, at_knots, bc_type="periodic")(x[0])


def learn(x: Floats, weights: Floats, options: Options) -> list[Basis]:
    """Return a cyclic basis for each variable of `x`. The period defaults to its range."""
    place = _given_knots if are_given(options) else _knots_by_phase
    return [Cyclic(np.unique(place(values, options))) for values in x]


def _given_knots(x: Floats, options: Options) -> Floats:
    knots = asked_knots(x, options["df"], options, "distinct")
    if len(knots) <= _FEWEST_INTERVALS:
        raise SpamError(f"No knot is between {knots[0]:g} and {knots[-1]:g}. Give one that is.")
    return knots


def _knots_by_phase(x: Floats, options: Options) -> Floats:
    """Return knots at the quantiles of the distinct positions in the cycle."""
    low = x.min()
    high = x.max()
    # The ends of the range are one point of the cycle, unless there are no other values.
    has_inside = ((low < x) & (x < high)).any()
    period = options.get("period", high - low if has_inside else 2 * (high - low))
    if not max(abs(low), abs(high)) * _SHORTEST_PERIOD < period:
        raise SpamError(
            f"period={period:g} is too short for values such as {high:g}. Rescale them."
        )
    phases = np.round((x - low) / period % 1.0, _PHASE_DIGITS)
    distinct = np.unique(phases % 1.0)
    n_intervals = max(min(options["df"] + 1, len(distinct)), _FEWEST_INTERVALS)
    return low + period * quantiles(np.append(distinct, 1.0), n_intervals)
