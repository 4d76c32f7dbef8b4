"""One gaussian fit after another on the same design, each on its own growing working set."""

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._kernels.backfit import LeastSquares, backfit, violations
from pyspam._kernels.blocks import block_norms, coefficient_positions, smooth_blocks
from pyspam._kernels.jit import helper, kernel
from pyspam._kernels.layout import Columns, Curvature, Layout
from pyspam._kernels.linear import inner
from pyspam._kernels.rows import add_curves, project_blocks

ADMITTED = 6  # blocks a round, or half the working set if that is more
ROUND = 200  # sweeps before the residual is computed afresh
LEAST_SCALE = 1e-4  # of the signal's spread: what convergence is measured against at λ = 0
# Precision is wasted while the working set may still be wrong. So a round aims only at this share
# of the violation that it starts with, and never beyond this share of the tolerance.
SHARE_OF_VIOLATION = 0.05
SHARE_OF_TOL = 0.02


@helper
def admit(norms: Floats, lam: float, order: Ints, count: int) -> tuple[int, float]:
    """Move the blocks with the largest norms above λ to follow the first `count` of `order`.

    Returns the new count, and the largest excess of a norm over λ.
    """
    excess = 0.0
    for _ in range(min(max(ADMITTED, count // 2), order.size - count)):
        best = count
        for k in range(count, order.size):
            if norms[order[k]] > norms[order[best]]:
                best = k
        entering = order[best]
        if not norms[entering] > lam:
            break
        excess = max(excess, norms[entering] - lam)
        order[best] = order[count]
        order[count] = entering
        count += 1
    return count, excess


@helper
def least_squares(
    layout: Layout, blocks: Ints, lam: float, scale: float, beta: Floats, u: Floats, w: Floats
) -> tuple[LeastSquares, Ints]:
    """Return the problem on `blocks` at weighted residual `u`, and their positions in `beta`."""
    positions, start = coefficient_positions(layout, blocks)
    lams = np.empty(blocks.size)
    single_at = np.empty(blocks.size, np.int64)
    for k in range(blocks.size):
        lams[k] = lam
        single_at[k] = -1
    state = np.empty(positions.size + u.size)
    for a in range(positions.size):
        state[a] = beta[positions[a]]
    for i in range(u.size):
        state[positions.size + i] = u[i]
    gram = np.empty((0, 0))
    single = np.empty((0, 0), np.float32)
    return LeastSquares(blocks, start, lams, scale, state, w, gram, single, single_at), positions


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
    n = y.size
    n_blocks = layout.info.shape[0] - 1
    order = np.empty(n_blocks, np.int64)
    for j in range(n_blocks):
        order[j] = j
    minus_w = np.empty(n)
    for i in range(n):
        minus_w[i] = -w[i]
    u = np.empty(n)
    norms = np.empty(n_blocks)
    products = np.empty(beta.size)
    smooths = np.empty(beta.size)
    lower = np.empty(0)
    scale = max(lam, LEAST_SCALE * np.sqrt(inner(y, y, n) / n), 1e-300)
    zero = n - y.size  # not a literal, for which Numba would compile the callees a second time
    count = zero
    sweeps_left = max_sweeps
    target = 1.0
    while True:
        for i in range(n):
            u[i] = w[i] * y[i]
        add_curves(layout, columns, order[:count], beta, zero, minus_w, u, work[0])
        project_blocks(layout, columns, order, u, products, work[0])
        smooth_blocks(layout, order[count:], products, smooths, norms, work[0])
        count, excess = admit(norms, lam, order, count)
        blocks = order[:count]
        problem, positions = least_squares(layout, blocks, lam, scale, beta, u, w)
        worst = violations(
            layout, curvature, blocks, problem.lams, scale, beta, products, work, lower, norms
        )
        converged = worst <= tol and excess == 0.0
        if converged or sweeps_left <= 0 or worst == np.inf:
            return inner(u, u, n) * n * n, converged
        target = max(min(0.5 * target, SHARE_OF_VIOLATION * worst), SHARE_OF_TOL * tol)
        allowed = min(sweeps_left, ROUND)
        used, _ = backfit(layout, columns, curvature, problem, target, allowed, zero, work, lower)
        sweeps_left -= used
        for a in range(positions.size):
            beta[positions[a]] = problem.state[a]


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
