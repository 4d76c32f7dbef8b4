"""The shapes that a term may take, each as a prior covariance of its coefficients.

A curve is a line, or a Gaussian process that is fitted by least squares to the term's basis. The
processes differ in smoothness, and in whether distance is measured in x or in its rank, which suits
a skewed variable. Levels are independent. An interaction multiplies the covariances of its margins.
Every covariance is scaled so that the term's expected mean square is 1.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._design.bases import Bases
from pyspam._design.smoothers.basis import Basis, Levels, Line
from pyspam._design.smoothers.cyclic import Cyclic
from pyspam._design.smoothers.missing import Gapped
from pyspam._design.smoothers.product import Product

# The pools of blocks that learn the weights of their shapes together.
ONE_SHAPE, CURVE, CYCLE, SURFACE = range(4)


class Process(NamedTuple):
    """A Matérn process with `order` + ½ derivatives, on x or its rank scaled to run from 0 to 1."""

    order: int
    length: float
    on_rank: bool


# After the line, from the gentlest to the roughest.
PROCESSES = (
    Process(order=2, length=1.0, on_rank=False),
    Process(order=2, length=0.3, on_rank=False),
    Process(order=1, length=0.6, on_rank=True),
    Process(order=0, length=1.0, on_rank=True),
    Process(order=1, length=0.1, on_rank=True),
)
N_SHAPES = 1 + len(PROCESSES)

_POINTS_AN_INTERVAL = 3  # with fewer, a spline could swing between them unseen
_RANKED_ROWS = 2000  # enough to place a point's rank within a percentile or two
_NEGLIGIBLE_VARIANCE = 1e-10  # of a shape's largest: the direction is left out
_ENTRIES_AT_A_TIME = 500_000  # of the covariances at the points, which then stay in cache


class Shapes(NamedTuple):
    """The shapes of blocks that are of one size and pool.

    Attributes
    ----------
    blocks, pool
    roots : (blocks, shapes, size, size)
        The rows of each are orthogonal, the longest first, and its covariance is rootᵀ·root.
    """

    blocks: Ints
    pool: int
    roots: Floats


class _Points(NamedTuple):
    """Where a curve is looked at: x and rank from 0 to 1, and some functions' values there."""

    x: Floats
    rank: Floats
    values: Floats


def learn_shapes(bases: Bases, x: Floats) -> list[Shapes]:
    """Return the shapes of every block that varies, given the variables of some training rows."""
    x = x[:, :: max(x.shape[1] // _RANKED_ROWS, 1)]
    shapes = []
    single = []
    curves = defaultdict(list)  # those that look alike are worked out together
    for j in np.flatnonzero(bases.size).tolist():
        basis = bases.basis[j]
        size = int(bases.size[j])
        own_x = x[list(bases.variables[j])]
        if size == 1:
            single.append(j)
        elif isinstance(basis, Levels | Product | Gapped):
            pool, covariances = _compound_covariances(bases, j, own_x)
            shapes.append(Shapes(np.array([j]), pool, _roots(covariances[None])))
        else:
            points = _points(basis, own_x[0], bases.raw_coefficients(j, np.eye(size)))
            pool = CYCLE if isinstance(basis, Cyclic) else CURVE
            curves[pool, points.values.shape].append((j, points))
    for (pool, _), members in curves.items():
        shapes.extend(_curve_shapes(pool, members))
    if single:
        shapes.append(Shapes(np.array(single), ONE_SHAPE, np.ones((len(single), 1, 1, 1))))
    return shapes


def _curve_shapes(pool: int, members: list[tuple[int, _Points]]) -> Iterator[Shapes]:
    blocks = np.array([j for j, _ in members])
    step = max(_ENTRIES_AT_A_TIME // len(members[0][1].x) ** 2, 1)
    for first in range(0, len(members), step):
        some = [points for _, points in members[first : first + step]]
        stacked = _Points(*map(np.array, zip(*some, strict=True)))
        covariances = _curve_covariances(stacked, is_cyclic=pool == CYCLE)
        yield Shapes(blocks[first : first + step], pool, _roots(covariances))


def _points(basis: Basis, x: Floats, coef: Floats) -> _Points:
    """Return points between the knots, and the functions with raw coefficients `coef` there."""
    knots = getattr(basis, "knots", None)
    if knots is None:
        knots = np.linspace(*(basis.bounds or (0.0, 1.0)), basis.n_raw)
    n_intervals = len(knots) - 1
    even = np.arange(_POINTS_AN_INTERVAL * n_intervals + 1) / (_POINTS_AN_INTERVAL * n_intervals)
    at = np.interp(even * n_intervals, np.arange(len(knots)), knots)
    # Half of the rank counts rows, and half knots, which follow distinct values among many ties.
    ordered = np.sort(x[~np.isnan(x)])
    below = ordered.searchsorted(at, "left") + ordered.searchsorted(at, "right")
    rank = 0.5 * (even + below / (2 * max(len(ordered), 1)))
    return _Points((at - at[0]) / (at[-1] - at[0]), rank, basis.inside(at[None], coef))


def _curve_covariances(points: _Points, is_cyclic: bool) -> Floats:
    """Return (curves, shapes, functions, functions), for points that are stacked by curve."""
    centred = points.values - points.values.mean(axis=1, keepdims=True)
    q, r = np.linalg.qr(centred)
    fit = np.linalg.solve(r, q.transpose(0, 2, 1))  # from values at the points to coefficients
    covariances = []
    if not is_cyclic:
        line = fit @ points.x[:, :, None]
        covariances.append(line * line.transpose(0, 2, 1))
    distances = {
        False: _distances(points.x, is_cyclic),
        True: _distances(points.x if is_cyclic else points.rank, is_cyclic),
    }
    for process in PROCESSES:
        correlation = _matern(distances[process.on_rank] / process.length, process.order)
        covariances.append(fit @ correlation @ fit.transpose(0, 2, 1))
    return np.stack(covariances, axis=1)


def _distances(positions: Floats, is_cyclic: bool) -> Floats:
    """Return all distances between positions: on a cycle of length 1, along the chord."""
    gaps = np.abs(positions[:, :, None] - positions[:, None, :])
    return np.sin(np.pi * gaps) / np.pi if is_cyclic else gaps


def _matern(distance: Floats, order: int) -> Floats:
    scaled = np.sqrt(2 * order + 1) * distance
    polynomial = (1.0, 1.0 + scaled, 1.0 + scaled + scaled * scaled / 3.0)[order]
    return polynomial * np.exp(-scaled)


def _compound_covariances(bases: Bases, j: int, x: Floats) -> tuple[int, Floats]:
    """Return the pool and (shapes, size, size) of a factor, an interaction or a term with gaps."""
    basis = bases.basis[j]
    to_raw = bases.raw_coefficients(j, np.eye(bases.size[j]))
    if isinstance(basis, Levels):
        from_levels = to_raw.T * bases.moments(j)
        return ONE_SHAPE, (from_levels @ from_levels.T)[None]
    raw_gram = bases.moments(j).reshape(basis.n_raw, basis.n_raw)
    from_columns = (to_raw.T @ raw_gram)[:, :-1]
    covariances = from_columns @ _column_covariances(basis, x) @ from_columns.T
    inner = basis.inner if isinstance(basis, Gapped) else basis
    if len(covariances) == 1:
        return ONE_SHAPE, covariances
    if isinstance(inner, Product):
        return SURFACE, covariances
    return CYCLE if isinstance(inner, Cyclic) else CURVE, covariances


def _column_covariances(basis: Basis, x: Floats) -> Floats:
    """Return the covariances of the raw columns of an interaction, or of a term with gaps."""
    if isinstance(basis, Product):
        margins = list(map(_margin_covariances, basis.margins, basis.maps, x))
        n_shapes = N_SHAPES if any(len(margin) > 1 for margin in margins) else 1
        # A cycle has no line, so its gentlest shape stands in. The first margin varies fastest.
        picks = [[own[max(s - n_shapes + len(own), 0)] for own in margins] for s in range(n_shapes)]
        return np.array([reduce(np.kron, pick[::-1]) for pick in picks])
    assert isinstance(basis, Gapped)
    if isinstance(basis.inner, Product):
        present = _column_covariances(basis.inner, x)
    else:
        present = _margin_covariances(basis.inner, basis.map, x[0])
    # Being missing has an effect of its own, about as large as that of any value.
    covariances = np.pad(present, ((0, 0), (0, 1), (0, 1)))
    covariances[:, -1, -1] = 1.0
    return covariances


def _margin_covariances(basis: Basis, span: Floats, x: Floats) -> Floats:
    """Return the covariances of one variable's functions, whose raw coefficients are `span`."""
    n_functions = span.shape[1]
    if isinstance(basis, Levels):
        return np.eye(n_functions)[None]
    if isinstance(basis, Line):
        return np.full((1, 1, 1), 1.0 / (np.nanvar(x) or 1.0))
    is_curve = span.any(axis=0)  # a curve that multiplies a number also has a constant
    points = _points(basis, x, span[:, is_curve])
    stacked = _Points(points.x[None], points.rank[None], points.values[None])
    curves = _curve_covariances(stacked, isinstance(basis, Cyclic))[0]
    spread = np.atleast_2d(np.cov(points.values.T))
    covariances = np.tile(np.eye(n_functions), (len(curves), 1, 1))
    for covariance, curve in zip(covariances, curves, strict=True):
        covariance[np.ix_(is_curve, is_curve)] = curve / np.sum(curve * spread)
    return covariances


def _roots(covariances: Floats) -> Floats:
    """Return `Shapes.roots`, with each covariance scaled to a trace of 1."""
    values, vectors = np.linalg.eigh(covariances)
    values = np.where(values > _NEGLIGIBLE_VARIANCE * values[..., -1:], values, 0.0)
    values /= np.maximum(values.sum(axis=-1, keepdims=True), np.finfo(float).tiny)
    return (np.sqrt(values)[..., None] * np.swapaxes(vectors, -1, -2))[..., ::-1, :]
