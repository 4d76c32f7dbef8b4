"""Periodic cubic splines: `bs="cc"`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._common.errors import SpamError
from pyspam._design.smoothers.basis import Basis, Options
from pyspam._design.smoothers.knots import are_given, asked_knots
from pyspam._design.smoothers.spline import quantiles

_PHASES = 10**9  # in a cycle: values that are nearer than one of them differ only by rounding
_SHORTEST_PERIOD = 1e-14  # of the largest value: within less, no two knots would differ
_FEWEST_INTERVALS = 2  # a periodic spline on one interval is constant


@dataclass(eq=False)
class Cyclic(Basis):
    """The cubic splines on these knots that repeat with the distance from the first to the last."""

    knots: Floats

    @property
    def n_raw(self) -> int:
        return len(self.knots) - 1

    @property
    def cubic_knots(self) -> Floats:
        return self.knots

    @property
    def needs_filling(self) -> bool:
        return True

    def filled(self, values: Floats) -> Floats:
        low, high = self.knots[0], self.knots[-1]
        wrapped = values.copy()
        outside = (values < low) | (values > high)
        wrapped[outside] = low + (values[outside] - low) % (high - low)
        return wrapped

    def columns(self, x: Floats) -> Floats:
        return self._functions()(x[0])

    def cubic_span(self) -> Floats:
        slope, value = self._functions().c[2:]
        next_slope, next_value = np.roll([slope, value], -1, axis=1)
        width = np.diff(self.knots)[:, None]
        inner = (3.0 * value + width * slope, 3.0 * next_value - width * next_slope)
        return np.stack([value, *inner, next_value], axis=1).reshape(4 * len(value), -1)

    def from_cubic(self, cubic: Floats) -> Floats:
        at_knots = cubic[::4]
        return np.vstack([at_knots[1:] - at_knots[0], at_knots[0]])

    def _functions(self) -> Any:
        """Each function is 1 at one inner knot, and 0 at the other knots and at both ends."""
        from scipy.interpolate import CubicSpline

        return CubicSpline(self.knots, np.eye(len(self.knots))[:, 1:-1], bc_type="periodic")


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
    cycles = (x - low) / period
    cycles -= np.floor(cycles)
    cycles *= _PHASES
    phases = np.rint(cycles, out=cycles).astype(np.int32)  # which sort faster than floats
    phases[phases == _PHASES] = 0
    phases.sort()
    distinct = phases[np.append(True, phases[1:] > phases[:-1])] / _PHASES
    n_intervals = max(min(options["df"] + 1, len(distinct)), _FEWEST_INTERVALS)
    return low + period * quantiles(np.append(distinct, 1.0), n_intervals)
