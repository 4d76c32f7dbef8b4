"""`df="auto"`: a straight line, and splines of which each contains the one before."""

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._design.smoothers.basis import Basis, Line
from pyspam._design.smoothers.spline import Spline, place_knots

LADDER = (2, 4, 8, 16)  # the splines' df; each divides the next, so their knots nest
# A block's penalty goes with a power of its df. With the square root, curves enter by chance too
# early, and more so the wider the data is. These two were chosen by held-out loss.
_TALL_POWER = 0.65
_RISE_WHEN_WIDE = 0.2


def penalty_power(n: int, p: int) -> float:
    """Return the power of df in a block's penalty, for n rows and p terms."""
    return _TALL_POWER + _RISE_WHEN_WIDE * p / (n + p)


def learn_nested(x: Floats, weights: Floats) -> list[list[Basis]]:
    """Return the bases of each variable of `x`, smallest first."""
    finest = place_knots(x, LADDER[-1])
    centres = np.einsum("ji,i", x, weights).tolist()
    return [[Line(centre), *_ladder(each)] for each, centre in zip(finest, centres, strict=True)]


def _ladder(finest: Spline) -> list[Spline]:
    """Return the finest spline and those on subsets of its knots. Two knots make only a line."""
    splines = [finest] if len(finest.knots) > 2 else []
    knots = finest.knots
    for df in LADDER[-2::-1]:
        if len(knots) > df + 1:
            knots = knots[np.arange(df + 1) * (len(knots) - 1) // df]
            splines.insert(0, Spline(knots, finest.tied))
    return splines
