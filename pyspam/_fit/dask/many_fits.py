"""What one partition contributes to a pass that serves many fits at once."""

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._fit.likelihood import Likelihood, Margins, Sums

_ENTRIES_AT_A_TIME = 1_000_000  # of the basis, enough to hide Python's cost for each fit
# A Hessian only steers the steps, so it is summed over this many rows a coefficient in all the
# data. That leaves it right to about a tenth.
_ROWS_A_COEFFICIENT = 200


def many_derivatives(
    intercepts: Floats, betas: Floats, anchors: list[int], blocks: Ints, part: Likelihood
) -> Sums:
    """Do as `sums.derivatives`, with a first axis for the fits.

    With the basis written out, all the fits share two products of matrices. `hessians` has one for
    each of the fits that are `anchors`, over the intercept and then the coefficients of `blocks`.
    """
    design = part.design
    bases = design.bases
    sample = part.sample
    # The blocks that are in some fit come first, so that the others need no part in η.
    is_used = bases.norms(bases.all, np.abs(betas).max(axis=0)) > 0.0
    ordered = bases.select(np.argsort(~is_used, kind="stable"))
    coefs = betas[:, bases.positions(bases.all[is_used])]
    covered = bases.positions(blocks, among=ordered.blocks)
    sums: Sums = {
        "loss": np.full(len(betas), part.saturated_loss),
        "score": np.zeros(len(betas)),
        "total": np.zeros(len(betas)),
        "products": np.zeros(betas.shape),
        "hessians": np.zeros((len(anchors), len(covered) + 1, len(covered) + 1)),
        "margins": [],
    }
    # A worker of Dask gives freed memory straight back, so these two are made only once.
    functions = np.empty((0, 0))
    etas = np.empty((0, 0))
    for rows in design.chunks(bases.width + len(betas), _ENTRIES_AT_A_TIME):
        y = sample.y[rows]
        weights = design.weights[rows]
        if functions.shape[1] != len(y):
            functions = np.empty((bases.width, len(y)))
            etas = np.empty((len(betas), len(y)))
        design.evaluate_into(
            functions, ordered.start[:-1], ordered.blocks, rows.start, np.ones(len(y))
        )
        np.matmul(coefs, functions[: coefs.shape[1]], out=etas)
        if part.family.has_classes:
            sums["margins"].append([])
        leverages = np.einsum("ai,ai->i", functions, functions) if anchors else 0.0
        scores = etas  # each takes the place of its η
        for k, eta in enumerate(etas):
            eta += sample.offset[rows] + intercepts[k]
            if part.family.has_classes:
                sums["margins"][-1].append(Margins.of(y, eta))
            own = part.family.newton_derivatives(y, weights, eta)
            scores[k] = own.score
            total = own.curvature.sum()
            sums["loss"][k] += own.loss
            sums["total"][k] += total
            if k in anchors and 0.0 < total < np.inf:
                importance = own.curvature * (1.0 + leverages) * (weights.sum() / total)
                hessian = _thinned_hessian(functions, covered, own.curvature, importance)
                sums["hessians"][anchors.index(k)] += hessian
        sums["score"] += scores.sum(axis=1)
        sums["products"][:, ordered.positions] += scores @ functions.T
    return sums


def _thinned_hessian(
    functions: Floats, covered: Ints, curvature: Floats, importance: Floats
) -> Floats:
    """Sum over a systematic sample of the rows, each weighted by one over its chance.

    The chances follow the rows' leverages, whose sum over all the data is about the number of
    coefficients. So the few rows of a rare level, or of a long tail, are all taken.
    """
    chances = np.minimum(_ROWS_A_COEFFICIENT * importance, 1.0)
    is_taken = (np.diff(np.floor(chances.cumsum() + 0.5), prepend=0.0) > 0.0) | (chances == 1.0)
    taken = np.flatnonzero(is_taken)
    root = np.sqrt(curvature[taken] / chances[taken])
    weighted = np.ones((len(covered) + 1, len(taken)))
    weighted[1:] = functions[covered[:, None], taken]
    weighted *= root
    return weighted @ weighted.T
