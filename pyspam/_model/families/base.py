"""What every family gives to the other stages, with the defaults of a generalised linear model."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from pyspam._common.arrays import Floats, Ints, Mask
from pyspam._common.errors import SpamError
from pyspam._common.terms import Sample
from pyspam._model.distributions import Distribution
from pyspam._model.links import EDGE, LINKS, Link, Log

Labels = tuple[Any, ...]

_CANCELLED = 1e-13  # of the two parts of a deviance, in their difference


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


class Response(NamedTuple):
    """The left-hand side as numbers, NaN where it is missing. The fields are those of `Sample`."""

    y: Floats
    trials: Floats | None = None
    time: Floats | None = None
    start: Floats | None = None


class Derivatives(NamedTuple):
    """A loss L(η) and its derivatives in each row's η.

    Attributes
    ----------
    loss : half the weighted deviance, less `Family.saturated_loss`; infinite if a mean is
        outside the family's bounds
    score : (rows,), the gradient with its sign turned, −∂L/∂η
    curvature : (rows,), the expected ∂²L/∂η², which is the working weight of local scoring
    """

    loss: float
    score: Floats
    curvature: Floats


@dataclass(frozen=True)
class Family(ABC):
    """A distribution of the response, with a link.

    A subclass gives `name`, a default `link`, `variance`, `unit_loss` and `unit_saturated`, and
    sets whichever declarations differ from those below. No other code asks for a family's name,
    except to show or save it.

    Attributes
    ----------
    is_cautious : whether `newton_derivatives` keeps a surprising row from promising too much
    links : the names of the links that it takes
    mean_bounds : the least and the largest mean, and so the range of the response
    canonical_link : the class of the link for which dμ/dη equals the variance, if it is at hand
    has_intercept : false if adding a constant to η leaves the loss unchanged
    has_dispersion : whether the variance is φ·V(μ) for a φ that must be estimated
    profiles_dispersion : whether D/n is the φ of largest likelihood. Otherwise φ is estimated from
        Pearson's statistic, and the likelihood is taken at that estimate.
    has_likelihood : false for a quasi-likelihood, which has only a mean and a variance
    has_risk_sets : whether the response is a time to an event. The loss then compares the rows that
        are at risk together, and is no sum with a part from each row.
    has_classes : whether the response is a class, or the share of the second of two classes
    if_overdispersed : what to use instead, if the response may vary more than the family allows
    pair_function : the function that may join several columns on the left of the `~`
    rows_per_df : the rows that each degree of freedom needs before the family's tests hold
    """

    link: Link
    is_cautious: bool = field(default=False, kw_only=True, compare=False, repr=False)

    name: ClassVar[str]
    links: ClassVar[tuple[str, ...]] = ()
    mean_bounds: ClassVar[tuple[float, float]] = (-np.inf, np.inf)
    canonical_link: ClassVar[type[Link] | None] = None
    has_intercept: ClassVar[bool] = True
    has_dispersion: ClassVar[bool] = False
    profiles_dispersion: ClassVar[bool] = False
    has_likelihood: ClassVar[bool] = True
    has_risk_sets: ClassVar[bool] = False
    has_classes: ClassVar[bool] = False
    if_overdispersed: ClassVar[str | None] = None
    pair_function: ClassVar[str | None] = None
    rows_per_df: ClassVar[int] = 5

    @property
    def is_quadratic(self) -> bool:
        """Whether the loss is its own second-order expansion, under the prior weights.

        One step of local scoring is then exact.
        """
        return False

    @property
    def n_curves(self) -> int:
        """The number of curves of a term. If there are several, they are the last axis of η."""
        return 1

    @property
    def n_free_curves(self) -> int:
        """The multiple of one curve's df that a term has. Several curves sum to zero."""
        return max(self.n_curves - 1, 1)

    @property
    def intercept_df(self) -> int:
        """The degrees of freedom of the model without terms."""
        return self.n_free_curves if self.has_intercept else 0

    @property
    def is_discrete(self) -> bool:
        """Whether y is one of a few codes, which a split of the rows should share out evenly."""
        return self.has_classes or self.has_risk_sets

    @property
    def has_working_weights(self) -> bool:
        """Whether one weight a row is all of the loss's Hessian, as Dask and kernels need."""
        return self.n_curves == 1 and not self.has_risk_sets

    @property
    def parameters(self) -> dict[str, Any]:
        """The parameters of the variance, as they are saved."""
        return {}

    @property
    def description(self) -> str:
        """The family in words, for a summary."""
        return f"{self.name}, {self.link.name} link"

    def with_link(self, name: object) -> "Family":
        """Return the family with the link of this name, which must be one that it takes."""
        if not self.links:
            raise SpamError(f"family={self.name!r} has no choice of link. Leave link= out.")
        if not (isinstance(name, str) and name in self.links):
            allowed = ", ".join(map(repr, self.links))
            raise SpamError(f"family={self.name!r} has no link={name!r}. Choose from {allowed}.")
        return replace(self, link=LINKS[name])

    def for_rows(self, sample: Sample) -> "Family":
        """Return the family whose likelihood is of these rows. One with risk sets sorts them."""
        return self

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

    def with_labels(self, labels: Labels) -> "Family":
        """Return the family of a response that has these labels."""
        return self

    def read_response(self, columns: list[ResponseColumn]) -> Response:
        """Return the response, having checked each value."""
        (column,) = columns
        return Response(numbers_within(column, *self.mean_bounds))

    def require_fittable(self, name: str, sample: Sample, labels: Labels | None) -> None:
        """Refuse rows whose responses are each allowed, but cannot be fitted together."""
        return

    def response_varies(self, sample: Sample) -> bool:
        """Return whether the response leaves anything to explain."""
        return bool(np.ptp(sample.y) > 0.0)

    def informative_rows(self, sample: Sample) -> int:
        """Return the number of rows against which degrees of freedom are counted."""
        return len(sample.y)

    def response_notes(self, name: str, sample: Sample) -> list[str]:
        """Return a sentence for each sign that the response or weights do not suit the family."""
        return []

    # The mean

    @property
    def can_leave_range(self) -> bool:
        """Whether the link takes some η to a mean that the family does not allow."""
        low, high = self.mean_bounds
        return self.link.mean_bounds[0] < low or self.link.mean_bounds[1] > high

    def is_out_of_range(self, eta: Floats) -> Mask:
        """Return whether each η gives a mean that the family does not allow."""
        low, high = self.mean_bounds
        mean = self.link.mean(eta)
        return (mean < low) | (mean > high)

    def mean(self, eta: Floats) -> Floats:
        """Return the expected response μ, within the family's bounds."""
        mean = self.link.mean(eta)
        if not self.can_leave_range:
            return mean
        low, high = self.mean_bounds
        return np.clip(mean, low + EDGE**2, high - EDGE)

    def log_mean(self, eta: Floats) -> Floats:
        """Return log μ."""
        return eta if isinstance(self.link, Log) else np.log(self.mean(eta))

    def observed(self, y: Floats) -> Floats:
        """Return the response in the shape of its mean."""
        return y

    def by_curve(self, values: Floats) -> Floats:
        """Return the versions of a `Predictor`, with a last axis for the curves if need be."""
        if self.n_curves == 1:
            return values
        return values.reshape(*values.shape[:-1], values.shape[-1] // self.n_curves, self.n_curves)

    def likeliest_class(self, eta: Floats) -> Ints:
        """Return the code of each row's likeliest class, for a family that has classes."""
        return (eta > self.link.eta(0.5)).astype(np.int64)

    def misclassified(self, y: Floats, eta: Floats) -> Floats:
        """Return the share of each row that is not in its likeliest class."""
        return np.where(self.likeliest_class(eta), 1.0 - y, y)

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

    def likelihood_constant(self, sample: Sample) -> float:
        """Return the part of −2·log-likelihood that depends on neither the fit nor φ.

        Without a dispersion, −2·log-likelihood is the deviance D plus this. With one that is
        profiled, it is D/φ + n·log(2πφ) plus this.
        """
        return 0.0

    def dispersion_constant(self, sample: Sample, dispersion: float) -> float:
        """Return −2·log-likelihood less D/φ, for a dispersion φ that is not profiled."""
        return 0.0

    def unit_deviance(self, y: Floats, eta: Floats) -> Floats:
        """Return each row's deviance, before its weight."""
        return self.unit_loss(y, eta) + self.unit_saturated(y)

    def deviance(self, y: Floats, weights: Floats, eta: Floats) -> float:
        """Return the deviance of all the rows."""
        return weighted_sum(weights, self.unit_deviance(y, eta))

    def pearson(self, y: Floats, weights: Floats, eta: Floats) -> float:
        """Return Pearson's statistic, Σ w·(y − μ)² / V(μ)."""
        mean = self.mean(eta)
        return float(np.sum(weights * ((y - mean) ** 2 / self.variance(mean))))

    def saturated_loss(self, y: Floats, weights: Floats) -> float:
        """Return what `Derivatives.loss` lacks of half the weighted deviance."""
        return 0.5 * weighted_sum(weights, self.unit_saturated(y))

    def loss(self, y: Floats, weights: Floats, eta: Floats) -> float:
        """Return `Derivatives.loss` alone, with any mean outside the bounds taken on them."""
        return 0.5 * weighted_sum(weights, self.unit_loss(y, eta))

    def score(self, y: Floats, weights: Floats, eta: Floats) -> Floats:
        """Return `Derivatives.score` alone."""
        if type(self.link) is self.canonical_link:
            return weights * (y - self.mean(eta))
        return self.derivatives(y, weights, eta).score

    def derivatives(self, y: Floats, weights: Floats, eta: Floats) -> Derivatives:
        """Return the loss at η, with score w·(y − μ)·μ′/V and curvature w·μ′²/V, for μ′ = dμ/dη."""
        mean = self.mean(eta)
        variance = self.variance(mean)
        loss = self.loss(y, weights, eta)
        if self.can_leave_range and self.is_out_of_range(eta).any():
            loss = np.inf
        if type(self.link) is self.canonical_link:
            return Derivatives(loss, weights * (y - mean), weights * variance)
        slope = self.link.slope(eta)
        scaled = weights * slope / variance
        return Derivatives(loss, scaled * (y - mean), scaled * slope)

    def newton_derivatives(self, y: Floats, weights: Floats, eta: Floats) -> Derivatives:
        """Return `derivatives`, with the observed curvature where that is surely positive.

        A y far above its mean has much more than the expected one, on which steps overshoot.
        """
        derivatives = self.derivatives(y, weights, eta)
        curvature = derivatives.curvature
        if isinstance(self.link, Log) and self.canonical_link is not Log:
            curvature = curvature * self.curvature_ratio(y, np.maximum(self.mean(eta), EDGE**2))
        if self.is_cautious:
            least = self.cautious_curvature(y, weights, eta, derivatives.score)
            curvature = np.maximum(curvature, least)
        return derivatives._replace(curvature=curvature)

    def cautious_curvature(self, y: Floats, weights: Floats, eta: Floats, score: Floats) -> Floats:
        """Return the curvature at which each row's expansion can fall by twice its loss.

        An event that had next to no chance has a score near 1 and next to no curvature. Its
        expansion would promise a gain without end to any curve that can single it out.
        """
        deviance = self.unit_deviance(y, eta)
        # The deviance of a row that is fitted closely is mostly rounding error.
        rounding = _CANCELLED * np.abs(self.unit_saturated(y)) + np.finfo(float).eps
        return score * (score / weights) / (2.0 * (np.abs(deviance) + rounding))

    def curvature_ratio(self, y: Floats, mean: Floats) -> Floats | float:
        """Return the observed curvature over the expected under the log link, or 1 to keep that."""
        return 1.0

    def working_residual(self, y: Floats, eta: Floats) -> Floats:
        """Return (y − μ) / (dμ/dη): the residual on the scale of η."""
        return (y - self.mean(eta)) / self.link.slope(eta)

    def distribution(self, mean: Floats, weights: Floats, dispersion: float) -> Distribution | None:
        """Return the distribution of each row's response, if the family has one to offer.

        The `weights` are precisions, or a binomial's trials. For counts they only repeat a row.
        """
        return None

    # A parameter of the variance, such as θ, that is estimated by maximum likelihood

    @property
    def estimates_parameter(self) -> bool:
        """Whether there is such a parameter, and the user has not given it."""
        return False

    def reestimated(self, sample: Sample, etas: Sequence[Floats]) -> "Family":
        """Return the family with the parameter that is likeliest at these draws of η."""
        return self.at_root(lambda trial: sum(trial.parameter_score(sample, eta) for eta in etas))

    def parameter_score(self, sample: Sample, eta: Floats) -> float:
        """Return the log-likelihood's derivative in the parameter, which is a sum over rows."""
        return 0.0

    def at_root(self, score: Callable[["Family"], float]) -> "Family":
        """Return the family at whose parameter `score`, a sum of `parameter_score`, is zero."""
        return self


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


def refuse_stray_value(column: ResponseColumn, rule: str) -> None:
    """Refuse a column of codes that breaks `rule` by a lone large number, as a row of totals does.

    To take that number for a further code would be false advice.
    """
    if column.is_categorical:
        return
    numbers = column.numbers()
    values, counts = np.unique(numbers[~np.isnan(numbers)], return_counts=True)
    if len(values) < 3 or counts[-1] > 1:
        return
    is_total = values[-1] == values[:-1] @ counts[:-1]
    if is_total or (values[-1] > values[-2] + 1.0 and (counts[:-1] > 1).all()):
        cure = "Correct it, or drop the row."
        if is_total:
            cure = "That is the sum of the others: drop the row of totals."
        raise SpamError(
            f"{rule}, but holds {values[-1]:g} in row {np.nanargmax(numbers)} (counted from 0). "
            f"{cure}"
        )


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
