"""The likelihood of rows that are in memory."""

import copy

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._common.terms import Sample
from pyspam._design.design import Design
from pyspam._fit.solver.grams import Grams
from pyspam._fit.solver.problem import Likelihood, Point
from pyspam._kernels import algebra, rows
from pyspam._kernels.algebra import inner
from pyspam._kernels.layout import AT_HESSIAN, Curvature
from pyspam._model.families import Family


class RowLikelihood(Likelihood):
    """A design with the response of the rows that it was laid over."""

    has_rows = is_cheap = True

    def __init__(self, design: Design, sample: Sample, family: Family) -> None:
        self.design, self.family, self.offset = design, family, sample.offset
        self.y = np.require(sample.y, None, ["C", "W"])  # one type, so that kernels compile once
        self.n, self.weight = design.n, float(sample.weights.sum())
        self._sample = sample
        self.is_flat = bool(np.ptp(sample.y) == np.ptp(sample.offset) == 0.0)
        self.saturated = 0.5 * float(
            np.einsum("i,i", design.weights, family.unit_saturated(sample.y))
        )
        self.ones, self.grams = np.ones(design.n), Grams(design)
        # Points take turns to write their curvature here.
        lengths = len(design.layout.moments), design.start[-1], design.layout.info[-1, AT_HESSIAN]
        self.room = [np.empty(length) for length in lengths]

    def constant(self) -> float:
        return self.family.likelihood_constant(self._sample)

    def null(self) -> "RowPoint":
        return self.at(self._null_intercept(), np.zeros(len(self.room[1])), self.design.blocks[:0])

    def at(self, intercept: float, beta: Floats, blocks: Ints) -> "RowPoint":
        return RowPoint(self, intercept, self.offset + intercept, beta, blocks)

    def own_grams(self, groups: list[Ints]) -> list[Floats]:
        design = self.design
        return [
            design.gram(own, own, design.weights) if len(own) > 1 else design.own_gram(own[0])
            for own in groups
        ]

    def twin(self) -> "RowLikelihood":
        twin = copy.copy(self)
        twin.room, twin.grams = [np.empty_like(part) for part in self.room], Grams(self.design)
        return twin

    def around(self, point: "RowPoint", beta: Floats, blocks: Ints) -> "RowLikelihood":
        """Return the likelihood of some blocks, with all others held as they are at `point`."""
        part = copy.copy(self)
        part.offset = self.offset + point.eta - self.at(point.intercept, beta, blocks).eta
        return part

    def _null_intercept(self) -> float:
        weights, family = self.design.weights, self.family
        mean = float(self.y[0] + np.einsum("i,i", weights, self.y - self.y[0]))
        if np.ptp(self.offset) == 0.0:
            return family.link.eta(mean) - float(self.offset[0])
        from scipy.optimize import brentq

        def excess(shift: float) -> float:
            return float(weights @ (family.link.mean(self.offset + shift) - target))

        centre = family.link.eta(mean)
        target = family.link.mean(np.array(centre))
        return brentq(
            excess, centre - self.offset.max() - 1, centre - self.offset.min() + 1, xtol=1e-14
        )


class RowPoint(Point):
    """A point that keeps its linear predictor `eta`, and reads a block's rows only when asked.

    The curves of `blocks` are added to the `eta` that is passed.
    """

    data: RowLikelihood

    def __init__(
        self, data: RowLikelihood, intercept: float, eta: Floats, beta: Floats, blocks: Ints
    ) -> None:
        design, family = data.design, data.family
        self.data, self.design, self.intercept, self.eta = data, design, intercept, eta

        def add(part: slice) -> None:
            args = part.start, data.ones[part], eta[part], design.spare()
            rows.add_curves(design.layout, design.columns, blocks, beta, *args)

        design.threads.split(add, design.n, design.n * len(blocks))
        mean = family.link.mean(eta)
        self.loss = (
            0.5 * inner(design.weights, family.unit_loss(data.y, eta), design.n) + data.saturated
        )
        self.weights = (
            design.weights if family.is_quadratic else design.weights * family.variance(mean)
        )
        self.residual, self.gradient = np.empty(design.n), np.empty(len(beta))
        self.total, self.shift = rows.weigh_residual(
            data.y, mean, design.weights, self.weights, self.residual
        )
        self._curvature = Curvature(not family.is_quadratic, self.total, *data.room)
        self._projected = np.zeros(len(design.blocks), bool)
        self._curved = self._projected.copy()
        self._is_fresh = True

    def project(self, blocks: Ints) -> Floats:
        new = blocks if self._is_fresh else blocks[~self._projected[blocks]]
        self._projected[new], self._is_fresh = True, False
        self.design.project(new, self.residual, self.gradient)
        return self.gradient

    def curvature(self, blocks: Ints) -> Curvature:
        design, curvature = self.design, self._curvature

        def work(some: Ints) -> None:
            rows.sum_moments(design.layout, design.columns, some, self.weights, curvature.moments)
            algebra.fill_curvature(design.layout, some, curvature, design.scratch())

        if curvature.varying:
            design.each(work, blocks[~self._curved[blocks]], 2)
            self._curved[blocks] = True
        return curvature

    def gram(self, blocks: Ints) -> Floats:
        if self.data.family.is_quadratic:  # the weights never change, and curves are centred
            return self.data.grams.among(blocks)
        mean = self.curvature(blocks).mean[self.design.places(blocks)[0]]
        return self.design.gram(blocks, blocks, self.weights) - self.total * np.outer(mean, mean)

    def spread(self) -> float:
        return float(np.sqrt(np.sum(self.residual**2 / self.design.weights)))

    def margins(self) -> tuple[float, float, float]:
        eta, y = self.eta, self.data.y
        return eta[y > 0.0].min(initial=np.inf), eta[y < 1.0].max(initial=-np.inf), abs(eta).max()
