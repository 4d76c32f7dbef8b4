"""The likelihood of survival times, whose Hessian in η is not diagonal.

Sweeps on the rows use a diagonal that bounds it. The Gram matrix is exact, so Newton's steps and
the covariance of a refit are too.
"""

from functools import cached_property

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._design.bases import BlockSet
from pyspam._fit.likelihood import Expansion, Margins
from pyspam._fit.rows import RowExpansion, RowLikelihood
from pyspam._model.families.cox import Cox
from pyspam._model.links import Link
from pyspam._model.risk_sets import Hazards

_ENTRIES_AT_A_TIME = 8_000_000  # of the basis, which is held at all the rows: 64 MB


class PartialLikelihood(RowLikelihood):
    """A design with times to an event."""

    def expand_at(self, intercept: float, eta: Floats) -> Expansion:
        return _PartialExpansion(self, intercept, eta)


class _PartialExpansion(RowExpansion):
    def __init__(self, data: PartialLikelihood, intercept: float, eta: Floats) -> None:
        derivatives = data.family.derivatives(data.sample.y, data.design.weights, eta)
        super().__init__(data, intercept, eta, derivatives)
        assert isinstance(data.family, Cox)
        self._risk_sets = data.family.risk_sets

    @cached_property
    def _hazards(self) -> Hazards:
        return self._risk_sets.hazards(self._design.weights, self.eta)

    def hessian_times(self, change: Floats) -> Floats:
        image = np.array([change])
        self._risk_sets.hessian_times(self._design.weights, self._hazards, image)
        return image[0]

    def best_intercept(self, working: BlockSet, change: Floats) -> float:
        """Return 0, since the baseline hazard takes up any other value."""
        return 0.0

    def margins(self) -> Margins:
        """Take events that come in the order of η, which drives η far apart, as separation."""
        size = 0.5 * float(np.ptp(self.eta))
        return Margins(least_success=size, largest_failure=Link.runaway_eta, largest_size=size)

    def gram(self, working: BlockSet) -> Floats:
        design = self._design
        blocks = working.blocks
        ones = np.ones(design.n)
        gram = np.zeros((working.width, working.width))
        batch_of_block = working.start[:-1] * design.n // _ENTRIES_AT_A_TIME
        for batch in np.unique(batch_of_block):
            members = np.flatnonzero(batch_of_block == batch)
            own = slice(working.start[members[0]], working.start[members[-1] + 1])
            images = design.evaluate(blocks[members], 0, ones)
            self._risk_sets.hessian_times(design.weights, self._hazards, images)
            for rows in design.chunks(working.width):
                gram[own] += images[:, rows] @ design.evaluate(blocks, rows.start, ones[rows]).T
        return 0.5 * (gram + gram.T)
