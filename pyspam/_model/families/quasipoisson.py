"""The quasipoisson family."""

from dataclasses import dataclass

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._common.terms import Sample
from pyspam._model.distributions import Counts, Distribution
from pyspam._model.families.poisson import Poisson

_LEAST_EXCESS = 1e-6  # of the variance over the mean, at which counts are as good as poisson


@dataclass(frozen=True)
class QuasiPoisson(Poisson):
    """The poisson deviance, for any response from zero up whose variance is φ·μ."""

    name = "quasipoisson"
    has_dispersion = True
    has_likelihood = False
    if_overdispersed = None

    def response_notes(self, name: str, sample: Sample) -> list[str]:
        """Return none: the response need not be whole."""
        return []

    def distribution(self, mean: Floats, weights: Floats, dispersion: float) -> Distribution:
        """Return the negative binomial that has this mean and variance."""
        from scipy.stats import nbinom

        excess = np.maximum(dispersion / weights - 1.0, _LEAST_EXCESS)
        return Counts(nbinom(self.variance(mean) / excess, 1.0 / (1.0 + excess)))
