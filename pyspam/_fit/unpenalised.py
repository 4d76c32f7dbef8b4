"""Unpenalised fits, with their covariance and a generalised likelihood ratio test a term."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._common.errors import SpamError
from pyspam._common.terms import Sample, Term
from pyspam._common.threads import Threads
from pyspam._design.design import Design
from pyspam._fit.criteria import Criteria
from pyspam._fit.path import make_path
from pyspam._fit.solver.point import RowLikelihood, RowPoint
from pyspam._fit.solver.scoring import Unpenalised
from pyspam._kernels.algebra import smooth
from pyspam._kernels.layout import AT_HESSIAN, LATTICE
from pyspam._model.curves import Predictor, make_curves
from pyspam._model.inference import Inference
from pyspam._model.path import Path
from pyspam._model.settings import Settings

_DEPENDENT = 1e-11  # the eigenvalue below which unit vectors count as collinear
_WIDEST = 6000


def fit_unpenalised(
    terms: Sequence[Term],
    sample: Sample,
    settings: Settings,
    threads: Threads,
    kept: Ints | None = None,
) -> tuple[Path, Inference]:
    """Fit and test the terms, or only the `kept` ones. No term may have nested blocks."""
    design = Design(terms, sample, threads)
    data = RowLikelihood(design, sample, settings.family)
    blocks = design.blocks[design.size > 0]
    blocks = blocks if kept is None else blocks[np.isin(design.term[blocks], kept)]
    if (width := design.size[blocks].sum()) > _WIDEST:
        raise SpamError(
            f"The selected terms have {width:,} coefficients, and refit() takes {_WIDEST:,} at "
            "most. Refit from a step with fewer terms."
        )
    rank = _rank(data, blocks)
    # A smoother that is not a projection spends tr(2S - SᵀS) of the residual's df, not tr(S).
    spends = {j: _null_moments(design, j) for j in blocks[design.kind[blocks] >= LATTICE].tolist()}
    spare = data.n - 1.0 - rank - sum(mean for mean, _ in spends.values())
    df = 1.0 + rank + design.df[list(spends)].sum()
    if spare < 0.5:
        raise SpamError(
            f"The selected terms have {df:.4g} degrees of freedom, too many for {data.n} rows. "
            "Refit from a step with fewer terms, such as at(select='ebic')."
        )
    solver = Unpenalised(data, min(settings.tol, 1e-3), settings.max_iter)
    step = solver.solve(blocks)
    deviance = 2.0 * data.weight * max(step.loss, 0.0)
    estimated = data.family.is_quadratic and settings.sigma2 is None
    scale = deviance / spare if estimated else settings.sigma2 or 1.0
    assert isinstance(solver.point, RowPoint)
    aliased = _aliased(data, blocks) / np.sqrt(solver.point.total)
    root = np.c_[_covariance_root(solver.point, blocks), aliased] * np.sqrt(scale / data.weight)
    errors = Predictor(root[0], make_curves(design, blocks, root[1:]))

    statistic, p_value = np.full((2, len(terms)), np.nan)
    converged, is_full_rank = step.converged, rank + design.size[list(spends)].sum() == width
    threads.progress.advance(added=len(blocks))
    for j in blocks.tolist():
        others = blocks[blocks != j]
        added = design.df[j] if is_full_rank else rank - _rank(data, others)
        mean, square = spends.get(j, (added, added))
        if mean > 1e-6 and scale > 0.0:
            reduced = solver.solve(others)
            converged &= reduced.converged
            change = 2.0 * data.weight * max(reduced.loss - step.loss, 0.0) / scale
            k = design.term[j]
            statistic[k], p_value[k] = _test(change, mean, square, spare if estimated else None)
        threads.progress.advance(1)

    figures = {"lam": 0.0, "n_terms": len(step.blocks), "df": df, "deviance": deviance}
    table = {name: np.array([value]) for name, value in figures.items()}
    criteria = Criteria(data, 0, settings.sigma2, False)
    table |= criteria(table["deviance"], table["df"], np.zeros(1, int))[0]
    steps = [step._replace(converged=converged)]
    path = make_path(data, len(terms), steps, table, scale, solver.null_loss)
    fitted = {k: curve for k, curve in errors.curves.items() if k in path.predictor.curves}
    errors = replace(errors, curves=fitted)
    residual_df = spare if estimated else np.inf
    return path, Inference(errors, aliased.shape[1], residual_df, statistic, p_value)


def _test(change: float, mean: float, square: float, spare: float | None) -> tuple[float, float]:
    """Return F, or the change in deviance if the scale is known, and its p-value.

    The change is referred to a scaled χ² with its first two moments, as in Fan and Jiang (2005).
    For a projection that is the classical test.
    """
    from scipy.special import chdtrc, fdtrc

    df = mean * mean / square
    if spare is None:
        return change, float(chdtrc(df, change * mean / square))
    return change / mean, float(fdtrc(df, spare, change / mean))


def _rank(data: RowLikelihood, blocks: Ints) -> int:
    projections = blocks[data.design.kind[blocks] < LATTICE]
    return int(np.count_nonzero(np.linalg.eigvalsh(data.grams.among(projections)) > _DEPENDENT))


def _aliased(data: RowLikelihood, blocks: Ints) -> Floats:
    """Return the changes of the intercept and coefficients that change no fitted value."""
    design = data.design
    projections = blocks[design.kind[blocks] < LATTICE]
    values, vectors = np.linalg.eigh(data.grams.among(projections))
    changes = np.zeros((1 + design.size[blocks].sum(), np.count_nonzero(values <= _DEPENDENT)))
    changes[1 + design.within(projections, blocks)] = vectors[:, values <= _DEPENDENT]
    return changes


def _smoother_matrix(design: Design, j: int) -> Floats:
    """Return the matrix that turns a response's products with block j's hats into its smooth."""
    matrix, room = np.empty((design.size[j],) * 2), design.spare()
    for unit, row in zip(np.eye(len(matrix)), matrix, strict=True):
        smooth(design.layout, j, unit, row, room)
    return matrix.T


def _null_moments(design: Design, j: int) -> tuple[float, float]:
    """Return tr(Q) and tr(Q²), where εᵀQε is how far block j's smoother lowers the RSS of noise."""
    gram, matrix = design.own_gram(j), _smoother_matrix(design, j)
    matrix = matrix - gram.sum(axis=0) @ matrix  # centred
    form = (matrix + matrix.T - matrix.T @ gram @ matrix) @ gram
    return float(np.trace(form)), float(np.sum(form * form.T))


def _covariance_root(point: RowPoint, blocks: Ints) -> Floats:
    """Return R, a row for the intercept and each coefficient, such that RRᵀ is their covariance."""
    design = point.design
    places, start = design.places(blocks)
    sums = np.zeros(design.start[-1])
    design.project(blocks, point.weights, sums)
    gram = np.empty((len(places) + 1,) * 2)
    gram[1:, 1:] = design.gram(blocks, blocks, point.weights)
    gram[0] = gram[:, 0] = np.r_[point.total, sums[places]]
    values, vectors = np.linalg.eigh(gram)
    kept = values > _DEPENDENT * point.total
    root, vectors = np.sqrt(values[kept]), vectors[:, kept]
    if (design.kind[blocks] < LATTICE).all():
        return vectors / root
    # The fixed point is linear in the response: left · coefficients = right · noise.
    left, right, curvature = gram.copy(), vectors * root, point.curvature(blocks)
    for k in np.flatnonzero(design.kind[blocks] >= LATTICE):
        j, own = blocks[k], slice(1 + start[k], 1 + start[k + 1])
        update = _smoother_matrix(design, j)
        if curvature.varying:
            update = (
                update / curvature.hessian[design.layout.info[j, AT_HESSIAN] :][: len(update), None]
            )
        update = update - design.own_gram(j).sum(axis=0) @ update  # centred
        left[own], right[own] = update @ gram[own], update @ right[own]
        left[own, own] = np.eye(len(update))
    return np.linalg.lstsq(left, right, rcond=_DEPENDENT)[0]
