"""A block's smoother and norm, on its coefficients. No rows are read."""

import numpy as np
from numba import uint64

from pyspam._common.arrays import Floats, Ints
from pyspam._kernels.intrinsics import LANES, convolve_lanes
from pyspam._kernels.jit import helper, kernel
from pyspam._kernels.layout import (
    AT_COEF,
    AT_MAP,
    AT_MOMENTS,
    KERNEL,
    PROJECTION,
    REACH,
    SIZE,
    SMOOTHER,
    Layout,
)
from pyspam._kernels.linear import copy_block, inner, short_inner


@kernel
def smooth(layout: Layout, j: int, products: Floats, out: Floats, padded: Floats) -> None:
    """Turn a response's products with block j's basis into the coefficients of its smooth."""
    info = layout.info[j]
    size = info[SIZE]
    reach = info[REACH]
    maps = layout.maps[info[AT_MAP] :]
    if info[SMOOTHER] == PROJECTION:
        for g in range(size):
            out[g] = products[g]
    elif info[SMOOTHER] == KERNEL:
        level = maps[reach + 1 :]
        slope = maps[reach + 1 + size :]
        for g in range(size + 2 * reach + LANES):
            padded[g] = 0.0
        for g in range(size):
            padded[uint64(reach + g)] = products[g]
        for first in range(0, size, LANES):
            sums = convolve_lanes(padded, reach + first, maps, reach)
            for k in range(LANES):
                if first + k < size:
                    node = uint64(first + k)
                    even = maps[0] * products[node] + sums[k]
                    out[node] = level[node] * even + slope[node] * sums[LANES + k]
    else:
        for g in range(size):
            out[g] = 0.0
        for k in range(reach):
            amount = inner(maps[(reach + k) * size :], products, size)
            shape = maps[k * size :]
            for g in range(size):
                out[g] += amount * shape[g]


@helper
def mean_product(layout: Layout, j: int, a: Floats, b: Floats) -> float:
    """Return the weighted mean over the rows of the product of two of block j's curves."""
    size = layout.info[j, SIZE]
    if layout.info[j, SMOOTHER] == PROJECTION:
        return short_inner(a, b, size)
    at = uint64(layout.info[j, AT_MOMENTS])
    total = layout.moments[at + uint64(2 * size - 2)] * a[size - 1] * b[size - 1]
    for g in range(size - 1):
        total += layout.moments[at + uint64(2 * g)] * a[g] * b[g]
        total += layout.moments[at + uint64(2 * g + 1)] * (a[g] * b[g + 1] + a[g + 1] * b[g])
    return total


@kernel
def block_norms(layout: Layout, blocks: Ints, beta: Floats, norms: Floats) -> None:
    """Write the root mean square of each block's curve."""
    for k in range(blocks.size):
        coef = beta[layout.info[blocks[k], AT_COEF] :]
        norms[k] = np.sqrt(max(mean_product(layout, blocks[k], coef, coef), 0.0))


@kernel
def smooth_blocks(
    layout: Layout, blocks: Ints, products: Floats, smooths: Floats, norms: Floats, work: Floats
) -> None:
    """Write each block's smooth of a residual, and the norm of that, given its `products`."""
    for j in blocks:
        out = smooths[layout.info[j, AT_COEF] :]
        own = products[layout.info[j, AT_COEF] :]
        if layout.info[j, SMOOTHER] == PROJECTION:  # the common case, spared two calls
            norms[j] = np.sqrt(copy_block(own, out, layout.info[j, SIZE]))
        else:
            smooth(layout, j, own, out, work)
            norms[j] = np.sqrt(max(mean_product(layout, j, out, out), 0.0))
