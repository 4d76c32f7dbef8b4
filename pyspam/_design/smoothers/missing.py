"""Bases that give the rows without a value an effect of their own: `na_action="indicator"`."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._design.smoothers.basis import Basis, Dense
from pyspam._design.smoothers.local import Lattice
from pyspam._design.smoothers.nodes import Nodes, Operator, Tabulated


@dataclass(eq=False)
class Gapped(Dense):
    """A projection's functions where the variables are present, and an indicator of the rest."""

    sees_missing = True
    inner: Basis
    map: Floats

    @property
    def n_raw(self) -> int:
        return self.map.shape[1] + 2

    def columns(self, x: Floats, linear: bool = False) -> Floats:
        absent = np.isnan(x).any(axis=0)
        values = np.zeros((x.shape[1], self.n_raw - 1))
        values[~absent, :-1] = self.inner.evaluate(x[:, ~absent], self.map, linear)
        values[absent, -1] = 1.0
        return values


def with_missing(basis: Basis) -> Basis:
    """Extend a basis that was learned from the present values."""
    if not isinstance(basis, Nodes):
        return Gapped(basis, basis.span())
    # Missing values sit on a last node, beyond the reach of the others.
    count = len(basis.taps) if isinstance(basis, Lattice) else 1
    beyond = basis.nodes[-1] + np.ptp(basis.nodes) * np.arange(1, count + 1)
    basis = replace(basis, nodes=np.r_[basis.nodes, beyond], sees_missing=True)
    if isinstance(basis, Tabulated):
        basis.operator = partial(_apart, basis.operator)
    return basis


def _apart(operator: Operator, nodes: Floats, gram: Floats) -> tuple[Floats, Floats]:
    """Smooth the other nodes as before, and give the last the mean of its own rows."""
    left, right = operator(nodes[:-1], gram[:-1, :-1])
    left = np.pad(left, (0, 1))
    right = np.pad(right, (0, 1))
    left[-1, -1] = 1.0
    right[-1, -1] = 1.0 / gram[-1, -1]
    return left, right
