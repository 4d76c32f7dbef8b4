"""Link functions: η = g(μ) ties the linear predictor η to the mean μ."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from pyspam._common.arrays import Floats

# A mean is kept this far from the edge of its range, so that a constant response has a finite η
# and every working weight is positive.
EDGE = 1e-10
_LARGEST_EXPONENT = 700.0  # exp overflows just above this
_LARGEST_LOG_MEAN = 300.0  # the square of the mean must not overflow either


@dataclass(frozen=True)
class Link(ABC):
    """A link g, with its inverse and the slope of that inverse."""

    name: ClassVar[str]

    @abstractmethod
    def eta(self, mean: float) -> float:
        """Return g(μ)."""

    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """Return g⁻¹(η)."""

    @abstractmethod
    def slope(self, eta: Floats) -> Floats:
        """Return dμ/dη."""


class Identity(Link):
    """η = μ."""

    name = "identity"

    def eta(self, mean: float) -> float:
        return mean

    def mean(self, eta: Floats) -> Floats:
        return eta

    def slope(self, eta: Floats) -> Floats:
        return np.ones_like(eta)


class Logit(Link):
    """η = log(μ / (1 − μ))."""

    name = "logit"

    def eta(self, mean: float) -> float:
        return float(np.log(max(mean, EDGE) / max(1.0 - mean, EDGE)))

    def mean(self, eta: Floats) -> Floats:
        return 1.0 / (1.0 + np.exp(np.minimum(-eta, _LARGEST_EXPONENT)))

    def slope(self, eta: Floats) -> Floats:
        mean = self.mean(eta)
        return np.maximum(mean * (1.0 - mean), EDGE)


class Log(Link):
    """η = log μ."""

    name = "log"

    def eta(self, mean: float) -> float:
        return float(np.log(mean if mean > 0.0 else EDGE))

    def mean(self, eta: Floats) -> Floats:
        return np.exp(np.minimum(eta, _LARGEST_LOG_MEAN))

    def slope(self, eta: Floats) -> Floats:
        return np.maximum(self.mean(eta), EDGE**2)
