"""The quasipoisson family."""

from dataclasses import dataclass

from pyspam._common.terms import Sample
from pyspam._model.families.poisson import Poisson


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
