"""B-splines of any degree, free at their ends, as R's `bs`: `bs="bs"`."""

from dataclasses import dataclass

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._design.smoothers.basis import Basis, Options
from pyspam._design.smoothers.knots import asked_knots, require_within_bounds

MOST_DEGREE = 10  # well above any in use; the cost of a value grows with its square
_CUBIC = 3


@dataclass(eq=False)
class BSpline(Basis):
    """The splines of this degree on `knots`, which holds each end once. Inner knots may repeat."""

    knots: Floats
    degree: int

    @property
    def n_raw(self) -> int:
        return len(self.knots) + self.degree - 1

    @property
    def bounds(self) -> tuple[float, float]:
        return self.knots[0], self.knots[-1]

    def columns(self, x: Floats) -> Floats:
        from scipy import interpolate

        padded = np.pad(self.knots, self.degree, mode="edge")
        # B-splines sum to one, so the constant takes the place of the first.
        all_but_first = np.eye(self.n_raw)[:, 1:]
        return interpolate.BSpline(padded, all_but_first, self.degree)(x[0])


def degree_of(options: Options) -> int:
    """Return the degree that the options ask for."""
    return int(options.get("degree", _CUBIC))


def learn(x: Floats, weights: Floats, options: Options) -> list[Basis]:
    """Return a B-spline basis for each variable of `x`, with knots at its quantiles."""
    # A margin of an interaction may have a default df below the degree.
    degree = min(degree_of(options), options["df"])
    bases: list[Basis] = []
    for values in x:
        require_within_bounds(values, options)
        knots = asked_knots(values, options["df"] - degree, options, "rows")
        has_no_function = degree == 0 and len(knots) == 2
        bases.append(BSpline(knots, 1 if has_no_function else degree))
    return bases
