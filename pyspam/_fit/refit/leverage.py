"""How often a sandwich's Wald test would reject a true hypothesis, from the design alone.

Let A_g be cluster g's share of the information on q contrasts, so that Σ A_g = I. If few clusters
hold most of it, the sandwich is noisy: about a Wishart matrix with

    ν = q·(q + 1) / Σ_g (tr(A_g)² + tr(A_g²))

degrees of freedom (Pustejovsky and Tipton, 2018). It is also too small, since the fit follows those
clusters and takes from their scores. Both are worked out as if the model's own variances held.
"""

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._fit.refit.covariance import DEPENDENT
from pyspam._model.inference import NOMINAL_SIZE

_MOST_EXACT = 200  # clusters; each of the others has under 0.5% of the information, and is bounded


class Leverage:
    """The (rank, rows) `columns` of a design, which are overwritten, in clusters of rows.

    `factor` is what the sandwich is multiplied by.
    """

    def __init__(self, columns: Floats, weights: Floats, codes: Ints, factor: float) -> None:
        columns *= np.sqrt(weights)
        values, vectors = np.linalg.eigh(columns @ columns.T)
        self._root = vectors / np.sqrt(np.maximum(values, DEPENDENT))
        self._columns = columns
        self._codes = codes
        self._order = np.argsort(codes, kind="stable")
        self._start = np.append(0, np.cumsum(np.bincount(codes)))
        self._factor = factor

    def real_size(self, directions: Floats, residual_df: float) -> float:
        """Return the chance of a p-value below `NOMINAL_SIZE`, for (rank, q) contrasts."""
        from scipy.special import chdtri, fdtrc, fdtri

        q = directions.shape[1]
        wishart_df, bias = self._df_and_bias(directions)
        hotelling_df = wishart_df - q + 1.0
        if not (hotelling_df > 0.0 and bias > 0.0):
            return 1.0
        limit = chdtri(q, NOMINAL_SIZE) / q
        if residual_df < np.inf:
            limit = fdtri(q, residual_df, 1.0 - NOMINAL_SIZE)
        return float(fdtrc(q, hotelling_df, limit * bias * hotelling_df / wishart_df))

    def _df_and_bias(self, directions: Floats) -> tuple[float, float]:
        """Return ν, and the sandwich's expectation over the true variance."""
        q = directions.shape[1]
        orthonormal = np.linalg.qr(self._root.T @ directions)[0]
        influence = (self._root @ orthonormal).T @ self._columns
        traces = np.bincount(self._codes, np.einsum("qi,qi->i", influence, influence))
        squares = traces**2  # at least tr(A²)
        followed = traces**2 / q  # what the fit takes from each cluster's score
        for g in np.argsort(traces)[-_MOST_EXACT:]:
            rows = self._order[self._start[g] : self._start[g + 1]]
            shared = influence[:, rows] @ self._columns[:, rows].T @ self._root
            squares[g] = np.sum((shared @ orthonormal) ** 2)
            followed[g] = np.sum(shared**2)
        wishart_df = q * (q + 1) / np.sum(traces**2 + squares)
        return float(wishart_df), self._factor * (1.0 - float(followed.sum()) / q)
