"""Approximate leave-one-out loss (Rahnama Rad and Maleki, 2020), without another fit.

Leaving out row i and taking one Newton step from the fit moves its linear predictor to

    η_i − u_i·q_i / (1 − w_i·q_i),  with  q_i = ψ_iᵀ (ΨᵀWΨ + P)⁻¹ ψ_i.

Here u_i is the row's score and w_i its working weight, ψ_i holds the intercept and the non-zero
blocks, and P is the Hessian of the penalty. A row's copies leave with it, which multiplies q_i by
the number of times that it is there.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._design.design import learn_design
from pyspam._design.smoothers import MOST_DF
from pyspam._fit.likelihood import Coefficients, Likelihood, Sums
from pyspam._fit.path import PathBuilder
from pyspam._fit.rows import RowLikelihood
from pyspam._fit.solver.newton import add_penalty_hessian
from pyspam._fit.stacked.likelihood import StackedLikelihood
from pyspam._fit.stacked.uncertainty import left_out_deviance

_RIDGE = 1e-10  # of the largest diagonal entry, so that collinear blocks leave a solvable system
_LEAST_SPARE = 1e-8  # of 1 − w·q, which is 0 for a row that a term fits exactly
# Without a penalty, one Newton step cannot tell how far separated classes would move. With more df
# than this share of the rows, the separation is taken to be chance.
_CHANCE_SEPARATION = 0.1


def leave_one_out_loss(builder: PathBuilder, index: int) -> float:
    """Return the mean deviance of a left-out row, at one step of a path."""
    data = builder.data
    bases = data.design.bases
    step = builder.steps[index]
    lam = 0.0 if builder.settings.relax else step.lam
    if lam == 0.0 and step.separated and builder.df[index] > _CHANCE_SEPARATION * data.n:
        return np.inf
    fit = step.coefficients(bases.width)
    ridges = lam * builder.multipliers[step.blocks] / step.norms
    if isinstance(data, StackedLikelihood):
        return _stacked_loss(data, fit, ridges)
    if not bases.is_projection[step.blocks].all():
        data, fit, kept = _with_splines(builder, fit)
        ridges = ridges[kept]

    sums = data.sum_over_rows(partial(_derivatives, fit))
    sizes = data.design.bases.size[fit.blocks]
    inverse = _penalised_inverse(sums["gram"], sums["products"][1:], sizes, ridges)
    return float(data.sum_over_rows(partial(_left_out_deviance, fit, inverse))["deviance"])


def _stacked_loss(data: StackedLikelihood, fit: Coefficients, ridges: Floats) -> float:
    bases = data.design.bases
    working = bases.select(fit.blocks)
    expansion = data.expand(*fit)
    products = expansion.products(fit.blocks)[working.positions]
    inverse = _penalised_inverse(expansion.gram(working), products, bases.size[fit.blocks], ridges)
    return left_out_deviance(data, expansion, working, inverse)


def _with_splines(builder: PathBuilder, fit: Coefficients) -> tuple[Likelihood, Coefficients, Ints]:
    """Return the same fit as an offset, under splines with the df of its smooth blocks.

    A smoother that is no projection has no Hessian, but about the leverages of such a spline. The
    last result says which of the fit's blocks each new one stands for.
    """
    data = builder.data
    bases = data.design.bases
    terms = []
    for j in fit.blocks:
        term = builder.terms[bases.term[j]]
        if not bases.is_projection[j] or term.options.get("df") == "auto":
            df = int(np.clip(round(bases.df[j]), 1, MOST_DF))
            term = term._replace(options={"bs": "cr", "df": df})
        terms.append(term)
    design = learn_design(terms, data.sample, data.design.threads)
    sample = replace(data.sample, offset=data.expand(*fit).eta)
    stand_in = Coefficients(0.0, np.zeros(design.bases.width), design.bases.all)
    return RowLikelihood(design, sample, data.family), stand_in, design.bases.term


def _columns(part: Likelihood, blocks: Ints, rows: slice) -> Floats:
    """Return ψ for some rows, as (1 + coefficients, rows)."""
    ones = np.ones(rows.stop - rows.start)
    return np.vstack([ones, part.design.evaluate(blocks, rows.start, ones)])


def _derivatives(fit: Coefficients, part: Likelihood) -> Sums:
    """Return ΨᵀWΨ and Ψᵀu."""
    design = part.design
    derivatives = part.family.derivatives(part.sample.y, design.weights, part.expand(*fit).eta)
    width = 1 + design.bases.size[fit.blocks].sum()
    gram = np.zeros((width, width))
    products = np.zeros(width)
    for rows in design.chunks(width):
        columns = _columns(part, fit.blocks, rows)
        products += columns @ derivatives.score[rows]
        columns *= np.sqrt(derivatives.curvature[rows])
        gram += columns @ columns.T
    return {"gram": gram, "products": products}


def _penalised_inverse(hessian: Floats, products: Floats, sizes: Ints, ridges: Floats) -> Floats:
    """Return (ΨᵀWΨ + P)⁻¹. At the solution, each block's coefficients point along its Ψᵀu.

    `hessian` may start with the intercept, for which there are no `products`.
    """
    first = len(hessian) - len(products)
    block = np.repeat(np.arange(len(sizes)), sizes)
    lengths = np.sqrt(np.bincount(block, products**2, len(sizes)))
    direction = products / np.maximum(lengths[block], 1e-300)
    hessian[np.diag_indices(len(hessian))] += _RIDGE * np.diag(hessian).max(initial=0.0)
    add_penalty_hessian(hessian[first:, first:], block, ridges[block], direction)
    return np.asarray(np.linalg.inv(hessian), float)


def _left_out_deviance(fit: Coefficients, inverse: Floats, part: Likelihood) -> Sums:
    design = part.design
    y = part.sample.y
    eta = part.expand(*fit).eta
    derivatives = part.family.derivatives(y, design.weights, eta)
    q = np.empty(len(y))
    for rows in design.chunks(len(inverse)):
        columns = _columns(part, fit.blocks, rows)
        q[rows] = np.einsum("ai,ai->i", columns, inverse @ columns)
    q *= part.sample.times_present
    spare = np.maximum(1.0 - derivatives.curvature * q, _LEAST_SPARE)
    left_out = eta - derivatives.score * q / spare
    return {"deviance": part.family.deviance(y, design.weights, left_out)}
