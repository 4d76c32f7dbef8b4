"""`df="auto"`: a straight line, and splines of which each contains the one before."""

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._design.smoothers.basis import Basis, Line
from pyspam._design.smoothers.spline import Spline, place_knots

LADDER = (2, 4, 8, 16)  # the splines' df; each divides the next, so their knots nest


def power(n: int, p: int) -> float:
    """Return the power of df in a block's penalty, for n rows and p terms.

    With √df, curves enter by chance too early, and more so the wider the data is.
    """
    return 0.65 + 0.2 * p / (n + p)


def learn_nested(x: Floats, weights: Floats) -> list[list[Basis]]:
    """Return the bases of each row of `x`, smallest first."""
    ladders = []
    for widest, centre in zip(
        place_knots(x, LADDER[-1]), np.einsum("ji,i", x, weights), strict=True
    ):
        bases: list[Basis] = [Line(float(centre))]
        kept = np.arange(len(widest.knots))
        for df in LADDER[::-1]:
            if len(kept) > df + 1:
                kept = kept[np.arange(df + 1) * (len(kept) - 1) // df]
            elif df != LADDER[-1]:
                continue
            if len(kept) > 2:
                bases.insert(1, Spline(widest.knots[kept], widest.tied))
        ladders.append(bases)
    return ladders
