"""Sparse backfitting: sweeps of `update_block` over a working set, with acceleration."""

from typing import NamedTuple

import numpy as np
from numba import uint64

from pyspam._common.arrays import Floats, Ints
from pyspam._kernels.blocks import mean_product
from pyspam._kernels.intrinsics import borrow
from pyspam._kernels.jit import inlined, kernel
from pyspam._kernels.layout import AT_COEF, PROJECTION, SIZE, SMOOTHER, Columns, Curvature, Layout
from pyspam._kernels.linear import add_gram_rows, cholesky, cholesky_solve, inner
from pyspam._kernels.rows import add_curve, project
from pyspam._kernels.single import add_single, move_residual, project_single
from pyspam._kernels.update import FIRST_FREE_ROW, update_block

PRODUCTS, NEW, RAW = range(FIRST_FREE_ROW, FIRST_FREE_ROW + 3)  # rows of `work`

MEMORY = 6  # sweeps that Anderson acceleration combines
MIX_RIDGE = 1e-10  # the steps of successive sweeps are nearly collinear
WORST_GROWTH = 4.0  # a mix is undone if the squared step after it grows by this factor
# Most sweeps skip the blocks that are zero. All are visited once the change is within
# NEARLY_DONE tolerances, and in any case every FULL_SWEEP_PERIOD sweeps.
NEARLY_DONE = 4.0
FULL_SWEEP_PERIOD = 8
# The "minimal standard" generator of Park and Miller, so that no global random state is touched.
MULTIPLIER = 48271
MODULUS = 2147483647


class LeastSquares(NamedTuple):
    """Penalised least squares on a working set of blocks.

    Attributes
    ----------
    blocks, start, lams
        The blocks, where each one's coefficients start in `state`, and each one's λ.
    scale
        A block's change is measured against its λ, or against this if it is larger.
    state
        The coefficients, and then the residual.
    weights : (rows,)
        The working weights.
    gram
        If it is empty, the residual is one weighted value a row. Otherwise the residual is kept as
        its products with the basis functions, and no row is read.
    single, single_at
        Where `single_at` is not negative, `single` holds the block's basis from that row on, in
        single precision.
    """

    blocks: Ints
    start: Ints
    lams: Floats
    scale: float
    state: Floats
    weights: Floats
    gram: Floats
    single: np.ndarray
    single_at: Ints


@inlined
def sweep(
    layout: Layout,
    columns: Columns,
    curvature: Curvature,
    problem: LeastSquares,
    order: Ints,
    is_full: bool,
    work: Floats,
    lower: Floats,
) -> float:
    """Update each block in turn, or only the non-zero ones. Return the largest change."""
    layout, columns, curvature, problem, work, lower = borrow(
        (layout, columns, curvature, problem, work, lower)
    )
    width = problem.start[-1]
    zero = problem.start[0]  # not a literal, for which Numba would compile callees a second time
    residual = problem.state[width:]
    products = work[PRODUCTS]
    new = work[NEW]
    raw = work[RAW]
    largest = 0.0
    in_single = False  # which of the two residuals is up to date
    for k in order:
        j = problem.blocks[k]
        start = problem.start[k]
        size = layout.info[j, SIZE]
        coef = problem.state[start:]
        if not is_full and inner(coef, coef, size) == 0.0:
            continue
        if in_single != (problem.single_at[k] >= 0):
            in_single = not in_single
            move_residual(residual, problem.single, problem.scale, in_single)

        if problem.gram.size:
            for a in range(size):
                products[a] = residual[start + a]
        elif in_single:
            project_single(problem.single, problem.single_at[k], size, problem.scale, products)
        else:
            project(layout, columns, j, residual, products, raw)
        update_block(layout, curvature, j, problem.lams[k], coef, products, new, work, lower)

        fall = products  # old less new, which is what the residual gains
        for a in range(size):
            fall[a] = coef[a] - new[a]
            coef[a] = new[a]
        change = mean_product(layout, j, fall, fall)
        if change == 0.0:
            continue
        largest = max(largest, change / max(problem.lams[k], problem.scale) ** 2)

        if problem.gram.size:
            add_gram_rows(problem.gram, start, size, fall, residual)
            continue
        mean = curvature.mean[layout.info[j, AT_COEF] :]
        shift = -inner(mean, fall, size) if curvature.varying else 0.0  # refits the intercept
        if in_single:
            add_single(problem.single, problem.single_at[k], size, problem.scale, fall, shift)
        else:
            add_curve(layout, columns, j, fall, shift, zero, problem.weights, residual, raw)
    if in_single:
        move_residual(residual, problem.single, problem.scale, not in_single)
    return np.sqrt(largest) * curvature.total


@inlined
def mix_states(states: Floats, step_gram: Floats, count: int, out: Floats, work: Floats) -> None:
    """Write the mix of the stored states whose steps most nearly cancel (Anderson, 1965).

    The weights are G⁻¹1 / 1ᵀG⁻¹1, where G is the Gram matrix of the steps.
    """
    matrix = work[0]
    lower = work[1]
    ones = work[2]
    weights = work[3]
    least = np.inf
    for a in range(count):
        ones[a] = 1.0
        least = min(least, step_gram[a, a])
        for b in range(count):
            matrix[a * count + b] = step_gram[a, b]
        matrix[a * count + a] *= 1.0 + MIX_RIDGE
    cholesky(matrix, count, MIX_RIDGE * least, lower)
    cholesky_solve(lower, count, ones, weights)
    total = inner(weights, ones, count)
    for i in range(out.size):
        out[i] = 0.0
    for a in range(count):
        state = states[a]
        share = weights[a] / total
        for i in range(out.size):
            out[i] += share * state[i]


@inlined
def shuffle(order: Ints, seed: int) -> int:
    """Put `order` in a random order, and return the next seed."""
    for k in range(order.size):
        seed = seed * MULTIPLIER % MODULUS
        other = seed % (k + 1)
        moved = order[k]
        order[k] = order[other]
        order[other] = moved
    return seed


@kernel
def backfit(
    layout: Layout,
    columns: Columns,
    curvature: Curvature,
    problem: LeastSquares,
    tol: float,
    max_sweeps: int,
    n_shuffled: int,
    work: Floats,
    lower: Floats,
) -> tuple[int, bool]:
    """Sweep until no block changes by more than `tol`. Return the sweeps, and whether that held.

    The first `n_shuffled` sweeps each take a new order, which is far faster than a fixed one when
    all terms are correlated. The rest keep their order, so that they can be accelerated.
    """
    order = np.empty(problem.blocks.size, np.int64)
    for k in range(order.size):
        order[k] = k
    seed = 1
    state = problem.state
    width = problem.start[-1]
    states = np.empty((MEMORY, state.size))
    steps = np.empty((MEMORY, width))
    step_gram = np.empty((MEMORY, MEMORY))
    mix_work = np.empty((4, MEMORY * MEMORY))
    # Values, not literals, for which Numba would compile the callees a second time.
    n_stored = problem.start[0]
    is_full = width > 0
    last_slot = 0
    last_length = np.inf
    for done in range(1, max_sweeps + 1):
        if done <= n_shuffled:
            seed = shuffle(order, seed)
        slot = n_stored % MEMORY
        step = steps[slot]
        for i in range(width):
            step[i] = state[i]
        change = sweep(layout, columns, curvature, problem, order, is_full, work, lower)
        converged = change <= tol and is_full
        if converged or done == max_sweeps:
            return done, converged
        is_full = change <= NEARLY_DONE * tol or done % FULL_SWEEP_PERIOD == 0
        if done < n_shuffled:
            continue

        for i in range(width):
            step[i] -= state[i]
        length = inner(step, step, width)
        if n_stored > 1 and not length < WORST_GROWTH * last_length:
            for i in range(state.size):
                state[i] = states[last_slot, i]
            n_stored = 0
            is_full = True
            continue
        for i in range(state.size):
            states[uint64(slot), i] = state[i]
        n_stored += 1
        last_slot = slot
        last_length = length
        for a in range(min(n_stored, MEMORY)):
            step_gram[a, slot] = inner(step, steps[a], width)
            step_gram[slot, a] = step_gram[a, slot]
        if n_stored > 1 and length > 0.0:
            mix_states(states, step_gram, min(n_stored, MEMORY), state, mix_work)
    return 0, False


@kernel
def violations(
    layout: Layout,
    curvature: Curvature,
    blocks: Ints,
    lams: Floats,
    scale: float,
    beta: Floats,
    products: Floats,
    work: Floats,
    lower: Floats,
    out: Floats,
) -> float:
    """Write each block's distance from its optimality condition, over its λ. Return the worst.

    For a projection whose products with the residual are g, the condition is g = λ·β/‖β‖, or
    ‖g‖ ≤ λ if β is zero. Another smoother has none, and the size of its next update stands in.
    """
    layout, curvature, beta, products, work, lower = borrow(
        (layout, curvature, beta, products, work, lower)
    )
    worst = 0.0
    gap = work[NEW]
    for k in range(blocks.size):
        j = blocks[k]
        lam = lams[k]
        size = layout.info[j, SIZE]
        coef = beta[layout.info[j, AT_COEF] :]
        own = products[layout.info[j, AT_COEF] :]
        if layout.info[j, SMOOTHER] == PROJECTION:
            norm = np.sqrt(inner(coef, coef, size))
            for a in range(size):
                gap[a] = own[a] - (lam * coef[a] / norm if norm > 0.0 else 0.0)
            distance = np.sqrt(inner(gap, gap, size)) - (0.0 if norm > 0.0 else lam)
        else:
            update_block(layout, curvature, j, lam, coef, own, gap, work, lower)
            for a in range(size):
                gap[a] -= coef[a]
            distance = np.sqrt(mean_product(layout, j, gap, gap)) * curvature.total
        is_number = distance == distance
        out[k] = distance / max(lam, scale) if is_number else np.inf
        worst = max(worst, out[k])
    return worst
