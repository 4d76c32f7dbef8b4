"""What one partition contributes to a pass. These run on the workers, with the usual kernels."""

from collections.abc import Callable

import numpy as np

from pyspam._common.arrays import Ints
from pyspam._common.terms import Sample
from pyspam._common.threads import Threads
from pyspam._design.bases import Bases
from pyspam._design.columns import raw_moments, read_columns
from pyspam._design.design import lay_over
from pyspam._design.packing import RawBases
from pyspam._fit.likelihood import Coefficients, Likelihood, Sums
from pyspam._fit.rows import RowLikelihood
from pyspam._model.families import Family
from pyspam._model.families.base import weighted_sum


def moments(raw: RawBases, total_weight: float, family: Family, sample: Sample) -> Sums:
    """Return the raw Gram matrix of each block, and the sums that need no basis."""
    threads = Threads()
    weights = sample.weights / total_weight
    columns = read_columns(raw, sample.x, threads)
    return {
        "moments": raw_moments(raw.layout, columns, weights, threads),
        "mean_response": weighted_sum(weights, sample.y),
        "constant": family.likelihood_constant(sample),
        "response_ends": [sample.y.min(), sample.y.max()],
        "offset_ends": [sample.offset.min(), sample.offset.max()],
    }


def on_likelihood(
    bases: Bases,
    total_weight: float,
    family: Family,
    task: Callable[[Likelihood], Sums],
    sample: Sample,
) -> Sums:
    """Return what `task` makes of the partition's own likelihood."""
    return task(RowLikelihood(lay_over(bases, sample, total_weight, Threads()), sample, family))


def constant(part: Likelihood) -> Sums:
    """Return the partition's share of `Family.likelihood_constant`."""
    return {"constant": part.constant()}


def derivatives(at: Coefficients, left: Ints, right: Ints, part: Likelihood) -> Sums:
    """Return the loss and its derivatives, with the intercept not profiled out.

    The second derivatives are those between the `left` and `right` blocks (`gram`), between the
    intercept and the right ones (`mass`), and of the intercept itself (`total`).
    """
    design = part.design
    expansion = part.expand(*at)
    score = expansion.residual + expansion.shift * expansion.weights
    products = np.zeros(design.bases.width)
    design.project(design.bases.all, score, products)
    mass = np.zeros(design.bases.width)
    if not part.family.is_quadratic:
        design.project(right, expansion.weights, mass)
    return {
        "loss": expansion.loss,
        "score": score.sum(),
        "squares": np.sum(score * score / design.weights),
        "products": products,
        "total": expansion.total,
        "mass": mass,
        "gram": design.gram(left, right, expansion.weights),
        "margins": [expansion.margins()] if part.family.has_classes else [],
    }
