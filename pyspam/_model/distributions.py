"""The distribution of each row's response, for prediction intervals and quantile residuals."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyspam._common.arrays import Floats

LEAST_CHANCE = 1e-15  # that can be told from 1 when it is taken from 1
_WHOLE = 1e-6  # a count may be this far from a whole number, having been divided by its trials
_BISECTIONS = 32  # which leave a quantile right to about nine digits
_POISSON_REACH = 7.0  # standard deviations, beyond which a poisson number has no mass to speak of


class Distribution(ABC):
    """A distribution for each row."""

    @abstractmethod
    def quantile(self, z: Floats) -> Floats:
        """Return the quantile at the probability Φ(z)."""

    @abstractmethod
    def chance_below(self, y: Floats) -> tuple[Floats, Floats]:
        """Return P(Y < y) and P(Y ≤ y), which differ where y itself has a probability."""

    def allows(self, y: Floats) -> bool:
        """Return whether values within the family's bounds are all possible ones."""
        return True


@dataclass(frozen=True)
class Normal(Distribution):
    """The normal distribution."""

    mean: Floats
    deviation: Floats

    def quantile(self, z: Floats) -> Floats:
        return self.mean + z * self.deviation

    def chance_below(self, y: Floats) -> tuple[Floats, Floats]:
        chance = normal_chance((y - self.mean) / self.deviation)
        return chance, chance


@dataclass(frozen=True)
class Amounts(Distribution):
    """A continuous distribution of `scipy.stats`."""

    frozen: Any

    def quantile(self, z: Floats) -> Floats:
        return self.frozen.ppf(normal_chance(z))

    def chance_below(self, y: Floats) -> tuple[Floats, Floats]:
        chance = self.frozen.cdf(y)
        return chance, chance


@dataclass(frozen=True)
class Counts(Distribution):
    """A discrete distribution of `scipy.stats`, over the number of `trials`."""

    frozen: Any
    trials: Floats | float = 1.0

    def quantile(self, z: Floats) -> Floats:
        return np.maximum(self.frozen.ppf(normal_chance(z)), 0.0) / self.trials

    def chance_below(self, y: Floats) -> tuple[Floats, Floats]:
        count = np.round(y * self.trials)
        return self.frozen.cdf(count - 1.0), self.frozen.cdf(count)

    def allows(self, y: Floats) -> bool:
        return are_whole(self.trials) and are_whole(y * self.trials)


@dataclass(frozen=True)
class CompoundGamma(Distribution):
    """The sum of a poisson number of gamma amounts, each with this `shape` and `scale`."""

    rate: Floats
    shape: float
    scale: Floats

    def quantile(self, z: Floats) -> Floats:
        chance = normal_chance(z)
        mean = self.rate * self.shape * self.scale
        variance = mean * (1.0 + self.shape) * self.scale
        low = np.zeros_like(mean)
        high = mean + np.sqrt(variance * chance / (1.0 - chance))  # by Cantelli's inequality
        for _ in range(_BISECTIONS):
            middle = 0.5 * (low + high)
            is_short = self._cumulative(middle) < chance
            low = np.where(is_short, middle, low)
            high = np.where(is_short, high, middle)
        return np.where(np.exp(-self.rate) >= chance, 0.0, high)

    def chance_below(self, y: Floats) -> tuple[Floats, Floats]:
        chance = self._cumulative(y)
        return np.where(y > 0.0, chance, 0.0), chance

    def _cumulative(self, y: Floats) -> Floats:
        from scipy.special import gammainc

        total = np.exp(-self.rate)  # of no amount at all
        for number, chance in self._numbers_of_amounts():
            total += chance * gammainc(number * self.shape, y / self.scale)
        return total

    def _numbers_of_amounts(self) -> Iterator[tuple[Floats, Floats]]:
        """Yield the likely numbers, with their chances. One stands for its close neighbours."""
        from scipy.special import gammaln

        stride = np.maximum(np.floor(np.sqrt(self.rate / (1.0 + self.shape))), 1.0)
        reach = math.ceil(2.0 * _POISSON_REACH * math.sqrt(1.0 + self.shape))
        first = np.maximum(np.round(self.rate) - reach * stride, 1.0)
        for k in range(2 * reach + 1):
            number = first + k * stride
            log_chance = number * np.log(self.rate) - self.rate - gammaln(number + 1.0)
            yield number, stride * np.exp(log_chance)


def are_whole(values: Floats | float) -> bool:
    """Return whether no value has a fractional part. NaN has none."""
    return not (np.abs(values - np.round(values)) > _WHOLE).any()


def normal_chance(z: Floats) -> Floats:
    """Return Φ(z), short of 0 and 1."""
    from scipy.special import ndtr

    return np.clip(ndtr(z), LEAST_CHANCE, 1.0 - LEAST_CHANCE)
