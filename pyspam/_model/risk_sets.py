"""Efron's partial likelihood, and what else follows from the order of survival times.

With r = exp(η), the events at one time add to the loss, for l from 0 to their number d less one,

    w̄·log(Σ_at risk w·r − (l/d)·Σ_events w·r),  and then subtract  Σ_events w·η,

where w̄ is their mean weight.
"""

from typing import NamedTuple

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._common.terms import Sample
from pyspam._kernels import risk_sets as kernels

_LEAST_LOG_RISK = -300.0  # below the largest: the square of a risk set's sum must not underflow


class Hazards(NamedTuple):
    """The partial likelihood at one η.

    Attributes
    ----------
    loss : the negative of its logarithm
    expected : (rows,), each row's cumulative hazard
    risks : (rows,), w·exp(η − max η)
    sums : (5, ties), as from `efron_sums`
    """

    loss: float
    expected: Floats
    risks: Floats
    sums: Floats


class Baseline(NamedTuple):
    """One stratum's log cumulative hazard at η = 0, from each of its event `times` on."""

    times: Floats
    log_hazard: Floats

    def survival(self, eta: Floats, times: Floats) -> Floats:
        """Return S(t) = exp(−H(t)·exp η), as (rows, times)."""
        steps = np.append(-np.inf, self.log_hazard)
        log_hazard = steps[np.searchsorted(self.times, times, side="right")]
        with np.errstate(over="ignore"):
            return np.exp(-np.exp(eta[:, None] + log_hazard))


class RiskSets:
    """The rows of a sample, sorted once. `weights` are their prior weights."""

    def __init__(self, sample: Sample) -> None:
        assert sample.time is not None and sample.stratum is not None
        order = np.lexsort((-sample.time, sample.stratum))
        opens = np.diff(sample.stratum[order], prepend=np.inf) != 0.0
        firsts = np.flatnonzero(opens | (np.diff(sample.time[order], prepend=np.inf) != 0.0))
        is_event = (sample.y > 0.0) & (sample.weights > 0.0)
        self.weights = sample.weights
        self._ties = kernels.Ties(order, np.append(firsts, len(order)), opens[firsts], is_event)
        self._stratum_of_row = sample.stratum
        self._stratum = sample.stratum[order[firsts]]
        self._time = sample.time[order[firsts]]
        self._counts = self._over_events(np.ones(len(order)))

    def _over_events(self, values: Floats) -> Floats:
        return kernels.sum_at_risk(self._ties, values)[1]

    def hazards(self, weights: Floats, eta: Floats) -> Hazards:
        """Return the partial likelihood, in O(n)."""
        ties = self._ties
        shifted = np.maximum(eta - eta.max(), _LEAST_LOG_RISK)
        ratios = np.exp(shifted)
        risks = weights * ratios
        at_risk, of_events = kernels.sum_at_risk(ties, risks)
        event_weights = self._over_events(weights)
        log_sum, sums = kernels.efron_sums(at_risk, of_events, self._counts, event_weights)
        loss = log_sum - float(np.einsum("i,i", weights * ties.is_event, shifted))
        baseline = kernels.accumulate(ties, sums[kernels.HAZARD], sums[kernels.SPARED])
        return Hazards(loss, ratios * baseline, risks, sums)

    def least_loss(self, weights: Floats) -> float:
        """Return the loss if each time's events share one η, far above that of all later rows."""
        event_weights = self._over_events(weights)
        return kernels.efron_sums(event_weights, event_weights, self._counts, event_weights)[0]

    def hessian_times(self, weights: Floats, hazards: Hazards, vectors: Floats) -> None:
        """Replace each of the (vectors, rows) by its product with the loss's Hessian in η."""
        diagonal = weights * hazards.expected
        kernels.hessian_times(self._ties, hazards.sums, hazards.risks, diagonal, vectors)

    def baselines(self, eta: Floats) -> dict[int, Baseline]:
        """Return the baseline of each stratum, by its code."""
        steps = self.hazards(self.weights, eta).sums[kernels.HAZARD]
        firsts = np.flatnonzero(self._ties.opens)
        baselines = {}
        for ties in np.split(np.arange(len(steps)), firsts[1:]):
            with_events = ties[self._counts[ties] > 0.0][::-1]
            log_hazard = np.log(np.cumsum(steps[with_events])) - eta.max()
            baselines[int(self._stratum[ties[0]])] = Baseline(self._time[with_events], log_hazard)
        return baselines

    def schoenfeld_residuals(self, eta: Floats) -> Floats:
        """Return each row's η less the mean of η in its risk set, weighted by the hazard."""
        ties = self._ties
        risks = self.hazards(self.weights, eta).risks
        means = kernels.sum_at_risk(ties, risks * eta)[0] / kernels.sum_at_risk(ties, risks)[0]
        residuals = eta.copy()
        residuals[ties.order] -= np.repeat(means, np.diff(ties.start))
        return residuals

    def concordance(self, eta: Floats) -> float:
        """Return Harrell's C: the share of pairs in a stratum whose first to fail has higher η."""
        pairs = np.column_stack([self._stratum_of_row, eta])
        ranks = 1 + np.unique(pairs, axis=0, return_inverse=True)[1].ravel()
        concordant, comparable = kernels.count_pairs(self._ties, ranks, self.weights)
        return concordant / comparable if comparable > 0.0 else 0.5
