"""Terms that can take each other's place, between which a chain seldom moves.

A chain changes one term at a time. It cannot trade a large term for its near copy, so its
inclusions would be 1 and 0 where the data cannot tell the two apart.
"""

import numpy as np

from pyspam._common.arrays import Floats, Ints, Mask
from pyspam._fit.adaptive.target import Target

# In squared standard errors: a term is too large to trade above the first, and another stands in
# for it if no more than the second is left over, which is odds of about 20 to 1.
_TOO_LARGE_TO_TRADE = 30.0
_LEFT_OVER = 6.0
_MOST_CHECKED = 50  # of the largest terms, each of which takes a pass over all the others
_MOST_SIZE_RATIO = 3  # a far wider term can mimic anything, and the prior charges it for that


def stand_ins(target: Target, beta: Floats, is_selected: Mask, noise: float) -> Ints:
    """Return the selected blocks that another could replace, and those others."""
    bases = target.space.data.design.bases
    line_variance = noise / target.expansion.total
    squares = bases.norms(bases.all, beta) ** 2
    is_large = is_selected & (squares > _TOO_LARGE_TO_TRADE * line_variance)
    is_found = np.zeros(len(bases.all), bool)
    for j in sorted(np.flatnonzero(is_large), key=lambda j: -squares[j])[:_MOST_CHECKED]:
        explained = bases.norms(bases.all, _products_with_curve(target, int(j), beta)) ** 2
        can_replace = squares[j] - explained < _LEFT_OVER * line_variance
        can_replace &= bases.size <= _MOST_SIZE_RATIO * bases.size[j]
        if np.count_nonzero(can_replace) > 1:  # block j is always among them
            is_found |= can_replace
    return np.flatnonzero(is_found)


def _products_with_curve(target: Target, j: int, beta: Floats) -> Floats:
    """Return the coefficients of the projection of block j's curve onto every block."""
    design = target.space.data.design
    if target.space.gram.size:
        own = design.bases.slice_of(j)
        return np.einsum("a,ab", beta[own], target.space.gram[own])
    values = np.zeros(design.n)
    design.add_curves(np.array([j]), beta, values)
    products = np.zeros(design.bases.width)
    design.project(target.space.blocks, design.weights * values, products)
    return products
