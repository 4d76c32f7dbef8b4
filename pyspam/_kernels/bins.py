"""Sums over the rows in each bin of one variable."""

from numba import uint64

from pyspam._common.arrays import Floats, Ints
from pyspam._kernels.intrinsics import add_lanes
from pyspam._kernels.jit import kernel

TILE = 256  # rows whose searches take each step together, so that none waits for its last one


@kernel
def sum_by_bin(
    x: Floats, lows: Floats, residual: Floats, weights: Floats, sums: Floats, bins: Ints
) -> None:
    """Add each row's residual, its square and its weight to the four sums of its bin.

    A missing x is in no bin.
    `lows` are the bins' least values, padded with infinity to a power of two.
    `bins` is scratch for `TILE` rows.
    """
    for start in range(0, x.size, TILE):
        own = x[start : start + TILE]
        for k in range(own.size):
            bins[k] = 0
        stride = lows.size >> 1
        while stride:
            for k in range(own.size):
                bins[k] += stride * (lows[uint64(bins[k] + stride)] <= own[k])
            stride >>= 1
        for k in range(own.size):
            i = uint64(start + k)
            if own[k] == own[k]:
                add_lanes(sums, 4 * bins[k], (residual[i], residual[i] ** 2, weights[i], 0.0))
