"""Gram matrices under weights that do not change, computed a border at a time."""

from collections.abc import Callable

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._design.bases import NO_BLOCKS, Bases

# The cache starts afresh when it holds over twice the blocks that are asked for, and this many
# more: extending it would then cost more than it saves.
_SPARE_BLOCKS = 10


class GramCache:
    """Remembers the products of the `known` blocks, in `matrix`.

    Parameters
    ----------
    bases : Bases
    compute : callable
        `compute(left, right)` returns Ψ_leftᵀ·W·Ψ_right.
    with_all_rows : bool
        Whether `matrix` has a row for the coefficients of every block, and not only of the known.
    """

    def __init__(
        self, bases: Bases, compute: Callable[[Ints, Ints], Floats], with_all_rows: bool = False
    ) -> None:
        self._bases = bases
        self._compute = compute
        self._with_all_rows = with_all_rows
        self.known = NO_BLOCKS
        self.matrix = np.empty((bases.width if with_all_rows else 0, 0))

    def add(self, new: Ints, border: Floats | None = None) -> None:
        """Add columns for further blocks. `border` holds them, if they are computed already."""
        known = np.concatenate([self.known, new]) if len(self.known) else new
        if border is None:
            border = self._compute(self._bases.all if self._with_all_rows else known, new)
        n_old_rows, n_old_columns = self.matrix.shape
        matrix = np.empty((len(border), n_old_columns + border.shape[1]))
        matrix[:n_old_rows, :n_old_columns] = self.matrix
        matrix[:, n_old_columns:] = border
        if not self._with_all_rows:
            matrix[n_old_rows:, :n_old_columns] = border[:n_old_rows].T
        self.known = known
        self.matrix = matrix

    def among(self, blocks: Ints) -> Floats:
        """Return the Gram matrix of these blocks, which must not be changed."""
        if not self._with_all_rows:
            if len(self.known) > 2 * len(blocks) + _SPARE_BLOCKS:
                self.known = NO_BLOCKS
                self.matrix = np.empty((0, 0))
            # A working set mostly grows at its end, and then the whole matrix is the answer.
            if self.known.tobytes() == blocks[: len(self.known)].tobytes():
                if len(blocks) > len(self.known):
                    self.add(blocks[len(self.known) :])
                return self.matrix
        new = blocks[~np.isin(blocks, self.known)]
        if len(new):
            self.add(new)
        columns = self._bases.positions(blocks, among=self.known)
        rows = self._bases.positions(blocks) if self._with_all_rows else columns
        return self.matrix[np.ix_(rows, columns)]
