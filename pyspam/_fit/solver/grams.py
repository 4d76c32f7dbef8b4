"""Gram matrices under weights that do not change, computed a border at a time."""

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._design.design import Design


class Grams:
    """Remembers the products among the blocks asked for lately, under the prior weights."""

    def __init__(self, design: Design) -> None:
        self._design = design
        self._known, self._gram = np.empty(0, np.int64), np.empty((0, 0))

    def among(self, blocks: Ints) -> Floats:
        """Return the Gram matrix of these blocks, which must not be changed."""
        design, known = self._design, self._known
        is_prefix = known.tobytes() == blocks[: len(known)].tobytes()
        if not is_prefix and len(known) > 2 * len(blocks) + 10:
            known, self._gram, is_prefix = known[:0], np.empty((0, 0)), True
        new = blocks[len(known) :] if is_prefix else blocks[~np.isin(blocks, known)]
        if len(new):
            every, width = np.concatenate([known, new]) if len(known) else new, len(self._gram)
            border = design.gram(every, new, design.weights)
            gram = np.empty((len(border), len(border)))
            gram[:width, :width], gram[:, width:] = self._gram, border
            gram[width:, :width] = border[:width].T
            self._known, self._gram = every, gram
        if is_prefix:
            return self._gram
        rows = design.within(blocks, self._known)
        return self._gram[np.ix_(rows, rows)]
