"""Sparse backfitting: the paper's Figure 1, and its local scoring update."""

from typing import NamedTuple

import numpy as np
from numba import uint64

from pyspam._common.arrays import Floats, Ints
from pyspam._kernels.algebra import (
    cholesky,
    cholesky_solve,
    gram_times,
    inner,
    mean_product,
    smooth,
)
from pyspam._kernels.dense import add_copy, move_residual, project_copy
from pyspam._kernels.intrinsics import borrow
from pyspam._kernels.jit import helper, inlined, kernel
from pyspam._kernels.layout import (
    AT_COEF,
    AT_HESSIAN,
    AT_MOMENTS,
    HAS_GAP,
    KIND,
    LATTICE,
    SIZE,
    Columns,
    Curvature,
    Layout,
)
from pyspam._kernels.rows import add_curve, project

MEMORY = 6  # sweeps that Anderson acceleration combines


class Problem(NamedTuple):
    """Penalised least squares on a working set of blocks.

    `state` holds the blocks' coefficients, block k's from `start[k]`, and then the residual.
    If `gram` is empty the residual is one weighted value a row. Otherwise it is kept as its
    products with the basis functions, and no row is read. Changes are measured against a block's
    λ, or against `unit` if that is larger. Where `copy_at` is not negative, `copy` holds the
    block's basis from that row on.
    """

    blocks: Ints
    start: Ints
    lams: Floats
    unit: float
    state: Floats
    weights: Floats
    gram: Floats
    copy: np.ndarray
    copy_at: Ints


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
    factor: Floats,
) -> None:
    """Do steps 1 to 5 of the paper's Figure 1 for block j, given the residual's `products`."""
    size = layout.info[j, SIZE]
    partial, smoothed = work[0], work[1]
    is_orthonormal = layout.info[j, KIND] < LATTICE and not curvature.varying
    if not is_orthonormal:
        own_products(layout, curvature, j, coef, partial)
    for k in range(size):  # (1) the residual without this term
        partial[k] = products[k] + (coef[k] if is_orthonormal else partial[k])
    smooth(layout, j, partial, smoothed, work[2])  # (2)
    norm = np.sqrt(mean_product(layout, j, smoothed, smoothed))  # (3)
    shrink = 1.0 - lam / norm if norm > lam else 0.0
    for k in range(size):
        new[k] = shrink * smoothed[k]  # (4)
    if shrink > 0.0 and curvature.varying:
        score_locally(layout, curvature, j, lam, norm, coef, new, work, factor)
    if shrink > 0.0 and layout.info[j, KIND] >= LATTICE:  # (5); a projection is centred already
        centre(layout, j, new, partial, smoothed)


@helper
def centre(layout: Layout, j: int, coef: Floats, one: Floats, moved: Floats) -> None:
    """Shift a curve of hat functions to mean zero. `one` and `moved` are scratch.

    The value for "missing" stays. Otherwise terms that lack the same rows would each want another
    residual there, and drift apart for ever.
    """
    size = layout.info[j, SIZE]
    for k in range(size):
        one[k] = moved[k] = 1.0
    share = 1.0
    if layout.info[j, HAS_GAP]:
        moved[size - 1] = 0.0
        share = mean_product(layout, j, moved, one)
    shift = mean_product(layout, j, coef, one) / share
    for k in range(size):
        coef[k] -= shift * moved[k]


@helper
def own_products(layout: Layout, curvature: Curvature, j: int, coef: Floats, out: Floats) -> None:
    """Write the weighted products of block j's curve with its own basis functions."""
    info = layout.info[j]
    size = info[SIZE]
    if info[KIND] >= LATTICE:
        moments = curvature.moments if curvature.varying else layout.moments
        gram_times(info[KIND], size, moments[info[AT_MOMENTS] :], coef, out)
    else:
        for a in range(size):
            out[a] = inner(curvature.hessian[info[AT_HESSIAN] + a * size :], coef, size)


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
    factor: Floats,
) -> None:
    """Solve f = S(wR) / (Sw + λ/‖f‖) for `new`, by Newton's method on c = λ/‖f‖.

    S(wR) is in `work[1]` and has norm `norm`. For a projection the division is a linear solve.
    """
    size, pointwise = layout.info[j, SIZE], layout.info[j, KIND] >= LATTICE
    smoothed, slope, hessian = work[1], work[2], curvature.hessian[layout.info[j, AT_HESSIAN] :]
    total = 0.0
    for k in range(size):
        total += hessian[k if pointwise else k * size + k]
    least = 1e-13 * total + 1e-300
    most = max(lam * total / (norm - lam), least)
    previous = np.sqrt(mean_product(layout, j, coef, coef))
    c = min(max(lam / previous, least), most) if previous > 0.0 else most
    for _ in range(50):
        if pointwise:
            for k in range(size):
                new[k] = smoothed[k] / (hessian[k] + c)
                slope[k] = new[k] / (hessian[k] + c)
        else:
            cholesky(hessian, size, c, factor)
            cholesky_solve(factor, size, smoothed, new)
            cholesky_solve(factor, size, new, slope)
        if lam == 0.0:
            return
        length = np.sqrt(mean_product(layout, j, new, new))
        derivative = mean_product(layout, j, new, slope) / (length * length * length) - 1.0 / lam
        step = (c / lam - 1.0 / length) / derivative if derivative < 0.0 else most - c
        step = min(max(c + step, 0.1 * c, least), most) - c
        if abs(step) < 1e-3 * c:
            for k in range(size):
                new[k] -= step * slope[k]
            return
        c += step


@inlined
def sweep(
    layout: Layout,
    columns: Columns,
    curvature: Curvature,
    problem: Problem,
    order: Ints,
    everything: bool,
    work: Floats,
    factor: Floats,
) -> float:
    """Update each block in turn, or only the non-zero ones. Return the largest change."""
    layout, columns, curvature, problem, work, factor = borrow(
        (layout, columns, curvature, problem, work, factor)
    )
    width, largest, first = problem.start[-1], 0.0, problem.start[0]
    residual, products, new, raw = problem.state[width:], work[3], work[4], work[5]
    in_copy = False  # which of the two residuals is up to date
    for k in order:
        j, start = problem.blocks[k], problem.start[k]
        size, coef = layout.info[j, SIZE], problem.state[start:]
        if not everything and inner(coef, coef, size) == 0.0:
            continue
        if in_copy != (problem.copy_at[k] >= 0):
            in_copy = not in_copy
            move_residual(residual, problem.copy, problem.unit, in_copy)
        if problem.gram.size:
            for a in range(size):
                products[a] = residual[start + a]
        elif in_copy:
            project_copy(problem.copy, problem.copy_at[k], size, problem.unit, products)
        else:
            project(layout, columns, j, residual, products, raw)
        update_block(layout, curvature, j, problem.lams[k], coef, products, new, work, factor)
        for a in range(size):
            coef[a], new[a] = new[a], coef[a] - new[a]
        change = mean_product(layout, j, new, new)
        if change == 0.0:
            continue
        largest = max(largest, change / max(problem.lams[k], problem.unit) ** 2)
        if problem.gram.size:
            for a in range(size):
                row, step = problem.gram[start + a], new[a]
                for b in range(width):
                    residual[b] += step * row[b]
        else:
            mean = curvature.mean[layout.info[j, AT_COEF] :]
            shift = -inner(mean, new, size) if curvature.varying else 0.0  # refits the intercept
            if in_copy:
                add_copy(problem.copy, problem.copy_at[k], size, problem.unit, new, shift)
            else:
                add_curve(layout, columns, j, new, shift, first, problem.weights, residual, raw)
    if in_copy:
        move_residual(residual, problem.copy, problem.unit, not in_copy)
    return np.sqrt(largest) * curvature.total


@inlined
def combine(states: Floats, products: Floats, count: int, out: Floats) -> None:
    """Write the mix of the stored states whose steps most nearly cancel (Anderson, 1965)."""
    matrix, factor, ones, mix = products[1], products[2], products[3], products[4]
    least = np.inf
    for a in range(count):
        ones[a], least = 1.0, min(least, products[0, a * MEMORY + a])
        for b in range(count):
            matrix[a * count + b] = products[0, a * MEMORY + b] * (1.0 + 1e-10 * (a == b))
    cholesky(matrix, count, 1e-10 * least, factor)
    cholesky_solve(factor, count, ones, mix)
    total = inner(mix, ones, count)
    for i in range(out.size):
        out[i] = 0.0
    for a in range(count):
        state, share = states[a], mix[a] / total
        for i in range(out.size):
            out[i] += share * state[i]


@kernel
def backfit(
    layout: Layout,
    columns: Columns,
    curvature: Curvature,
    problem: Problem,
    tol: float,
    max_sweeps: int,
    shuffled: int,
    work: Floats,
    factor: Floats,
) -> tuple[int, bool]:
    """Sweep until no block changes by more than `tol`. Return the sweeps, and whether that held.

    The first `shuffled` sweeps each take a new order, which is far faster than a fixed one when
    all terms are correlated. The rest keep their order, so that they can be accelerated.
    """
    order, seed = np.empty(problem.blocks.size, np.int64), 1
    for k in range(order.size):
        order[k] = k
    state, width = problem.state, problem.start[-1]
    states, steps = np.empty((MEMORY, state.size)), np.empty((MEMORY, width))
    products = np.empty((5, MEMORY * MEMORY))
    # Values, not literals, for which Numba would compile the callees a second time.
    stored, last, last_size, everything = problem.start[0], 0, np.inf, width > 0
    for done in range(1, max_sweeps + 1):
        for k in range(order.size if done <= shuffled else 0):
            seed = seed * 48271 % 2147483647
            other = seed % (k + 1)
            order[k], order[other] = order[other], order[k]
        slot = stored % MEMORY
        step = steps[slot]
        for i in range(width):
            step[i] = state[i]
        change = sweep(layout, columns, curvature, problem, order, everything, work, factor)
        if (change <= tol and everything) or done == max_sweeps:
            return done, change <= tol and everything
        everything = change <= 4.0 * tol or done % 8 == 0
        if done < shuffled:
            continue
        for i in range(width):
            step[i] -= state[i]
        size = inner(step, step, width)
        if stored > 1 and not size < 4.0 * last_size:  # the mix made things worse: undo it
            for i in range(state.size):
                state[i] = states[last, i]
            stored, everything = 0, True
            continue
        for i in range(state.size):
            states[uint64(slot), i] = state[i]
        stored, last, last_size = stored + 1, slot, size
        for a in range(min(stored, MEMORY)):
            value = inner(step, steps[a], width)
            products[0, a * MEMORY + slot] = products[0, slot * MEMORY + a] = value
        if stored > 1 and size > 0.0:
            combine(states, products, min(stored, MEMORY), state)
    return 0, False


@kernel
def violation(
    layout: Layout,
    curvature: Curvature,
    problem: Problem,
    gradient: Floats,
    work: Floats,
    factor: Floats,
    out: Floats,
) -> float:
    """Write each block's distance from its optimality condition, over its λ. Return the worst.

    A smoother that is no projection has no such condition; the size of its next update stands in.
    """
    layout, curvature, problem, gradient, work, factor = borrow(
        (layout, curvature, problem, gradient, work, factor)
    )
    worst, gap = 0.0, work[4]
    for k in range(problem.blocks.size):
        j, lam, coef = problem.blocks[k], problem.lams[k], problem.state[problem.start[k] :]
        size, products = layout.info[j, SIZE], gradient[layout.info[j, AT_COEF] :]
        if layout.info[j, KIND] >= LATTICE:
            update_block(layout, curvature, j, lam, coef, products, gap, work, factor)
            for a in range(size):
                gap[a] -= coef[a]
            distance = np.sqrt(mean_product(layout, j, gap, gap)) * curvature.total
        else:
            norm = np.sqrt(inner(coef, coef, size))
            for a in range(size):
                gap[a] = products[a] - (lam * coef[a] / norm if norm > 0.0 else 0.0)
            distance = np.sqrt(inner(gap, gap, size)) - (0.0 if norm > 0.0 else lam)
        out[k] = distance / max(lam, problem.unit) if distance == distance else np.inf
        worst = max(worst, out[k])
    return worst
