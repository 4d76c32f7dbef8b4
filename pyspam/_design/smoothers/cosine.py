"""The cosine series, the orthogonal basis of the paper's theory: `bs="cos"`."""

from dataclasses import dataclass

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._design.smoothers.basis import Basis, Options


@dataclass(eq=False)
class Cosine(Basis):
    """cos(kπt) for k = 1..df, where t runs from 0 to 1 over the training range."""

    low: float
    high: float
    df: int

    @property
    def n_raw(self) -> int:
        return self.df + 1

    @property
    def bounds(self) -> tuple[float, float]:
        return self.low, self.high

    def columns(self, x: Floats) -> Floats:
        t = (x.T - self.low) / (self.high - self.low)
        return np.cos(np.pi * t * np.arange(1, self.df + 1))


def learn(x: Floats, weights: Floats, options: Options) -> list[Basis]:
    """Return a cosine basis for each variable of `x`."""
    return [Cosine(values.min(), values.max(), options["df"]) for values in x]
