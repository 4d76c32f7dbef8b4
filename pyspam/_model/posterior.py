"""What an adaptive fit finds about each term, beyond its curve and its band."""

from dataclasses import dataclass

from pyspam._common.arrays import Floats
from pyspam._model.curves import Predictor

SUPPORTED = 0.5  # a term is selected if it is more likely than not to matter


@dataclass(frozen=True)
class Posterior:
    """The findings of an adaptive fit.

    Attributes
    ----------
    inclusion : (terms,)
        Each term's probability of being more than negligible.
    lines : Predictor
        The least-squares line of each selected smooth that shows no curvature. Its first version
        is the estimate, and the others match those of `Inference.errors`.
    weak_share : float
        The share of the variance of η that the terms which are not selected carry.
    unsettled : list of int
        The terms whose inclusion is in doubt: the two chains disagree, or another could stand in.
    """

    inclusion: Floats
    lines: Predictor
    weak_share: float
    unsettled: list[int]
