"""Curves held as values at nodes, the form of every smoother that is not a projection."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._design.smoothers.basis import Basis, SmootherMap
from pyspam._kernels.layout import MATRIX, NODES

# `operator(nodes, gram)` gets the Gram matrix of the node functions, and returns `left` and
# `right`, both (rank, nodes): leftᵀ·right turns a response's products with them into its smooth.
Operator = Callable[[Floats, Floats], tuple[Floats, Floats]]


@dataclass(eq=False)
class Nodes(Basis):
    """Straight lines between nodes, up to the largest value, `high`.

    If it `sees_missing`, the last node stands for NaN.
    """

    kind = NODES
    smoother = MATRIX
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

    @property
    def needs_filling(self) -> bool:
        return self.sees_missing

    def filled(self, values: Floats) -> Floats:
        return np.where(np.isnan(values), self.nodes[-1], values)

    def inside(self, x: Floats, coef: Floats) -> Floats:
        values = self.filled(x[0])
        interval = np.searchsorted(self.nodes[1:-1], values, side="right")
        t = ((values - self.nodes[interval]) / np.diff(self.nodes)[interval])[:, None]
        return (1.0 - t) * coef[interval] + t * coef[interval + 1]

    def where_fitted(self, moments: Floats, coef: Floats) -> tuple[Basis, Floats]:
        """A node that no row touches has no estimate, so the curve runs straight past it."""
        is_touched = moments[::2] > 0.0
        nodes = Nodes(self.nodes[is_touched], self.high, sees_missing=self.sees_missing)
        return nodes, coef[is_touched]


@dataclass(eq=False)
class Tabulated(Nodes):
    """Nodes with a smoother that is given as a matrix."""

    operator: Operator

    def smoother_map(self, moments: Floats) -> SmootherMap:
        gram = node_gram(moments)
        left, right = self.operator(self.nodes, gram)
        frobenius_norm = np.sqrt(np.sum((left @ gram @ left.T) * (right @ gram @ right.T)))
        return SmootherMap(
            values=np.concatenate([left.ravel(), right.ravel()]),
            length=left.size + right.size,
            reach=len(left),
            trace=np.sum((left @ gram) * right),
            gain=frobenius_norm,
        )


def node_gram(moments: Floats) -> Floats:
    """Return the tridiagonal Gram matrix whose diagonal and off-diagonal are packed in turns."""
    beside = moments[1:-1:2]
    return np.diag(moments[::2]) + np.diag(beside, 1) + np.diag(beside, -1)


def pick_nodes(x: Floats, most: int) -> Floats:
    """Return the distinct values, or `most` of them: half even in rank, and half in distance."""
    values = np.unique(x)
    if len(values) <= most:
        return values
    by_rank = np.linspace(0, len(values) - 1, most // 2).round().astype(int)
    by_distance = np.searchsorted(values, np.linspace(values[0], values[-1], most // 2)[:-1])
    return values[np.union1d(by_rank, by_distance)]
