"""The draws of a posterior, as versions of the linear predictor."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._model.curves import Curve, Piece, Predictor


class Mixing(NamedTuple):
    """How a term's draws are made of its curve's versions.

    Attributes
    ----------
    at : the draws in which the term is not zero
    coef : (versions, len(at)), or None if the versions are those draws themselves
    """

    at: Ints
    coef: Floats | None

    def add_to(self, out: Floats, versions: Floats) -> None:
        """Add values of the curve, as (rows, versions), to `out` as (rows, draws)."""
        drawn = versions if self.coef is None else versions @ self.coef
        if len(self.at) == out.shape[1]:
            out += drawn
        else:
            out[:, self.at] += drawn


@dataclass(frozen=True)
class Draws(Predictor):
    """A predictor with a version for each draw, one chain after another.

    A curve holds only a few functions, which `mixing` combines. A term without one is always zero.
    """

    mixing: Mapping[int, Mixing]

    def only(self, *terms: int) -> "Draws":
        curves = {k: self.curves[k] for k in terms if k in self.curves}
        return Draws(np.zeros(len(self.intercept)), curves, self.mixing)

    def curve(self, term: int) -> Curve:
        curve = self.curves[term]
        (piece,) = curve.pieces
        coef = np.zeros((len(piece.coef), len(self.intercept)))
        self.mixing[term].add_to(coef, piece.coef)
        return Curve(curve.variables, [Piece(piece.basis, coef)])

    def eta(self, x: Floats, linear: bool, absent: float = 0.0) -> Floats:
        eta = np.tile(self.intercept, (x.shape[1], 1))
        for term, curve in self.curves.items():
            self.mixing[term].add_to(eta, curve.values(x[list(curve.variables)], linear, absent))
        return eta
