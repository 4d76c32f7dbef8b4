"""The quasibinomial family."""

from dataclasses import dataclass

from pyspam._common.arrays import Floats
from pyspam._model.distributions import Distribution
from pyspam._model.families.base import Labels, ResponseColumn
from pyspam._model.families.binomial import Binomial


@dataclass(frozen=True)
class QuasiBinomial(Binomial):
    """The binomial deviance, for any proportion whose variance is φ·μ·(1 − μ)/w."""

    name = "quasibinomial"
    has_dispersion = True
    has_likelihood = False
    if_overdispersed = None

    def response_labels(self, column: ResponseColumn, has_weights: bool) -> Labels | None:
        """Take proportions without their trials too, since φ stands in for a common number."""
        return super().response_labels(column, has_weights=True)

    def distribution(self, mean: Floats, weights: Floats, dispersion: float) -> Distribution | None:
        """Return one only for single trials, whose mean decides all."""
        return super().distribution(mean, weights, 1.0) if (weights == 1.0).all() else None
