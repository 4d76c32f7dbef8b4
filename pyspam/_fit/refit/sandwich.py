"""The sandwich covariance of an unpenalised fit, and the Wald tests that go with it.

    V = c · H⁻¹ · (Σ_g u_g·u_gᵀ) · H⁻¹

H is the observed Hessian of the loss, and u_g the sum of the scores of cluster g's rows. With G
clusters, n rows and k coefficients, c = G/(G − 1) · (n − 1)/(n − k). For "HC1" each row is a
cluster, and that is n/(n − k). A Cox model has c = 1, as in R's `coxph`.
"""

from typing import NamedTuple

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._fit.likelihood import Expansion
from pyspam._fit.refit.leverage import Leverage
from pyspam._fit.refit.term_tests import NullMoments, Test, likelihood_ratio_test
from pyspam._fit.rows import RowLikelihood
from pyspam._model.families.cox import Cox

_STEP = 1e-5  # of a central difference, over the size of η: its error is then about 1e-10
_LEAST_SIZE = 1e-3  # of the largest η, for a row whose own is near 0
# A contrast with under this share of the largest variance, each over the model's own, has none:
# the clusters' scores cancel along it.
_CANCELLED = 1e-9


class Clusters(NamedTuple):
    """Each row's cluster, numbered from 0 without gaps, and the `cov_type` that asked for them."""

    cov_type: str
    codes: Ints

    @property
    def n_clusters(self) -> int:
        """The number of clusters."""
        return int(self.codes.max()) + 1

    def sums(self, values: Floats) -> Floats:
        """Return the sum of the values in each cluster."""
        return np.bincount(self.codes, values).astype(float)


class SandwichEstimate:
    """The sandwich of a fit whose model-based covariance is a multiple of R·Rᵀ, for R = `root`.

    Attributes
    ----------
    root : (1 + coefficients, rank), a root of V
    residual_df : float
        That of t and F: G − 1 for clusters, but in a Cox model, and otherwise that of the model.
    """

    def __init__(
        self,
        data: RowLikelihood,
        expansion: Expansion,
        blocks: Ints,
        root: Floats,
        clusters: Clusters,
        residual_df: float,
    ) -> None:
        columns = _whitened_design(data, blocks, root)
        family = data.family
        count = clusters.n_clusters
        self.residual_df = residual_df
        if isinstance(family, Cox):
            factor = 1.0
            influence = _cox_influence(family, data, expansion.eta, columns, clusters)
        else:
            factor = count / (count - 1) * (data.n - 1) / (data.n - len(columns))
            influence = _influence(data, expansion.eta, columns, clusters)
            if clusters.cov_type == "cluster":
                self.residual_df = count - 1.0
        values, vectors = np.linalg.eigh(factor * influence @ influence.T)
        self._model_root = root
        self._filling = vectors * np.sqrt(np.maximum(values, 0.0))
        self._largest = values.max(initial=0.0)
        self.root = root @ self._filling
        if not family.has_intercept:
            _centre_in_strata(columns, expansion.weights, data)
        self._leverage = Leverage(columns, expansion.weights, clusters.codes, factor)

    def wald_test(self, rows: Ints, contrasts: Floats, coef: Floats) -> Test:
        """Test L·β = 0 by W = (Lβ)ᵀ·(L·V·Lᵀ)⁻¹·(Lβ), for the `rows` of the coefficients.

        The statistic is W, or F = W/df if there is a `residual_df`. Without an inverse it is NaN.
        """
        df = len(contrasts)
        directions, triangle = np.linalg.qr((contrasts @ self._model_root[1 + rows]).T)
        estimate = np.linalg.solve(triangle.T, contrasts @ coef)
        root = directions.T @ self._filling
        values, vectors = np.linalg.eigh(root @ root.T)
        if not values[0] > _CANCELLED * self._largest:
            return Test(np.nan, np.nan, df, real_size=1.0)
        wald = float(np.sum((estimate @ vectors) ** 2 / values))
        statistic, p_value = likelihood_ratio_test(wald, NullMoments(df, df), self.residual_df)
        return Test(statistic, p_value, df, self._leverage.real_size(directions, self.residual_df))


def _whitened_design(data: RowLikelihood, blocks: Ints, root: Floats) -> Floats:
    """Return Rᵀ·[1, Ψ]ᵀ, as (rank, rows). The expected Hessian of these columns is the identity."""
    design = data.design
    columns = np.empty((root.shape[1], design.n))
    for rows in design.chunks(len(root)):
        basis = design.evaluate(blocks, rows.start, np.ones(rows.stop - rows.start))
        columns[:, rows] = root[0, :, None] + root[1:].T @ basis
    return columns


def _influence(data: RowLikelihood, eta: Floats, columns: Floats, clusters: Clusters) -> Floats:
    """Return H⁻¹·u_g for each cluster, as (rank, clusters)."""
    family = data.family
    y, weights = data.sample.y, data.design.weights
    score = family.score(y, weights, eta)
    sums = np.array([clusters.sums(score * column) for column in columns])
    if type(family.link) is family.canonical_link:  # the observed Hessian is the expected one
        return sums
    step = _STEP * np.maximum(np.abs(eta), _LEAST_SIZE * (np.abs(eta).max() or 1.0))
    rise = family.score(y, weights, eta - step) - family.score(y, weights, eta + step)
    curvature = rise / (2.0 * step)
    return np.linalg.pinv((columns * curvature) @ columns.T, hermitian=True) @ sums


def _cox_influence(
    family: Cox, data: RowLikelihood, eta: Floats, columns: Floats, clusters: Clusters
) -> Floats:
    """Return the same from the score residuals, ∫ (x − x̄(t))·dM(t) (Lin and Wei, 1989).

    The events' part is the Schoenfeld residual, and the hazard's is the Hessian times x.
    """
    risk_sets = family.risk_sets
    hazards = risk_sets.hazards(risk_sets.weights, eta)
    sums = np.empty((len(columns), clusters.n_clusters))
    for k, column in enumerate(columns):
        expected = np.array([column])
        risk_sets.hessian_times(risk_sets.weights, hazards, expected)
        observed = risk_sets.weights * risk_sets.schoenfeld_residuals(hazards, column)
        sums[k] = clusters.sums(observed - expected[0]) / data.weight
    return sums


def _centre_in_strata(columns: Floats, weights: Floats, data: RowLikelihood) -> None:
    """Take out in place what each stratum's baseline hazard takes up."""
    assert data.sample.stratum is not None
    stratum = np.unique(data.sample.stratum, return_inverse=True)[1]
    totals = np.bincount(stratum, weights)
    for column in columns:
        column -= (np.bincount(stratum, weights * column) / totals)[stratum]
