"""The variance that a chain misses, because it holds a Cox model's baseline hazard fixed.

The chain's Hessian D has the diagonal working weights, and exceeds the Hessian H of the partial
likelihood. Along a direction v with H·v = κ·D·v, the draws are spread out by 1/√κ. That is exact
where the prior is flat, and too wide where it is not.
"""

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._fit.adaptive.target import Target
from pyspam._fit.rows import RowExpansion

_LEAST_KEPT_SHARE = 1e-3  # κ is 0 for a term that is constant within each stratum
_RIDGE = 1e-8  # of the total weight, for terms that are collinear


def with_free_baseline(target: Target, blocks: Ints, root: Floats) -> Floats:
    """Widen R, for which RRᵀ is the covariance of the draws of these blocks' coefficients."""
    from scipy.linalg import eigh

    expansion = target.expansion
    assert isinstance(expansion, RowExpansion)
    working = target.space.data.design.bases.select(blocks)
    ridge = _RIDGE * expansion.total * np.eye(working.width)
    assumed = RowExpansion.gram(expansion, working) + ridge
    kept, directions = eigh(expansion.gram(working) + ridge, assumed)
    widened = directions / np.sqrt(np.maximum(kept, _LEAST_KEPT_SHARE))
    return widened @ (directions.T @ assumed @ root)
