"""Interactions: every product of one function from each margin."""

from dataclasses import dataclass
from math import prod

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._design.smoothers.basis import Basis, Dense


@dataclass(eq=False)
class Product(Dense):
    """Margin k gives the curves with raw coefficients `maps[k]`, less `centres[k]`."""

    margins: list[Basis]
    maps: list[Floats]
    centres: list[Floats]

    @property
    def n_raw(self) -> int:
        return prod(len(centre) for centre in self.centres) + 1

    def columns(self, x: Floats, linear: bool = False) -> Floats:
        values = np.ones((x.shape[1], 1))
        for k, margin in enumerate(self.margins):
            own = margin.evaluate(x[k, None], self.maps[k], linear) - self.centres[k]
            width = values.shape[1] * own.shape[1]
            values = (own[:, :, None] * values[:, None, :]).reshape(len(own), width)
        return values
