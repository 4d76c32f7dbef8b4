"""The Tweedie family."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._common.errors import SpamError
from pyspam._common.terms import Sample
from pyspam._common.validation import require_positive
from pyspam._model.distributions import CompoundGamma, Distribution
from pyspam._model.families.base import Family
from pyspam._model.links import EDGE, LINKS, Link

DEFAULT_POWER = 1.5
_SERIES_REACH = 15  # strides on each side of the largest term: over seven standard deviations


@dataclass(frozen=True)
class Tweedie(Family):
    """A poisson number of gamma amounts, which can be zero. The variance is φ·μᵖ, for 1 < p < 2.

    A row's deviance is 2·[y²⁻ᵖ/((1 − p)·(2 − p)) − y·μ¹⁻ᵖ/(1 − p) + μ²⁻ᵖ/(2 − p)].
    """

    link: Link = LINKS["log"]
    power: float = DEFAULT_POWER

    name = "tweedie"
    links = ("log", "inverse", "identity")
    mean_bounds = (0.0, np.inf)
    has_dispersion = True

    def __post_init__(self) -> None:
        require_positive("power", self.power)
        if not 1.0 < self.power < 2.0:
            raise SpamError(
                f"power must lie between 1 and 2, not {self.power!r}. For those ends, use "
                "family='quasipoisson' or 'gamma'."
            )

    @property
    def parameters(self) -> dict[str, Any]:
        return {"power": float(self.power)}

    @property
    def description(self) -> str:
        return f"{super().description}, power {self.power:g}"

    def variance(self, mean: Floats) -> Floats:
        return np.maximum(mean, EDGE**2) ** self.power

    def unit_loss(self, y: Floats, eta: Floats) -> Floats:
        p = self.power
        mean = np.maximum(self.mean(eta), EDGE**2)
        return 2.0 * mean ** (1.0 - p) * (mean / (2.0 - p) - y / (1.0 - p))

    def unit_saturated(self, y: Floats) -> Floats:
        p = self.power
        return 2.0 * y ** (2.0 - p) / ((1.0 - p) * (2.0 - p))

    def curvature_ratio(self, y: Floats, mean: Floats) -> Floats:
        return 2.0 - self.power + (self.power - 1.0) * y / mean

    def distribution(self, mean: Floats, weights: Floats, dispersion: float) -> Distribution:
        p = self.power
        mean = np.maximum(mean, EDGE**2)
        rate = weights * mean ** (2.0 - p) / (dispersion * (2.0 - p))
        shape = (2.0 - p) / (p - 1.0)
        return CompoundGamma(rate, shape, mean / (rate * shape))

    def dispersion_constant(self, sample: Sample, dispersion: float) -> float:
        """Sum the density at μ = y over the number of amounts. A zero has probability 1 there."""
        p = self.power
        is_positive = sample.y > 0.0
        y = sample.y[is_positive]
        rate = sample.weights[is_positive] * y ** (2.0 - p) / (dispersion * (2.0 - p))
        return -2.0 * float(np.sum(_log_series(rate, (2.0 - p) / (p - 1.0)) - np.log(y)))


def _log_series(rate: Floats, shape: float) -> Floats:
    """Return log Σ_j Poisson(j; r)·(r·a)^(j·a)·exp(−r·a)/Γ(j·a), for the rate r and the shape a.

    The terms form a bell about j = r. Where it is wide, one term a standard deviation gives the
    sum to nine digits.
    """
    from scipy.special import gammaln

    stride = np.maximum(np.floor(np.sqrt(rate / (1.0 + shape))), 1.0)
    first = np.maximum(np.round(rate) - _SERIES_REACH * stride, 1.0)
    log_base = np.log(rate) + shape * np.log(rate * shape)
    total = np.full(len(rate), -np.inf)
    for k in range(2 * _SERIES_REACH + 1):
        j = first + k * stride
        total = np.logaddexp(total, j * log_base - gammaln(j + 1.0) - gammaln(j * shape))
    return total + np.log(stride) - rate * (1.0 + shape)
