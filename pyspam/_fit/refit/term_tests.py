"""The generalised likelihood ratio test of each term, against the model without it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._common.terms import Sample
from pyspam._design.bases import Bases
from pyspam._fit.assembly import deviance_of
from pyspam._fit.refit.covariance import DEPENDENT, Spectrum
from pyspam._fit.rows import RowLikelihood
from pyspam._fit.solver.state import Step
from pyspam._fit.solver.unpenalised import UnpenalisedSolver
from pyspam._model.settings import Settings

_LEAST_DF = 1e-6  # a term that adds less is not tested


class NullMoments(NamedTuple):
    """tr(Q) and tr(Q²), where εᵀQε is how far a term lowers the deviance of noise ε."""

    mean: float
    square: float


def null_moments(bases: Bases, j: int) -> NullMoments:
    """Return the moments for a smoother S that is no projection, with Q = S + Sᵀ − SᵀS."""
    gram = bases.own_gram(j)
    smoother = bases.smoother_matrix(j)
    centred = smoother - gram.sum(axis=0) @ smoother
    form = (centred + centred.T - centred.T @ gram @ centred) @ gram
    return NullMoments(float(np.trace(form)), float(np.sum(form * form.T)))


def scale_of_tests(
    settings: Settings, sample: Sample, eta: Floats, residual_df: float
) -> tuple[float, float]:
    """Return what a change in deviance is divided by, and the df of that, infinite if it is known.

    A parameter such as θ is estimated by maximum likelihood, which understates the variance by the
    factor (n − df)/n. The χ² test then rejects too often, so it becomes an F test as for σ².
    Real counts often have a longer tail than the family, so Pearson's φ is taken if it is larger.
    """
    family = settings.family
    if not (settings.estimates_dispersion or family.estimates_parameter):
        return settings.sigma2 or 1.0, np.inf
    pearson = family.pearson(sample.y, sample.weights, eta)
    least = len(eta) if family.estimates_parameter else 0.0
    return max(pearson, least) / residual_df, residual_df


def likelihood_ratio_test(
    change: float, moments: NullMoments, residual_df: float
) -> tuple[float, float]:
    """Return the statistic and the p-value of a change in deviance over the dispersion.

    The statistic is F, or the change itself if `residual_df` is infinite. The change is referred to
    a scaled χ² with its first two moments, as in Fan and Jiang (2005). For a projection both are
    its df, and this is the classical test.
    """
    from scipy.special import chdtrc, fdtrc

    df = moments.mean**2 / moments.square
    if residual_df == np.inf:
        return change, float(chdtrc(df, change * moments.mean / moments.square))
    ratio = change / moments.mean
    return ratio, float(fdtrc(df, residual_df, ratio))


@dataclass(frozen=True)
class TermTester:
    """Tests each of the `blocks` of the fit `full`, which `solver` has just made."""

    data: RowLikelihood
    solver: UnpenalisedSolver
    full: Step
    blocks: Ints
    spectrum: Spectrum
    dispersion: float
    residual_df: float

    def test_all(self, n_terms: int) -> tuple[Floats, Floats, bool]:
        """Return each term's statistic and p-value, and whether all further fits converged."""
        bases = self.data.design.bases
        progress = self.data.design.threads.progress
        statistic = np.full(n_terms, np.nan)
        p_value = np.full(n_terms, np.nan)
        all_converged = True
        progress.advance(added=len(self.blocks))
        for j in self.blocks.tolist():
            moments = self._moments(j)
            if moments.mean > _LEAST_DF and self.dispersion > 0.0:
                rise, converged = self._rise_in_loss(j)
                all_converged &= converged
                change = deviance_of(self.data, rise) / self.dispersion
                k = bases.term[j]
                statistic[k], p_value[k] = likelihood_ratio_test(change, moments, self.residual_df)
            progress.advance(1)
        return statistic, p_value, all_converged

    def _moments(self, j: int) -> NullMoments:
        bases = self.data.design.bases
        if not bases.is_projection[j]:
            return null_moments(bases, j)
        df = len(self._estimable(j))
        return NullMoments(df, df)

    def _rows(self, j: int) -> Ints:
        """Return where a projection's coefficients lie in the spectrum."""
        return self.data.design.bases.positions(np.array([j]), among=self.spectrum.blocks)

    def _estimable(self, j: int) -> Floats:
        """Return L, whose rows span the contrasts of block j that no other block can mimic."""
        aliased = self.spectrum.aliased[self._rows(j)]
        values, vectors = np.linalg.eigh(aliased @ aliased.T)
        return vectors[:, values <= DEPENDENT].T

    def _rise_in_loss(self, j: int) -> tuple[float, bool]:
        """Return how much worse the fit without block j is, and whether that fit converged.

        For least squares no fit is needed: the rise is ½·(Lβ)ᵀ·(L·G⁻·Lᵀ)⁻¹·(Lβ).
        """
        is_convex = len(self.spectrum.blocks) == len(self.blocks)
        if not (is_convex and self.data.family.is_quadratic):
            reduced = self.solver.solve(self.blocks[self.blocks != j])
            return reduced.loss - self.full.loss, reduced.converged
        contrasts = self._estimable(j)
        rows = self._rows(j)
        estimate = contrasts @ self._coef[rows]
        root = contrasts @ self.spectrum.root[rows]
        return 0.5 * float(estimate @ np.linalg.solve(root @ root.T, estimate)), True

    @cached_property
    def _coef(self) -> Floats:
        bases = self.data.design.bases
        return self.full.beta(bases.width)[bases.positions(self.spectrum.blocks)]
