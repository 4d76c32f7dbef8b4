"""Sparse backfitting: sweeps of `update_block` over a working set, with acceleration.

Two arguments may be None, and Numba then compiles nothing that would need them:

    columns     every block is `stored`
    curvature   every block is a projection under the prior weights, and so is orthonormal
"""

from typing import NamedTuple

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._kernels.anderson import MEMORY, History, mix
from pyspam._kernels.blocks import mean_product
from pyspam._kernels.jit import inlined, kernel, serial
from pyspam._kernels.layout import AT_COEF, PROJECTION, SIZE, SMOOTHER, Columns, Curvature, Layout
from pyspam._kernels.linear import add_gram_rows, add_multiple, copy, inner, short_inner
from pyspam._kernels.rows import add_curve, project
from pyspam._kernels.stored import (
    Stored,
    add_stored,
    copy_residual_in,
    copy_residual_out,
    project_stored,
)
from pyspam._kernels.update import FIRST_FREE_ROW, soft_threshold, update_block

PRODUCTS, NEW, RAW = range(FIRST_FREE_ROW, FIRST_FREE_ROW + 3)  # rows of `work`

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
    rounding
        For each coefficient, what its product with the residual loses by being `stored`. It is
        empty if that is too little to matter.
    """

    blocks: Ints
    start: Ints
    lams: Floats
    scale: float
    state: Floats
    weights: Floats
    gram: Floats
    rounding: Floats


@inlined
def sweep(
    layout: Layout,
    columns: Columns | None,
    stored: Stored,
    curvature: Curvature | None,
    problem: LeastSquares,
    order: Ints,
    is_full: bool,
    work: Floats,
    lower: Floats,
) -> float:
    """Update each block in turn, or only the non-zero ones. Return the largest change."""
    width = problem.start[-1]
    zero = problem.start[0]  # not a literal, for which Numba would compile callees a second time
    residual = problem.state[width:]
    products = work[PRODUCTS]
    largest = 0.0
    is_stored = False  # and so which of the two residuals is up to date
    for k in order:
        j = problem.blocks[k]
        start = problem.start[k]
        size = layout.info[j, SIZE]
        lam = problem.lams[k]
        coef = problem.state[start:]
        if not is_full and short_inner(coef, coef, size) == 0.0:
            continue
        if is_stored != (stored.first[j] >= 0):
            is_stored = not is_stored
            if is_stored:
                copy_residual_in(residual, stored, problem.scale)
            else:
                copy_residual_out(stored, problem.scale, residual)

        if is_stored:
            project_stored(stored, j, size, problem.scale, products)
        if columns is not None:
            if problem.gram.size:
                copy(residual[start:], products, size)
            elif not is_stored:
                project(layout, columns, j, residual, products, work[RAW])
            elif problem.rounding.size:
                add_multiple(np.float64(1.0), problem.rounding[start:], products, size)

        fall = products  # old less new, which is what the residual gains
        shift = 0.0  # which refits the intercept
        if curvature is None:
            change = soft_threshold(lam, size, coef, products)
        else:
            new = work[NEW]
            update_block(layout, curvature, j, lam, coef, products, new, work, lower)
            for a in range(size):
                fall[a] = coef[a] - new[a]
                coef[a] = new[a]
            change = mean_product(layout, j, fall, fall) * curvature.total * curvature.total
            if curvature.varying:
                shift = -short_inner(curvature.mean[layout.info[j, AT_COEF] :], fall, size)
        if change == 0.0:
            continue
        unit = max(lam, problem.scale)
        largest = max(largest, change / (unit * unit))

        if is_stored:
            add_stored(stored, j, size, problem.scale, fall, shift)
        if columns is not None:
            if problem.gram.size:
                add_gram_rows(problem.gram, start, size, fall, residual)
            elif not is_stored:
                weights = problem.weights
                add_curve(layout, columns, j, fall, shift, zero, weights, residual, work[RAW])
    if is_stored:
        copy_residual_out(stored, problem.scale, residual)
    return np.sqrt(largest)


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
    columns: Columns | None,
    stored: Stored,
    curvature: Curvature | None,
    problem: LeastSquares,
    tol: float,
    max_sweeps: int,
    n_shuffled: int,
    order: Ints,
    history: History,
    work: Floats,
    lower: Floats,
) -> tuple[int, bool]:
    """Sweep until no block changes by more than `tol`. Return the sweeps, and whether that held.

    The first `n_shuffled` sweeps each take a new order, which is far faster than a fixed one when
    all terms are correlated. The rest keep their order, so that they can be accelerated. `order`
    has an entry for each block. It is scratch, like the arguments after it.
    """
    for k in range(order.size):
        order[k] = k
    state = problem.state
    width = problem.start[-1]
    n_stored = problem.start[0]  # not a literal, for which Numba would compile `mix` twice
    seed = 1
    is_full = True
    last_length = np.inf
    done = 0
    while True:
        done += 1
        if done <= n_shuffled:
            seed = shuffle(order, seed)
        step = history.steps[n_stored % MEMORY]
        copy(state, step, width)
        change = sweep(layout, columns, stored, curvature, problem, order, is_full, work, lower)
        converged = change <= tol and is_full
        if converged or done >= max_sweeps:
            return done, converged
        is_full = change <= NEARLY_DONE * tol or done % FULL_SWEEP_PERIOD == 0
        if done < n_shuffled:
            continue

        add_multiple(np.float64(-1.0), state, step, width)
        length = inner(step, step, width)
        if n_stored > 1 and not length < WORST_GROWTH * last_length:
            copy(history.states[(n_stored - 1) % MEMORY], state, state.size)
            n_stored = 0
            is_full = True
            continue
        mix(history, n_stored, width, state)
        n_stored += 1
        last_length = length


@serial
def distance_from_optimum(lam: float, size: int, coef: Floats, products: Floats) -> float:
    """Return how far a projection's products g are from λ·β/‖β‖, or from ‖g‖ ≤ λ if β is zero."""
    norm = np.sqrt(short_inner(coef, coef, size))
    pull = lam / norm if norm > 0.0 else 0.0
    square = 0.0
    for a in range(size):
        gap = products[a] - pull * coef[a]
        square += gap * gap
    return np.sqrt(square) - (0.0 if norm > 0.0 else lam)


@kernel
def violations(
    layout: Layout,
    curvature: Curvature | None,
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

    A smoother that is no projection has no such condition, and the size of its next update stands
    in. Here `curvature` may be None whenever all the blocks are projections.
    """
    worst = 0.0
    for k in range(blocks.size):
        j = blocks[k]
        size = layout.info[j, SIZE]
        coef = beta[layout.info[j, AT_COEF] :]
        own = products[layout.info[j, AT_COEF] :]
        distance = distance_from_optimum(lams[k], size, coef, own)
        if curvature is not None:  # noqa: SIM102, as Numba drops a branch only if its test is alone
            if layout.info[j, SMOOTHER] != PROJECTION:
                gap = work[NEW]
                update_block(layout, curvature, j, lams[k], coef, own, gap, work, lower)
                add_multiple(np.float64(-1.0), coef, gap, size)
                distance = np.sqrt(mean_product(layout, j, gap, gap)) * curvature.total
        is_number = distance == distance
        out[k] = distance / max(lams[k], scale) if is_number else np.inf
        worst = max(worst, out[k])
    return worst
