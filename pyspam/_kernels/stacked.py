"""Backfitting of several curves a term, whose m linear predictors share one design.

`layout` is that of the design. `stacked` has the same blocks with m times the coefficients, those
of the first predictor first.
"""

from typing import NamedTuple

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._kernels.backfit import (
    FULL_SWEEP_PERIOD,
    NEARLY_DONE,
    NEW,
    PRODUCTS,
    RAW,
    LeastSquares,
    shuffle,
)
from pyspam._kernels.bases import constant, gram_times
from pyspam._kernels.factors import level_effects, level_products
from pyspam._kernels.jit import allocating, helper
from pyspam._kernels.layout import (
    AT_COEF,
    AT_HESSIAN,
    AT_MAP,
    AT_MOMENTS,
    FACTOR,
    KIND,
    N_RAW,
    SIZE,
    Columns,
    Curvature,
    Layout,
)
from pyspam._kernels.linear import inner
from pyspam._kernels.moments import sum_moments
from pyspam._kernels.rows import add_curve, project
from pyspam._kernels.update import update_block


class RowHessians(NamedTuple):
    """Each row's Hessian W in its m predictors, as three arrays of (m, rows).

    Off the `diagonal`, W[c, d] = W[d, c] = earlier[c]·later[d] for c < d.
    """

    diagonal: Floats
    earlier: Floats
    later: Floats


@allocating
def add_hessian_times(weights: RowHessians, curves: Floats, out: Floats) -> None:
    """Add W times the (m, rows) `curves` to `out`, by a running sum from each end."""
    m, n = curves.shape
    before = np.zeros(n)
    after = np.zeros(n)
    for c in range(m):
        for i in range(n):
            out[c, i] += weights.diagonal[c, i] * curves[c, i] + weights.later[c, i] * before[i]
            before[i] += weights.earlier[c, i] * curves[c, i]
    for c in range(m - 1, -1, -1):
        for i in range(n):
            out[c, i] += weights.earlier[c, i] * after[i]
            after[i] += weights.later[c, i] * curves[c, i]


@helper
def _weighted_products(
    layout: Layout, j: int, moments: Floats, a: int, out: Floats, work: Floats
) -> None:
    """Write the weighted products of block j's basis with its function a, or with 1 if a < 0."""
    info = layout.info[j]
    n_raw = info[N_RAW]
    own = moments[info[AT_MOMENTS] :]
    function = work[1]
    image = work[2]
    if info[KIND] == FACTOR:
        for b in range(info[SIZE]):
            image[b] = 1.0 if b == a else 0.0
        level_effects(layout, j, image, function)
        for level in range(n_raw):
            image[level] = own[level] * (function[level] if a >= 0 else 1.0)
        level_products(layout, j, image, out)
        return
    basis = layout.maps[info[AT_MAP] :]
    constant(info[KIND], n_raw, function)
    gram_times(info[KIND], n_raw, own, function if a < 0 else basis[a * n_raw :], image)
    for b in range(info[SIZE]):
        out[b] = inner(basis[b * n_raw :], image, n_raw)


@allocating
def fill_stacked_curvature(
    layout: Layout,
    stacked: Layout,
    columns: Columns,
    blocks: Ints,
    weights: RowHessians,
    inverse: Floats,
    curvature: Curvature,
    means: Floats,
    work: Floats,
) -> None:
    """Write each block's Hessian with the intercepts profiled out, and its rows of `means`.

    With M the weighted sums of the basis functions and T those of the weights, whose `inverse` is
    given, the means are M·T⁻¹ and the Hessian is the weighted Gram matrix less M·T⁻¹·Mᵀ.
    """
    m, n = weights.diagonal.shape
    entry = np.empty(n)
    products = work[0]
    for k in range(blocks.size):
        j = blocks[k]
        size = layout.info[j, SIZE]
        width = m * size
        hessian = curvature.hessian[stacked.info[j, AT_HESSIAN] :]
        mean = means[stacked.info[j, AT_COEF] :]
        mass = np.empty((width, m))
        for c in range(m):
            for d in range(c + 1):
                if d < c:
                    for i in range(n):
                        entry[i] = weights.earlier[d, i] * weights.later[c, i]
                own = entry if d < c else weights.diagonal[c]
                sum_moments(layout, columns, blocks[k : k + 1], own, curvature.moments)
                for a in range(-1, size):
                    _weighted_products(layout, j, curvature.moments, a, products, work)
                    for b in range(size):
                        if a < 0:
                            mass[c * size + b, d] = products[b]
                            mass[d * size + b, c] = products[b]
                        else:
                            hessian[(c * size + a) * width + d * size + b] = products[b]
                            hessian[(d * size + a) * width + c * size + b] = products[b]
        for a in range(width):
            for c in range(m):
                mean[a, c] = inner(mass[a], inverse[c], m)
            for b in range(width):
                hessian[a * width + b] -= inner(mean[a], mass[b], m)


@allocating
def backfit_stacked(
    layout: Layout,
    stacked: Layout,
    columns: Columns,
    curvature: Curvature,
    means: Floats,
    weights: RowHessians,
    problem: LeastSquares,
    tol: float,
    max_sweeps: int,
    work: Floats,
    lower: Floats,
) -> tuple[int, bool]:
    """Do as `backfit` on the rows, with the blocks in a new order at each sweep."""
    m, n = weights.diagonal.shape
    residuals = problem.state[problem.start[-1] :]
    zero = problem.start[0]  # not a literal, for which Numba would compile callees a second time
    products = work[PRODUCTS]
    new = work[NEW]
    ones = np.ones(n)
    curves = np.empty((m, n))
    order = np.arange(problem.blocks.size)
    seed = 1
    is_full = True
    for done in range(1, max_sweeps + 1):
        seed = shuffle(order, seed)
        largest = 0.0
        for k in order:
            j = problem.blocks[k]
            size = layout.info[j, SIZE]
            coef = problem.state[problem.start[k] : problem.start[k + 1]]
            if not is_full and inner(coef, coef, coef.size) == 0.0:
                continue
            for c in range(m):
                own = residuals[c * n : (c + 1) * n]
                project(layout, columns, j, own, products[c * size :], work[RAW])
            update_block(stacked, curvature, j, problem.lams[k], coef, products, new, work, lower)

            fall = products  # old less new, which is what the residuals gain
            for a in range(coef.size):
                fall[a] = coef[a] - new[a]
                coef[a] = new[a]
            change = np.sqrt(inner(fall, fall, coef.size))
            if change == 0.0:
                continue
            largest = max(largest, change * curvature.total / max(problem.lams[k], problem.scale))
            for c in range(m):
                shift = 0.0  # refits the intercept
                for a in range(coef.size):
                    shift -= means[stacked.info[j, AT_COEF] + a, c] * fall[a]
                curve = curves[c]
                curve[:] = 0.0
                add_curve(layout, columns, j, fall[c * size :], shift, zero, ones, curve, work[RAW])
            add_hessian_times(weights, curves, residuals.reshape(m, n))
        if largest <= tol and is_full:
            return done, True
        is_full = largest <= NEARLY_DONE * tol or done % FULL_SWEEP_PERIOD == 0
    return max_sweeps, False
