"""The uncertainty of a fit: standard errors, intervals and tests."""

from dataclasses import dataclass

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._model.curves import Predictor

# A value is not identified if the open directions move it by this share of its standard error.
# Rounding errors move it by far less.
_OPEN_SHARE = 1e-3


@dataclass(frozen=True)
class Inference:
    """The uncertainty of an unpenalised fit.

    Attributes
    ----------
    errors : Predictor
        Its versions are independent components of the error, so their squares add up to the
        variance of any prediction.
    n_aliased : int
        How many last versions of `errors` are instead directions that the rows leave open.
    residual_df : float
        The degrees of freedom of Student's t; infinite if the dispersion is known.
    statistic, p_value : (terms,)
        Each term's test, and NaN for a term that adds no degree of freedom.
    curve_statistic, curve_p_value : (terms,)
        Each smooth's test against a straight line, and NaN for other terms.
    test_df, curve_test_df : (terms,) or None
        The df of those tests, if they are known.
    """

    errors: Predictor
    n_aliased: int
    residual_df: float
    statistic: Floats
    p_value: Floats
    curve_statistic: Floats
    curve_p_value: Floats
    test_df: Floats | None = None
    curve_test_df: Floats | None = None

    def standard_errors(self, errors: Floats) -> Floats:
        """Return the standard error of the components on the second axis, or NaN if it is open."""
        n_components = errors.shape[1] - self.n_aliased
        se = np.linalg.norm(errors[:, :n_components], axis=1)
        open_part = np.linalg.norm(errors[:, n_components:], axis=1)
        return np.where(open_part > _OPEN_SHARE * se, np.nan, se)

    def covariance(self, errors: Floats) -> Floats:
        """Return the covariance of values whose errors' components are the rows of `errors`."""
        components = errors[:, : errors.shape[1] - self.n_aliased]
        return components @ components.T

    def quantile(self, level: float) -> float:
        """Return the half-width of an interval, in standard errors."""
        from scipy.special import ndtri, stdtrit

        upper = 0.5 + 0.5 * level
        if self.residual_df == np.inf:
            return float(ndtri(upper))
        return float(stdtrit(self.residual_df, upper))

    def two_sided(self, ratio: Floats) -> Floats:
        """Return the p-values of estimates over their standard errors."""
        from scipy.special import ndtr, stdtr

        if self.residual_df == np.inf:
            return 2.0 * ndtr(-abs(ratio))
        return 2.0 * stdtr(self.residual_df, -abs(ratio))
