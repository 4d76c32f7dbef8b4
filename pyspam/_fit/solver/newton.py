"""Newton's method on the Gram matrix, for problems on which backfitting is slow."""

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._kernels.backfit import Problem


def newton(problem: Problem) -> bool:
    """Take a Newton step on the non-zero blocks, where backfitting crawls along a valley.

    Returns whether the step ended by dropping a block, and so is worth repeating.
    """
    start, lams, width = problem.start, problem.lams, len(problem.gram)
    coef, gradient = problem.state[:width], problem.state[width:]
    block = np.repeat(np.arange(len(lams)), np.diff(start))

    def dots(a: Floats, b: Floats) -> Floats:
        return np.bincount(block, a * b, len(lams)).astype(float)

    norms = np.sqrt(dots(coef, coef))
    free = np.flatnonzero(((norms > 0.0) | (lams == 0.0))[block])
    lengths = np.where(norms > 0.0, norms, 1.0)[block[free]]
    pull, unit = lams[block[free]] / lengths, coef[free] / lengths
    hessian = problem.gram[np.ix_(free, free)]
    ridge = 1e-12 * np.diag(hessian).max(initial=0.0) + 1e-300
    hessian += np.diag(pull + ridge) - (block[free, None] == block[free]) * np.outer(
        pull * unit, unit
    )
    step = np.zeros(width)
    step[free] = np.linalg.solve(hessian, gradient[free] - pull * coef[free])
    # The penalty has a kink at zero: try stopping where the first block would turn through it.
    inward = np.where(lams > 0.0, -dots(coef, step), 0.0)
    kinks = np.divide(norms**2, inward, out=np.full(len(lams), np.inf), where=inward > 0.0)
    first = np.argmin(kinks)
    moves = [min(kinks[first], 1.0) * 0.5**k * step for k in range(12)]
    dropping = np.where(block == first, -coef, moves[0])
    for move in [dropping, *moves] if kinks[first] < 1.0 else moves:
        image, moved = problem.gram @ move, coef + move
        if move @ (gradient - 0.5 * image) > lams @ (np.sqrt(dots(moved, moved)) - norms):
            coef[:], gradient[:] = moved, gradient - image
            return move is dropping
    return False
