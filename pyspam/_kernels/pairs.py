"""The evidence that two variables interact, from a table of the residual by their bins."""

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._kernels.intrinsics import add_lanes
from pyspam._kernels.jit import allocating, helper

# The expected χ² of an interaction is given these equally likely values: a geometric series.
LEAST_SIGNAL = 8.0
SIGNAL_RATIO = 4.0
N_SIGNALS = 6


@allocating
def pair_evidence(
    bins: np.ndarray,
    contrasts: Floats,
    shares: Floats,
    n_bins: Ints,
    score: Floats,
    pairs: Ints,
    out: Floats,
) -> None:
    """Write the log Bayes factor of each pair of variables.

    Variable v puts row i in `bins[v, i]`, and has the functions `contrasts[v, r]` of its bins. Each
    product of a contrast P of one variable and Q of the other gives

        z = Σ u·P·Q / √(Σ u²·P²·Q²),

    for the rows' scores u. Without an interaction z is about N(0, 1), whatever the rows' variances.
    With one, its variance is larger by the signal times the `shares` of P and of Q.
    """
    most = contrasts.shape[2]
    table = np.empty(2 * most * most)
    half = np.empty((2, most))
    log_factors = np.empty(N_SIGNALS)
    for k in range(out.size):
        a = pairs[k, 0]
        b = pairs[k, 1]
        _tabulate(bins[a], bins[b], n_bins[a], n_bins[b], score, table)
        for signal in range(N_SIGNALS):
            log_factors[signal] = 0.0
        for r in range(most):
            if shares[a, r] == 0.0:
                break
            _apply_contrast(table, contrasts[a, r], n_bins[a], n_bins[b], half)
            for s in range(most):
                if shares[b, s] == 0.0:
                    break
                total = 0.0
                variance = 0.0
                for d in range(n_bins[b]):
                    total += contrasts[b, s, d] * half[0, d]
                    variance += contrasts[b, s, d] ** 2 * half[1, d]
                if variance > 0.0:
                    _add_evidence(
                        total * total / variance, shares[a, r] * shares[b, s], log_factors
                    )
        out[k] = _log_mean(log_factors)


@helper
def _tabulate(
    first: np.ndarray, second: np.ndarray, n_first: int, n_second: int, score: Floats, table: Floats
) -> None:
    """Write Σ u and Σ u² of each cell, in turns."""
    for k in range(2 * n_first * n_second):
        table[k] = 0.0
    stride = np.uint64(n_second)
    for i in range(score.size):
        cell = np.uint64(first[i]) * stride + np.uint64(second[i])
        add_lanes(table, np.uint64(2) * cell, (score[i], score[i] * score[i]))


@helper
def _apply_contrast(
    table: Floats, contrast: Floats, n_first: int, n_second: int, out: Floats
) -> None:
    """Write Σ u·P and Σ u²·P² for each bin of the second variable."""
    for d in range(n_second):
        out[0, d] = 0.0
        out[1, d] = 0.0
        for c in range(n_first):
            at = 2 * (c * n_second + d)
            out[0, d] += contrast[c] * table[at]
            out[1, d] += contrast[c] ** 2 * table[at + 1]


@helper
def _add_evidence(z_squared: float, share: float, log_factors: Floats) -> None:
    added = LEAST_SIGNAL * share
    for signal in range(N_SIGNALS):
        log_factors[signal] += 0.5 * (z_squared * added / (1.0 + added) - np.log1p(added))
        added *= SIGNAL_RATIO


@helper
def _log_mean(logs: Floats) -> float:
    largest = -np.inf
    for value in logs:
        largest = max(largest, value)
    total = 0.0
    for value in logs:
        total += np.exp(value - largest)
    return largest + np.log(total / logs.size)
