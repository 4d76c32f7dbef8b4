"""The public objects that stand for a family with a parameter."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from pyspam._model.families import Family, negative_binomial, tweedie


class FamilyChoice(ABC):
    """A value of `family=` that is not a name."""

    def __post_init__(self) -> None:
        self._family()  # refuses a bad parameter where it was written

    @abstractmethod
    def _family(self) -> Family:
        """Return the family that is fitted."""


@dataclass(frozen=True)
class NegativeBinomial(FamilyChoice):
    """Counts with variance μ + μ²/θ.

    Parameters
    ----------
    theta : float, optional
        A positive θ, as in R's ``negative.binomial``; it is 1/α in statsmodels. By default it is
        estimated, as by ``family="negbin"``.
    """

    __module__ = "pyspam.families"

    theta: float | None = None

    def _family(self) -> Family:
        if self.theta is None:
            return negative_binomial.NegativeBinomial()
        return negative_binomial.NegativeBinomial(theta=self.theta, is_given=True)


@dataclass(frozen=True)
class Tweedie(FamilyChoice):
    """Amounts that can be exactly zero, with variance φ·μᵖ.

    Parameters
    ----------
    power : float
        The exponent p, between 1 and 2.
    """

    __module__ = "pyspam.families"

    power: float = tweedie.DEFAULT_POWER

    def _family(self) -> Family:
        return tweedie.Tweedie(power=self.power)
