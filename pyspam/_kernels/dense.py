"""Products with a single-precision copy of a block's basis, which vectorise along the rows.

Functions are taken three at a time, so a block's copy is padded with zeros to a multiple of three.
"""

import numpy as np

from pyspam._kernels.jit import kernel
from pyspam._terms import Floats


@kernel
def project_copy(copy: np.ndarray, first: int, size: int, u: Floats, out: Floats) -> None:
    """Write the products of `size` rows of `copy` with `u`."""
    for a in range(0, size, 3):
        z0, z1, z2 = copy[first + a], copy[first + a + 1], copy[first + a + 2]
        t0 = t1 = t2 = 0.0
        for i in range(u.size):
            t0 += z0[i] * u[i]
            t1 += z1[i] * u[i]
            t2 += z2[i] * u[i]
        out[a], out[a + 1], out[a + 2] = t0, t1, t2


@kernel
def add_copy(
    copy: np.ndarray, first: int, size: int, coef: Floats, shift: float, w: Floats, out: Floats
) -> None:
    """Add w·(f + shift) to `out`, where f combines `size` rows of `copy`."""
    for a in range(0, size, 3):
        z0, z1, z2 = copy[first + a], copy[first + a + 1], copy[first + a + 2]
        c0, c1, c2 = coef[a], coef[a + 1] * (a + 1 < size), coef[a + 2] * (a + 2 < size)
        level = shift * (a == 0)
        for i in range(out.size):
            out[i] += w[i] * (level + c0 * z0[i] + c1 * z1[i] + c2 * z2[i])
