"""`df="auto"`: a straight line, and splines of which each contains the one before."""

import numpy as np

from pyspam._smoothers.basis import Basis, Line
from pyspam._smoothers.spline import Spline, place_knots
from pyspam._terms import Floats

LADDER = (2, 4, 8, 16)  # the splines' df; each divides the next, so their knots nest
# A block's penalty is λ·df^POWER. With √df, noise curves enter too early where p is large.
POWER = 2 / 3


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
