"""Survival times that differ only by rounding, as 64.1 − 64.0 and 50.1 − 50.0 do.

Which rows are at risk depends on the order of the times, so an error in the last digit would break
a tie, or put an event on the wrong side of a time that is asked for.
"""

import numpy as np

from pyspam._common.arrays import Floats, Ints

_DOUBLE_ERROR = np.sqrt(np.finfo(float).eps)  # of the typical time, as for `timefix` in coxph
_SINGLE_ERROR = float(np.finfo(np.float32).eps)  # of a time that has been held as float32
# A time whose last bit is worth more than this, such as 30 or 2.25, is exact. It is the spacing of
# float32 below 8,192, and so covers ages and calendar years.
_COARSEST_BIT = 2.0**-11
_COARSEST_SHARE = 1e-3  # the same limit as a share of the typical time, for a tiny unit
# A difference keeps the spacing of the larger numbers that it came from, and is wrong by about that
# much. Ages from 16 to 128 differ fourfold in their spacing, and two times may err opposite ways.
_BITS_IN_DOUBT = 8.0


def tied(time: Floats) -> Floats:
    """Return the times, with each run that differs only by rounding set to its least."""
    is_known = ~np.isnan(time)
    distinct, position, counts = np.unique(time[is_known], return_inverse=True, return_counts=True)
    if not len(distinct):
        return time
    errors = _rounding_errors(distinct, counts)
    is_apart = np.diff(distinct) > np.maximum(errors[:-1], errors[1:])
    opens = np.append(True, is_apart)
    firsts = np.flatnonzero(opens)
    run = np.cumsum(opens) - 1
    # A run that is wider than its errors allow is one of dense times, which keep their order.
    widths = np.maximum.reduceat(distinct, firsts) - distinct[firsts]
    is_one_time = widths <= 2.0 * np.maximum.reduceat(errors, firsts)
    merged = np.where(is_one_time[run], distinct[firsts][run], distinct)
    merged[(merged < 0.0) & (merged >= -errors.max())] = 0.0
    result = time.copy()
    result[is_known] = merged[position]
    return result


def count_reached(times: Floats, asked: Floats) -> Ints:
    """Return how many of the rising `times` each asked time has reached, but for rounding."""
    count = np.searchsorted(times, asked, side="right")
    if not len(times):
        return count
    earliest = np.append(times - _rounding_errors(times, np.ones(len(times), int)), np.nan)
    latest = np.where(asked == np.floor(asked), asked, asked * (1.0 + _SINGLE_ERROR))
    is_listed = count > np.searchsorted(times, asked, side="left")
    return count + (~is_listed & (latest >= earliest[count]))


def _rounding_errors(times: Floats, counts: Ints) -> Floats:
    """Return how far rounding may have moved each of these distinct times, held by so many rows."""
    sizes = np.abs(times)
    typical = np.median(sizes)
    bits = _last_bits(sizes)
    is_rounded = (sizes > 0.0) & (bits <= min(_COARSEST_BIT, _COARSEST_SHARE * typical))
    if not is_rounded.any():
        return np.zeros(len(times))
    usual_bit = np.median(np.repeat(bits, counts * is_rounded))
    shared = max(_DOUBLE_ERROR * min(typical, np.ptp(times)), _BITS_IN_DOUBT * usual_bit)
    is_single = bits > 0.5 * _SINGLE_ERROR * sizes
    return is_rounded * np.maximum(shared, is_single * _SINGLE_ERROR * sizes)


def _last_bits(sizes: Floats) -> Floats:
    """Return the largest power of two of which each number is a whole multiple."""
    fractions, exponents = np.frexp(sizes)
    n_digits = np.finfo(float).nmant + 1
    digits = np.ldexp(fractions, n_digits).astype(np.int64)
    return np.ldexp((digits & -digits).astype(float), exponents - n_digits)
