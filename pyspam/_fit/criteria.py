"""Estimates of risk along a path."""

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._fit.solver.problem import Likelihood

CRITERIA = ("cp", "gcv", "aic", "bic", "ebic")
EBIC_GAMMA = 0.5
# Without shrinkage the likelihood runs to infinity as df nears n, and outweighs any penalty on df.
RELAXED_SHARE = 0.75


class Criteria:
    """Scores steps from their deviance, degrees of freedom and number of penalised terms."""

    def __init__(
        self, data: Likelihood, candidates: int, sigma2: float | None, relax: bool
    ) -> None:
        self.n, self._given, self._gaussian = data.n, sigma2, data.family.is_quadratic
        self._constant, self._relax = data.constant(), relax
        ratios = np.arange(candidates, 0, -1) / np.arange(1, candidates + 1)
        self._log_subsets = np.concatenate(([0.0], np.cumsum(np.log(ratios))))

    def __call__(
        self, deviance: Floats, df: Floats, chosen: np.ndarray
    ) -> tuple[dict[str, Floats], float]:
        """Return each criterion at each step, and σ̂². A step with df ≥ n scores infinity."""
        n, eligible = self.n, df < self.n - 1e-8
        spare = np.where(eligible, n - df, np.nan)
        gcv = np.where(eligible, n * deviance / spare**2, np.inf)
        sigma2, fit = 1.0, deviance + self._constant
        if self._gaussian and self._given:
            sigma2 = self._given
            fit = deviance / sigma2 + n * np.log(2 * np.pi * sigma2) + self._constant
        elif self._gaussian:
            sigma2 = float((deviance / spare)[np.argmin(gcv)])
            fit = n * (np.log(2 * np.pi * np.maximum(deviance, 1e-300) / n) + 1) + self._constant
        if self._relax:
            fit = np.where(df > RELAXED_SHARE * n, np.inf, fit)
        bic = fit + np.log(n) * df
        scores = {
            "cp": deviance / n + 2 * sigma2 * df / n,
            "gcv": gcv,
            "aic": fit + 2 * df,
            "bic": bic,
            "ebic": bic + 2 * EBIC_GAMMA * self._log_subsets[chosen],
        }
        return {name: np.where(eligible, score, np.inf) for name, score in scores.items()}, sigma2
