"""Products with a block's basis where it is stored at every row, which vectorise along the rows."""

from typing import NamedTuple

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._kernels.intrinsics import compile_once
from pyspam._kernels.jit import helper, kernel

GROUP = 3  # functions that one pass over the rows takes


class Stored(NamedTuple):
    """Basis functions at every row: exact, or rounded to fewer bits.

    Attributes
    ----------
    values : (functions, rows), float64, float32 or int16
        Each block is padded with zeros to a multiple of `GROUP` functions, and so may the rows be.
    units : (functions,)
        What a stored 1 stands for.
    first : (blocks,)
        Each block's first function, or -1 if it is not stored.
    residual, weights : (rows,), float64 or float32
        Copies for the sweeps. The residual is in multiples of a `scale` that keeps it in range.
    """

    values: np.ndarray
    units: Floats
    first: Ints
    residual: np.ndarray
    weights: np.ndarray


@kernel
def round_functions(exact: Floats, targets: Ints, stored: Stored) -> None:
    """Store each row of `exact` in whole units, as the function that `targets` gives for it."""
    for k in range(targets.size):
        function = exact[k]
        codes = stored.values[targets[k]]
        inverse = 1.0 / stored.units[targets[k]]
        for i in range(function.size):
            codes[i] = np.int32(np.rint(function[i] * inverse))


@helper
def copy_residual_in(residual: Floats, stored: Stored, scale: float) -> None:
    """Bring the residual of `stored` up to date."""
    compile_once()
    inverse = 1.0 / scale
    for i in range(residual.size):
        stored.residual[i] = residual[i] * inverse


@helper
def copy_residual_out(stored: Stored, scale: float, residual: Floats) -> None:
    """Bring `residual` up to date."""
    compile_once()
    for i in range(residual.size):
        residual[i] = np.float64(stored.residual[i]) * scale


@helper
def project_stored(stored: Stored, j: int, size: int, scale: float, out: Floats) -> None:
    """Write the products of block j with the stored residual. `out` needs room for the padding."""
    residual = stored.residual
    number = residual.dtype.type
    for a in range(0, size, GROUP):
        at = stored.first[j] + a
        z0 = stored.values[at]
        z1 = stored.values[at + 1]
        z2 = stored.values[at + 2]
        sum0 = number(0.0)
        sum1 = number(0.0)
        sum2 = number(0.0)
        for i in range(residual.size):
            sum0 += number(z0[i]) * residual[i]
            sum1 += number(z1[i]) * residual[i]
            sum2 += number(z2[i]) * residual[i]
        out[a] = scale * stored.units[at] * sum0
        out[a + 1] = scale * stored.units[at + 1] * sum1
        out[a + 2] = scale * stored.units[at + 2] * sum2


@kernel
def subtract_products(
    stored: Stored,
    blocks: Ints,
    start: Ints,
    residual: Floats,
    scale: float,
    out: Floats,
    work: Floats,
) -> None:
    """Take the stored blocks' products with the residual from `out`, at their `start`."""
    copy_residual_in(residual, stored, scale)
    for k in range(blocks.size):
        if stored.first[blocks[k]] >= 0:
            size = start[k + 1] - start[k]
            project_stored(stored, blocks[k], size, scale, work)
            for a in range(size):
                out[start[k] + a] -= work[a]


@helper
def add_stored(stored: Stored, j: int, size: int, scale: float, coef: Floats, shift: float) -> None:
    """Add w·(f + shift) to the stored residual, for block j's curve f with these coefficients."""
    residual = stored.residual
    w = stored.weights
    number = residual.dtype.type
    inverse = 1.0 / scale
    for a in range(0, size, GROUP):
        at = stored.first[j] + a
        z0 = stored.values[at]
        z1 = stored.values[at + 1]
        z2 = stored.values[at + 2]
        level = number(shift * inverse if a == 0 else 0.0)
        c0 = number(coef[a] * stored.units[at] * inverse)
        c1 = number(coef[a + 1] * stored.units[at + 1] * inverse if a + 1 < size else 0.0)
        c2 = number(coef[a + 2] * stored.units[at + 2] * inverse if a + 2 < size else 0.0)
        for i in range(residual.size):
            curve = level + c0 * number(z0[i]) + c1 * number(z1[i]) + c2 * number(z2[i])
            residual[i] += w[i] * curve
