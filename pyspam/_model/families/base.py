"""What every family gives to the other stages, with the defaults of a generalised linear model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._common.errors import SpamError
from pyspam._common.terms import Sample
from pyspam._model.links import Link

Labels = tuple[Any, ...]


class ResponseColumn(Protocol):
    """One variable on the left of the `~`, as the formula stage offers it to a family."""

    @property
    def name(self) -> str:
        """The variable as it was written."""

    @property
    def is_categorical(self) -> bool:
        """Whether it holds text, truth values or categories."""

    def numbers(self) -> Floats:
        """Return the values, finite or NaN. Raise a `SpamError` if they are not numbers."""

    def levels(self, unused: bool = False) -> Labels:
        """Return the distinct values in order, with any `unused` categories if they are wanted."""


class Derivatives(NamedTuple):
    """A loss L(η) and its derivatives in each row's η.

    Attributes
    ----------
    loss : half the weighted deviance, less `Family.saturated_loss`
    score : (rows,), the gradient with its sign turned, −∂L/∂η
    curvature : (rows,), the expected ∂²L/∂η², which is the working weight of local scoring
    """

    loss: float
    score: Floats
    curvature: Floats


@dataclass(frozen=True)
class Family(ABC):
    """A distribution of the response, with a link.

    A subclass gives `name`, a default `link`, `variance`, `unit_loss`, `unit_saturated` and
    `likelihood_constant`, and sets whichever declarations differ from those below. No other code
    asks for a family's name, except to show or save it.

    Attributes
    ----------
    mean_bounds : the least and the largest mean, and so the range of the response
    canonical_link : the class of the link for which dμ/dη equals the variance, if it is at hand
    is_quadratic : whether the loss is its own second-order expansion, with the prior weights as
        its curvature. One step of local scoring is then exact.
    has_intercept : false if adding a constant to η leaves the loss unchanged
    has_dispersion : whether the variance is φ·V(μ) for a φ that must be estimated
    sums_over_rows : whether the loss is a sum with a part from each row, as Dask needs
    has_classes : whether the response is the share of successes, the second of two classes
    pair_function : the function that may join two columns on the left of the `~`
    rows_per_df : the rows that each degree of freedom needs before the family's tests hold
    """

    link: Link

    name: ClassVar[str]
    mean_bounds: ClassVar[tuple[float, float]] = (-np.inf, np.inf)
    canonical_link: ClassVar[type[Link] | None] = None
    is_quadratic: ClassVar[bool] = False
    has_intercept: ClassVar[bool] = True
    has_dispersion: ClassVar[bool] = False
    sums_over_rows: ClassVar[bool] = True
    has_classes: ClassVar[bool] = False
    pair_function: ClassVar[str | None] = None
    rows_per_df: ClassVar[int] = 5

    # Reading the response

    def response_labels(self, column: ResponseColumn, has_weights: bool) -> Labels | None:
        """Return the labels that are coded 0, 1, ..., or None if the response is a number."""
        levels = column.levels() if column.is_categorical else ()
        words = [level for level in levels if isinstance(level, str)]
        if words:
            example = next((word for word in words if not _is_number(word)), words[0])
            raise SpamError(
                f"The response {column.name} holds the text {example!r}. Convert it to numbers, "
                "or use family='binomial' for two labels."
            )
        return None

    def read_response(self, columns: list[ResponseColumn]) -> tuple[Floats, Floats | None]:
        """Return y, NaN where it is missing, and each row's number of trials if there are any."""
        (column,) = columns
        return numbers_within(column, *self.mean_bounds), None

    def response_notes(self, name: str, sample: Sample) -> list[str]:
        """Return a sentence for each sign that the response or weights do not suit the family."""
        return []

    # The likelihood

    @abstractmethod
    def variance(self, mean: Floats) -> Floats:
        """Return the variance function V(μ), which must be positive."""

    @abstractmethod
    def unit_loss(self, y: Floats, eta: Floats) -> Floats:
        """Return the part of each row's deviance that depends on η."""

    @abstractmethod
    def unit_saturated(self, y: Floats) -> Floats:
        """Return the rest of each row's deviance, which is computed only once."""

    @abstractmethod
    def likelihood_constant(self, sample: Sample) -> float:
        """Return the part of −2·log-likelihood that depends on neither the fit nor φ.

        Without a dispersion, −2·log-likelihood is the deviance D plus this. With one it is
        D/φ + n·log(2πφ) plus this, which is Σ log(V(y)/w) in the saddlepoint approximation.
        """

    def unit_deviance(self, y: Floats, eta: Floats) -> Floats:
        """Return each row's deviance, before its weight."""
        return self.unit_loss(y, eta) + self.unit_saturated(y)

    def saturated_loss(self, y: Floats, weights: Floats) -> float:
        """Return what `Derivatives.loss` lacks of half the weighted deviance."""
        return 0.5 * weighted_sum(weights, self.unit_saturated(y))

    def derivatives(self, y: Floats, weights: Floats, eta: Floats) -> Derivatives:
        """Return the loss at η, with score w·(y − μ)·μ′/V and curvature w·μ′²/V, for μ′ = dμ/dη."""
        mean = self.link.mean(eta)
        variance = self.variance(mean)
        loss = 0.5 * weighted_sum(weights, self.unit_loss(y, eta))
        if type(self.link) is self.canonical_link:
            return Derivatives(loss, weights * (y - mean), weights * variance)
        slope = self.link.slope(eta)
        scaled = weights * slope / variance
        return Derivatives(loss, scaled * (y - mean), scaled * slope)

    def working_residual(self, y: Floats, eta: Floats) -> Floats:
        """Return (y − μ) / (dμ/dη): the residual on the scale of η."""
        return (y - self.link.mean(eta)) / self.link.slope(eta)


def weighted_sum(weights: Floats, values: Floats) -> float:
    """Return Σ w·v without BLAS, whose threads would make the last digits vary."""
    return float(np.einsum("i,i", weights, values))


def numbers_within(column: ResponseColumn, low: float, high: float) -> Floats:
    """Return a column's numbers, having checked that they lie from `low` to `high`."""
    values = column.numbers()
    if (values < low).any():
        limit = "negative" if low == 0.0 else f"below {low:g}"
        raise SpamError(
            f"{column.name} cannot be {limit}, but holds {np.nanmin(values):g}. Correct it."
        )
    if (values > high).any():
        raise SpamError(
            f"The response {column.name} must be from {low:g} to {high:g}, not "
            f"{values[values > high][0]:g}. Recode it."
        )
    return values


def log_factorial(x: Floats) -> Floats:
    """Return log Γ(x + 1)."""
    from scipy.special import gammaln

    return gammaln(x + 1.0)


def x_log_x(x: Floats) -> Floats:
    """Return x·log x, which is 0 at 0."""
    return x * np.log(np.where(x > 0.0, x, 1.0))


def _is_number(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True
