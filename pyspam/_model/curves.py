"""Fitted functions that no longer need the rows they were fitted to.

A function comes in several *versions* that share a basis, so that all are evaluated at once: one
for each step of a path, or one for each independent component of a refit's error. If the family has
several curves a term, each of those has a version for every curve, and these vary fastest.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pyspam._common.arrays import Floats, Mask
from pyspam._common.terms import UNSEEN
from pyspam._design.smoothers.basis import Basis, Levels
from pyspam._design.smoothers.by_level import ByLevel
from pyspam._design.smoothers.missing import Gapped
from pyspam._design.smoothers.product import Product

# The size of a temporary matrix. At 4 MB it is small, yet takes long enough to hide Python's cost.
_ENTRIES_AT_A_TIME = 500_000


def _row_chunks(n_rows: int, n_columns: int) -> list[slice]:
    """Return slices of the rows, each of which makes a small matrix with this many columns."""
    length = max(_ENTRIES_AT_A_TIME // n_columns, 1)
    return [slice(first, first + length) for first in range(0, n_rows, length)]


@dataclass(frozen=True)
class Piece:
    """Functions in one basis, as raw coefficients (raw, versions)."""

    basis: Basis
    coef: Floats

    def values(self, x: Floats, linear: bool) -> Floats:
        """Return (rows, versions) at `x`, without ever holding the basis at all the rows."""
        n_rows = x.shape[1]
        n_versions = self.coef.shape[1]
        chunks = _row_chunks(n_rows, self.basis.n_evaluated + n_versions)
        if len(chunks) == 1:
            return self.basis.evaluate(x, self.coef, linear)
        values = np.empty((n_rows, n_versions))
        for chunk in chunks:
            values[chunk] = self.basis.evaluate(x[:, chunk], self.coef, linear)
        return values


def factors_of(basis: Basis) -> dict[int, Levels]:
    """Return the bases of a term's factors but its groups, by position among its variables."""
    inner = basis.inner if isinstance(basis, Gapped) else basis
    margins = inner.margins if isinstance(inner, Product | ByLevel) else [inner]
    return {
        position: margin
        for position, margin in enumerate(margins)
        if isinstance(margin, Levels) and margin.count
    }


@dataclass(frozen=True)
class Curve:
    """The versions of one term's function, which is the sum of its `pieces`.

    Only a term with `df="auto"` has several pieces: a line, and ever finer splines.
    """

    variables: Sequence[int]
    pieces: list[Piece]

    @property
    def sees_missing(self) -> bool:
        """Whether a missing value has an effect of its own, which takes one degree of freedom."""
        return self.pieces[0].basis.sees_missing

    def versions(self, which: slice) -> "Curve":
        """Return some of the versions."""
        return Curve(
            self.variables, [Piece(piece.basis, piece.coef[:, which]) for piece in self.pieces]
        )

    def values(self, x: Floats, linear: bool = False, absent: float = 0.0) -> Floats:
        """Evaluate every version. An unseen level gives 0, the term's average.

        Parameters
        ----------
        x : (the term's variables, rows)
        linear : bool
            Whether a smooth follows its tangent outside the training range, or stays constant.
        absent : float
            The result for a missing value, if the fit never met one.

        Returns
        -------
        (rows, versions)
        """
        is_missing = self._is_missing(x)
        is_unknown = is_missing | self.has_unseen_level(x)
        if not is_unknown.any():
            return self._sum_of_pieces(x, linear)
        known_values = self._sum_of_pieces(x[:, ~is_unknown], linear)
        values = np.zeros((x.shape[1], known_values.shape[1]))
        values[~is_unknown] = known_values
        values[is_missing] = absent
        return values

    def _is_missing(self, x: Floats) -> Mask:
        if self.sees_missing:
            return np.zeros(x.shape[1], bool)
        return np.logical_or.reduce(np.isnan(x))

    def has_unseen_level(self, x: Floats) -> Mask:
        """Return whether each row has a level of a factor that the fit never met."""
        is_unseen = np.zeros(x.shape[1], bool)
        for position, levels in factors_of(self.pieces[0].basis).items():
            is_unseen |= np.isin(x[position], [UNSEEN, *levels.absent])
        return is_unseen

    def _sum_of_pieces(self, x: Floats, linear: bool) -> Floats:
        total = self.pieces[0].values(x, linear)
        for piece in self.pieces[1:]:
            total += piece.values(x, linear)
        return total


@dataclass(frozen=True)
class Predictor:
    """The versions of a linear predictor, η = intercept + Σ f_j(x_j).

    Attributes
    ----------
    intercept : (versions,)
    curves : mapping
        Each f_j, by its term's position in the formula.
    """

    intercept: Floats
    curves: Mapping[int, Curve]

    @property
    def variables(self) -> list[int]:
        """The variables that the curves read."""
        return sorted({k for curve in self.curves.values() for k in curve.variables})

    def renumbered(self, variables: Sequence[int]) -> Self:
        """Return the same predictor for an `x` that holds only these variables."""
        row_of = {variable: row for row, variable in enumerate(variables)}
        curves = {
            term: replace(curve, variables=tuple(row_of[k] for k in curve.variables))
            for term, curve in self.curves.items()
        }
        return replace(self, curves=curves)

    def only(self, *terms: int) -> "Predictor":
        """Return the sum of some terms, without the intercept. It is NaN if one has no curve."""
        curves = {k: self.curves[k] for k in terms if k in self.curves}
        start = 0.0 if len(curves) == len(terms) else np.nan
        return Predictor(np.full(len(self.intercept), start), curves)

    def curve(self, term: int) -> Curve:
        """Return all versions of one term."""
        return self.curves[term]

    def chunks(self, n: int) -> list[slice]:
        """Return slices of n rows, on each of which all versions of η are small enough to hold."""
        return _row_chunks(n, len(self.intercept))

    def eta(self, x: Floats, linear: bool, absent: float = 0.0) -> Floats:
        """Return (rows, versions) at `x` (all variables, rows), without any offset.

        `linear` and `absent` are as in `Curve.values`.
        """
        eta = np.tile(self.intercept, (x.shape[1], 1))
        for curve in self.curves.values():
            eta += curve.values(x[list(curve.variables)], linear, absent)
        return eta
