"""Rank-normalised split R̂ and bulk effective sample size, as plain functions of the draws.

They follow Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021). Draws are (quantities, chains,
draws). A quantity that never varies has an R̂ of 1, and as many effective draws as draws.
"""

import numpy as np

from pyspam._common.arrays import Floats

_BLOM_OFFSET = 3 / 8  # by which ranks become normal scores


def r_hat(draws: Floats) -> Floats:
    """Return the larger of the R̂ of the draws, and of their distances from the median."""
    halves = _split(draws)
    distances = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
    return np.maximum(_r_hat(_normal_scores(halves)), _r_hat(_normal_scores(distances)))


def ess(draws: Floats) -> Floats:
    """Return the bulk effective sample size, which is that of the ranks."""
    return _ess(_normal_scores(_split(draws)))


def ess_of_mean(draws: Floats) -> Floats:
    """Return that of the draws themselves. It is the smaller if a rare mode lies far out."""
    largest = np.abs(draws).max(axis=(1, 2), keepdims=True) + np.finfo(float).tiny
    return _ess(_split(draws / largest))


def _ess(scores: Floats) -> Floats:
    """Return the number of draws over 1 + 2·Σ ρ, summed by Geyer's initial monotone sequence."""
    _, n_chains, n = scores.shape
    total = n_chains * n
    within, pooled = _variances(scores)
    spectrum = np.fft.rfft(scores - scores.mean(axis=2, keepdims=True), 2 * n)
    covariance = np.fft.irfft((np.abs(spectrum) ** 2).mean(axis=1))[:, :n] / n
    varies = pooled > 0.0
    rho = 1.0 - (within[:, None] - covariance) / np.where(varies, pooled, 1.0)[:, None]
    rho[:, 0] = 1.0

    n_pairs = (n - 1) // 2
    even = rho[:, : 2 * n_pairs : 2]
    pairs = even + rho[:, 1 : 2 * n_pairs : 2]
    is_summed = np.logical_and.accumulate(pairs > 0.0, axis=1)
    is_summed[:, -1] = False
    summed = np.sum(np.minimum.accumulate(pairs, axis=1) * is_summed, axis=1)
    end = np.arange(len(rho)), is_summed.sum(axis=1)
    last = np.where((even[end] > 0.0) | (pairs[end] >= 0.0), even[end], 0.0)
    time = np.maximum(2.0 * summed + last - 1.0, 1.0 / np.log10(total))
    return np.where(varies, total / time, total)


def _split(draws: Floats) -> Floats:
    half = draws.shape[2] // 2
    return np.concatenate([draws[:, :, :half], draws[:, :, -half:]], axis=1)


def _normal_scores(draws: Floats) -> Floats:
    """Return the normal score of each draw's rank among all chains. Ties share their mean rank."""
    from scipy.special import ndtri

    ranks = np.empty(draws.shape)
    for own_ranks, values in zip(ranks, draws, strict=True):
        ordered = np.sort(values, axis=None)
        own_ranks[:] = ordered.searchsorted(values, "left") + ordered.searchsorted(values, "right")
    total = draws.shape[1] * draws.shape[2]
    return ndtri((0.5 * (ranks + 1.0) - _BLOM_OFFSET) / (total + 1.0 - 2.0 * _BLOM_OFFSET))


def _variances(draws: Floats) -> tuple[Floats, Floats]:
    """Return the mean variance within a chain, and the estimate that adds the variance between."""
    n = draws.shape[2]
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (n - 1) / n + draws.mean(axis=2).var(axis=1, ddof=1)


def _r_hat(draws: Floats) -> Floats:
    within, pooled = _variances(draws)
    # Chains that stand still in different places get a large value, which can still be saved.
    ratio = pooled / np.maximum(within, np.finfo(float).eps)
    return np.where(pooled > 0.0, np.sqrt(ratio), 1.0)
