"""Response distributions, each with its canonical link."""

from abc import ABC, abstractmethod

import numpy as np

from pyspam._terms import Floats

_EDGE = 1e-10  # keeps a constant response's link, and every working weight, finite


class Family(ABC):
    """A likelihood. All methods work row by row; the caller applies the weights."""

    name: str
    link_name: str
    quadratic = False  # whether the deviance is exactly its own second-order expansion

    @abstractmethod
    def link(self, mean: float) -> float:
        """Return the linear predictor that has this mean."""

    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """Return the inverse link."""

    @abstractmethod
    def variance(self, mean: Floats) -> Floats:
        """Return the variance at this mean, which is also the working weight."""

    @abstractmethod
    def loss(self, y: Floats, eta: Floats) -> Floats:
        """Return the deviance, less `saturated(y)`."""

    def saturated(self, y: Floats) -> Floats:
        """Return the part of the deviance that does not depend on the fit."""
        return np.zeros_like(y)

    @abstractmethod
    def likelihood_constant(self, y: Floats, weights: Floats) -> float:
        """Return the part of -2·log-likelihood that depends on neither the fit nor the scale."""


class Gaussian(Family):
    """Any real response; identity link; the deviance is (y - μ)²."""

    name, link_name, quadratic = "gaussian", "identity", True

    def link(self, mean: float) -> float:
        return mean

    def mean(self, eta: Floats) -> Floats:
        return eta

    def variance(self, mean: Floats) -> Floats:
        return np.ones_like(mean)

    def loss(self, y: Floats, eta: Floats) -> Floats:
        return np.square(y - eta)

    def likelihood_constant(self, y: Floats, weights: Floats) -> float:
        return -float(np.log(weights).sum())


class Binomial(Family):
    """Proportions; logit link; the deviance is 2[y log(y/μ) + (1 - y) log((1 - y)/(1 - μ))]."""

    name, link_name = "binomial", "logit"

    def link(self, mean: float) -> float:
        return float(np.log(max(mean, _EDGE) / max(1.0 - mean, _EDGE)))

    def mean(self, eta: Floats) -> Floats:
        return 1.0 / (1.0 + np.exp(np.minimum(-eta, 700.0)))

    def variance(self, mean: Floats) -> Floats:
        return np.maximum(mean * (1.0 - mean), _EDGE)

    def loss(self, y: Floats, eta: Floats) -> Floats:
        return 2.0 * (np.log1p(np.exp(-np.abs(eta))) + np.maximum(eta, 0.0) - y * eta)

    def saturated(self, y: Floats) -> Floats:
        return 2.0 * (_x_log_x(y) + _x_log_x(1.0 - y))

    def likelihood_constant(self, y: Floats, weights: Floats) -> float:
        mixed = (y > 0.0) & (y < 1.0)
        y, trials = y[mixed], weights[mixed]
        ways = (
            _log_factorial(trials) - _log_factorial(trials * y) - _log_factorial(trials * (1 - y))
        )
        return -float(np.sum(2.0 * ways + trials * self.saturated(y)))


class Poisson(Family):
    """Counts; log link; the deviance is 2[y log(y/μ) - y + μ]."""

    name, link_name = "poisson", "log"

    def link(self, mean: float) -> float:
        return float(np.log(mean if mean > 0.0 else _EDGE))

    def mean(self, eta: Floats) -> Floats:
        return np.exp(np.minimum(eta, 300.0))

    def variance(self, mean: Floats) -> Floats:
        return np.maximum(mean, _EDGE**2)

    def loss(self, y: Floats, eta: Floats) -> Floats:
        return 2.0 * (self.mean(eta) - y * eta)

    def saturated(self, y: Floats) -> Floats:
        return 2.0 * (_x_log_x(y) - y)

    def likelihood_constant(self, y: Floats, weights: Floats) -> float:
        return float(np.sum(weights * (2.0 * _log_factorial(y) - self.saturated(y))))


def _log_factorial(x: Floats) -> Floats:
    from scipy.special import gammaln

    return gammaln(x + 1.0)


def _x_log_x(x: Floats) -> Floats:
    return x * np.log(np.where(x > 0.0, x, 1.0))


FAMILIES: dict[str, Family] = {f.name: f for f in (Gaussian(), Binomial(), Poisson())}
