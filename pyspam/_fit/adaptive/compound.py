"""The shapes of a factor, an interaction, or a term with missing values.

Levels are independent. An interaction multiplies the covariances of its margins, and a factor among
those is centred if the model has the rest of the term by itself.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._design.bases import Bases
from pyspam._design.smoothers.basis import Basis, Levels, Line
from pyspam._design.smoothers.cyclic import Cyclic
from pyspam._design.smoothers.missing import Gapped
from pyspam._design.smoothers.product import Product
from pyspam._fit.adaptive.processes import N_SHAPES, Points, curve_covariances, points_of

_NEGLIGIBLE = 1e-12  # of the largest prior variance: the rows cannot move such a direction


class Compound(NamedTuple):
    """A block's prior.

    Attributes
    ----------
    covariances : (shapes, size, size)
    to_raw : (raw, size) or None
        For an interaction, the map to the raw coefficients that the prior finds likeliest. The rows
        do not settle them where there are none, as in an empty cell.
    """

    covariances: Floats
    to_raw: Floats | None = None


def compound_prior(bases: Bases, j: int, x: Floats, is_centred: list[bool]) -> Compound:
    """Return block j's prior, given its variables, and which of them are to be centred."""
    basis = bases.basis[j]
    to_raw = bases.raw_coefficients(j, np.eye(bases.size[j]))
    if isinstance(basis, Levels):
        from_levels = to_raw.T * bases.moments(j)
        return Compound((from_levels @ from_levels.T)[None])
    raw_gram = bases.raw_gram(j)
    from_columns = (to_raw.T @ raw_gram)[:, :-1]
    of_columns = _column_covariances(basis, x, is_centred)
    covariances = from_columns @ of_columns @ from_columns.T
    if len(x) == 1:
        return Compound(covariances)
    inverse = np.linalg.pinv(covariances.sum(axis=0), _NEGLIGIBLE, hermitian=True)
    to_columns = of_columns.sum(axis=0) @ from_columns.T @ inverse
    to_constant = -raw_gram[-1, :-1] @ to_columns
    return Compound(covariances, np.vstack([to_columns, to_constant]))


def _column_covariances(basis: Basis, x: Floats, is_centred: list[bool]) -> Floats:
    """Return the covariances of the raw columns of an interaction, or of a term with gaps."""
    if isinstance(basis, Product):
        margins = list(map(_margin_covariances, basis.margins, basis.maps, x, is_centred))
        n_shapes = N_SHAPES if any(len(margin) > 1 for margin in margins) else 1
        # A cycle has no line, so its gentlest shape stands in. The first margin varies fastest.
        picks = [[own[max(s - n_shapes + len(own), 0)] for own in margins] for s in range(n_shapes)]
        return np.array([reduce(np.kron, pick[::-1]) for pick in picks])
    assert isinstance(basis, Gapped)
    if not basis.map.size:
        present = np.empty((1, 0, 0))
    elif isinstance(basis.inner, Product):
        present = _column_covariances(basis.inner, x[:, ~np.isnan(x).any(axis=0)], is_centred)
    else:
        present = _margin_covariances(basis.inner, basis.map, x[0], is_centred=False)
    # Being missing has an effect of its own, about as large as that of any value.
    covariances = np.pad(present, ((0, 0), (0, 1), (0, 1)))
    covariances[:, -1, -1] = 1.0
    return covariances


def _margin_covariances(basis: Basis, span: Floats, x: Floats, is_centred: bool) -> Floats:
    """Return the covariances of one variable's functions, whose raw coefficients are `span`."""
    n_functions = span.shape[1]
    if isinstance(basis, Levels):
        effects = np.eye(n_functions)
        if is_centred and n_functions == len(basis.present):
            effects -= np.bincount(x.astype(np.intp), minlength=basis.count) @ span / len(x)
        return (effects @ effects.T)[None]
    if isinstance(basis, Line):
        return np.full((1, 1, 1), 1.0 / (np.nanvar(x) or 1.0))
    is_curve = span.any(axis=0)  # a curve that multiplies a number also has a constant
    points = points_of(basis, x, span[:, is_curve])
    stacked = Points(points.x[None], points.rank[None], points.values[None])
    curves = curve_covariances(stacked, isinstance(basis, Cyclic))[0]
    spread = np.atleast_2d(np.cov(points.values.T))
    covariances = np.tile(np.eye(n_functions), (len(curves), 1, 1))
    for covariance, curve in zip(covariances, curves, strict=True):
        covariance[np.ix_(is_curve, is_curve)] = curve / np.sum(curve * spread)
    return covariances
