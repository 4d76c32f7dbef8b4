"""The likelihood as the solver sees it when it has only sums over the partitions."""

import copy
import logging
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._common.terms import Sample, Term
from pyspam._common.threads import Threads
from pyspam._design.design import Design
from pyspam._fit.dask import sums
from pyspam._fit.dask.sums import Sums
from pyspam._fit.solver.point import RowLikelihood
from pyspam._fit.solver.problem import Likelihood, Point
from pyspam._kernels.layout import AT_HESSIAN, Curvature
from pyspam._model.families import Family

_AT_ONCE = 1000  # columns of a gaussian Gram matrix that one pass takes, needed yet or not
_STALE = 0.1  # how far the coefficients may move before the working weights are summed again
_CHEAP = 100_000  # rows up to which further digits are worth further passes
# A loss this far below the one it is derived from has lost digits, and is summed afresh.
_CANCELLED = 1e-7
_FLOOR = 1e-30  # of the null loss: the fit is exact
_NONE = np.empty(0, np.int64)
_LOG = logging.getLogger("pyspam")

Pass = Callable[[Callable[[Sample], Sums]], Any]


class Summed(Likelihood):
    """`run(task)` makes one pass. `sample` decides the knots, of `n` rows weighing `weight`."""

    has_rows = False

    def __init__(
        self,
        run: Pass,
        terms: list[Term],
        sample: Sample,
        size: tuple[int, float],
        family: Family,
        threads: Threads,
    ) -> None:
        self._run, (self.n, self.weight), self.family = run, size, family
        self._no_rows, self.is_cheap = sample.take(_NONE), family.is_quadratic or self.n <= _CHEAP
        self.design = Design(terms, sample, threads, self._pool)
        self._shipped = self.design.over(self._no_rows, 1.0)
        self._sample = sample
        self.known = _NONE  # the blocks whose second derivatives are at hand
        self._null: SummedPoint | None = None

    def _pool(self, design: Design) -> Floats:
        shipped = design.over(self._no_rows, 1.0)
        found = self._totals = self._pass(sums.moments, shipped, self.weight, self.family)
        self._ranges = [np.ptp(found["ends"][k::2]) for k in range(2)]  # of y and of the offset
        self.is_flat = not any(self._ranges)
        return found["moments"]

    def constant(self) -> float:
        return float(self._totals["constant"])

    def _pass(self, task: Callable[..., Sums], *args: Any) -> Sums:
        _LOG.debug("A pass over the partitions: %s", task.__name__)
        return self._run(partial(task, *args))

    def expand(self, at: tuple[float, Floats, Ints], left: Ints, right: Ints) -> Sums:
        """Make a pass for the loss and its derivatives."""
        args = self._shipped, self.weight, self.family, at, (left, right)
        return self._pass(sums.expansion, *args)

    def own_grams(self, groups: list[Ints]) -> list[Floats]:
        found = self._pass(sums.own_grams, self._shipped, self.weight, groups)
        return list(found.values())

    def runners_up(self, gradient: Floats, but: Ints) -> Ints:
        """Return the other blocks, those likeliest to enter first."""
        design = self.design
        block = np.repeat(design.blocks, design.size)
        scores = np.bincount(block, gradient * gradient, len(design.blocks)) / np.maximum(
            design.df, 1
        )
        order = np.argsort(-scores, kind="stable")
        return order[~np.isin(order, but)]

    def twin(self) -> "Summed":
        return copy.copy(self)


class SummedPoint(Point):
    """A point without rows. Its second derivatives are those that its likelihood holds."""

    residual = weights = np.empty(0)

    def __init__(self, data: "Gaussian | Scored", intercept: float, found: Sums) -> None:
        self.data = self._source = data
        self.intercept, self.loss, self.found = intercept, float(found["loss"]), found

    @property
    def total(self) -> float:  # type: ignore[override]
        return float(self._source.second["total"])

    @property
    def shift(self) -> float:  # type: ignore[override]
        return float(self.found["residual"]) / self.total

    def project(self, blocks: Ints) -> Floats:
        return self.found["gradient"] - self.shift * self._source.second["mass"]

    def gram(self, blocks: Ints) -> Floats:
        design, gram = self.data.design, self._source.gram(self, blocks)
        mass = self._source.second["mass"][design.places(blocks)[0]]
        return gram - np.outer(mass, mass) / self.total

    def curvature(self, blocks: Ints) -> Curvature:
        design, at = self.data.design, self.data.design.layout.info[:, AT_HESSIAN]
        varying, hessian = not self.data.family.is_quadratic, np.empty(at[-1])
        if varying:
            gram, start = self.gram(blocks), design.places(blocks)[1]
            for j, first, last in zip(blocks, start, start[1:], strict=False):
                hessian[at[j] : at[j + 1]] = gram[first:last, first:last].ravel()
        mean = self._source.second["mass"] / self.total
        return Curvature(varying, self.total, np.empty(0), mean, hessian)

    def spread(self) -> float:
        return float(np.sqrt(self.found["squares"]))

    def margins(self) -> tuple[float, float, float]:
        successes, failures, largest = np.array(self.found["margins"]).T
        return successes.min(), failures.max(), largest.max()


class Gaussian(Summed):
    """The loss is quadratic, so columns of the Gram matrix give every point without a pass."""

    def null(self) -> SummedPoint:
        if self._null is None:
            design, intercept = self.design, float(self._totals["y"] - self._totals["offset"])
            self._origin = intercept, np.zeros(design.start[-1]), _NONE
            self.known = design.blocks if design.start[-1] <= _AT_ONCE else _NONE
            self.second = self.expand(self._origin, design.blocks, self.known)
            self._columns = self.second["gram"]
            self._null = self._centre = SummedPoint(self, intercept, self.second)
        return self._null

    def at(self, intercept: float, beta: Floats, blocks: Ints) -> SummedPoint:
        floor, centre = _FLOOR * self.null().loss, self._centre
        step, moved = beta - self._origin[1], intercept - centre.intercept
        image = self._columns @ step[self.design.places(self.known)[0]]
        gain = step @ (centre.found["gradient"] - 0.5 * image) + moved * (
            centre.shift - 0.5 * moved
        )
        if centre.loss - gain < _CANCELLED * centre.loss > floor:
            self._origin = intercept, beta.copy(), blocks
            self._centre = SummedPoint(self, intercept, self.expand(self._origin, _NONE, _NONE))
            return self._centre
        found = centre.found | {
            "loss": centre.loss - gain,
            "residual": centre.shift - moved,
            "gradient": centre.found["gradient"] - image,
        }
        return SummedPoint(self, intercept, found)

    def gram(self, point: SummedPoint, blocks: Ints) -> Floats:
        """Return the blocks' Gram matrix. If some are new, at least double the columns held."""
        design = self.design
        if len(new := np.setdiff1d(blocks, self.known)):
            others = self.runners_up(point.found["gradient"], np.r_[self.known, new])
            room = max(_AT_ONCE, self._columns.shape[1])
            new = np.r_[new, others[np.cumsum(design.size[others]) <= room]]
            more = self.expand(self._origin, design.blocks, new)["gram"]
            self.known, self._columns = np.r_[self.known, new], np.hstack([self._columns, more])
        return self._columns[np.ix_(design.places(blocks)[0], design.within(blocks, self.known))]

    def own_grams(self, groups: list[Ints]) -> list[Floats]:
        return [self.gram(self.null(), own) for own in groups]

    def twin(self) -> "Gaussian":
        return self


class Scored(Summed):
    """Each point costs a pass, which also renews the second derivatives once they are stale."""

    _reference: Floats | None = None

    def null(self) -> SummedPoint:
        if self._null is not None:
            return self._null
        totals, beta = self._totals, np.zeros(self.design.start[-1])
        varies = self._ranges[1] > 0.0 and self._ranges[0] > 0.0
        intercept = self.family.link.eta(totals["y"]) - totals["offset"]
        if varies:
            intercept = RowLikelihood(self.design, self._sample, self.family).null().intercept
        for _ in range(50):
            point = self._null = self.at(float(intercept), beta, _NONE)
            if not varies or abs(point.shift) < 1e-10:
                break
            intercept, self._reference = intercept + np.clip(point.shift, -2.0, 2.0), None
        return point

    def at(self, intercept: float, beta: Floats, blocks: Ints) -> SummedPoint:
        where, here = (intercept, beta.copy(), blocks), np.r_[intercept, beta]
        if (
            self.is_cheap
            or self._reference is None
            or np.linalg.norm(here - self._reference) > _STALE
        ):
            found = self._renew(where, self.known)
        else:
            found = self.expand(where, _NONE, _NONE)
        return SummedPoint(self, intercept, found | {"where": where})

    def _renew(self, where: tuple[float, Floats, Ints], blocks: Ints) -> Sums:
        self.second, self.known = self.expand(where, blocks, blocks), blocks
        self._reference = np.r_[where[0], where[1]]
        return self.second

    def gram(self, point: SummedPoint, blocks: Ints) -> Floats:
        """Return the blocks' Gram matrix. If some are new, take a few more with them."""
        if not np.isin(blocks, self.known).all():
            others = self.runners_up(point.found["gradient"], blocks)
            self._renew(point.found["where"], np.r_[blocks, others[: 3 + len(blocks) // 2]])
        rows = self.design.within(blocks, self.known)
        return self.second["gram"][np.ix_(rows, rows)]
