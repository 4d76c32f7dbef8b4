"""A dictionary's smoothers, built once, and the fits of many signals with them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pyspam._common.arrays import Floats, Mask
from pyspam._common.terms import Sample, Term
from pyspam._common.threads import Threads
from pyspam._design.design import learn_design
from pyspam._fit.solver.stored import nothing_stored
from pyspam._kernels.layout import PRIOR_CURVATURE
from pyspam._kernels.working_set import fit_signals, new_fit
from pyspam.sparse_coding._codes import Codes, Curves

TOL = 1e-3
MAX_ITER = 10_000
_FINEST_TOL = 1e-10  # rounding errors are larger than this
_PASSES = 20  # about what a fit costs, in passes over the whole dictionary
_PIECE = 5e6  # a hard signal costs a thousand times the usual, and Ctrl-C waits for a piece
# With these limits, λ over a signal's range stays finite.
_LEAST_RANGE = 1e-200
_LARGEST_LAM = 1e100


class _Fits(NamedTuple):
    """The fits of some signals. `coef` holds only the non-zero blocks, signal after signal."""

    intercept: Floats
    norms: Floats
    rss: Floats
    converged: Mask
    coef: Floats


class Coder:
    """Encodes against checked codewords. None is constant, so block j is codeword j."""

    def __init__(
        self,
        dictionary: Floats,
        options: Mapping[str, Any],
        threads: Threads,
        tol: float = TOL,
        max_iter: int = MAX_ITER,
    ) -> None:
        size, n = dictionary.shape
        terms = [Term(f"codeword {j}", "smooth", (j,), options) for j in range(size)]
        sample = Sample(dictionary, np.zeros(size, np.int64), np.zeros(n), np.ones(n), np.zeros(n))
        self._design = learn_design(terms, sample, threads)
        self._dictionary = dictionary
        self._tol = max(float(tol), _FINEST_TOL)
        self._max_iter = int(max_iter)

    def encode(self, signals: Floats, lam: float) -> Codes:
        """Fit every signal from zero, so that none depends on another or on the threads."""
        design = self._design
        cost = _PASSES * len(signals) * self._dictionary.size
        parts = design.threads.split(
            lambda part: self._fit(signals[part], lam), len(signals), cost, _PIECE
        )
        fits = _Fits(*map(np.concatenate, zip(*parts, strict=True)))
        is_used = fits.norms != 0.0
        return Codes(
            lam=lam,
            norms=fits.norms,
            n_codewords=is_used.sum(axis=1),
            df=1.0 + is_used @ design.bases.df,
            rss=fits.rss,
            intercept=fits.intercept,
            converged=fits.converged,
            _curves=self._by_codeword(is_used, fits.coef),
            _length=design.n,
        )

    def _fit(self, signals: Floats, lam: float) -> _Fits:
        design = self._design
        bases = design.bases
        count = len(signals)
        shifted = signals - signals[:, :1]  # a constant signal becomes exactly zero
        mean = shifted.mean(axis=1, keepdims=True)
        # Measuring a signal in its own range keeps squares from vanishing.
        scale = np.maximum(np.ptp(shifted, axis=1, keepdims=True), _LEAST_RANGE)
        beta = np.zeros((count, bases.width))
        norms = np.empty((count, len(bases.all)))
        rss = np.empty(count)
        converged = np.empty(count, bool)
        ones = np.ones(len(bases.all))
        fit_signals(
            bases.layout,
            design.columns,
            nothing_stored(bases),
            PRIOR_CURVATURE,
            new_fit(np.empty(design.n), design.weights, ones, bases.width, bases.work()),
            (shifted - mean) / scale,
            min(lam, _LARGEST_LAM) / scale[:, 0],
            self._tol,
            self._max_iter,
            beta,
            norms,
            rss,
            converged,
        )
        design.threads.progress.advance(count)
        norms *= scale
        coef = (beta * scale)[np.repeat(norms != 0.0, bases.size, axis=1)]
        return _Fits(signals[:, 0] + mean[:, 0], norms, rss * scale[:, 0] ** 2, converged, coef)

    def _by_codeword(self, is_used: Mask, coef: Floats) -> dict[int, Curves]:
        """Sort the coefficients, which lie signal after signal, by codeword."""
        bases = self._design.bases
        sizes = bases.size[is_used.nonzero()[1]]
        first = np.zeros(is_used.shape, np.int64)
        first[is_used] = np.cumsum(sizes) - sizes
        curves = {}
        for j in np.flatnonzero(is_used.any(axis=0)).tolist():
            users = np.flatnonzero(is_used[:, j])
            own = coef[first[users, j] + np.arange(bases.size[j])[:, None]]
            curves[j] = Curves(self._dictionary[j], users, *bases.curves(j, own))
        return curves
