"""Sums over the rows in each bin of one variable."""

from numba import uint64

from pyspam._common.arrays import Floats
from pyspam._kernels.intrinsics import add_lanes
from pyspam._kernels.jit import kernel


@kernel
def sum_by_bin(x: Floats, lows: Floats, residual: Floats, weights: Floats, sums: Floats) -> None:
    """Add each row's residual, its square and its weight to the four sums of its bin.

    A missing x is in no bin.
    `lows` are the bins' least values, padded with infinity to a power of two.
    """
    for i in range(x.size):
        at = uint64(0)
        stride = uint64(lows.size) >> uint64(1)
        while stride:
            at += stride * uint64(lows[at + stride] <= x[i])
            stride >>= uint64(1)
        if x[i] == x[i]:
            add_lanes(sums, uint64(4) * at, (residual[i], residual[i] ** 2, weights[i], 0.0))
