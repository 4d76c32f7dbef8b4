"""Curves held as values at nodes, the form of every smoother that is not a projection."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._design.smoothers.basis import Basis
from pyspam._kernels.layout import MATRIX


@dataclass(eq=False)
class Nodes(Basis):
    """Straight lines between nodes. If it `sees_missing`, the last node stands for NaN."""

    kind = MATRIX
    nodes: Floats
    high: float
    sees_missing: bool = field(default=False, kw_only=True)

    @property
    def n_raw(self) -> int:
        return len(self.nodes)

    @property
    def breaks(self) -> Floats:
        return self.nodes

    @property
    def bounds(self) -> tuple[float, float]:
        return self.nodes[0], self.high

    def filled(self, values: Floats) -> Floats:
        """Return the values with NaN moved to its node."""
        return np.where(np.isnan(values), self.nodes[-1], values)

    def inside(self, x: Floats, coef: Floats) -> Floats:
        values = self.filled(x[0])
        cell = np.searchsorted(self.nodes[1:-1], values, side="right")
        t = ((values - self.nodes[cell]) / np.diff(self.nodes)[cell])[:, None]
        return (1.0 - t) * coef[cell] + t * coef[cell + 1]


@dataclass(eq=False)
class Tabulated(Nodes):
    """Nodes with a smoother given as a matrix.

    `operator(nodes, gram)` gets the hat functions' Gram matrix, and returns `left` and `right`,
    both (rank, nodes): leftᵀ·right turns a response's products with the hats into its smooth.
    """

    operator: Callable[[Floats, Floats], tuple[Floats, Floats]]


def pick_nodes(x: Floats, most: int) -> Floats:
    """Return the distinct values, or `most` of them: half even in rank, and half in distance."""
    values = np.unique(x)
    if len(values) <= most:
        return values
    by_rank = np.linspace(0, len(values) - 1, most // 2).round().astype(int)
    by_distance = np.searchsorted(values, np.linspace(values[0], values[-1], most // 2)[:-1])
    return values[np.union1d(by_rank, by_distance)]
