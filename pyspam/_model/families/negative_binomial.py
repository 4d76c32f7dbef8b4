"""The negative binomial family."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._common.terms import Sample
from pyspam._common.validation import require_flag, require_positive
from pyspam._model.distributions import Counts, Distribution
from pyspam._model.families.base import Family, weighted_sum
from pyspam._model.families.poisson import fractional_count_notes
from pyspam._model.links import EDGE, LINKS, Link

# Counts that vary no more than poisson ones have their largest likelihood at θ = ∞. Beyond this
# limit the score is mostly rounding error.
_LARGEST_THETA = 1e6
_LEAST_THETA = 1e-4  # at which all but one count in a thousand are zero
_FIRST_STRIDE = 0.25  # in log θ, of the search for a change of sign. Each further one is doubled
_LOG_THETA_TOL = 1e-8


@dataclass(frozen=True)
class NegativeBinomial(Family):
    """Counts with variance μ + μ²/θ.

    A row's deviance is 2·[y·log(y/μ) − (y + θ)·log((y + θ)/(μ + θ))]. Unless θ `is_given`, `theta`
    is its latest estimate.
    """

    link: Link = LINKS["log"]
    theta: float = 1.0
    is_given: bool = False

    name = "negbin"
    links = ("log", "identity")
    mean_bounds = (0.0, np.inf)

    def __post_init__(self) -> None:
        require_positive("theta", self.theta)
        require_flag("is_given", self.is_given)

    @property
    def parameters(self) -> dict[str, Any]:
        return {"theta": float(self.theta), "is_given": self.is_given}

    @property
    def description(self) -> str:
        origin = "given" if self.is_given else "estimated"
        if self.theta == _LARGEST_THETA and not self.is_given:
            origin = "the limit: no overdispersion"
        return f"{super().description}, θ = {self.theta:.4g} ({origin})"

    def response_notes(self, name: str, sample: Sample) -> list[str]:
        return fractional_count_notes(name, sample)

    def variance(self, mean: Floats) -> Floats:
        return np.maximum(mean * (1.0 + mean / self.theta), EDGE**2)

    def unit_loss(self, y: Floats, eta: Floats) -> Floats:
        return self._loss_at(y, self.log_mean(eta))

    def unit_saturated(self, y: Floats) -> Floats:
        return np.where(y > 0.0, -self._loss_at(y, np.log(np.where(y > 0.0, y, 1.0))), 0.0)

    def _loss_at(self, y: Floats, log_mean: Floats) -> Floats:
        """Return 2·[θ·log(1 + μ/θ) + y·log(1 + θ/μ)], in which no large numbers cancel."""
        log_odds = log_mean - np.log(self.theta)
        shared = np.log1p(np.exp(-np.abs(log_odds)))
        above = shared + np.maximum(log_odds, 0.0)
        below = shared + np.maximum(-log_odds, 0.0)
        return 2.0 * (self.theta * above + y * below)

    def curvature_ratio(self, y: Floats, mean: Floats) -> Floats:
        return (y + self.theta) / (mean + self.theta)

    def likelihood_constant(self, sample: Sample) -> float:
        from scipy.special import betaln

        y = sample.y
        log_ways = -betaln(y + 1.0, self.theta) - np.log(y + self.theta)
        each = -2.0 * log_ways - self.unit_saturated(y)
        return weighted_sum(sample.weights, each)

    def distribution(self, mean: Floats, weights: Floats, dispersion: float) -> Distribution:
        from scipy.stats import nbinom

        return Counts(nbinom(self.theta, self.theta / (self.theta + mean)))

    @property
    def estimates_parameter(self) -> bool:
        return not self.is_given

    def parameter_score(self, sample: Sample, eta: Floats) -> float:
        """Return Σ w·[ψ(y + θ) − ψ(θ) − log(1 + μ/θ) + (μ − y)/(μ + θ)], for the digamma ψ."""
        from scipy.special import digamma

        y = sample.y
        theta = self.theta
        mean = self.mean(eta)
        each = digamma(y + theta) - digamma(theta) - np.log1p(mean / theta)
        return weighted_sum(sample.weights, each + (mean - y) / (mean + theta))

    def at_root(self, score: Callable[[Family], float]) -> Family:
        """Walk uphill in log θ from the latest estimate until the score turns, and then bisect."""
        from scipy.optimize import brentq

        if self.is_given:
            return self

        @cache
        def slope(log_theta: float) -> float:
            return score(replace(self, theta=float(np.exp(log_theta))))

        near = float(np.log(self.theta))
        rises = slope(near) > 0.0
        limit = _LARGEST_THETA if rises else _LEAST_THETA
        stride = _FIRST_STRIDE if rises else -_FIRST_STRIDE
        while near != np.log(limit):
            far = float(np.clip(near + stride, np.log(_LEAST_THETA), np.log(_LARGEST_THETA)))
            if (slope(far) > 0.0) != rises:
                root = brentq(slope, near, far, xtol=_LOG_THETA_TOL)
                return replace(self, theta=float(np.exp(root)))
            near = far
            stride *= 2.0
        return replace(self, theta=limit)
