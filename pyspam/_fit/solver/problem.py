"""What the solver asks of the data, whether its rows are at hand or only sums over them."""

from abc import ABC, abstractmethod

from pyspam._common.arrays import Floats, Ints
from pyspam._design.design import Design
from pyspam._kernels.layout import Curvature
from pyspam._model.families import Family


class Likelihood(ABC):
    """A design with its response.

    Attributes
    ----------
    n, weight : the number of rows, and the sum of their prior weights
    is_flat : whether the response and the offset are both constant
    has_rows : whether a point has a `residual` and `weights` for each row
    is_cheap : whether a further point costs too little to be worth avoiding
    """

    design: Design
    family: Family
    n: int
    weight: float
    is_flat: bool
    has_rows: bool
    is_cheap: bool

    @abstractmethod
    def constant(self) -> float:
        """Return the part of -2·log-likelihood that depends on neither the fit nor the scale."""

    @abstractmethod
    def null(self) -> "Point":
        """Return the best point without terms."""

    @abstractmethod
    def at(self, intercept: float, beta: Floats, blocks: Ints) -> "Point":
        """Return the point at these coefficients, which are zero outside `blocks`."""

    @abstractmethod
    def own_grams(self, groups: list[Ints]) -> list[Floats]:
        """Return the Gram matrix of each group of blocks, under the prior weights."""

    @abstractmethod
    def twin(self) -> "Likelihood":
        """Return the same likelihood, for a second solver to use in turns with the first."""


class Point(ABC):
    """The likelihood's expansion at one set of coefficients, with the intercept profiled out.

    Attributes
    ----------
    loss : deviance / (2 Σ weights)
    total : the sum of the working weights
    shift : the intercept's Newton step
    residual, weights : the weighted residual, which sums to zero, and the working weights
    """

    data: Likelihood
    intercept: float
    loss: float
    total: float
    shift: float
    residual: Floats
    weights: Floats

    @abstractmethod
    def project(self, blocks: Ints) -> Floats:
        """Return the gradient, filled in for these blocks at least."""

    @abstractmethod
    def curvature(self, blocks: Ints) -> Curvature:
        """Return the curvature, filled in for these blocks. The next point overwrites it."""

    @abstractmethod
    def gram(self, blocks: Ints) -> Floats:
        """Return the blocks' Gram matrix under the working weights, the intercept profiled out."""

    @abstractmethod
    def spread(self) -> float:
        """Return the root mean square of the response less its mean here."""

    @abstractmethod
    def margins(self) -> tuple[float, float, float]:
        """Return the least link where y > 0, the largest where y < 1, and the largest in size."""
