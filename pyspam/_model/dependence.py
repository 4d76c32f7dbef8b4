"""What an adaptive fit learns of rows that are not independent."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pyspam._common.arrays import Floats


@dataclass(frozen=True)
class Dependence:
    """Draws of the variance components and of the autocorrelation.

    Attributes
    ----------
    covariances : mapping of (draws, components, components)
        Of a level's effects, by the position of their term. The last component of a curve for each
        level is the variance of every one of its waves.
    autocorrelation : (draws,) or None
        Of two rows that are one `step` apart in time.
    step : float or None
    """

    covariances: Mapping[int, Floats]
    autocorrelation: Floats | None = None
    step: float | None = None

    def variance_of_new_level(self, term: int, functions: Floats) -> Floats:
        """Return the variance of a term at a new level, given its (rows, effects) functions."""
        mean = self.covariances[term].mean(axis=0)
        own, waves = np.split(functions, [len(mean)], axis=1)
        return np.einsum("ia,ab,ib->i", own, mean, own) + mean[-1, -1] * np.sum(waves**2, axis=1)
