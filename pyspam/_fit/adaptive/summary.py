"""From the chains' averages and draws to curves, bands and findings."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from pyspam._common.arrays import Floats, Ints, Mask
from pyspam._common.terms import Term
from pyspam._design.smoothers.basis import Line
from pyspam._fit.adaptive.prior import KEPT
from pyspam._fit.adaptive.risk_sets import with_free_baseline
from pyspam._fit.adaptive.sampling import Samples, SparseDraw
from pyspam._fit.adaptive.shapes import CURVE
from pyspam._fit.adaptive.stand_ins import stand_ins
from pyspam._fit.adaptive.target import Target
from pyspam._fit.assembly import deviance_of, make_curves
from pyspam._fit.criteria import Criteria, Dispersion
from pyspam._fit.dispersion import uses_pearson
from pyspam._fit.likelihood import Expansion, Likelihood
from pyspam._model.curves import Curve, Piece, Predictor
from pyspam._model.inference import Inference
from pyspam._model.path import Path
from pyspam._model.posterior import SUPPORTED, Posterior
from pyspam._model.settings import Settings

# The weakest terms are left out of the prediction while their norms sum to less than this many
# standard errors of the intercept.
_DROPPED_NORM = 0.5
# Bands follow the selected terms, and so many others that are at least this likely. The variance of
# the rest, as far as they are more than negligible, is added as a constant.
_MOST_WEAK_BANDS = 30
_LEAST_BANDED_INCLUSION = 0.1
# A smooth is curved if its mean departs from a line by this many squared standard errors. The mean
# is shrunk, so noise seldom passes.
_CURVED = 2.0
_DISAGREEMENT = 0.6  # between the chains' inclusions of a term


class AdaptiveFit(NamedTuple):
    """The parts of an adaptive model: its mean as a path of one step, its bands and findings."""

    path: Path
    inference: Inference
    posterior: Posterior


def summarise(
    target: Target, samples: Samples, terms: Sequence[Term], settings: Settings
) -> AdaptiveFit:
    """Return the model that the samples make."""
    data = target.space.data
    bases = data.design.bases
    averages = samples.averages
    inclusion = np.where(target.space.size_pool == KEPT, 1.0, averages.inclusion)
    inclusion[np.setdiff1d(bases.all, target.space.blocks)] = 0.0
    is_selected = inclusion > SUPPORTED
    beta = averages.beta
    blocks = _predicting_blocks(target, beta, is_selected, averages.noise)
    beta[bases.positions(np.setdiff1d(bases.all, blocks))] = 0.0
    directions = _straight_directions(target, beta, np.flatnonzero(is_selected), averages.noise)
    dfs = averages.edf
    for j, direction in directions.items():
        own = bases.slice_of(j)
        beta[own] = direction * (_line_weights(target, j, direction) @ beta[own])
        dfs[j] = min(dfs[j], 1.0)

    banded = _banded_blocks(blocks, inclusion)
    errors = _error_components(target, samples, banded)
    untested = np.full(len(terms), np.nan)
    inference = Inference(
        errors=Predictor(errors[0], _curves(target, banded, errors[1:])),
        n_aliased=0,
        residual_df=np.inf,
        statistic=untested,
        p_value=untested,
        curve_statistic=untested,
        curve_p_value=untested,
    )
    term_inclusion = np.zeros(len(terms))
    term_inclusion[bases.term] = inclusion
    is_unsettled = np.ptp(samples.inclusions, axis=0) > _DISAGREEMENT
    is_unsettled[stand_ins(target, beta, is_selected, averages.noise)] = True
    posterior = Posterior(
        inclusion=term_inclusion,
        lines=_lines(target, directions, beta, banded, errors[1:]),
        weak_share=_weak_share(target, beta, is_selected),
        unsettled=bases.term[is_unsettled & (target.space.size_pool != KEPT)].tolist(),
    )
    return AdaptiveFit(
        _path(target, samples, beta, dfs, blocks, len(terms), settings), inference, posterior
    )


def _curves(target: Target, blocks: Ints, coef: Floats) -> dict[int, Curve]:
    """Return `make_curves`, with each interaction as its prior would continue it."""
    bases = target.space.data.design.bases
    curves = make_curves(bases, blocks, coef)
    for group in target.space.shapes:
        j = group.blocks[0]
        if group.to_raw is not None and j in blocks:
            raw = group.to_raw @ coef[bases.positions(group.blocks, among=blocks)]
            curves[int(bases.term[j])] = Curve(bases.variables[j], [Piece(bases.basis[j], raw)])
    return curves


def _predicting_blocks(target: Target, beta: Floats, is_selected: Mask, noise: float) -> Ints:
    bases = target.space.data.design.bases
    norms = bases.norms(bases.all, beta)
    weakest_first = np.argsort(norms)
    is_kept = is_selected.copy()
    allowed = _DROPPED_NORM * np.sqrt(noise / target.expansion.total)
    is_kept[weakest_first] |= np.cumsum(norms[weakest_first]) > allowed
    return np.flatnonzero(is_kept & (norms > 0.0))


def _banded_blocks(blocks: Ints, inclusion: Floats) -> Ints:
    likeliest = blocks[np.argsort(-inclusion[blocks], kind="stable")]
    most = np.count_nonzero(inclusion[blocks] > SUPPORTED) + _MOST_WEAK_BANDS
    return np.sort(likeliest[inclusion[likeliest] >= _LEAST_BANDED_INCLUSION][:most])


def _error_components(target: Target, samples: Samples, banded: Ints) -> Floats:
    """Return R, a row for the intercept and each banded coefficient, with RRᵀ their covariance."""
    bases = target.space.data.design.bases
    draws, variances = _split_draws(samples.draws, bases.positions(banded), bases.width)
    averages = samples.averages
    clear_share = averages.inclusion / np.maximum(averages.non_zero, np.finfo(float).tiny)
    other_variance = variances @ np.repeat(np.minimum(clear_share, 1.0), bases.size)
    deviations = (draws - draws.mean(axis=0)) / np.sqrt(len(draws) - 1)
    root = np.transpose(np.linalg.qr(deviations, mode="r")) if draws.size else np.empty((0, 0))
    if target.space.data.family.has_risk_sets and len(banded):
        root = with_free_baseline(target, banded, root)
    components = np.pad(root, ((1, 0), (1, 0)))
    if target.space.data.family.has_intercept:
        components[0, 0] = np.sqrt(samples.averages.noise / target.expansion.total + other_variance)
        if target.curvature.varying and len(banded):
            components[0, 1:] = -target.curvature.mean[bases.positions(banded)] @ root
    return components


def _split_draws(draws: list[SparseDraw], positions: Ints, width: int) -> tuple[Floats, Floats]:
    """Return the draws at these positions, and the variance of each other coefficient."""
    chosen = np.empty((len(draws), len(positions)))
    sums = np.zeros(width)
    squares = np.zeros(width)
    for row, draw in zip(chosen, draws, strict=True):
        beta = np.zeros(width)
        beta[draw.positions] = draw.values
        row[:] = beta[positions]
        sums[draw.positions] += draw.values
        squares[draw.positions] += draw.values**2
    variance = np.maximum(squares / len(draws) - (sums / len(draws)) ** 2, 0.0)
    variance[positions] = 0.0
    return chosen, variance


def _straight_directions(
    target: Target, beta: Floats, selected: Ints, noise: float
) -> dict[int, Floats]:
    """Return the coefficients of the line x, for each selected smooth that shows no curvature."""
    bases = target.space.data.design.bases
    directions = {}
    for group in target.space.shapes:
        for position in np.flatnonzero(np.isin(group.blocks, selected)):
            j = int(group.blocks[position])
            basis = bases.basis[j]
            if basis.bounds is None or not (group.pool == CURVE or bases.size[j] == 1):
                continue
            direction = group.roots[position, 0, 0]
            coef = beta[bases.slice_of(j)]
            departure = coef - direction * (_line_weights(target, j, direction) @ coef)
            # Rows that are fitted almost surely have no weight in H, but would feel the change.
            square = max(
                departure @ target.hessian(j) @ departure,
                target.expansion.total * (departure @ departure),
            )
            if square < _CURVED * noise:
                directions[j] = direction
    return directions


def _line_weights(target: Target, j: int, direction: Floats) -> Floats:
    """Return w such that wᵀβ times `direction` is the least-squares line of β, under H."""
    image = target.hessian(j) @ direction
    return image / (image @ direction)


def _lines(
    target: Target, directions: dict[int, Floats], beta: Floats, banded: Ints, errors: Floats
) -> Predictor:
    """Return `Posterior.lines`. Each line is fitted under the working weights."""
    bases = target.space.data.design.bases
    curves = {}
    for j, direction in sorted(directions.items()):
        basis, raw = bases.curves(j, direction[:, None])
        assert basis.bounds is not None
        low, high = basis.bounds
        at_low, at_high = basis.evaluate(np.array([[low, high]]), raw)[:, 0]
        slope = (at_high - at_low) / (high - low)
        rows = bases.positions(np.array([j]), among=banded)
        versions = np.column_stack([beta[bases.slice_of(j)], errors[rows]])
        slopes = slope * (_line_weights(target, j, direction) @ versions)
        line = Piece(Line(low - at_low / slope), np.array([slopes, np.zeros(len(slopes))]))
        curves[int(bases.term[j])] = Curve(bases.variables[j], [line])
    return Predictor(np.zeros(1 + errors.shape[1]), curves)


def _weak_share(target: Target, beta: Floats, is_selected: Mask) -> float:
    sizes = target.space.data.design.bases.size
    weak = np.where(np.repeat(is_selected, sizes), 0.0, beta)
    if not weak.any():
        return 0.0
    return min(target.mean_square(weak) / target.mean_square(beta), 1.0)


def _deviance(data: Likelihood, expansion: Expansion) -> float:
    if expansion.loss < np.inf:
        return float(deviance_of(data, expansion.loss))
    # The link has taken some means out of their range. They count as on its edge.
    return data.family.deviance(data.sample.y, data.sample.weights, expansion.eta)


def _path(
    target: Target,
    samples: Samples,
    beta: Floats,
    all_dfs: Floats,
    blocks: Ints,
    n_terms: int,
    settings: Settings,
) -> Path:
    """Return the posterior mean as a path of one step."""
    data = target.space.data
    bases = data.design.bases
    averages = samples.averages
    intercept = target.intercept(beta)
    sigma2 = averages.noise * data.weight if data.family.has_dispersion else 1.0
    dfs = all_dfs[blocks]
    table = {
        "lam": np.zeros(1),
        "n_terms": np.array([len(blocks)]),
        "df": np.array([data.family.intercept_df + dfs.sum()]),
        "deviance": np.array([_deviance(data, data.expand(intercept, beta, blocks))]),
    }
    criteria = Criteria(settings, data.n, data.constant())
    score = partial(criteria.score, table["deviance"], table["df"], np.zeros(1, np.int64))
    if uses_pearson(data.family):
        dispersion = Dispersion(sigma2, data.family.dispersion_constant(data.sample, sigma2))
        table |= score(dispersion_at=lambda _: dispersion)[0]
    else:
        table |= score(sigma2)[0]
    table["converged"] = np.array([samples.is_settled])
    most_df = np.zeros(n_terms)
    most_df[bases.term] = bases.df
    curves = _curves(target, blocks, beta[bases.positions(blocks), None])
    return Path(
        table=table,
        predictor=Predictor(np.array([intercept]), curves),
        norms=bases.norms(blocks, beta)[None],
        dfs=dfs[None],
        separated=np.zeros(1, bool),
        most_df=most_df,
        sigma2=sigma2,
        null_deviance=float(deviance_of(data, data.null.loss)),
    )
