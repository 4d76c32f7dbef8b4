"""Products with a single-precision copy of a block's basis, which vectorise along the rows.

Functions are taken three at a time, so a block's copy is padded with zeros to a multiple of three.
The last two rows of `single` hold the residual and the weights. The residual is in multiples of
`scale`, which keeps it within the range of single precision.
"""

import numpy as np
from numba import uint64

from pyspam._common.arrays import Floats, Ints
from pyspam._kernels.jit import helper, kernel
from pyspam._kernels.layout import AT_KNOTS, AT_MAP, INTERVALS, N_RAW, SIZE, SOURCE, Columns, Layout
from pyspam._kernels.moments import fraction

RESIDUAL = -2
WEIGHTS = -1
GROUP = 3


@kernel
def fill_single(
    layout: Layout, columns: Columns, blocks: Ints, first: Ints, single: np.ndarray
) -> None:
    """Write the basis of each cubic block j from row `first[j]` on."""
    for j in blocks:
        info = layout.info[j]
        x = columns.x[info[SOURCE]]
        interval = columns.interval[info[INTERVALS]]
        knots = layout.knots[info[AT_KNOTS] :]
        maps = layout.maps[info[AT_MAP] :]
        own = single[first[j] : first[j] + info[SIZE]]
        n_raw = uint64(info[N_RAW])
        for i in range(x.size):
            t = fraction(x[i], knots, uint64(interval[i]))
            s = 1.0 - t
            at = uint64(4) * uint64(interval[i])
            for a in range(own.shape[0]):
                low = s * maps[at] + t * maps[at + uint64(1)]
                high = s * maps[at + uint64(2)] + t * maps[at + uint64(3)]
                own[a, i] = s * s * low + t * t * high
                at += n_raw


@helper
def move_residual(residual: Floats, single: np.ndarray, scale: float, to_single: bool) -> None:
    """Bring the residual in `single` up to date, or the other way round."""
    copy = single[RESIDUAL]
    if to_single:
        inverse = 1.0 / scale
        for i in range(residual.size):
            copy[i] = residual[i] * inverse
    else:
        for i in range(residual.size):
            residual[i] = np.float64(copy[i]) * scale


@helper
def project_single(single: np.ndarray, first: int, size: int, scale: float, out: Floats) -> None:
    """Write the products of `size` rows of `single` with its residual."""
    residual = single[RESIDUAL]
    for a in range(0, size, GROUP):
        z0 = single[first + a]
        z1 = single[first + a + 1]
        z2 = single[first + a + 2]
        sum0 = np.float32(0.0)
        sum1 = np.float32(0.0)
        sum2 = np.float32(0.0)
        for i in range(residual.size):
            sum0 += z0[i] * residual[i]
            sum1 += z1[i] * residual[i]
            sum2 += z2[i] * residual[i]
        out[a] = scale * np.float64(sum0)
        out[a + 1] = scale * np.float64(sum1)
        out[a + 2] = scale * np.float64(sum2)


@helper
def add_single(
    single: np.ndarray, first: int, size: int, scale: float, coef: Floats, shift: float
) -> None:
    """Add w·(f + shift) to the residual of `single`, where f combines `size` of its rows."""
    residual = single[RESIDUAL]
    w = single[WEIGHTS]
    for a in range(0, size, GROUP):
        z0 = single[first + a]
        z1 = single[first + a + 1]
        z2 = single[first + a + 2]
        level = np.float32(shift / scale if a == 0 else 0.0)
        c0 = np.float32(coef[a] / scale)
        c1 = np.float32(coef[a + 1] / scale if a + 1 < size else 0.0)
        c2 = np.float32(coef[a + 2] / scale if a + 2 < size else 0.0)
        for i in range(residual.size):
            residual[i] += w[i] * (level + c0 * z0[i] + c1 * z1[i] + c2 * z2[i])
