"""The λ at which signals use a given mean number of codewords."""

import math
from collections.abc import Callable

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._common.errors import warn
from pyspam._common.progress import Progress
from pyspam.sparse_coding._coder import Coder
from pyspam.sparse_coding._codes import Codes

_CLOSE = 0.005  # relative to the number asked for
_PILOT = 100  # signals that find the neighbourhood cheaply
_LEAST = 1e-6  # the least λ tried, relative to the signals' spread
_TRIES = 40


def encode_to_mean(coder: Coder, signals: Floats, wanted: float, progress: Progress) -> Codes:
    """Return the codes whose mean number of codewords is nearest to `wanted`."""

    def fit(some: Floats, lam: float) -> Codes:
        progress.advance(added=len(some))
        return coder.encode(some, lam)

    spreads = np.ptp(signals, axis=1)
    spread = float(spreads.mean()) or 1.0
    lam = 0.05 * spread
    if len(signals) > 3 * _PILOT:
        ranks = (2 * np.arange(_PILOT) + 1) * len(signals) // (2 * _PILOT)
        pilot = signals[np.argsort(spreads)[ranks]]
        guess = _solve(lambda lam: fit(pilot, lam), wanted, 0.03 * wanted, lam, _LEAST * spread)
        lam = guess.lam if guess.n_codewords.mean() > 0.5 * wanted else lam
    slack = max(_CLOSE * wanted, 0.5 / len(signals) + 1e-9)
    codes = _solve(lambda lam: fit(signals, lam), wanted, slack, lam, _LEAST * spread)
    if abs((found := codes.n_codewords.mean()) - wanted) > slack:
        warn(
            f"No lam was found that gives mean_codewords={wanted:g}; the nearest is {found:.4g}. "
            "Constant or exactly fitted signals take no more codewords. Ask for another number."
        )
    return codes


def _solve(
    fit: Callable[[float], Codes], wanted: float, slack: float, lam: float, least: float
) -> Codes:
    """Take secant steps on log count against log λ, and bisect if they leave the bracket."""
    low, high, slope, before = 0.0, math.inf, -1.0, None
    best = codes = fit(lam)
    for attempt in range(_TRIES):
        found = float(codes.n_codewords.mean())
        if abs(found - wanted) < abs(best.n_codewords.mean() - wanted):
            best = codes
        low, high = (lam, high) if found > wanted else (low, lam)
        if abs(found - wanted) <= slack or high <= max(least, (1.0 + 1e-6) * low):
            break
        gap = math.log(max(found / wanted, 1e-3))
        if before is not None:
            slope = min((gap - before[1]) / math.log(lam / before[0]), -0.05)
        before = lam, gap
        lam = max(lam * math.exp(min(max(-gap / slope, -1.0), 1.0)), least)
        if low > 0.0 and high < math.inf and (attempt > 6 or not low < lam < high):
            lam = math.sqrt(low) * math.sqrt(high)
        codes = fit(lam)
    return best
