"""The options of a fit, checked and with their defaults filled in."""

from dataclasses import dataclass

from pyspam._common.arrays import Floats
from pyspam._model.families import Family


@dataclass(frozen=True)
class Settings:
    """The options of `spam` that decide its result. They are saved with a model.

    Attributes
    ----------
    multipliers : (terms,)
        Each term's multiplier of λ, which is 1 unless `penalty=` names the term.
    penalty_by_df : bool
        Whether `penalty="df"` was given, which multiplies λ by √df.
    linear_tails : bool
        Whether a smooth follows its tangent outside the training range.

    The others are as in `spam`.
    """

    family: Family
    lam: Floats | None
    n_lam: int | None
    lam_min_ratio: float | None
    select: str
    relax: bool
    multipliers: Floats
    penalty_by_df: bool
    sigma2: float | None
    linear_tails: bool
    tol: float
    max_iter: int

    @property
    def has_default_grid(self) -> bool:
        """Whether the path decides for itself where to end."""
        return self.lam is None and self.n_lam is None and self.lam_min_ratio is None

    @property
    def estimates_dispersion(self) -> bool:
        """Whether the family has a dispersion, and `sigma2` does not give it."""
        return self.family.has_dispersion and self.sigma2 is None
