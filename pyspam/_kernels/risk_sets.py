"""Sums over the risk sets of survival times, each O(n) once the rows are sorted.

A *tie* is the rows of one stratum that share a time. Its *risk set* adds all those with a later
time that have started before it. In Efron's rule, the l-th of a tie's d events (from 0) sees the
risk set less the share f = l/d of those events.
"""

from typing import NamedTuple

import numpy as np

from pyspam._common.arrays import Floats, Ints, Mask
from pyspam._kernels.jit import allocating, helper
from pyspam._kernels.runs import sum_covering, sum_within

# The rows of what `efron_sums` returns. With w̄ the events' mean weight, and s the sum that one of
# them sees, these are the sums over a tie's events of w̄/s, w̄·f/s, w̄/s², w̄·f/s² and w̄·f²/s².
HAZARD, SPARED, SQUARE, SQUARE_F, SQUARE_FF = range(5)


class Ties(NamedTuple):
    """Rows sorted by stratum, and then from the latest time to the earliest.

    Attributes
    ----------
    order : (rows,), the rows in that order
    start : (ties + 1,), where each tie starts in `order`
    opens : (ties,), whether it is the first of its stratum
    is_event : (rows,), in the rows' own order, as are the next two
    own, earliest : (rows,), a row's own tie, and the earliest of the run at which it is at risk
    is_nested : whether all those runs reach the earliest tie of their stratum. Running totals then
        never lose a row, and are the quickest.
    """

    order: Ints
    start: Ints
    opens: Mask
    is_event: Mask
    own: Ints
    earliest: Ints
    is_nested: bool


@allocating
def sum_at_risk(ties: Ties, values: Floats) -> tuple[Floats, Floats]:
    """Return the sum of `values` over each tie's risk set, and over its events."""
    at_risk = np.empty(ties.opens.size)
    of_events = np.empty(ties.opens.size)
    total = 0.0
    for g in range(ties.opens.size):
        if ties.opens[g]:
            total = 0.0
        own = 0.0
        for k in range(ties.start[g], ties.start[g + 1]):
            i = ties.order[k]
            total += values[i]
            own += values[i] * ties.is_event[i]
        at_risk[g] = total
        of_events[g] = own
    if not ties.is_nested:
        at_risk = sum_covering(ties.own, ties.earliest, values, ties.opens.size)
    return at_risk, of_events


@allocating
def accumulate(ties: Ties, steps: Floats, spared: Floats) -> Floats:
    """Return each row's sum of `steps` while at risk, less its tie's `spared` for an event."""
    if not ties.is_nested:
        sums = sum_within(ties.own, ties.earliest, steps)
        for i in range(sums.size):
            sums[i] -= spared[ties.own[i]] * ties.is_event[i]
        return sums
    sums = np.empty(ties.order.size)
    total = 0.0
    for g in range(ties.opens.size - 1, -1, -1):
        total += steps[g]
        for k in range(ties.start[g], ties.start[g + 1]):
            i = ties.order[k]
            sums[i] = total - spared[g] * ties.is_event[i]
        if ties.opens[g]:
            total = 0.0
    return sums


@allocating
def efron_sums(
    at_risk: Floats, of_events: Floats, counts: Floats, weights: Floats
) -> tuple[float, Floats]:
    """Return Σ w̄·log s, and the (5, ties) sums, given the count and weight of each tie's events."""
    sums = np.zeros((5, counts.size))
    log_sum = 0.0
    for g in range(counts.size):
        for earlier in range(int(counts[g])):
            share = earlier / counts[g]
            seen = at_risk[g] - share * of_events[g]
            weight = weights[g] / counts[g]
            hazard = weight / seen
            square = hazard / seen
            log_sum += weight * np.log(seen)
            sums[HAZARD, g] += hazard
            sums[SPARED, g] += hazard * share
            sums[SQUARE, g] += square
            sums[SQUARE_F, g] += square * share
            sums[SQUARE_FF, g] += square * share * share
    return log_sum, sums


@allocating
def hessian_times(ties: Ties, sums: Floats, risks: Floats, diagonal: Floats, x: Floats) -> None:
    """Replace each row of `x` by its product with the Hessian in η of the partial likelihood.

    That is diagonal·x less, for each event, a row's share of the risk set times the mean of x
    there. `risks` are w·exp(η).
    """
    weighted = np.empty(risks.size)
    steps = np.empty(ties.opens.size)
    spared = np.empty(ties.opens.size)
    for a in range(x.shape[0]):
        for i in range(risks.size):
            weighted[i] = risks[i] * x[a, i]
        at_risk, of_events = sum_at_risk(ties, weighted)
        for g in range(steps.size):
            steps[g] = at_risk[g] * sums[SQUARE, g] - of_events[g] * sums[SQUARE_F, g]
            spared[g] = at_risk[g] * sums[SQUARE_F, g] - of_events[g] * sums[SQUARE_FF, g]
        means = accumulate(ties, steps, spared)
        for i in range(risks.size):
            x[a, i] = diagonal[i] * x[a, i] - risks[i] * means[i]


@allocating
def count_pairs(ties: Ties, leaving: Ints, ranks: Ints, weights: Floats) -> tuple[float, float]:
    """Return the weight of the pairs in which the first to fail ranks higher, and of all pairs.

    A pair is an event and a row at risk that outlived it. Equal ranks count half. Ranks start at 1,
    and a Fenwick tree holds the weight at risk at each. `leaving` sorts the rows by `earliest`.
    """
    tree = np.zeros(ranks.size + 1)
    concordant = 0.0
    comparable = 0.0
    at_risk = 0.0
    n_left = 0
    for g in range(ties.opens.size):
        while ties.earliest[leaving[n_left]] < g:
            at_risk += add_to_tree(tree, ranks[leaving[n_left]], -weights[leaving[n_left]])
            n_left += 1
        rows = ties.order[ties.start[g] : ties.start[g + 1]]
        has_others = n_left < ties.start[g]  # without any, the tree holds only rounding errors
        # Rows censored at this time outlived its events, which did not outlive each other.
        for i in rows:
            if not ties.is_event[i]:
                at_risk += add_to_tree(tree, ranks[i], weights[i])
                has_others = True
        for i in rows:
            if ties.is_event[i] and has_others:
                below = 0.5 * (sum_of_tree(tree, ranks[i] - 1) + sum_of_tree(tree, ranks[i]))
                concordant += weights[i] * below
                comparable += weights[i] * at_risk
        for i in rows:
            if ties.is_event[i]:
                at_risk += add_to_tree(tree, ranks[i], weights[i])
    return concordant, comparable


@helper
def add_to_tree(tree: Floats, rank: int, weight: float) -> float:
    """Add a weight at a rank, and return that weight."""
    while rank < tree.size:
        tree[rank] += weight
        rank += rank & -rank
    return weight


@helper
def sum_of_tree(tree: Floats, rank: int) -> float:
    """Return the weight at this rank and below."""
    total = 0.0
    while rank > 0:
        total += tree[rank]
        rank -= rank & -rank
    return total
