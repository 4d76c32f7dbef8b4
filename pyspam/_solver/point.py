"""The likelihood at given coefficients: everything that the solver asks of the rows."""

import numpy as np

from pyspam._design import Design
from pyspam._families import Family
from pyspam._kernels import algebra, rows
from pyspam._kernels.layout import AT_HESSIAN, Curvature
from pyspam._terms import Floats, Ints, Sample


class Likelihood:
    """A design with its response. Weights sum to one, so `loss` is deviance / (2 Σ weights)."""

    def __init__(self, design: Design, sample: Sample, family: Family) -> None:
        self.design, self.family, self.y, self.offset = design, family, sample.y, sample.offset
        self.saturated = 0.5 * float(np.einsum("i,i", design.weights, family.saturated(sample.y)))
        self.ones = np.ones(design.n)
        # Points take turns to write their curvature here.
        lengths = len(design.layout.moments), design.start[-1], design.layout.info[-1, AT_HESSIAN]
        self.room = [np.empty(length) for length in lengths]

    def null_intercept(self) -> float:
        """Return the intercept of the model without terms."""
        weights, family = self.design.weights, self.family
        mean = float(self.y[0] + np.einsum("i,i", weights, self.y - self.y[0]))
        if np.ptp(self.offset) == 0.0:
            return family.link(mean) - float(self.offset[0])
        from scipy.optimize import brentq

        def excess(shift: float) -> float:
            return float(weights @ (family.mean(self.offset + shift) - target))

        centre = family.link(mean)
        target = family.mean(np.array(centre))
        return brentq(
            excess, centre - self.offset.max() - 1, centre - self.offset.min() + 1, xtol=1e-14
        )


class Point:
    """The loss, the weighted residual and the working weights at one set of coefficients."""

    def __init__(self, data: Likelihood, intercept: float, beta: Floats, blocks: Ints) -> None:
        design, family = data.design, data.family
        self.data, self.design, self.intercept = data, design, intercept
        eta = data.offset + intercept

        def add(part: slice) -> None:
            args = part.start, data.ones[part], eta[part], design.scratch(1)[0]
            rows.add_curves(design.layout, design.columns, blocks, beta, *args)

        design.threads.split(add, design.n, design.n * len(blocks))
        mean = family.mean(eta)
        self.loss = 0.5 * float(np.einsum("i,i", design.weights, family.loss(data.y, eta)))
        self.loss += data.saturated
        self.weights = (
            design.weights if family.quadratic else design.weights * family.variance(mean)
        )
        self.total = float(self.weights.sum())
        # The intercept is profiled out: `shift` is its Newton step, and the residual sums to zero.
        self.residual = design.weights * (data.y - mean)
        self.shift = float(self.residual.sum()) / self.total
        self.residual -= self.shift * self.weights
        self.gradient = np.empty(len(beta))
        self._projected, self._curved = np.zeros((2, len(design.blocks)), bool)

    def project(self, blocks: Ints) -> Floats:
        """Return the gradient, filled in for these blocks at least."""
        design, new = self.design, blocks[~self._projected[blocks]]
        self._projected[new] = True

        def work(some: Ints) -> None:
            args = self.residual, self.gradient, design.scratch(1)[0]
            rows.project_blocks(design.layout, design.columns, some, *args)

        design.each(work, new)
        return self.gradient

    def curvature(self, blocks: Ints) -> Curvature:
        """Return the curvature, filled in for these blocks. The next point overwrites it."""
        design = self.design
        curvature = Curvature(not self.data.family.quadratic, self.total, *self.data.room)

        def work(some: Ints) -> None:
            rows.sum_moments(design.layout, design.columns, some, self.weights, curvature.moments)
            algebra.fill_curvature(design.layout, some, curvature, design.scratch())

        if curvature.varying:
            design.each(work, blocks[~self._curved[blocks]], 2)
            self._curved[blocks] = True
        return curvature
