"""What needs the whole Hessian of several classes: the covariance, and leave-one-out loss."""

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._design.bases import BlockSet
from pyspam._fit.stacked.likelihood import StackedExpansion, StackedLikelihood


def with_intercepts(
    data: StackedLikelihood, expansion: StackedExpansion, working: BlockSet, root: Floats
) -> Floats:
    """Return a root of the covariance of the classes' intercepts and then the coefficients.

    `root` is that of the coefficients alone. Each intercept moves against them, and has an
    independent error besides.
    """
    own = np.linalg.cholesky(np.linalg.inv(expansion.intercept_hessian))
    of_contrasts = np.hstack([own, -expansion.means(working).T @ root])
    intercepts = data.design.bases.contrasts @ of_contrasts
    return np.vstack([intercepts, np.pad(root, ((0, 0), (len(own), 0)))])


def left_out_deviance(
    data: StackedLikelihood, expansion: StackedExpansion, working: BlockSet, inverse: Floats
) -> float:
    """Return the mean deviance when each row's η moves by −(I − Q·W)⁻¹·Q·u.

    This is the formula of `leave_one_out` with a matrix for each row. `inverse` is that of the
    penalised Hessian with the intercepts profiled out. With T their own Hessian,

        Q = T⁻¹ + (ψ − means)ᵀ·inverse·(ψ − means).
    """
    single = data.design.single
    places = data.design.places(working.blocks)
    m = len(places)
    means = expansion.means(working)
    pull = inverse @ means
    shared = np.linalg.inv(expansion.intercept_hessian) + means.T @ pull
    leverages = np.tile(shared, (data.n, 1, 1))
    for rows in single.chunks(working.width):
        values = single.evaluate(working.blocks, rows.start, np.ones(rows.stop - rows.start))
        for c in range(m):
            cross = values.T @ pull[places[c]]
            leverages[rows, c] -= cross
            leverages[rows, :, c] -= cross
            images = inverse[:, places[c]] @ values
            leverages[rows, c] += np.einsum("dai,ai->id", images[places], values)
    leverages *= data.sample.times_present[:, None, None]  # copies leave together
    diagonal, earlier, later = (each.T for each in expansion.row_hessians)
    upper = np.triu(earlier[:, :, None] * later[:, None], 1)
    hessians = upper + upper.transpose(0, 2, 1) + diagonal[:, None] * np.eye(m)
    spare = np.eye(m) - leverages @ hessians
    moves = np.linalg.solve(spare, leverages @ expansion.score.T[:, :, None])[:, :, 0]
    left_out = expansion.class_eta.T - moves @ data.design.bases.contrasts.T
    return data.family.deviance(data.sample.y, single.weights, left_out)
