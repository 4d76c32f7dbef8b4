"""The covariance of an unpenalised fit, as independent components of its error."""

from typing import NamedTuple

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._design.bases import Bases
from pyspam._fit.assembly import make_curves
from pyspam._fit.likelihood import Expansion
from pyspam._fit.rows import RowLikelihood
from pyspam._kernels.layout import AT_HESSIAN, DENSE
from pyspam._model.curves import Curve, Piece, Predictor

DEPENDENT = 1e-11  # the eigenvalue below which unit vectors count as collinear


class Spectrum(NamedTuple):
    """The Gram matrix G of the projections among some blocks, under the prior weights.

    Attributes
    ----------
    blocks : those projections
    root : (coefficients, rank), R such that RRᵀ is the pseudo-inverse of G
    aliased : (coefficients, the rest), the changes that move no fitted value
    """

    blocks: Ints
    root: Floats
    aliased: Floats

    @classmethod
    def of(cls, data: RowLikelihood, blocks: Ints) -> "Spectrum":
        """Return the spectrum for these blocks."""
        projections = blocks[data.design.bases.is_projection[blocks]]
        values, vectors = np.linalg.eigh(data.grams.among(projections))
        kept = values > DEPENDENT
        return cls(projections, vectors[:, kept] / np.sqrt(values[kept]), vectors[:, ~kept])

    @property
    def rank(self) -> int:
        """The rank of G."""
        return self.root.shape[1]


def error_components(
    data: RowLikelihood, expansion: Expansion, blocks: Ints, spectrum: Spectrum, dispersion: float
) -> tuple[Predictor, int]:
    """Return `Inference.errors` and `Inference.n_aliased`."""
    bases = data.design.bases
    root = _covariance_root(data, expansion, blocks, spectrum)
    aliased = np.zeros((len(root), spectrum.aliased.shape[1]))
    aliased[1 + bases.positions(spectrum.blocks, among=blocks)] = spectrum.aliased
    aliased /= np.sqrt(expansion.total)
    size = np.sqrt(dispersion / data.weight)
    components = size * np.hstack([root, aliased])
    errors = Predictor(components[0], make_curves(bases, blocks, components[1:]))
    errors, n_empty = _with_empty_columns(bases, blocks, errors, size / np.sqrt(expansion.total))
    return errors, aliased.shape[1] + n_empty


def _covariance_root(
    data: RowLikelihood, expansion: Expansion, blocks: Ints, spectrum: Spectrum
) -> Floats:
    """Return R, a row for the intercept and each coefficient, such that RRᵀ is their covariance."""
    design = data.design
    working = design.bases.select(blocks)
    if working.is_convex and data.family.is_quadratic:  # the intercept is orthogonal to the rest
        root = np.pad(spectrum.root, ((1, 0), (1, 0)))
        root[0, 0] = 1.0
        return root
    sums = np.zeros(design.bases.width)
    design.project(blocks, expansion.weights, sums)
    gram = np.empty((working.width + 1, working.width + 1))
    gram[1:, 1:] = design.gram(blocks, blocks, expansion.weights)
    gram[0] = np.append(expansion.total, sums[working.positions])
    gram[:, 0] = gram[0]
    values, vectors = np.linalg.eigh(gram)
    kept = values > DEPENDENT * expansion.total
    if working.is_convex:
        return vectors[:, kept] / np.sqrt(values[kept])
    return _fixed_point_root(
        data, expansion, blocks, gram, vectors[:, kept] * np.sqrt(values[kept])
    )


def _fixed_point_root(
    data: RowLikelihood, expansion: Expansion, blocks: Ints, gram: Floats, noise: Floats
) -> Floats:
    """Solve the backfitting equations, left·coefficients = right, with noise for the response.

    A projection's equations are its rows of the normal equations. Another smoother's say that its
    curve is the centred smooth of its partial residual. `noise` is a root of `gram`.
    """
    bases = data.design.bases
    start = 1 + bases.select(blocks).start
    curvature = expansion.curvature(blocks)
    left = gram.copy()
    right = noise.copy()
    for k in np.flatnonzero(~bases.is_projection[blocks]):
        j = blocks[k]
        own = slice(start[k], start[k + 1])
        update = bases.smoother_matrix(j)
        if curvature.varying:
            smoothed_weights = curvature.hessian[bases.layout.info[j, AT_HESSIAN] :][: len(update)]
            update = update / smoothed_weights[:, None]
        update = update - bases.own_gram(j).sum(axis=0) @ update
        left[own] = update @ gram[own]
        left[own, own] = np.eye(len(update))
        right[own] = update @ noise[own]
    return np.asarray(np.linalg.lstsq(left, right, rcond=DEPENDENT)[0], float)


def _with_empty_columns(
    bases: Bases, blocks: Ints, errors: Predictor, size: float
) -> tuple[Predictor, int]:
    """Add an open direction for each raw column that is zero at all rows, such as an empty cell."""
    empty = []
    for j in blocks[bases.kind[blocks] == DENSE]:
        n_raw = bases.basis[j].n_raw
        squares = np.diag(bases.moments(j).reshape(n_raw, n_raw))
        empty += [(int(bases.term[j]), column) for column in np.flatnonzero(squares == 0.0)]
    if not empty:
        return errors, 0
    curves = {}
    for k, curve in errors.curves.items():
        (piece,) = curve.pieces
        coef = np.pad(piece.coef, ((0, 0), (0, len(empty))))
        curves[k] = Curve(curve.variables, [Piece(piece.basis, coef)])
    for version, (k, column) in enumerate(empty, len(errors.intercept)):
        curves[k].pieces[0].coef[column, version] = size
    return Predictor(np.pad(errors.intercept, (0, len(empty))), curves), len(empty)
