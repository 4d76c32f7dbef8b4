"""The shape of a noise that is not normal, as the quantiles of its standardised residuals."""

from dataclasses import dataclass

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._model.distributions import Distribution, normal_chance

_SCORE_STEP = 0.25  # between the normal scores at which quantiles are held
_LEAST_SLOPE = 0.05  # of a tail, in standard deviations for each unit of score: none ends abruptly
# A normal sample passes this Jarque–Bera statistic about once in a hundred, from 30 rows up.
_NOT_NORMAL = 13.0
# Among very many rows that statistic shows anything. Some quantile within the next many standard
# deviations must also be off by this many.
_NOTABLE_REACH = 2.5
_NOTABLE_DISTANCE = 0.06
_BULK_REACH = 1.5  # in normal scores, within which outliers have no say


@dataclass(frozen=True)
class Shape:
    """A distribution with a mean square of about 1, whose quantile at Φ(`scores`) is `values`.

    It is linear in the score between them, and beyond them as in their outermost unit.
    """

    scores: Floats
    values: Floats

    @classmethod
    def of(cls, residuals: Floats, has_outliers: bool = False) -> "Shape | None":
        """Return the shape of residuals in standard deviations, or None if they look normal.

        The k-th least of n has on average the share k/(n + 1) of new ones below it.
        """
        from scipy.special import ndtri

        n = len(residuals)
        centred = (residuals - residuals.mean()) / (residuals.std() or 1.0)
        squares = centred**2
        statistic = n * (np.mean(squares * centred) ** 2 / 6 + (np.mean(squares**2) - 3) ** 2 / 24)
        if statistic < _NOT_NORMAL and not has_outliers:
            return None
        last = ndtri(n / (n + 1.0))
        scores = np.linspace(-last, last, 2 * int(last / _SCORE_STEP) + 3)
        shape = cls(scores, np.quantile(residuals, normal_chance(scores), method="weibull"))
        distances = np.abs(shape.values - scores)[np.abs(scores) <= _NOTABLE_REACH]
        return shape if has_outliers or distances.max() > _NOTABLE_DISTANCE else None

    def quantile(self, z: Floats) -> Floats:
        """Return the quantile at the probability Φ(z)."""
        low, high = self._slopes
        below = np.minimum(z - self.scores[0], 0.0)
        above = np.maximum(z - self.scores[-1], 0.0)
        return np.interp(z, self.scores, self.values) + low * below + high * above

    def score(self, values: Floats) -> Floats:
        """Return the z of these quantiles."""
        low, high = self._slopes
        below = np.minimum(values - self.values[0], 0.0)
        above = np.maximum(values - self.values[-1], 0.0)
        return np.interp(values, self.values, self.scores) + below / low + above / high

    @property
    def bulk(self) -> float:
        """The standard deviation of the normal that has as wide a middle."""
        low, high = self.quantile(np.array([-_BULK_REACH, _BULK_REACH]))
        return float(high - low) / (2.0 * _BULK_REACH)

    @property
    def _slopes(self) -> tuple[float, float]:
        inner = np.interp([self.scores[0] + 1.0, self.scores[-1] - 1.0], self.scores, self.values)
        low, high = np.maximum(np.abs(self.values[[0, -1]] - inner), _LEAST_SLOPE)
        return low, high


NORMAL_SHAPE = Shape(np.array([-1.0, 1.0]), np.array([-1.0, 1.0]))


@dataclass(frozen=True)
class Shaped(Distribution):
    """The distribution of centre + deviation·e, where e has this `shape`."""

    centre: Floats
    deviation: Floats
    shape: Shape

    def quantile(self, z: Floats) -> Floats:
        return self.centre + self.deviation * self.shape.quantile(z)

    def chance_below(self, y: Floats) -> tuple[Floats, Floats]:
        chance = normal_chance(self.shape.score((y - self.centre) / self.deviation))
        return chance, chance
