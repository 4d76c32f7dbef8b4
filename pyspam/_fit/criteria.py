"""Estimates of risk along a path, from each step's deviance D and degrees of freedom."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._model.settings import Settings

CRITERIA = ("cp", "gcv", "aic", "bic", "ebic")
ON_LIKELIHOOD_SCALE = ("aic", "bic", "ebic")
EBIC_GAMMA = 0.5
# Without shrinkage the likelihood runs to infinity as df nears n, and outweighs any penalty on df.
RELAXED_SHARE = 0.75
_LEAST_RESIDUAL_DF = 1e-8  # a df that is a sum of traces may miss n by a rounding error
# If the terms have more df than this share of the rows, the best of them fit much of the noise.
_WIDE_SHARE = 0.5


class Dispersion(NamedTuple):
    """A dispersion φ that is not profiled, and `Family.dispersion_constant` at it."""

    value: float
    constant: float


@dataclass(frozen=True)
class Criteria:
    """Scores steps.

    Attributes
    ----------
    settings : Settings
    n : int
        The number of rows.
    constant : float
        `Family.likelihood_constant`.
    n_candidates, candidate_df : int, float
        The number of terms that the penalty chooses among, and the sum of their df.
    """

    settings: Settings
    n: int
    constant: float
    n_candidates: int = 0
    candidate_df: float = 0.0

    def score(
        self,
        deviance: Floats,
        df: Floats,
        n_chosen: Ints,
        sigma2: float | None = None,
        dispersion_at: Callable[[int], Dispersion] | None = None,
        shrunk_df: Floats | None = None,
    ) -> tuple[dict[str, Floats], float]:
        """Return each criterion at each step, and σ̂². A step with df ≥ n scores infinity.

        Cp = D/n + 2·σ̂²·df/n.  GCV = (D/n) / (1 − df/n)².  AIC = −2·ℓ + 2·df.
        BIC = −2·ℓ + df·log n.  EBIC = BIC + 2γ·log C(p, k), for k chosen terms of p.

        `sigma2` replaces the path's own estimate in Cp. A family whose φ is not profiled needs
        `dispersion_at` instead, which estimates it from one step. `shrunk_df` replaces `df` in the
        two estimates of risk, Cp and GCV.
        """
        n = self.n
        log_subsets = self._log_subsets[n_chosen]
        if dispersion_at is None:
            if sigma2 is None:
                sigma2 = self._dispersion(deviance, df, log_subsets)
            misfit = self._minus_twice_log_likelihood(deviance)
        else:
            sigma2, constant = dispersion_at(self._step_of_least_gcv(deviance, df, log_subsets))
            misfit = deviance / sigma2 + constant
        if self.settings.relax:
            misfit = np.where(df > RELAXED_SHARE * n, np.inf, misfit)
        bic = misfit + np.log(n) * df
        risk_df = df if shrunk_df is None else shrunk_df
        return {
            "cp": self._if_eligible(deviance / n + 2.0 * sigma2 * risk_df / n, risk_df),
            "gcv": self._gcv(deviance, risk_df),
            "aic": self._if_eligible(misfit + 2.0 * df, df),
            "bic": self._if_eligible(bic, df),
            "ebic": self._if_eligible(bic + 2.0 * EBIC_GAMMA * log_subsets, df),
        }, sigma2

    def _if_eligible(self, values: Floats, df: Floats) -> Floats:
        return np.where(df < self.n - _LEAST_RESIDUAL_DF, values, np.inf)

    @cached_property
    def _log_subsets(self) -> Floats:
        """log C(p, k), for k from 0 to p."""
        k = np.arange(1, self.n_candidates + 1)
        return np.concatenate(([0.0], np.cumsum(np.log(k[::-1] / k))))

    def _residual_df(self, df: Floats) -> Floats:
        return np.where(df < self.n - _LEAST_RESIDUAL_DF, self.n - df, np.nan)

    def _gcv(self, deviance: Floats, df: Floats) -> Floats:
        residual_df = self._residual_df(df)
        return np.where(np.isnan(residual_df), np.inf, self.n * deviance / residual_df**2)

    def _dispersion(self, deviance: Floats, df: Floats, log_subsets: Floats) -> float:
        """Return D / (n − df) at the step of least GCV, unless the dispersion is known."""
        if not self.settings.estimates_dispersion:
            return self.settings.sigma2 or 1.0
        best = self._step_of_least_gcv(deviance, df, log_subsets)
        return float(deviance[best] / self._residual_df(df)[best])

    def _step_of_least_gcv(self, deviance: Floats, df: Floats, log_subsets: Floats) -> int:
        """Return the step from which the dispersion is estimated.

        Shrinkage pays for the search among the terms, and a relaxed fit has none. On wide data its
        GCV would fall all the way to saturation, so there the search counts as log C(p, k) more df.
        """
        charged = df
        if self.settings.relax and self.candidate_df > _WIDE_SHARE * self.n:
            charged = df + np.maximum.accumulate(log_subsets)
        return int(np.argmin(self._gcv(deviance, charged)))

    def _minus_twice_log_likelihood(self, deviance: Floats) -> Floats:
        """Return D/φ + n·log(2πφ) + constant, at the given φ or at its estimate D/n."""
        n = self.n
        given = self.settings.sigma2
        if not self.settings.family.has_dispersion:
            return deviance + self.constant
        if given is not None:
            return deviance / given + n * np.log(2.0 * np.pi * given) + self.constant
        estimate = np.maximum(deviance, 1e-300) / n
        return n * (np.log(2.0 * np.pi * estimate) + 1.0) + self.constant
