"""What the solver asks of the data, whether its rows are at hand or only sums over them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._common.terms import Sample
from pyspam._design.bases import NO_BLOCKS, BlockSet
from pyspam._design.design import Design
from pyspam._kernels.layout import Curvature
from pyspam._model.families import Family

Sums = dict[str, Any]

# Newton's method for the intercept beside a varying offset, from a start that is already close.
_INTERCEPT_TOL = 1e-10
_LONGEST_INTERCEPT_STEP = 2.0  # on a logit, a longer step can overshoot further each time
_MOST_INTERCEPT_STEPS = 50


class Coefficients(NamedTuple):
    """An intercept, and coefficients that are zero outside `blocks`."""

    intercept: float
    beta: Floats
    blocks: Ints


class Margins(NamedTuple):
    """How far a fit pushes two classes apart, on the scale of η."""

    least_success: float
    largest_failure: float
    largest_size: float


class Expansion(ABC):
    """The loss to second order about one set of coefficients, with the intercept profiled out.

    The loss is the deviance over twice the total weight.

    Attributes
    ----------
    intercept, loss : float
    total : float
        The sum of the working weights.
    shift : float
        The intercept's Newton step.
    eta, weights, residual : (rows,), or empty if the rows are not at hand
        The linear predictor; the working weights w; and w times the working residual after the
        intercept's step, which sums to zero.
    """

    intercept: float
    loss: float
    total: float
    shift: float
    eta: Floats
    weights: Floats
    residual: Floats

    @abstractmethod
    def products(self, blocks: Ints) -> Floats:
        """Return Ψᵀ·residual, the gradient with its sign turned, filled in for these blocks."""

    @abstractmethod
    def curvature(self, blocks: Ints) -> Curvature:
        """Return each block's own Hessian, filled in for these blocks."""

    @abstractmethod
    def gram(self, working: BlockSet) -> Floats:
        """Return the whole Hessian of these blocks, which must not be changed."""

    @abstractmethod
    def spread(self) -> float:
        """Return the root mean square of the rows' scores: of y − μ, for a canonical link."""

    @abstractmethod
    def margins(self) -> Margins:
        """Return the margins, for a family that has classes."""


class Likelihood(ABC):
    """A design with its response.

    Attributes
    ----------
    design, family
    sample : Sample
        The rows that `design` lies over: all of them if `has_rows`, and otherwise a survey.
    n, weight : int, float
        The number of rows in all the data, and the sum of their prior weights.
    mean_response : float
    response_varies, offset_varies : bool
    has_rows : bool
        Whether an expansion has a value for each row.
    is_cheap : bool
        Whether a further expansion costs too little to be worth avoiding.
    """

    design: Design
    family: Family
    sample: Sample
    n: int
    weight: float
    mean_response: float
    response_varies: bool
    offset_varies: bool
    has_rows: bool
    is_cheap: bool

    @abstractmethod
    def constant(self) -> float:
        """Return `Family.likelihood_constant` of all the rows."""

    @abstractmethod
    def expand(
        self, intercept: float, beta: Floats, blocks: Ints, near: Expansion | None = None
    ) -> Expansion:
        """Return the expansion at these coefficients, which are zero outside `blocks`.

        Where second derivatives are dear, it may borrow them from an expansion that is `near`.
        """

    @abstractmethod
    def sum_over_rows(self, task: Callable[["Likelihood"], Sums]) -> Sums:
        """Return the sums, key by key, of `task` on parts of the data that have their rows."""

    def own_grams(self, groups: list[Ints]) -> list[Floats]:
        """Return the Gram matrix of each group of blocks, under the prior weights."""
        return list(self.sum_over_rows(partial(_group_grams, groups)).values())

    @property
    def is_flat(self) -> bool:
        """Whether the intercept alone fits every row."""
        return not (self.response_varies or self.offset_varies)

    @cached_property
    def saturated_loss(self) -> float:
        """What the family's loss lacks of the deviance, for the rows of `sample`."""
        return self.family.saturated_loss(self.sample.y, self.design.weights)

    @cached_property
    def null(self) -> Expansion:
        """The expansion at the best fit without terms."""
        zeros = np.zeros(self.design.bases.width)
        if not self.family.has_intercept:
            return self.expand(0.0, zeros, NO_BLOCKS)
        expansion = self.expand(self._matching_intercept(), zeros, NO_BLOCKS)
        if not self.offset_varies or self.mean_response in self.family.mean_bounds:
            return expansion
        if self.family.is_quadratic:
            return self.expand(expansion.intercept + expansion.shift, zeros, NO_BLOCKS)
        for _ in range(_MOST_INTERCEPT_STEPS):
            if abs(expansion.shift) < _INTERCEPT_TOL:
                break
            step = float(
                np.clip(expansion.shift, -_LONGEST_INTERCEPT_STEP, _LONGEST_INTERCEPT_STEP)
            )
            expansion = self.expand(expansion.intercept + step, zeros, NO_BLOCKS)
        return expansion

    def _matching_intercept(self) -> float:
        """Return the intercept at which the means of `sample` average to the mean response."""
        link = self.family.link
        offset = self.sample.offset
        centre = link.eta(self.mean_response)
        if np.ptp(offset) == 0.0:
            return centre - float(offset[0])
        if self.family.is_quadratic:
            return centre - float(np.average(offset, weights=self.sample.weights))
        from scipy.optimize import brentq

        target = link.mean(np.array(centre))

        def excess(intercept: float) -> float:
            return float(self.sample.weights @ (link.mean(offset + intercept) - target))

        return brentq(excess, centre - offset.max() - 1.0, centre - offset.min() + 1.0, xtol=1e-14)


def _group_grams(groups: list[Ints], part: Likelihood) -> Sums:
    design = part.design
    return {str(k): design.gram(own, own, design.weights) for k, own in enumerate(groups)}
