"""A whole gaussian fit at one λ on a growing working set: for a path's step, or a signal's code.

`columns` and `curvature` may be None, as in `backfit`.
"""

from typing import NamedTuple

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._kernels.anderson import History, new_history
from pyspam._kernels.backfit import LeastSquares, backfit, violations
from pyspam._kernels.blocks import mean_product, smooth_blocks
from pyspam._kernels.jit import helper, inlined, kernel
from pyspam._kernels.layout import AT_COEF, SIZE, Columns, Curvature, Layout
from pyspam._kernels.linear import add_multiple, copy, copy_block, inner, short_inner
from pyspam._kernels.rows import add_curves, project_blocks
from pyspam._kernels.stored import (
    Stored,
    add_stored,
    copy_residual_in,
    copy_residual_out,
    project_stored,
)

ADMITTED = 6  # blocks a round, or half the working set if that is more
FAR_FROM_ENTERING = 0.8  # of λ: below this, a block will not be wanted at the next λ either
ROUND = 200  # sweeps before the residual is computed afresh
LEAST_SCALE = 1e-4  # of the response's spread: it stands in for a λ that is zero, or nearly so
# Precision is wasted while the working set may still be wrong. So a round aims only at this share
# of the violation that it starts with, and never beyond this share of the tolerance.
SHARE_OF_VIOLATION = 0.05
SHARE_OF_TOL = 0.02


class Fit(NamedTuple):
    """The coefficients of one fit, and room for the work on them. No kernel here makes an array.

    Attributes
    ----------
    weighted_y, weights : (rows,)
        w·y for a centred response y, and w.
    multipliers : (blocks,), of λ
    beta : (coefficients,)
    members : (blocks,), all the blocks, with those of the working set first
    entry : (blocks,), for a block that is zero, the λ at which the residual would let it enter
    residual, last_read : (rows,), w·(y − Ψβ) now, and when `entry` was last renewed
    problem : LeastSquares, with arrays that are long enough for any working set
    """

    weighted_y: Floats
    weights: Floats
    multipliers: Floats
    beta: Floats
    members: Ints
    entry: Floats
    problem: LeastSquares
    residual: Floats
    last_read: Floats
    products: Floats
    smooths: Floats
    each: Floats
    order: Ints
    history: History
    work: Floats


def new_fit(
    weighted_y: Floats, weights: Floats, multipliers: Floats, width: int, work: Floats
) -> Fit:
    """Return the fit without terms, for a design of this width."""
    n = len(weights)
    n_blocks = len(multipliers)
    members = np.arange(n_blocks)
    problem = LeastSquares(
        blocks=members,
        start=np.zeros(n_blocks + 1, np.int64),
        lams=np.empty(n_blocks),
        scale=1.0,
        state=np.empty(width + n),
        weights=weights,
        gram=np.empty((0, 0)),
        rounding=np.empty(0),
    )
    return Fit(
        weighted_y=weighted_y,
        weights=weights,
        multipliers=multipliers,
        beta=np.zeros(width),
        members=members,
        entry=np.full(n_blocks, np.inf),
        problem=problem,
        residual=np.empty(n),
        last_read=np.zeros(n),
        products=np.empty(width),
        smooths=np.empty(width),
        each=np.empty(n_blocks),
        order=np.empty(n_blocks, np.int64),
        history=new_history(width, width + n),
        work=work,
    )


@helper
def admit(entry: Floats, lam: float, members: Ints, count: int, most: int) -> int:
    """Move the blocks that would enter at λ, best first, behind the first `count` of `members`.

    Returns the new count, which is larger by `most` at most.
    """
    end = count
    for k in range(count, members.size):
        j = members[k]
        if not entry[j] > lam:
            continue
        members[k] = members[end]
        place = end
        while place > count and entry[members[place - 1]] < entry[j]:
            members[place] = members[place - 1]
            place -= 1
        members[place] = j
        end += 1
    return min(end, count + most)


@inlined
def renew_residual(
    layout: Layout, columns: Columns | None, stored: Stored, fit: Fit, count: int, scale: float
) -> None:
    """Compute w·(y − Ψβ) afresh, since acceleration magnifies rounding errors."""
    if columns is None:
        copy_residual_in(fit.weighted_y, stored, scale)
        for j in fit.members[:count]:
            coef = fit.beta[layout.info[j, AT_COEF] :]
            size = layout.info[j, SIZE]
            if short_inner(coef, coef, size) > 0.0:
                add_stored(stored, j, size, -scale, coef, np.float64(0.0))
        copy_residual_out(stored, scale, fit.residual)
    else:
        for i in range(fit.residual.size):
            fit.residual[i] = 0.0
        first = fit.problem.start[0]  # not a literal, for which the callee would be compiled again
        blocks = fit.members[:count]
        add_curves(layout, columns, blocks, fit.beta, first, fit.weights, fit.residual, fit.work[0])
        for i in range(fit.residual.size):
            fit.residual[i] = fit.weighted_y[i] - fit.residual[i]


@inlined
def read_blocks(
    layout: Layout, columns: Columns | None, stored: Stored, fit: Fit, lam: float, scale: float
) -> None:
    """Renew `products` and `entry`, just after `renew_residual`.

    An orthonormal block's norm moves no further than the residual. One that is then still far from
    entering is not read, and its `entry` is that bound.
    """
    if columns is None:
        add_multiple(np.float64(-1.0), fit.residual, fit.last_read, fit.residual.size)
        moved = np.sqrt(inner(fit.last_read, fit.last_read, fit.residual.size))
        copy(fit.residual, fit.last_read, fit.residual.size)
        own = fit.work[0]
        for j in range(fit.entry.size):
            fit.entry[j] += moved / fit.multipliers[j]
            size = layout.info[j, SIZE]
            if fit.entry[j] >= FAR_FROM_ENTERING * lam:
                project_stored(stored, j, size, scale, own)
                square = copy_block(own, fit.products[layout.info[j, AT_COEF] :], size)
                fit.entry[j] = np.sqrt(square) / fit.multipliers[j]
    else:
        project_blocks(layout, columns, fit.members, fit.residual, fit.products, fit.work[0])
        smooth_blocks(layout, fit.members, fit.products, fit.smooths, fit.entry, fit.work[0])
        for j in range(fit.entry.size):
            fit.entry[j] /= fit.multipliers[j]


@inlined
def on_working_set(layout: Layout, fit: Fit, count: int, lam: float, scale: float) -> LeastSquares:
    """Return the problem on the first `count` members, from their coefficients and the residual."""
    room = fit.problem
    for k in range(count):
        j = fit.members[k]
        size = layout.info[j, SIZE]
        room.start[k + 1] = room.start[k] + size
        room.lams[k] = lam * fit.multipliers[j]
        copy_block(fit.beta[layout.info[j, AT_COEF] :], room.state[room.start[k] :], size)
    width = room.start[count]
    copy(fit.residual, room.state[width:], fit.residual.size)
    blocks = fit.members[:count]
    start = room.start[: count + 1]
    state = room.state[: width + fit.residual.size]
    return LeastSquares(
        blocks, start, room.lams, scale, state, room.weights, room.gram, room.rounding
    )


@inlined
def solve(
    layout: Layout,
    columns: Columns | None,
    stored: Stored,
    curvature: Curvature | None,
    fit: Fit,
    count: int,
    lam: float,
    scale: float,
    tol: float,
    target: float,
    max_sweeps: int,
    n_shuffled: int,
) -> tuple[int, int, bool]:
    """Go on from `fit.beta`, with the first `count` members as the working set.

    1. Backfit the working set, until no change exceeds `target`.
    2. Check every block against the residual, and admit some of those that should not be zero.
    3. Stop if none was admitted, and the others are within `tol` of their optimality conditions.

    Returns the new count, the sweeps used, and whether it converged.
    """
    lower = fit.work[0]  # unused, as the weights do not vary
    sweeps = 0
    needs_check = count == 0
    while True:
        renew_residual(layout, columns, stored, fit, count, scale)
        old_count = count
        if needs_check:
            read_blocks(layout, columns, stored, fit, lam, scale)
            count = admit(fit.entry, lam, fit.members, count, max(ADMITTED, count // 2))
        problem = on_working_set(layout, fit, count, lam, scale)
        if needs_check:
            worst = violations(
                layout, curvature, problem.blocks, problem.lams, scale, fit.beta, fit.products,
                fit.work, lower, fit.each,
            )  # fmt: skip
            converged = worst <= tol and count == old_count
            if converged or sweeps >= max_sweeps or worst == np.inf:
                return count, sweeps, converged
            if count == old_count:
                target *= 0.5
            target = max(min(target, SHARE_OF_VIOLATION * worst), SHARE_OF_TOL * tol)
        allowed = min(max_sweeps - sweeps, ROUND)
        used, _ = backfit(
            layout, columns, stored, curvature, problem, target, allowed, n_shuffled - sweeps,
            fit.order[:count], fit.history, fit.work, lower,
        )  # fmt: skip
        sweeps += used
        for k in range(count):
            j = fit.members[k]
            coef = fit.beta[layout.info[j, AT_COEF] :]
            copy_block(problem.state[problem.start[k] :], coef, layout.info[j, SIZE])
        needs_check = True


@kernel
def fit_signals(
    layout: Layout,
    columns: Columns,
    stored: Stored,
    curvature: Curvature,
    fit: Fit,
    signals: Floats,
    lams: Floats,
    tol: float,
    max_sweeps: int,
    beta: Floats,
    norms: Floats,
    rss: Floats,
    converged: np.ndarray,
) -> None:
    """Fit each centred row of `signals` from zero at its λ, and write its row of the results."""
    n = signals.shape[1]
    zero = fit.problem.start[0]
    for s in range(lams.size):
        y = signals[s]
        for i in range(n):
            fit.weighted_y[i] = fit.weights[i] * y[i]
        for j in range(fit.members.size):
            fit.members[j] = j
        for a in range(fit.beta.size):
            fit.beta[a] = 0.0
        lam = lams[s]
        scale = max(lam, LEAST_SCALE * np.sqrt(inner(y, y, n) / n), 1e-300)
        _, _, converged[s] = solve(
            layout, columns, stored, curvature, fit, zero, lam, scale, tol, 1.0, max_sweeps, zero
        )
        rss[s] = inner(fit.residual, fit.residual, n) * n * n
        copy(fit.beta, beta[s], fit.beta.size)
        for j in range(fit.members.size):
            coef = fit.beta[layout.info[j, AT_COEF] :]
            norms[s, j] = np.sqrt(max(mean_product(layout, j, coef, coef), 0.0))


class Solution(NamedTuple):
    """Room for the fields of a `Step`: the non-zero blocks, and their coefficients."""

    blocks: Ints
    norms: Floats
    positions: Ints
    coef: Floats


@kernel
def fit_step(
    layout: Layout,
    columns: None,
    stored: Stored,
    curvature: None,
    exact: Stored,
    fit: Fit,
    earlier: Floats,
    solution: Solution,
    count: int,
    reach: float,
    likely: float,
    lam: float,
    scale: float,
    tol: float,
    target: float,
    max_sweeps: int,
    n_shuffled: int,
) -> tuple[int, int, float, int, bool]:
    """Take a path on stored orthonormal blocks to its next λ. The first `count` are not zero.

    It starts `reach` further along the line from the coefficients `earlier`, which then get the
    present ones. The blocks whose `entry` is over `likely` join the working set at once.
    `stored` may have single precision. The residual sum of squares is that of `exact`.

    Returns the numbers of non-zero blocks and of their coefficients, the residual sum of squares,
    the sweeps used, and whether it converged.
    """
    for a in range(earlier.size):
        last = fit.beta[a]
        fit.beta[a] += reach * (last - earlier[a]) if last != 0.0 else 0.0
        earlier[a] = last
    count = admit(fit.entry, likely, fit.members, count, fit.members.size)
    count, sweeps, converged = solve(
        layout, columns, stored, curvature, fit, count, lam, scale, tol, target, max_sweeps,
        n_shuffled,
    )  # fmt: skip

    n_kept = 0
    width = 0
    for k in range(count):
        j = fit.members[k]
        first = layout.info[j, AT_COEF]
        size = layout.info[j, SIZE]
        square = short_inner(fit.beta[first:], fit.beta[first:], size)
        if square == 0.0:
            continue
        fit.members[k] = fit.members[n_kept]
        fit.members[n_kept] = j
        solution.blocks[n_kept] = j
        solution.norms[n_kept] = np.sqrt(square)
        n_kept += 1
        for a in range(first, first + size):
            solution.positions[width] = a
            solution.coef[width] = fit.beta[a]
            width += 1
    renew_residual(layout, columns, exact, fit, n_kept, scale)
    return n_kept, width, inner(fit.residual, fit.residual, fit.residual.size), sweeps, converged
