"""Learning the codewords: under the linear model, and then under the additive one."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyspam._common.arrays import Floats
from pyspam._common.errors import SpamError, needing, warn
from pyspam._common.validation import require_count, require_positive
from pyspam.sparse_coding._coder import Coder
from pyspam.sparse_coding._codes import Codes
from pyspam.sparse_coding._inputs import (
    check_seed,
    check_sparsity,
    make_threads,
    read_pair,
    read_rows,
    read_smoother,
)
from pyspam.sparse_coding._search import encode_to_mean

_BATCH = 256
_RATE = 0.3  # of a Gauss–Newton step; longer ones follow the noise of a batch
_MEMORY = 0.8  # the share of a codeword's curvature that is carried to the next batch
_TOL = 0.02  # a batch's gradient is far noisier than this


def learn_dictionary(
    signals: ArrayLike, size: int, *, lam: float, n_passes: int = 1, seed: int = 0
) -> Floats:
    """Learn codewords under the linear model, with scikit-learn's `MiniBatchDictionaryLearning`.

    Parameters
    ----------
    signals : array-like of shape (signals, length)
        Each signal's mean is ignored. It is never changed.
    size : int
        The number of codewords.
    lam : float
        The lasso's penalty on the scale of ``encode(..., df=1)``. scikit-learn's `alpha` is
        ``lam * sqrt(length)``.
    n_passes : int
        Passes over the signals, in batches of 256.
    seed : int
        For the start and the order of the signals.

    Returns
    -------
    ndarray of shape (size, length)
        Codewords with mean 0 and Euclidean length 1.

    Raises
    ------
    SpamError
        If the signals or an option cannot be used.
    ImportError
        Without scikit-learn, which is the ``sklearn`` extra.
    """
    y = read_rows("signals", signals)
    require_count("size", size, 10**6)
    require_positive("lam", lam)
    require_count("n_passes", n_passes, 10**6)
    check_seed(seed)
    y = y[np.ptp(y, axis=1) > 0.0]
    if len(y) < size:
        raise SpamError(
            f"{size} codewords need as many signals that are not constant, and there are "
            f"{len(y)}. Give more signals or a smaller size."
        )
    y -= y.mean(axis=1, keepdims=True)
    if lam >= (spread := y.std(axis=1).max()):
        raise SpamError(
            f"At lam={lam:g} no signal uses any codeword. Give a lam well below {spread:.3g}."
        )
    with needing("scikit-learn", "sklearn"):
        from sklearn import decomposition
    rng = np.random.default_rng(seed)
    y /= spread  # scikit-learn's thresholds are absolute
    learner = decomposition.MiniBatchDictionaryLearning(
        size,
        alpha=lam / spread * np.sqrt(y.shape[1]),
        batch_size=_BATCH,
        dict_init=_standardised(y[rng.choice(len(y), size, replace=False)]),
        max_iter=n_passes,
        max_no_improvement=None,
        tol=0.0,
        random_state=seed,
    )
    return _standardised(learner.fit(y).components_)


def refine_dictionary(
    signals: ArrayLike,
    dictionary: ArrayLike,
    *,
    lam: float | None = None,
    mean_codewords: float | None = None,
    n_passes: int = 1,
    seed: int = 0,
    n_threads: int | None = None,
    progress: bool | None = None,
    **smoother: Any,
) -> Floats:
    """Learn codewords under the additive model, starting from a given dictionary.

    Each step encodes a batch of signals and moves the codewords' values down the gradient of the
    objective of `encode`, with the curves held fixed. The problem is not convex, and the steps are
    stochastic: judge the result on other signals.

    Parameters
    ----------
    signals : array-like of shape (signals, length)
    dictionary : array-like of shape (codewords, length)
        The start, such as the result of `learn_dictionary`. Neither array is changed.
    lam, mean_codewords : float, optional
        One of them, as in `encode`. `mean_codewords` sets λ once, on the starting dictionary and
        1,024 of the signals at most.
    n_passes : int
        Passes over the signals, in batches of about 256. With few signals, take many.
    seed : int
        For the order of the signals.
    n_threads, progress, **smoother
        As in `encode`.

    Returns
    -------
    ndarray of shape (codewords, length)
        Each codeword keeps its mean and standard deviation, so a bandwidth keeps its meaning.

    Raises
    ------
    SpamError
        If the signals, the dictionary or an option cannot be used.

    Warns
    -----
    SpamWarning
        If fits do not converge, or no signal uses any codeword.
    """
    y, x = read_pair(signals, dictionary)
    check_sparsity(lam, mean_codewords, len(x))
    require_count("n_passes", n_passes, 10**6)
    check_seed(seed)
    options, rng = read_smoother(smoother), np.random.default_rng(seed)
    mean = x.mean(axis=1, keepdims=True)
    length = np.linalg.norm(x - mean, axis=1, keepdims=True)
    curvature, batches, failed, used = np.zeros(x.shape), -(-len(y) // _BATCH), 0, 0
    with make_threads(n_threads, progress) as threads:
        threads.progress.advance(added=n_passes * len(y))
        if mean_codewords is not None:
            coder, some = Coder(x, options, threads), y[rng.permutation(len(y))[: 4 * _BATCH]]
            lam = encode_to_mean(coder, some, float(mean_codewords), threads.progress).lam
        for step in range(n_passes * batches):
            if step % batches == 0:
                order = np.array_split(rng.permutation(len(y)), batches)
            batch = y[order[step % batches]]
            codes = Coder(x, options, threads, _TOL).encode(batch, float(lam or 0.0))
            failed += int(np.count_nonzero(~codes.converged))
            used += codes.n_codewords.sum()
            pull, fresh = _descent(codes, batch)
            curvature = np.maximum(_MEMORY * curvature + (1.0 - _MEMORY) * fresh, fresh)
            # Where the curves are flat a full Gauss–Newton step has no bound: damp it.
            damped = curvature + curvature.mean(axis=1, keepdims=True)
            move = np.divide(pull, damped, out=np.zeros(x.shape), where=damped > 0.0)
            rate = _RATE * (1.0 - step / (n_passes * batches))
            x = mean + length * _standardised(x + rate * move)
    if failed:
        warn(
            f"{failed:,} of {n_passes * len(y):,} fits did not converge, and were left out. "
            "Raise lam, or use a smoother with fewer degrees of freedom."
        )
    if not used:
        warn("No signal uses any codeword, so nothing was learned. Lower lam.")
    return x


def _descent(codes: Codes, signals: Floats) -> tuple[Floats, Floats]:
    """Return minus the gradient of n times the objective in the codewords, and its curvature."""
    residual = signals - codes.reconstruct()
    pull, curvature = np.zeros((2, codes.norms.shape[1], signals.shape[1]))
    for j, curves in codes._curves.items():
        keep = codes.converged[curves.users]
        users, h = curves.users[keep], 1e-4 * float(np.ptp(curves.codeword))
        slope = (curves.values(h) - curves.values(-h))[keep] / (2.0 * h)
        # Moving a value changes the curve's norm as well as the residual.
        force = residual[users] - codes.lam * curves.values()[keep] / codes.norms[users, j, None]
        pull[j], curvature[j] = (slope * force).sum(axis=0), (slope * slope).sum(axis=0)
    return pull, curvature


def _standardised(rows: Floats) -> Floats:
    centred = rows - rows.mean(axis=1, keepdims=True)
    return centred / np.linalg.norm(centred, axis=1, keepdims=True)
