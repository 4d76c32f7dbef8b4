"""Products with a single-precision copy of a block's basis, which vectorise along the rows.

Functions are taken three at a time, so a block's copy is padded with zeros to a multiple of three.
The last two rows of `copy` hold the residual and the weights. The residual is in multiples of
`unit`, which keeps it within the range of single precision.
"""

import numpy as np
from numba import uint64

from pyspam._common.arrays import Floats, Ints
from pyspam._kernels.jit import helper, kernel
from pyspam._kernels.layout import AT_KNOTS, AT_MAP, CELLS, N_RAW, SIZE, SOURCE, Columns, Layout
from pyspam._kernels.rows import fraction

RESIDUAL, WEIGHTS = -2, -1


@kernel
def fill_copy(
    layout: Layout, columns: Columns, blocks: Ints, first: Ints, copy: np.ndarray
) -> None:
    """Write the basis of each cubic block j from row `first[j]` on."""
    for j in blocks:
        info = layout.info[j]
        x, cell = columns.x[info[SOURCE]], columns.cell[info[CELLS]]
        knots, maps = layout.knots[info[AT_KNOTS] :], layout.maps[info[AT_MAP] :]
        own, n_raw = copy[first[j] : first[j] + info[SIZE]], uint64(info[N_RAW])
        for i in range(x.size):
            t, at = fraction(x[i], knots, uint64(cell[i])), uint64(4) * uint64(cell[i])
            s = 1.0 - t
            for a in range(own.shape[0]):
                low = s * maps[at] + t * maps[at + uint64(1)]
                high = s * maps[at + uint64(2)] + t * maps[at + uint64(3)]
                own[a, i], at = s * s * low + t * t * high, at + n_raw


@helper
def move_residual(residual: Floats, copy: np.ndarray, unit: float, to_copy: bool) -> None:
    """Bring the residual in `copy` up to date, or the other way round."""
    single = copy[RESIDUAL]
    if to_copy:
        scale = 1.0 / unit
        for i in range(residual.size):
            single[i] = residual[i] * scale
    else:
        for i in range(residual.size):
            residual[i] = single[i] * unit


@helper
def project_copy(copy: np.ndarray, first: int, size: int, unit: float, out: Floats) -> None:
    """Write the products of `size` rows of `copy` with its residual."""
    u = copy[RESIDUAL]
    for a in range(0, size, 3):
        z0, z1, z2 = copy[first + a], copy[first + a + 1], copy[first + a + 2]
        t0 = t1 = t2 = np.float32(0.0)
        for i in range(u.size):
            t0 += z0[i] * u[i]
            t1 += z1[i] * u[i]
            t2 += z2[i] * u[i]
        out[a], out[a + 1], out[a + 2] = unit * t0, unit * t1, unit * t2


@helper
def add_copy(
    copy: np.ndarray, first: int, size: int, unit: float, coef: Floats, shift: float
) -> None:
    """Add w·(f + shift) to the residual of `copy`, where f combines `size` of its rows."""
    u, w = copy[RESIDUAL], copy[WEIGHTS]
    for a in range(0, size, 3):
        z0, z1, z2 = copy[first + a], copy[first + a + 1], copy[first + a + 2]
        level, c0 = np.float32(shift / unit if a == 0 else 0.0), np.float32(coef[a] / unit)
        c1 = np.float32(coef[a + 1] / unit if a + 1 < size else 0.0)
        c2 = np.float32(coef[a + 2] / unit if a + 2 < size else 0.0)
        for i in range(u.size):
            u[i] += w[i] * (level + c0 * z0[i] + c1 * z1[i] + c2 * z2[i])
