"""Efron's partial likelihood, and what else follows from the order of survival times.

With r = exp(η), the events at one time add to the loss, for l from 0 to their number d less one,

    w̄·log(Σ_at risk w·r − (l/d)·Σ_events w·r),  and then subtract  Σ_events w·η,

where w̄ is their mean weight. A row is at risk at time t if start < t ≤ stop.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyspam._common.arrays import Floats, Ints, Mask
from pyspam._common.terms import Sample
from pyspam._kernels import risk_sets as kernels
from pyspam._model.runs import largest_covering, least_within
from pyspam._model.times import count_reached

_LEAST_LOG_RISK = -300.0  # below the largest: the square of a risk set's sum must not underflow
_NEGLIGIBLE_GAP = 60.0  # in η: a risk so far below another is lost in their sum


class Hazards(NamedTuple):
    """The partial likelihood at one η.

    Attributes
    ----------
    loss : the negative of its logarithm
    expected : (rows,), each row's cumulative hazard
    risks : (rows,), w·exp(η − shift), for the shift of any risk set in which the row counts
    sums : (5, ties), as from `efron_sums`
    shift : (ties,), what was taken from η in each tie's risk set
    """

    loss: float
    expected: Floats
    risks: Floats
    sums: Floats
    shift: Floats


class BaselineError(NamedTuple):
    """The uncertainty of a log cumulative hazard, at each of its times.

    Attributes
    ----------
    versions : (times, versions), its values in the versions of the coefficients' uncertainty
    own : (times,), its standard error if the coefficients were known
    end : the last time at which a row of the stratum was followed
    """

    versions: Floats
    own: Floats
    end: float


class Baseline(NamedTuple):
    """One stratum's log cumulative hazard at η = 0, from each of its event `times` on."""

    times: Floats
    log_hazard: Floats
    error: BaselineError | None = None

    def survival(self, eta: Floats, times: Floats) -> Floats:
        """Return S(t) = exp(−H(t)·exp η), as (rows, times)."""
        steps = np.append(-np.inf, self.log_hazard)
        log_hazard = steps[count_reached(self.times, times)]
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
        self._ties = _ties_of(sample, order, firsts, opens[firsts], is_event)
        self._stratum = sample.stratum[order[firsts]]
        self._time = sample.time[order[firsts]]
        self._counts = self._over_events(np.ones(len(order)))

    def _over_events(self, values: Floats) -> Floats:
        return kernels.sum_at_risk(self._ties, values)[1]

    def hazards(self, weights: Floats, eta: Floats) -> Hazards:
        """Return the partial likelihood, in O(n)."""
        ties = self._ties
        log_ratios, shifted, shift = self._within_range(eta)
        ratios = np.exp(np.maximum(log_ratios, _LEAST_LOG_RISK))
        risks = weights * ratios
        at_risk, of_events = kernels.sum_at_risk(ties, risks)
        event_weights = self._over_events(weights)
        log_sum, sums = kernels.efron_sums(at_risk, of_events, self._counts, event_weights)
        loss = log_sum - float(np.einsum("i,i", weights * ties.is_event, shifted))
        baseline = kernels.accumulate(ties, sums[kernels.HAZARD], sums[kernels.SPARED])
        return Hazards(loss, ratios * baseline, risks, sums, shift)

    def _within_range(self, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Return log risks of at most 0, η less the shift of its own tie, and each tie's shift.

        If exp(η) would underflow, each stratum gets a level of its own. And where a row outweighs
        others by more than a sum can show, as an outlier may, that gap is narrowed.
        """
        ties = self._ties
        if not np.ptp(eta) > -_LEAST_LOG_RISK:
            shifted = eta - eta.max()
            return shifted, shifted, np.full(len(ties.opens), eta.max())
        largest = self._largest_at_risk(eta)
        shift = largest - _narrowed(largest, self._linked_ties())
        # A row counts for most in the risk set whose largest η is least, and so is its shift.
        least_shift = least_within(ties.own, ties.earliest, shift)
        return eta - least_shift, eta - shift[ties.own], shift

    def _linked_ties(self) -> Ints:
        """Return a label that ties share if a chain of rows links their risk sets."""
        ties = self._ties
        reach = np.maximum.accumulate(ties.earliest[ties.order])[ties.start[1:] - 1]
        is_last = reach == np.arange(len(reach))
        return np.cumsum(is_last) - is_last

    def _largest_at_risk(self, values: Floats) -> Floats:
        """Return the largest of the values in each tie's risk set."""
        ties = self._ties
        if not ties.is_nested:
            return largest_covering(ties.own, ties.earliest, values, len(ties.opens))
        distinct, ranks = np.unique(
            np.maximum.reduceat(values[ties.order], ties.start[:-1]), return_inverse=True
        )
        floors = len(distinct) * np.cumsum(ties.opens)  # each stratum starts above the last
        return distinct[np.maximum.accumulate(floors + ranks) - floors]

    def _at_events(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the least value in each event's risk set, the event's own, and the largest."""
        is_event = self._ties.is_event
        least = -self._largest_at_risk(-values)[self._ties.own]
        largest = self._largest_at_risk(values)[self._ties.own]
        return least[is_event], values[is_event], largest[is_event]

    def rises_for_ever(self, direction: Floats, slack: float) -> bool:
        """Return whether the likelihood is monotone as η moves along this direction.

        It is if every event has the largest value of its risk set, and some risk set has a smaller
        one. An event may fall short by `slack` times the widest lead, or times 1 if that is
        less: an outlier's lead must not excuse the other rows.
        """
        least, own, largest = self._at_events(direction)
        lead = (own - least).max(initial=0.0)
        is_lead = lead > slack * np.ptp(direction)
        return bool(is_lead and (largest - own).max() <= slack * min(lead, 1.0))

    def splits_for_ever(self, ranks: Ints) -> Mask:
        """Return for each rank whether `rises_for_ever` holds for the rows that rank above it."""
        least, own, largest = (
            each.astype(np.intp) for each in self._at_events(ranks.astype(float))
        )
        size = ranks.max() + 1

        def is_spanned(low: Ints, high: Ints) -> Mask:
            changes = np.bincount(low, minlength=size) - np.bincount(high, minlength=size)
            return np.cumsum(changes) > 0

        return is_spanned(least, own) & ~is_spanned(own, largest)

    def least_loss(self, weights: Floats) -> float:
        """Return the loss if each time's events share one η, far above that of all later rows."""
        event_weights = self._over_events(weights)
        return kernels.efron_sums(event_weights, event_weights, self._counts, event_weights)[0]

    def hessian_times(self, weights: Floats, hazards: Hazards, vectors: Floats) -> None:
        """Replace each of the (vectors, rows) by its product with the loss's Hessian in η."""
        diagonal = weights * hazards.expected
        kernels.hessian_times(self._ties, hazards.sums, hazards.risks, diagonal, vectors)

    def information(self, hazards: Hazards, basis: Floats, factors: Floats) -> Floats:
        """Return Σ w·factor·V over the events, for the covariance V of the basis in a risk set.

        `basis` is (functions, rows). Tied events must have the same of the (rows,) `factors`.
        """
        sums = hazards.sums * (self._over_events(factors) / np.maximum(self._counts, 1.0))
        steps, spared = sums[kernels.HAZARD], sums[kernels.SPARED]
        diagonal = hazards.risks * kernels.accumulate(self._ties, steps, spared)
        images = basis.copy()
        kernels.hessian_times(self._ties, sums, hazards.risks, diagonal, images)
        return images @ basis.T

    def baselines(self, eta: Floats) -> dict[int, Baseline]:
        """Return the baseline of each stratum, by its code."""
        hazards = self.hazards(self.weights, eta)
        return {
            code: Baseline(self._time[ties], _log_totals(hazards, kernels.HAZARD, 1, ties))
            for code, ties in self._ties_with_events()
        }

    def baseline_errors(self, eta: Floats) -> dict[int, Floats]:
        """Return the standard error of each log baseline at a known η: √(Σ w̄/s²) over Σ w̄/s."""
        hazards = self.hazards(self.weights, eta)
        errors = {}
        for code, ties in self._ties_with_events():
            log_variance = _log_totals(hazards, kernels.SQUARE, 2, ties)
            errors[code] = np.exp(
                0.5 * log_variance - _log_totals(hazards, kernels.HAZARD, 1, ties)
            )
        return errors

    def _ties_with_events(self) -> Iterator[tuple[int, Ints]]:
        """Yield each stratum's code, and its ties that have events, from the earliest on."""
        firsts = np.flatnonzero(self._ties.opens)
        for ties in np.split(np.arange(len(self._counts)), firsts[1:]):
            yield int(self._stratum[ties[0]]), ties[self._counts[ties] > 0.0][::-1]

    def schoenfeld_residuals(self, hazards: Hazards, values: Floats) -> Floats:
        """Return each event's value less the mean in its risk set, and 0 for a censored row.

        The mean is weighted by the hazard, and averaged over the sets that tied events see.
        """
        ties = self._ties
        at_risk, of_events = kernels.sum_at_risk(ties, hazards.risks * values)
        totals = at_risk * hazards.sums[kernels.HAZARD] - of_events * hazards.sums[kernels.SPARED]
        means = totals / np.where(self._counts > 0.0, self._over_events(self.weights), 1.0)
        return ties.is_event * (values - means[ties.own])

    def concordance(self, eta: Floats) -> float:
        """Return Harrell's C: the share of pairs at risk whose first to fail has the higher η."""
        ranks = 1 + np.unique(eta, return_inverse=True)[1]
        leaving = np.argsort(self._ties.earliest)
        concordant, comparable = kernels.count_pairs(self._ties, leaving, ranks, self.weights)
        return float(np.clip(concordant / comparable, 0.0, 1.0)) if comparable > 0.0 else 0.5


def _log_totals(hazards: Hazards, row: int, power: int, ties: Ints) -> Floats:
    """Return the log running total of a row of the sums, which has this power of 1/s, at η = 0."""
    return np.logaddexp.accumulate(np.log(hazards.sums[row, ties]) - power * hazards.shift[ties])


def _ties_of(
    sample: Sample, order: Ints, firsts: Ints, opens: Mask, is_event: Mask
) -> kernels.Ties:
    """Return the ties that begin at `firsts`, with the run of them at which each row is at risk."""
    start = np.append(firsts, len(order))
    own = np.empty(len(order), np.intp)
    own[order] = np.repeat(np.arange(len(firsts)), np.diff(start))
    stratum = np.cumsum(opens) - 1
    ends = np.flatnonzero(np.roll(opens, -1))[stratum[own]]
    earliest = ends
    if sample.start is not None:
        assert sample.time is not None
        # Complex numbers are ordered by their real parts first, and so as the ties are.
        keys = stratum - 1j * sample.time[order[firsts]]
        earliest = np.searchsorted(keys, stratum[own] - 1j * sample.start) - 1
    return kernels.Ties(
        order, start, opens, is_event, own, earliest, bool((earliest == ends).all())
    )


def _narrowed(levels: Floats, labels: Ints) -> Floats:
    """Return the levels with wide gaps narrowed, and with 0 the largest of each rising label."""
    order = np.lexsort((levels, labels))
    rises = np.diff(levels[order], prepend=0.0)
    climbed = np.cumsum(np.clip(rises, 0.0, _NEGLIGIBLE_GAP))
    narrowed = np.empty(len(levels))
    narrowed[order] = climbed - climbed[np.searchsorted(labels, labels, side="right") - 1]
    return narrowed
