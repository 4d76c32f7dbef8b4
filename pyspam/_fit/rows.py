"""The likelihood of rows that are in memory."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._common.terms import Sample
from pyspam._design.bases import BlockSet
from pyspam._design.design import Design
from pyspam._fit.grams import GramCache
from pyspam._fit.likelihood import Expansion, Likelihood, Margins, Sums
from pyspam._kernels.curvature import fill_curvature
from pyspam._kernels.layout import AT_HESSIAN, PRIOR_CURVATURE, Curvature
from pyspam._kernels.moments import sum_moments
from pyspam._kernels.rows import profile_intercept
from pyspam._model.families import Family
from pyspam._model.families.base import weighted_sum

_CURVATURE_PASSES = 2  # summing a block's moments takes about as long as this many passes


class RowLikelihood(Likelihood):
    """A design with the response of the rows that it lies over."""

    has_rows = True
    is_cheap = True

    def __init__(self, design: Design, sample: Sample, family: Family) -> None:
        y = sample.y
        self.design = design
        self.family = family
        self.sample = sample
        self.n = design.n
        self.weight = float(sample.weights.sum())
        # Measured from a value of y, the mean of a constant response is exact.
        self.mean_response = float(y[0]) + weighted_sum(design.weights, y - y[0])
        self.response_varies = bool(np.ptp(y) > 0.0)
        self.offset_varies = bool(np.ptp(sample.offset) > 0.0)
        self.grams = GramCache(design.bases, partial(design.gram, weights=design.weights))

    def constant(self) -> float:
        return self.family.likelihood_constant(self.sample)

    def expand(
        self, intercept: float, beta: Floats, blocks: Ints, near: Expansion | None = None
    ) -> "RowExpansion":
        eta = self.sample.offset + intercept
        self.design.add_curves(blocks, beta, eta)
        return self.expand_at(intercept, eta)

    def expand_at(self, intercept: float, eta: Floats) -> "RowExpansion":
        """Return the expansion at a linear predictor that is already known."""
        return RowExpansion(self, intercept, eta)

    def with_offset(self, offset: Floats) -> "RowLikelihood":
        """Return the likelihood of the same rows under another offset."""
        return RowLikelihood(self.design, replace(self.sample, offset=offset), self.family)

    def sum_over_rows(self, task: Callable[[Likelihood], Sums]) -> Sums:
        return task(self)


class RowExpansion(Expansion):
    """An expansion that reads a block's rows only when it is first asked about that block."""

    def __init__(self, data: RowLikelihood, intercept: float, eta: Floats) -> None:
        design = data.design
        derivatives = data.family.derivatives(data.sample.y, design.weights, eta)
        self.intercept = intercept
        self.eta = eta
        self.loss = derivatives.loss + data.saturated_loss
        self.weights = derivatives.curvature
        self.residual = np.empty(design.n)
        self.total, self.shift = profile_intercept(derivatives.score, self.weights, self.residual)
        # No reference to `data` is kept: it holds its null expansion, and a cycle would keep the
        # rows in memory until the next garbage collection.
        self._design = design
        self._y = data.sample.y
        self._prior_grams = data.grams if data.family.is_quadratic else None
        self._products = np.empty(design.bases.width)
        self._has_products = np.zeros(len(design.bases.all), bool)
        self._curvature: Curvature | None = None
        self._has_curvature = np.zeros(len(design.bases.all), bool)

    def products(self, blocks: Ints) -> Floats:
        new = blocks[~self._has_products[blocks]]
        if len(new):
            self._design.project(new, self.residual, self._products)
            self._has_products[new] = True
        return self._products

    def curvature(self, blocks: Ints) -> Curvature:
        if self._prior_grams is not None:
            return PRIOR_CURVATURE
        design = self._design
        layout = design.bases.layout
        if self._curvature is None:
            moments = np.empty(len(layout.moments))
            mean = np.empty(design.bases.width)
            hessian = np.empty(layout.info[-1, AT_HESSIAN])
            self._curvature = Curvature(True, self.total, moments, mean, hessian)
        curvature = self._curvature

        def fill(some: Ints) -> None:
            sum_moments(layout, design.columns, some, self.weights, curvature.moments)
            fill_curvature(layout, some, curvature, design.bases.work())

        new = blocks[~self._has_curvature[blocks]]
        design.threads.each(fill, new, _CURVATURE_PASSES * design.n)
        self._has_curvature[new] = True
        return curvature

    def gram(self, working: BlockSet) -> Floats:
        blocks = working.blocks
        if self._prior_grams is not None:  # the weights never change, and curves are centred
            return self._prior_grams.among(blocks)
        mean = self.curvature(blocks).mean[working.positions]
        return self._design.gram(blocks, blocks, self.weights) - self.total * np.outer(mean, mean)

    def spread(self) -> float:
        return float(np.sqrt(np.sum(self.residual**2 / self._design.weights)))

    def margins(self) -> Margins:
        return Margins(
            least_success=self.eta[self._y > 0.0].min(initial=np.inf),
            largest_failure=self.eta[self._y < 1.0].max(initial=-np.inf),
            largest_size=np.abs(self.eta).max(),
        )
