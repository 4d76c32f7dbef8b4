"""The λ at which signals use a given mean number of codewords."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._common.errors import warn
from pyspam._common.progress import Progress
from pyspam.sparse_coding._coder import Coder
from pyspam.sparse_coding._codes import Codes

# Relative to the number of codewords asked for.
_TOLERANCE = 0.005
_PILOT_TOLERANCE = 0.03  # a pilot differs from all the signals by about this much anyway
_PILOT_TRUSTED = 0.5  # a pilot that finds fewer has run down to the least λ, a costly start

# Relative to the signals' mean range.
_FIRST_LAM = 0.05
_LEAST_LAM = 1e-6

_PILOT_SIZE = 100  # signals that find the neighbourhood cheaply
_WORTH_A_PILOT = 3 * _PILOT_SIZE
_ROUNDING = 1e-9

_MOST_TRIES = 40
_SECANT_TRIES = 7  # the count is a staircase, on which secant steps can stall; then only bisect
_NARROWEST = 1e-6  # a bracket of this relative width holds a jump in the count, not a solution
_LEAST_RATIO = 1e-3  # keeps the logarithm finite where no codeword is used
_FLATTEST_SLOPE = -0.05  # on one stair the slope is zero, and the step would be infinite
_LONGEST_STEP = 1.0  # in log λ, since a λ that is far too small is slow to fit


def encode_to_mean(coder: Coder, signals: Floats, wanted: float, progress: Progress) -> Codes:
    """Return the codes whose mean number of codewords is nearest to `wanted`."""

    def encode(some: Floats, lam: float) -> Codes:
        progress.advance(added=len(some))
        return coder.encode(some, lam)

    ranges = np.ptp(signals, axis=1)
    mean_range = float(ranges.mean()) or 1.0
    lam = _FIRST_LAM * mean_range
    least_lam = _LEAST_LAM * mean_range
    if len(signals) > _WORTH_A_PILOT:
        # The pilot takes evenly spaced quantiles of the signals' ranges.
        ranks = (2 * np.arange(_PILOT_SIZE) + 1) * len(signals) // (2 * _PILOT_SIZE)
        pilot = signals[np.argsort(ranges)[ranks]]
        guess = _search(partial(encode, pilot), wanted, _PILOT_TOLERANCE * wanted, lam, least_lam)
        if guess.n_codewords.mean() > _PILOT_TRUSTED * wanted:
            lam = guess.lam

    # A mean of whole numbers moves in steps, and can be half a step off at best.
    half_step = 0.5 / len(signals) + _ROUNDING
    tolerance = max(_TOLERANCE * wanted, half_step)
    codes = _search(partial(encode, signals), wanted, tolerance, lam, least_lam)
    found = codes.n_codewords.mean()
    if abs(found - wanted) > tolerance:
        warn(
            f"No lam was found that gives mean_codewords={wanted:g}; the nearest is {found:.4g}. "
            "Constant or exactly fitted signals take no more codewords. Ask for another number."
        )
    return codes


def _search(
    encode: Callable[[float], Codes], wanted: float, tolerance: float, lam: float, least_lam: float
) -> Codes:
    """Take secant steps on log count against log λ, and bisect if they leave the bracket."""
    low = 0.0  # the largest λ known to give too many codewords
    high = math.inf  # the least λ known to give too few
    slope = -1.0
    last_lam = lam
    last_excess = 0.0
    codes = encode(lam)
    best = codes
    for attempt in range(_MOST_TRIES):
        found = float(codes.n_codewords.mean())
        if abs(found - wanted) < abs(best.n_codewords.mean() - wanted):
            best = codes
        if found > wanted:
            low = lam
        else:
            high = lam
        is_exhausted = high <= max(least_lam, (1.0 + _NARROWEST) * low)
        if abs(found - wanted) <= tolerance or is_exhausted:
            break

        excess = math.log(max(found / wanted, _LEAST_RATIO))
        if attempt > 0:
            slope = min((excess - last_excess) / math.log(lam / last_lam), _FLATTEST_SLOPE)
        last_lam = lam
        last_excess = excess
        step = min(max(-excess / slope, -_LONGEST_STEP), _LONGEST_STEP)
        lam = max(lam * math.exp(step), least_lam)
        is_bracketed = low > 0.0 and high < math.inf
        if is_bracketed and (attempt >= _SECANT_TRIES or not low < lam < high):
            lam = math.sqrt(low) * math.sqrt(high)
        codes = encode(lam)
    return best
