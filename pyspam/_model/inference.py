"""The uncertainty of an unpenalised fit, with its tests."""

from dataclasses import dataclass

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._model.uncertainty import Covariance


@dataclass(frozen=True)
class Inference(Covariance):
    """A covariance, and the test of each term.

    Attributes
    ----------
    statistic, p_value : (terms,)
        Each term's test, and NaN for a term that adds no degree of freedom.
    curve_statistic, curve_p_value : (terms,)
        Each smooth's test against a straight line, and NaN for other terms.
    test_df, curve_test_df : (terms,)
        The df of those tests, and NaN if an older file lacks them.
    """

    statistic: Floats
    p_value: Floats
    curve_statistic: Floats
    curve_p_value: Floats
    test_df: Floats
    curve_test_df: Floats

    def two_sided(self, ratio: Floats) -> Floats:
        """Return the p-values of estimates over their standard errors."""
        from scipy.special import ndtr, stdtr

        if self.residual_df == np.inf:
            return 2.0 * ndtr(-abs(ratio))
        return 2.0 * stdtr(self.residual_df, -abs(ratio))
