"""One gaussian fit after another on the same design, each on its own growing working set."""

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._kernels.algebra import block_norms, inner, places, smooth_blocks
from pyspam._kernels.backfit import Problem, backfit, violation
from pyspam._kernels.jit import helper, kernel
from pyspam._kernels.layout import Columns, Curvature, Layout
from pyspam._kernels.rows import add_curves, project_blocks

_ADMITTED = 6  # blocks a round, or half the working set if that is more
_ROUND = 200  # sweeps before the residual is computed afresh


@helper
def admit(scores: Floats, lam: float, order: Ints, count: int) -> tuple[int, float]:
    """Move the best blocks that score above λ to follow the first `count` of `order`.

    Returns the new count, and the largest excess of a score over λ.
    """
    excess = 0.0
    for _ in range(min(max(_ADMITTED, count // 2), order.size - count)):
        best = count
        for k in range(count, order.size):
            if scores[order[k]] > scores[order[best]]:
                best = k
        if not scores[order[best]] > lam:
            break
        excess = max(excess, scores[order[best]] - lam)
        order[count], order[best] = order[best], order[count]
        count += 1
    return count, excess


@helper
def pose(
    layout: Layout, blocks: Ints, lam: float, unit: float, beta: Floats, u: Floats, w: Floats
) -> tuple[Problem, Ints]:
    """Return the problem on `blocks` at weighted residual `u`, and its places in `beta`."""
    at, start = places(layout, blocks)
    lams, state = np.empty(blocks.size), np.empty(at.size + u.size)
    copy_at = np.empty(blocks.size, np.int64)
    for k in range(blocks.size):
        lams[k], copy_at[k] = lam, -1
    for a in range(at.size):
        state[a] = beta[at[a]]
    for i in range(u.size):
        state[at.size + i] = u[i]
    gram, copy = np.empty((0, 0)), np.empty((0, 0), np.float32)
    return Problem(blocks, start, lams, unit, state, w, gram, copy, copy_at), at


@helper
def fit_signal(
    layout: Layout,
    columns: Columns,
    curvature: Curvature,
    w: Floats,
    y: Floats,
    lam: float,
    tol: float,
    max_sweeps: int,
    beta: Floats,
    work: Floats,
) -> tuple[float, bool]:
    """Fit a centred `y` into the zeros of `beta`. Return the RSS, and whether it converged."""
    n, p = y.size, layout.info.shape[0] - 1
    order, scores, u, against = np.empty(p, np.int64), np.empty(p), np.empty(n), np.empty(n)
    gradient, smooths, factor = np.empty(beta.size), np.empty(beta.size), np.empty(0)
    for j in range(p):
        order[j] = j
    for i in range(n):
        against[i] = -w[i]
    unit = max(lam, 1e-4 * np.sqrt(inner(y, y, n) / n), 1e-300)
    zero = n - y.size  # not a literal, for which Numba would compile the callees a second time
    count, left, target = zero, max_sweeps, 1.0
    while True:
        for i in range(n):
            u[i] = w[i] * y[i]
        add_curves(layout, columns, order[:count], beta, zero, against, u, work[0])
        project_blocks(layout, columns, order, u, gradient, work[0])
        smooth_blocks(layout, order[count:], gradient, smooths, scores, work[0])
        count, excess = admit(scores, lam, order, count)
        problem, at = pose(layout, order[:count], lam, unit, beta, u, w)
        worst = violation(layout, curvature, problem, gradient, work, factor, scores)
        converged = worst <= tol and excess == 0.0
        if converged or left <= 0 or worst == np.inf:
            return inner(u, u, n) * n * n, converged
        # Precision is wasted while the working set may still be wrong.
        target = max(min(0.5 * target, 0.05 * worst), 0.02 * tol)
        sweeps = min(left, _ROUND)
        left -= backfit(layout, columns, curvature, problem, target, sweeps, zero, work, factor)[0]
        for a in range(at.size):
            beta[at[a]] = problem.state[a]


@kernel
def fit_signals(
    layout: Layout,
    columns: Columns,
    curvature: Curvature,
    blocks: Ints,
    w: Floats,
    signals: Floats,
    lams: Floats,
    tol: float,
    max_sweeps: int,
    beta: Floats,
    norms: Floats,
    rss: Floats,
    converged: np.ndarray,
    work: Floats,
) -> None:
    """Fit each row of `signals` at its λ, and write its row of the four results."""
    for s in range(lams.size):
        rss[s], converged[s] = fit_signal(
            layout, columns, curvature, w, signals[s], lams[s], tol, max_sweeps, beta[s], work
        )
        found = block_norms(layout, blocks, beta[s])
        for j in range(found.size):
            norms[s, j] = found[j]
