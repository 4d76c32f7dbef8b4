"""The norms of all blocks' smooths of a new residual, estimated from earlier residuals."""

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._kernels.blocks import mean_product
from pyspam._kernels.intrinsics import borrow
from pyspam._kernels.jit import allocating
from pyspam._kernels.layout import AT_COEF, PROJECTION, SIZE, SMOOTHER, Layout
from pyspam._kernels.linear import cholesky, cholesky_solve, inner, short_inner

RIDGE = 1e-12  # residuals of neighbouring steps are nearly collinear


@allocating
def estimate_norms(
    layout: Layout,
    residuals: Floats,
    gram: Floats,
    smooths: Floats,
    residual: Floats,
    norms: Floats,
    mixed: Floats,
) -> float:
    """Write the norms for the mix of `residuals` nearest to `residual`, and return its distance.

    Smoothers are linear, so the mix's smooths are the same mix of the stored `smooths`.
    `gram` is the flat Gram matrix of `residuals`, and `mixed` is scratch.
    """
    layout, smooths, mixed = borrow((layout, smooths, mixed))
    count, n = residuals.shape
    products = np.empty(count)
    shares = np.empty(count)
    lower = np.empty(count * count)
    for a in range(count):
        products[a] = inner(residuals[a], residual, n)
    cholesky(gram, count, RIDGE * gram[0] + 1e-300, lower)
    cholesky_solve(lower, count, products, shares)
    rest = np.empty(n)
    for a in range(count):
        share = shares[a]
        past = residuals[a]
        smooth = smooths[a]
        for i in range(n):
            rest[i] = (rest[i] if a else residual[i]) - share * past[i]
        for i in range(mixed.size):
            mixed[i] = (mixed[i] if a else 0.0) + share * smooth[i]
    for j in range(norms.size):
        curve = mixed[layout.info[j, AT_COEF] :]
        if layout.info[j, SMOOTHER] == PROJECTION:  # the common case, spared a call
            norms[j] = np.sqrt(short_inner(curve, curve, layout.info[j, SIZE]))
        else:
            norms[j] = np.sqrt(max(mean_product(layout, j, curve, curve), 0.0))
    return np.sqrt(inner(rest, rest, n))
