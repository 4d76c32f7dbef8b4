"""Fitted functions that no longer need the rows they were fitted to."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._common.terms import UNSEEN
from pyspam._design.design import Design
from pyspam._design.smoothers.basis import Basis, Levels
from pyspam._design.smoothers.missing import Gapped
from pyspam._design.smoothers.product import Product

_CELLS = 500_000  # values computed at a time


@dataclass(frozen=True)
class Piece:
    """Functions in one basis, as raw coefficients (raw, versions)."""

    basis: Basis
    coef: Floats


def factors_of(basis: Basis) -> dict[int, Levels]:
    """Return the bases of a term's factors, by their place among its variables."""
    inner = basis.inner if isinstance(basis, Gapped) else basis
    margins = inner.margins if isinstance(inner, Product) else [inner]
    return {k: each for k, each in enumerate(margins) if isinstance(each, Levels) and each.count}


@dataclass(frozen=True)
class Curve:
    """Several versions of one term's function, such as one a step: the sum of its `pieces`."""

    variables: Sequence[int]
    pieces: list[Piece]

    def values(self, x: Floats, linear: bool = False, absent: float = 0.0) -> Floats:
        """Return (rows, versions) at `x` (the term's variables, rows).

        An unseen level gives 0, the term's average. A missing value that the fit never met gives
        `absent`.
        """
        first = self.pieces[0].basis
        missing = np.logical_or.reduce(np.isnan(x) & (not first.sees_missing))
        unknown = missing
        for k, levels in factors_of(first).items():
            unknown = unknown | np.isin(x[k], [UNSEEN, *levels.absent])
        if np.count_nonzero(unknown):
            known = ~unknown
            found = self.values(x[:, known], linear)
            values = np.zeros((x.shape[1], found.shape[1]))
            values[known], values[missing] = found, absent
            return values
        values, *others = (p.basis.evaluate(x, p.coef, linear) for p in self.pieces)
        return sum(others, values)


@dataclass(frozen=True)
class Predictor:
    """Versions of a linear predictor: an `intercept` for each, and the `curves` by term."""

    intercept: Floats
    curves: Mapping[int, Curve]

    @property
    def variables(self) -> list[int]:
        """The variables that the curves read."""
        return sorted({k for curve in self.curves.values() for k in curve.variables})

    def renumbered(self, variables: Sequence[int]) -> "Predictor":
        """Return the same predictor for an `x` that holds only these variables."""
        row = {variable: k for k, variable in enumerate(variables)}
        curves = {
            term: replace(curve, variables=tuple(row[k] for k in curve.variables))
            for term, curve in self.curves.items()
        }
        return Predictor(self.intercept, curves)

    def only(self, term: int) -> "Predictor":
        """Return one term alone."""
        return Predictor(np.zeros(len(self.intercept)), {term: self.curves[term]})

    def chunks(self, n: int) -> list[slice]:
        """Return slices of n rows, each of which has a link that is small enough to hold."""
        step = max(_CELLS // len(self.intercept), 256)
        return [slice(first, first + step) for first in range(0, n, step)]

    def eta(self, x: Floats, linear: bool, absent: float = 0.0) -> Floats:
        """Return (rows, versions) at `x` (all variables, rows), without any offset."""
        link = np.tile(self.intercept, (x.shape[1], 1))
        for curve in self.curves.values():
            link += curve.values(x[list(curve.variables)], linear, absent)
        return link


def make_curves(design: Design, blocks: Ints, coef: Floats) -> dict[int, Curve]:
    """Return the curves by term, given sorted blocks and their coefficients (places, versions)."""
    start: Sequence[int] = design.places(blocks)[1].tolist()
    curves: dict[int, Curve] = {}
    for k, (j, term) in enumerate(zip(blocks.tolist(), design.term[blocks].tolist(), strict=True)):
        if term not in curves:
            curves[term] = Curve(design.variables[j], [])
        curves[term].pieces.append(Piece(*design.curve(j, coef[start[k] : start[k + 1]])))
    return curves
