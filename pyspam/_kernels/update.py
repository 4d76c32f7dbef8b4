"""The update of one block: the paper's Figure 1, and its local scoring form."""

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._kernels.blocks import mean_product, smooth
from pyspam._kernels.curvature import own_products
from pyspam._kernels.factors import solve_factor
from pyspam._kernels.jit import helper, inlined, serial
from pyspam._kernels.layout import (
    AT_HESSIAN,
    FACTOR,
    HAS_MISSING,
    KIND,
    N_RAW,
    NODES,
    PROJECTION,
    SIZE,
    SMOOTHER,
    Curvature,
    Layout,
)
from pyspam._kernels.linear import cholesky, cholesky_solve

# The rows of `work` that an update uses. Its caller has those from FIRST_FREE_ROW on.
PARTIAL, SMOOTHED, SLOPE, SPARE, FIRST_FREE_ROW = range(5)

# Newton's method for the ridge c = λ/‖f‖.
LEAST_RIDGE = 1e-13  # of the Hessian's trace: keeps the system solvable at λ = 0
RIDGE_TOL = 1e-3  # a smaller relative step is taken to first order, with an error of its square
MOST_RIDGE_FALL = 0.1  # a step may not shrink c by more, so c stays positive
MOST_RIDGE_STEPS = 50  # two or three are usual


@serial
def soft_threshold(lam: float, size: int, coef: Floats, products: Floats) -> float:
    """Do as `update_block` for an orthonormal basis, whose smooth P is coef + products.

    It moves `coef`, writes old less new over `products`, and returns the squared norm of that.
    """
    square = 0.0
    for k in range(size):
        products[k] += coef[k]
        square += products[k] * products[k]
    shrink = 1.0 - lam / np.sqrt(square) if square > lam * lam else 0.0
    change = 0.0
    for k in range(size):
        new = shrink * products[k]
        products[k] = coef[k] - new
        coef[k] = new
        change += products[k] * products[k]
    return change


@inlined
def update_block(
    layout: Layout,
    curvature: Curvature,
    j: int,
    lam: float,
    coef: Floats,
    products: Floats,
    new: Floats,
    work: Floats,
    lower: Floats,
) -> None:
    """Write block j's `new` coefficients, given its old ones and the residual's `products`.

    The steps are those of the paper's Figure 1:

    1. R = the residual with this block's curve added back
    2. P = S·R
    3. s = ‖P‖
    4. f = [1 − λ/s]₊·P
    5. f is centred

    `work` and `lower` are scratch.
    """
    size = layout.info[j, SIZE]
    is_projection = layout.info[j, SMOOTHER] == PROJECTION
    partial = work[PARTIAL]
    smoothed = work[SMOOTHED]
    is_orthonormal = is_projection and not curvature.varying
    if not is_orthonormal:
        own_products(layout, curvature, j, coef, partial, work[SPARE])
    for k in range(size):
        partial[k] = products[k] + (coef[k] if is_orthonormal else partial[k])  # (1)
    smooth(layout, j, partial, smoothed, work[SPARE])  # (2)
    norm = np.sqrt(mean_product(layout, j, smoothed, smoothed))  # (3)
    shrink = 1.0 - lam / norm if norm > lam else 0.0
    for k in range(size):
        new[k] = shrink * smoothed[k]  # (4)
    if shrink > 0.0 and curvature.varying:
        score_locally(layout, curvature, j, lam, norm, coef, new, work, lower)  # (4), weighted
    if shrink > 0.0 and not is_projection:  # a projection's basis is centred already
        centre(layout, j, new, partial, smoothed)  # (5)


@helper
def centre(layout: Layout, j: int, coef: Floats, one: Floats, moved: Floats) -> None:
    """Shift a curve on nodes to mean zero. `one` and `moved` are scratch.

    The value for "missing" stays. Otherwise terms that lack the same rows would each want another
    residual there, and drift apart for ever.
    """
    size = layout.info[j, SIZE]
    for k in range(size):
        one[k] = 1.0
        moved[k] = 1.0
    share = 1.0
    if layout.info[j, HAS_MISSING]:
        moved[size - 1] = 0.0
        share = mean_product(layout, j, moved, one)
    shift = mean_product(layout, j, coef, one) / share
    for k in range(size):
        coef[k] -= shift * moved[k]


@helper
def score_locally(
    layout: Layout,
    curvature: Curvature,
    j: int,
    lam: float,
    norm: float,
    coef: Floats,
    new: Floats,
    work: Floats,
    lower: Floats,
) -> None:
    """Solve f = S(wR) / (Sw + c) with c = λ/‖f‖, by Newton's method on 1/‖f(c)‖ − c/λ = 0.

    S(wR) is in `work[SMOOTHED]` and has the norm `norm`. For a projection, the division is a solve
    with its Hessian plus c·I. `slope` is −df/dc.
    """
    kind = layout.info[j, KIND]
    size = layout.info[j, SIZE]
    smoothed = work[SMOOTHED]
    slope = work[SLOPE]
    hessian = curvature.hessian[layout.info[j, AT_HESSIAN] :]
    is_diagonal = kind in (NODES, FACTOR)
    trace = 0.0
    for k in range(layout.info[j, N_RAW] if is_diagonal else size):
        trace += hessian[k if is_diagonal else k * size + k]
    least = LEAST_RIDGE * trace + 1e-300
    most = max(lam * trace / (norm - lam), least)  # no eigenvalue exceeds the trace
    previous = np.sqrt(mean_product(layout, j, coef, coef))
    c = min(max(lam / previous, least), most) if previous > 0.0 else most
    for _ in range(MOST_RIDGE_STEPS):
        if kind == NODES:
            for k in range(size):
                new[k] = smoothed[k] / (hessian[k] + c)
                slope[k] = new[k] / (hessian[k] + c)
        elif kind == FACTOR:
            solve_factor(layout, j, hessian, c, smoothed, new, work[SPARE])
            solve_factor(layout, j, hessian, c, new, slope, work[SPARE])
        else:
            cholesky(hessian, size, c, lower)
            cholesky_solve(lower, size, smoothed, new)
            cholesky_solve(lower, size, new, slope)
        if lam == 0.0:
            return
        length = np.sqrt(mean_product(layout, j, new, new))
        derivative = mean_product(layout, j, new, slope) / (length * length * length) - 1.0 / lam
        step = (c / lam - 1.0 / length) / derivative if derivative < 0.0 else most - c
        step = min(max(c + step, MOST_RIDGE_FALL * c, least), most) - c
        if abs(step) < RIDGE_TOL * c:
            for k in range(size):
                new[k] -= step * slope[k]
            return
        c += step
