"""Scores of all blocks for a new residual, estimated from earlier residuals."""

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._kernels.algebra import cholesky, cholesky_solve, inner, mean_product
from pyspam._kernels.jit import kernel
from pyspam._kernels.layout import AT_COEF, Layout


@kernel
def estimate_scores(
    layout: Layout,
    residuals: Floats,
    products: Floats,
    smooths: Floats,
    residual: Floats,
    scores: Floats,
) -> float:
    """Write the scores of the mix of `residuals` nearest to `residual`, and return its distance.

    Smoothers are linear, so the mix's smooths are the same mix of the stored `smooths`.
    `products` is the flat Gram matrix of `residuals`.
    """
    count, n = residuals.shape
    work = np.empty((3, count * count))
    for a in range(count):
        work[0, a] = inner(residuals[a], residual, n)
    cholesky(products, count, 1e-12 * products[0] + 1e-300, work[1])
    cholesky_solve(work[1], count, work[0], work[2])
    rest, mixed = np.empty(n), np.empty(smooths.shape[1])
    for a in range(count):
        share, past, smooth = work[2, a], residuals[a], smooths[a]
        for i in range(n):
            rest[i] = (rest[i] if a else residual[i]) - share * past[i]
        for i in range(mixed.size):
            mixed[i] = (mixed[i] if a else 0.0) + share * smooth[i]
    for j in range(scores.size):
        curve = mixed[layout.info[j, AT_COEF] :]
        scores[j] = np.sqrt(max(mean_product(layout, j, curve, curve), 0.0))
    return np.sqrt(inner(rest, rest, n))
