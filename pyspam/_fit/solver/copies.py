"""Single-precision copies of the spline bases that are swept most often."""

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._design.design import Design
from pyspam._kernels.dense import WEIGHTS, fill_copy
from pyspam._kernels.layout import CUBIC

NO_COPY = np.empty((0, 0), np.float32)
_MOST_CELLS = 16_000_000  # 64 MB; beyond the processor's cache the compact form is as fast
_FEW_CELLS = 40_000
_WIDEST = 9


class Copies:
    """They only speed up the sweeps: optimality is always checked on the exact bases."""

    def __init__(self, design: Design) -> None:
        self._design, self._used = design, 0
        self._padded = np.where(
            (design.kind == CUBIC) & (design.size <= _WIDEST), -(-design.size // 3) * 3, 0
        )
        self._first = np.full(len(design.blocks), -1)
        self._waiting, self._is_small = (
            self._padded > 0,
            design.n * len(design.blocks) <= _FEW_CELLS,
        )
        self.values = NO_COPY

    def rows(self, blocks: Ints, weights: Floats) -> Ints:
        """Copy what there is room for. Return each block's first row in `values`, or -1."""
        design = self._design
        if self.values is NO_COPY:
            room = min(self._padded.sum(), _MOST_CELLS // design.n)
            self.values = np.zeros((room + 2, design.n), np.float32)
        self.values[WEIGHTS] = weights
        new = blocks[self._waiting[blocks]]
        if self._is_small and len(new):  # cheaper than coming back for a few at every step
            new = self._waiting.nonzero()[0]
        if len(new):
            self._waiting[new] = False
            new = new[self._used + np.cumsum(self._padded[new]) <= len(self.values) - 2]
        if len(new):
            ends = self._used + np.cumsum(self._padded[new])
            self._first[new], self._used = ends - self._padded[new], int(ends[-1])
            design.each(self._fill, new, 3)
        return self._first[blocks]

    def _fill(self, blocks: Ints) -> None:
        design = self._design
        fill_copy(design.layout, design.columns, blocks, self._first, self.values)
