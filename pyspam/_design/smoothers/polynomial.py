"""Polynomials orthogonal on the training rows, as R's `poly`: `bs="poly"`."""

from dataclasses import dataclass

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._design.smoothers.basis import Basis, Options

_LEAST_NORM = 1e-9  # below this, the distinct values are used up
_MOST_MEAN = 1e-4  # relative to the norm; above this, an outlier has used up the precision


@dataclass(eq=False)
class Polynomial(Basis):
    """The recurrence scale[k]·p[k+1] = (t - shift[k])·p[k] - scale[k-1]·p[k-1], t in [0, 1]."""

    low: float
    high: float
    shift: Floats
    scale: Floats

    @property
    def n_raw(self) -> int:
        return len(self.shift) + 1

    @property
    def bounds(self) -> tuple[float, float]:
        return self.low, self.high

    def columns(self, x: Floats) -> Floats:
        t = (x[0] - self.low) / (self.high - self.low)
        p = [np.zeros_like(t), np.ones_like(t)]
        for k, shift in enumerate(self.shift):
            p.append(((t - shift) * p[-1] - self.scale[k - 1] * p[-2]) / self.scale[k])
        return np.array(p[2:]).T


def _learn_one(x: Floats, df: int) -> Polynomial:
    t = (x - x.min()) / np.ptp(x)
    previous = np.zeros_like(t)
    current = np.ones_like(t)
    shift: list[float] = []
    scale = [0.0]
    for _ in range(df):
        centre = np.mean(t * current * current)
        following = (t - centre) * current - scale[-1] * previous
        norm = np.sqrt(np.mean(following**2))
        if norm < _LEAST_NORM or abs(following.mean()) > _MOST_MEAN * norm:
            break
        shift.append(centre)
        scale.append(norm)
        previous = current
        current = following / norm
    return Polynomial(x.min(), x.max(), np.array(shift), np.array(scale[1:]))


def learn(x: Floats, weights: Floats, options: Options) -> list[Basis]:
    """Return a polynomial basis for each variable of `x`."""
    return [_learn_one(values, options["df"]) for values in x]
