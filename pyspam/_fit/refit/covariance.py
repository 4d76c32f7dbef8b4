"""The covariance of an unpenalised fit, as independent components of its error."""

from typing import NamedTuple

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._design.bases import Bases
from pyspam._fit.assembly import make_curves
from pyspam._fit.likelihood import Expansion
from pyspam._fit.rows import RowLikelihood
from pyspam._fit.stacked.design import StackedBases
from pyspam._fit.stacked.likelihood import StackedExpansion, StackedLikelihood
from pyspam._fit.stacked.uncertainty import with_intercepts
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
        if data.family.has_risk_sets:  # the strata may mimic a term too, which only these show
            gram = data.null.gram(data.design.bases.select(projections)) / data.null.total
        else:
            gram = data.grams.among(projections)
        values, vectors = np.linalg.eigh(gram)
        kept = values > DEPENDENT
        return cls(projections, vectors[:, kept] / np.sqrt(values[kept]), vectors[:, ~kept])

    @property
    def rank(self) -> int:
        """The rank of G."""
        return self.root.shape[1]


def error_components(
    data: RowLikelihood,
    expansion: Expansion,
    blocks: Ints,
    spectrum: Spectrum,
    root: Floats,
    size: float,
) -> tuple[Predictor, int]:
    """Return `Inference.errors` and `Inference.n_aliased`, given a root of the covariance.

    The open directions get the `size` of the error of a mean of all rows, √(φ/Σw).
    """
    bases = data.design.bases
    n_curves = data.family.n_curves
    aliased = np.zeros((len(root), spectrum.aliased.shape[1]))
    aliased[n_curves + bases.positions(spectrum.blocks, among=blocks)] = spectrum.aliased
    aliased /= np.sqrt(expansion.total)
    components = np.hstack([root, size * aliased])
    if not components.size:  # a Cox model without terms, and a predictor needs a version
        components = np.zeros((len(root), 1))
    intercepts = components[:n_curves].T.ravel()
    errors = Predictor(intercepts, make_curves(bases, blocks, components[n_curves:]))
    if isinstance(bases, StackedBases):
        bases = bases.single
    open_size = size / np.sqrt(expansion.total)
    errors, n_empty = _with_empty_columns(bases, blocks, errors, open_size, n_curves)
    return errors, aliased.shape[1] + n_empty


def covariance_root(
    data: RowLikelihood, expansion: Expansion, blocks: Ints, spectrum: Spectrum
) -> Floats:
    """Return R, a row for each intercept and coefficient, whose covariance is RRᵀ·φ/Σw."""
    design = data.design
    working = design.bases.select(blocks)
    if working.is_convex and data.family.is_quadratic:  # the intercept is orthogonal to the rest
        root = np.pad(spectrum.root, ((1, 0), (1, 0)))
        root[0, 0] = 1.0
        return root
    if isinstance(data, StackedLikelihood) and isinstance(expansion, StackedExpansion):
        root = _inverse_root(expansion.gram(working), spectrum.rank, expansion.total)
        return with_intercepts(data, expansion, working, root)
    if not data.family.has_intercept:
        root = _inverse_root(expansion.gram(working), spectrum.rank, expansion.total)
        return np.pad(root, ((1, 0), (0, 0)))
    sums = np.zeros(design.bases.width)
    design.project(blocks, expansion.weights, sums)
    gram = np.empty((working.width + 1, working.width + 1))
    gram[1:, 1:] = design.gram(blocks, blocks, expansion.weights)
    gram[0] = np.append(expansion.total, sums[working.positions])
    gram[:, 0] = gram[0]
    if working.is_convex:
        return _inverse_root(gram, spectrum.rank + 1, expansion.total)
    values, vectors = np.linalg.eigh(gram)
    kept = values > DEPENDENT * expansion.total
    return _fixed_point_root(
        data, expansion, blocks, gram, vectors[:, kept] * np.sqrt(values[kept])
    )


def _inverse_root(hessian: Floats, rank: int, total: float) -> Floats:
    """Return a root of the pseudo-inverse of a Hessian, whose `rank` is that of the design.

    The loss may be all but flat in a further direction, beside an outlier or an infinite estimate.
    The variance there is huge, and to drop it as collinear would make it zero.
    """
    values, vectors = np.linalg.eigh(hessian)
    kept = slice(len(values) - rank, None)
    return vectors[:, kept] / np.sqrt(np.maximum(values[kept], np.finfo(float).eps * total))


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
    bases: Bases, blocks: Ints, errors: Predictor, size: float, n_curves: int
) -> tuple[Predictor, int]:
    """Add an open direction for each raw column that is zero at all rows, such as an empty cell."""
    empty = []
    for j in [j for j in blocks if bases.basis[j].kind == DENSE]:
        squares = np.diag(bases.raw_gram(j))
        empty += [(int(bases.term[j]), column) for column in np.flatnonzero(squares == 0.0)]
    if not empty:
        return errors, 0
    n_versions = n_curves * len(empty)
    curves = {}
    for k, curve in errors.curves.items():
        (piece,) = curve.pieces
        coef = np.pad(piece.coef, ((0, 0), (0, n_versions)))
        curves[k] = Curve(curve.variables, [Piece(piece.basis, coef)])
    for number, (k, column) in enumerate(empty):
        first_version = len(errors.intercept) + n_curves * number
        curves[k].pieces[0].coef[column, first_version] = size
    return Predictor(np.pad(errors.intercept, (0, n_versions)), curves), len(empty)
