"""What one partition contributes to a pass. These run on the workers, with the usual kernels."""

from typing import Any

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._common.terms import Sample
from pyspam._design.design import Design
from pyspam._fit.solver.point import RowLikelihood
from pyspam._model.families import Family

Sums = dict[str, Any]


def moments(design: Design, weight: float, family: Family, sample: Sample) -> Sums:
    """Return the raw Gram matrix of each block, and the sums that need no basis."""
    packed = np.empty(len(design.layout.moments))
    weights = design.over(sample, weight, packed).weights
    return {
        "moments": packed,
        "y": np.einsum("i,i", weights, sample.y),
        "offset": np.einsum("i,i", weights, sample.offset),
        "constant": family.likelihood_constant(sample),
        "ends": [(values.min(), values.max()) for values in (sample.y, sample.offset)],
    }


def expansion(
    design: Design,
    weight: float,
    family: Family,
    at: tuple[float, Floats, Ints],
    crossed: tuple[Ints, Ints],
    sample: Sample,
) -> Sums:
    """Return the loss and its derivatives at (intercept, beta, blocks), none of them profiled.

    The second derivatives are those between the two sets of `crossed` blocks.
    """
    design = design.over(sample, weight)
    point = RowLikelihood(design, sample, family).at(*at)
    residual = point.residual + point.shift * point.weights
    gradient, mass = np.zeros((2, design.start[-1]))
    design.project(design.blocks, residual, gradient)
    if not family.is_quadratic:
        design.project(crossed[1], point.weights, mass)
    return {
        "loss": point.loss,
        "residual": residual.sum(),
        "squares": np.sum(residual * residual / design.weights),
        "gradient": gradient,
        "total": point.total,
        "mass": mass,
        "gram": design.gram(*crossed, point.weights),
        "margins": [point.margins()] if family.name == "binomial" else [],
    }


def own_grams(design: Design, weight: float, groups: list[Ints], sample: Sample) -> Sums:
    """Return the Gram matrix of each group of blocks."""
    design = design.over(sample, weight)
    return {str(k): design.gram(own, own, design.weights) for k, own in enumerate(groups)}
