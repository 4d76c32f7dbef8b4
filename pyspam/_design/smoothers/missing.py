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

    @property
    def cubic_knots(self) -> Floats | None:
        """Those of a spline, and one more, at which the kernels place NaN."""
        knots = self.inner.cubic_knots
        if knots is None:
            return None
        # Over a short interval the curves run on by little, so no digits cancel at its far end.
        width = max(np.diff(knots).min(), 2.0 * np.spacing(abs(knots[-1])))
        return np.append(knots, knots[-1] + width)

    @property
    def needs_filling(self) -> bool:
        return self.inner.needs_filling

    def filled(self, values: Floats) -> Floats:
        return self.inner.filled(values)

    def cubic_span(self) -> Floats:
        """On the last interval each function keeps its slope and curvature, and ends at zero."""
        knots = self.cubic_knots
        assert knots is not None
        present = self.inner.cubic_span()
        ratio = (knots[-1] - knots[-2]) / (knots[-2] - knots[-3])
        second, third, end = present[-3] / 3.0, present[-2] / 3.0, present[-1]  # Bézier points
        step = ratio * (end - third)
        bend = ratio**2 * (end - 2.0 * third + second)
        onward = [end, 3.0 * (end + step), 3.0 * (end + 2.0 * step + bend), np.zeros_like(end)]
        span = np.pad(np.vstack([present, *onward]), ((0, 0), (0, 1)))
        span[-1, -1] = 1.0
        return span

    def from_cubic(self, cubic: Floats) -> Floats:
        present = self.inner.from_cubic(cubic[:-4])
        return np.vstack([present[:-1], cubic[-1] - present[-1], present[-1]])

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
