"""Single-precision copies of the spline bases that are swept most often.

They only speed up the sweeps: optimality is always checked on the exact bases.
"""

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._design.design import Design
from pyspam._kernels.layout import CUBIC
from pyspam._kernels.single import GROUP, WEIGHTS, fill_single

NO_SINGLE = np.empty((0, 0), np.float32)
_MOST_ENTRIES = 16_000_000  # 64 MB; beyond the processor's cache the compact form is as fast
_WIDEST = 9  # functions of a block; with more, the compact form is faster
_SMALL_DESIGN = 40_000  # rows times blocks, up to which copying all is cheaper than coming back
_FILL_PASSES = 3  # copying a block takes about as long as this many passes
_EXTRA_ROWS = 2  # the residual and the weights


class SinglePrecision:
    """Copies each block into `values` when it is first asked for, until that is full."""

    def __init__(self, design: Design) -> None:
        bases = design.bases
        is_suited = (bases.kind == CUBIC) & (bases.size <= _WIDEST)
        self.values = NO_SINGLE
        self._design = design
        self._padded_size = np.where(is_suited, -(-bases.size // GROUP) * GROUP, 0)
        self._is_waiting = self._padded_size > 0
        self._first_row = np.full(len(bases.all), -1)
        self._n_used = 0

    def prepare(self, blocks: Ints, weights: Floats) -> Ints:
        """Copy the weights and the blocks. Return each block's first row, or -1 if it has none."""
        design = self._design
        if self.values is NO_SINGLE:
            capacity = min(self._padded_size.sum(), _MOST_ENTRIES // design.n)
            self.values = np.zeros((capacity + _EXTRA_ROWS, design.n), np.float32)
        self.values[WEIGHTS] = weights
        new = blocks[self._is_waiting[blocks]]
        if len(new):
            is_small = design.n * len(design.bases.all) <= _SMALL_DESIGN
            self._copy(self._is_waiting.nonzero()[0] if is_small else new)
        return self._first_row[blocks]

    def _copy(self, blocks: Ints) -> None:
        design = self._design
        self._is_waiting[blocks] = False
        ends = self._n_used + np.cumsum(self._padded_size[blocks])
        fits = ends <= len(self.values) - _EXTRA_ROWS
        blocks = blocks[fits]
        self._first_row[blocks] = ends[fits] - self._padded_size[blocks]
        self._n_used += int(self._padded_size[blocks].sum())

        def fill(some: Ints) -> None:
            fill_single(design.bases.layout, design.columns, some, self._first_row, self.values)

        design.threads.each(fill, blocks, _FILL_PASSES * design.n)
