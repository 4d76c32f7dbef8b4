"""The uncertainty of an unpenalised fit, with its tests."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._model.uncertainty import Covariance

SANDWICHES = ("HC1", "cluster")
NOMINAL_SIZE = 0.05  # of the test by which a sandwich is judged


class Sandwich(NamedTuple):
    """How a covariance was estimated from the scores, where the model's variance is not trusted.

    Attributes
    ----------
    cov_type : one of `SANDWICHES`
    n_clusters : for "HC1", the rows
    has_shared_events : whether a cluster of survival times has several events
    real_size : (terms,), about how often each term's test at `NOMINAL_SIZE` would reject wrongly
    """

    cov_type: str
    n_clusters: int
    has_shared_events: bool
    real_size: Floats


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
    sandwich : Sandwich or None
        With one, the tests are Wald tests. One whose covariance is singular has only its df.
    """

    statistic: Floats
    p_value: Floats
    curve_statistic: Floats
    curve_p_value: Floats
    test_df: Floats
    curve_test_df: Floats
    sandwich: Sandwich | None = None

    def two_sided(self, ratio: Floats) -> Floats:
        """Return the p-values of estimates over their standard errors."""
        from scipy.special import ndtr, stdtr

        if self.residual_df == np.inf:
            return 2.0 * ndtr(-abs(ratio))
        return 2.0 * stdtr(self.residual_df, -abs(ratio))
