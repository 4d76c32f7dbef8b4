"""A dictionary's smoothers, built once, and the fits of many signals with them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._common.terms import Sample, Term
from pyspam._common.threads import Threads
from pyspam._design.design import Design
from pyspam._kernels.coding import fit_signals
from pyspam._kernels.layout import Curvature
from pyspam.sparse_coding._codes import Codes, Curves

TOL = 1e-3
MAX_ITER = 10_000
_PASSES = 20  # about what a fit costs, in passes over the whole dictionary
_PIECE = 5e6  # a hard signal costs a thousand times the usual, and Ctrl-C waits for a piece
_CONSTANT_WEIGHTS = Curvature(False, 1.0, np.empty(0), np.empty(0), np.empty(0))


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
        self._design, self._threads = Design(terms, sample, threads), threads
        self._dictionary, self._limits = dictionary, (max(float(tol), 1e-10), int(max_iter))

    def encode(self, signals: Floats, lam: float) -> Codes:
        """Fit every signal from zero, so that none depends on another or on the threads."""
        design, count = self._design, len(signals)
        fixed = design.layout, design.columns, _CONSTANT_WEIGHTS, design.blocks, design.weights
        intercept, rss, converged = np.empty(count), np.empty(count), np.empty(count, bool)
        norms = np.empty((count, len(design.blocks)))

        def work(part: slice) -> Floats:
            y = signals[part] - signals[part, :1]  # a constant signal becomes exactly zero
            mean = y.mean(axis=1, keepdims=True)
            intercept[part] = (signals[part, :1] + mean)[:, 0]
            # Units of the signal's own range keep squares from vanishing.
            scale = np.maximum(np.ptp(y, axis=1, keepdims=True), 1e-200)
            y, lams = (y - mean) / scale, min(lam, 1e100) / scale[:, 0]
            beta = np.zeros((len(y), design.start[-1]))
            results = beta, norms[part], rss[part], converged[part]
            fit_signals(*fixed, y, lams, *self._limits, *results, design.scratch())
            norms[part] *= scale
            rss[part] *= scale[:, 0] ** 2
            self._threads.progress.advance(len(y))
            return (beta * scale)[np.repeat(norms[part] != 0.0, design.size, axis=1)]

        cost = _PASSES * count * self._dictionary.size
        coef = np.concatenate(self._threads.split(work, count, cost, _PIECE))
        used = norms != 0.0
        figures = norms, used.sum(axis=1), 1.0 + used @ design.df, rss, intercept, converged
        return Codes(lam, *figures, _curves=self._gather(used, coef), _length=design.n)

    def _gather(self, used: np.ndarray, coef: Floats) -> dict[int, Curves]:
        """Sort the coefficients, which lie signal after signal, by codeword."""
        design = self._design
        sizes = design.size[used.nonzero()[1]]
        first = np.zeros(used.shape, np.int64)
        first[used] = np.cumsum(sizes) - sizes
        curves = {}
        for j in np.flatnonzero(used.any(axis=0)).tolist():
            users = np.flatnonzero(used[:, j])
            own = coef[first[users, j] + np.arange(design.size[j])[:, None]]
            curves[j] = Curves(self._dictionary[j], users, *design.curve(j, own))
        return curves
