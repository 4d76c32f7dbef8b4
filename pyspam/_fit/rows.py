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
from pyspam._fit.likelihood import Expansion, Intercept, Likelihood, Margins, Sums
from pyspam._kernels.curvature import fill_curvature
from pyspam._kernels.layout import AT_HESSIAN, PRIOR_CURVATURE, Curvature
from pyspam._kernels.moments import sum_moments
from pyspam._model.families import Family
from pyspam._model.families.base import Derivatives, weighted_sum

_CURVATURE_PASSES = 2  # summing a block's moments takes about as long as this many passes


class RowLikelihood(Likelihood):
    """A design with the response of the rows that it lies over."""

    has_rows = True
    is_cheap = True

    def __init__(self, design: Design, sample: Sample, family: Family) -> None:
        y = sample.y
        self.design = design
        self.family = family.for_rows(sample)
        self.sample = sample
        self.n = len(y)
        self.informative_rows = family.informative_rows(sample)
        self.weight = float(sample.weights.sum())
        # Measured from a value of y, the mean of a constant response is exact.
        self.mean_response = float(y[0]) + weighted_sum(design.weights[: self.n], y - y[0])
        self.response_varies = family.response_varies(sample)
        self.offset_varies = bool(np.ptp(sample.offset) > 0.0)
        self.grams = GramCache(design.bases, partial(design.gram, weights=design.weights))

    def constant(self) -> float:
        return self.family.likelihood_constant(self.sample)

    def expand(
        self, intercept: Intercept, beta: Floats, blocks: Ints, near: Expansion | None = None
    ) -> Expansion:
        eta = self.sample.offset + intercept
        self.design.add_curves(blocks, beta, eta)
        return self.expand_at(intercept, eta)

    def expand_at(self, intercept: Intercept, eta: Floats) -> Expansion:
        """Return the expansion at a linear predictor that is already known."""
        derivatives = self.family.newton_derivatives(self.sample.y, self.design.weights, eta)
        return RowExpansion(self, intercept, eta, derivatives)

    def information_at(self, expansion: Expansion) -> Expansion:
        """Return the same expansion with the expected curvature, which gives the covariance."""
        if not self.family.has_working_weights:  # the two are equal
            return expansion
        derivatives = self.family.derivatives(self.sample.y, self.design.weights, expansion.eta)
        return RowExpansion(self, expansion.intercept, expansion.eta, derivatives)

    def with_offset(self, offset: Floats) -> "RowLikelihood":
        """Return the likelihood of the same rows under another offset."""
        return RowLikelihood(self.design, replace(self.sample, offset=offset), self.family)

    def sum_over_rows(self, task: Callable[[Likelihood], Sums]) -> Sums:
        return task(self)


class LazyExpansion(Expansion):
    """An expansion that reads a block's rows only when it is first asked about that block."""

    def __init__(self, design: Design) -> None:
        # No reference to the likelihood is kept: it holds its null expansion, and a cycle would
        # keep the rows in memory until the next garbage collection.
        self._design = design
        self._products = np.empty(design.bases.width)
        self._has_products = np.zeros(len(design.bases.all), bool)
        self._has_curvature = np.zeros(len(design.bases.all), bool)

    def products(self, blocks: Ints) -> Floats:
        new = blocks[~self._has_products[blocks]]
        if len(new):
            self._design.project(new, self.residual, self._products)
            self._has_products[new] = True
        return self._products

    def spread(self) -> float:
        return float(np.sqrt(np.sum(self.residual**2 / self._design.weights)))


class RowExpansion(LazyExpansion):
    """The expansion of a loss whose Hessian in η is the diagonal of the working weights."""

    def __init__(
        self, data: RowLikelihood, intercept: float, eta: Floats, derivatives: Derivatives
    ) -> None:
        design = data.design
        super().__init__(design)
        self.intercept = intercept
        self.eta = eta
        self.loss = derivatives.loss + data.saturated_loss
        self.weights = derivatives.curvature
        self.total = float(self.weights.sum())
        self.shift = float(derivatives.score.sum()) / self.total
        self.residual = derivatives.score - self.shift * self.weights
        self._y = data.sample.y
        self._prior_grams = data.grams if data.family.is_quadratic else None
        self._curvature: Curvature | None = None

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

    def margins(self) -> Margins:
        return Margins.of(self._y, self.eta)
