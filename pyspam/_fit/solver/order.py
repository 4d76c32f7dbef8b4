"""The order of the sweeps: a new one each time for correlated variables, or else a fixed one.

Only sweeps in a fixed order can be accelerated.
"""

import numpy as np

from pyspam._common.arrays import Ints
from pyspam._design.design import Design

MANY_SWEEPS = 12  # at one λ, which is a sign that a fixed order is a poor one
_SHUFFLED_SWEEPS = 30
# The nested blocks of `df="auto"` are collinear, and soon need acceleration more than a new order.
_SHUFFLED_SWEEPS_IF_NESTED = 4
_VARIABLES = 20  # the latest of the working set, over the first rows, show any correlation
_ROWS = 2000


class SweepOrder:
    """Says how many sweeps at each λ are shuffled, in `n_shuffled`."""

    def __init__(self, design: Design) -> None:
        self.n_shuffled = 0
        self._design = design

    def shuffle_if_correlated(self, blocks: Ints) -> None:
        """Shuffle from now on if squared correlations are twice those of independent variables."""
        if self.n_shuffled or len(blocks) < 2:
            return
        design = self._design
        variables = list({design.bases.variables[j][0]: None for j in blocks[-_VARIABLES:]})
        x = np.nan_to_num(design.columns.x[variables, :_ROWS])
        x -= x.mean(axis=1, keepdims=True)
        x /= np.linalg.norm(x, axis=1, keepdims=True) + 1e-300
        n_variables, n_rows = x.shape
        squares = np.triu(np.einsum("ai,bi->ab", x, x), 1) ** 2
        if_independent = n_variables * (n_variables - 1) / 2 / n_rows
        if squares.sum() > 2 * if_independent:
            is_nested = len(design.bases.largest(blocks)) < len(blocks)
            self.n_shuffled = _SHUFFLED_SWEEPS_IF_NESTED if is_nested else _SHUFFLED_SWEEPS
