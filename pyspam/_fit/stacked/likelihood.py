"""The likelihood of several classes, on the stacked design.

With C the contrasts and μ a row's probabilities, its score is w·Cᵀ(y − μ) and its Hessian is
W = w·Cᵀ(diag μ − μμᵀ)C. An intercept is given for each class, and sums to zero.
"""

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._common.terms import Sample
from pyspam._design.bases import NO_BLOCKS, BlockSet
from pyspam._design.design import Design
from pyspam._fit.likelihood import Expansion, Intercept, Margins
from pyspam._fit.rows import LazyExpansion, RowLikelihood
from pyspam._fit.stacked.design import StackedDesign, stack
from pyspam._kernels.backfit import LeastSquares
from pyspam._kernels.layout import AT_HESSIAN, Curvature
from pyspam._kernels.stacked import (
    RowHessians,
    add_hessian_times,
    backfit_stacked,
    fill_stacked_curvature,
)
from pyspam._model.families import Family
from pyspam._model.links import EDGE

# A shrunken fit often ranks every row's own class first while its probabilities are still modest.
# It counts as separated once that class is nine times as likely as any other.
_SURE_MARGIN = np.log(9.0)


class StackedLikelihood(RowLikelihood):
    """A design with a class for each row. `observed` (classes, rows) marks those classes."""

    design: StackedDesign

    def __init__(self, design: Design, sample: Sample, family: Family) -> None:
        super().__init__(stack(design, family.n_curves), sample, family)
        self.observed = family.observed(sample.y).T.copy()

    def expand(
        self, intercept: Intercept, beta: Floats, blocks: Ints, near: Expansion | None = None
    ) -> "StackedExpansion":
        eta = np.repeat(intercept @ self.design.bases.contrasts, self.n)
        self.design.add_curves(blocks, beta, eta)
        return self.expand_at(intercept, eta)

    def expand_at(self, intercept: Intercept, eta: Floats) -> "StackedExpansion":
        return StackedExpansion(self, intercept, eta)

    def fit_without_terms(self) -> Expansion:
        shares = np.einsum("ki,i", self.observed, self.design.single.weights)
        log_shares = np.log(np.maximum(shares, EDGE))
        zeros = np.zeros(self.design.bases.width)
        return self.expand(log_shares - log_shares.mean(), zeros, NO_BLOCKS)


class StackedExpansion(LazyExpansion):
    """An expansion whose `eta`, `residual` and `weights`, the diagonal of W, are over stacked rows.

    Attributes
    ----------
    class_eta : (classes, rows)
    score : (m, rows)
    row_hessians : RowHessians, each row's W
    intercept_hessian : (m, m), their sum
    """

    _design: StackedDesign

    def __init__(self, data: StackedLikelihood, intercept: Intercept, eta: Floats) -> None:
        design = data.design
        super().__init__(design)
        contrasts = design.bases.contrasts
        prior = design.single.weights
        self.intercept = intercept
        self.eta = eta
        self.class_eta = contrasts @ design.by_contrast(eta)
        log_mean = data.family.log_mean(self.class_eta.T).T
        mean = np.exp(log_mean)
        self.loss = -float(np.einsum("ki,ki,i", data.observed, log_mean, prior))
        self.score = prior * (contrasts.T @ (data.observed - mean))
        self.row_hessians = _row_hessians(contrasts, mean, prior)
        self.weights = self.row_hessians.diagonal.ravel()
        self.intercept_hessian = _summed(self.row_hessians)
        self.total = float(np.diag(self.intercept_hessian).mean())
        self._inverse = np.linalg.inv(self.intercept_hessian).astype(float)
        step = self._inverse @ self.score.sum(axis=1)
        self.shift = contrasts @ step
        residual = self.score.copy()
        add_hessian_times(self.row_hessians, np.repeat(-step[:, None], data.n, axis=1), residual)
        self.residual = residual.ravel()
        self._observed = data.observed
        self._means = np.empty((design.bases.width, len(step)))
        hessian = np.empty(design.bases.layout.info[-1, AT_HESSIAN])
        moments = np.empty(len(design.bases.layout.moments))
        no_shift = np.zeros(design.bases.width)  # the Gram matrix has the intercepts profiled out
        self._curvature = Curvature(True, self.total, moments, no_shift, hessian)

    def curvature(self, blocks: Ints) -> Curvature:
        design = self._design
        bases = design.bases

        def fill(some: Ints) -> None:
            fill_stacked_curvature(
                bases.single.layout,
                bases.layout,
                design.columns,
                some,
                self.row_hessians,
                self._inverse,
                self._curvature,
                self._means,
                bases.work(),
            )

        new = blocks[~self._has_curvature[blocks]]
        design.threads.each(fill, new, len(self.score) * self.score.size)
        self._has_curvature[new] = True
        return self._curvature

    def means(self, working: BlockSet) -> Floats:
        """Return how far each coefficient moves the contrasts' best intercepts, as (width, m)."""
        self.curvature(working.blocks)
        return self._means[working.positions]

    def gram(self, working: BlockSet) -> Floats:
        single = self._design.single
        places = self._design.places(working.blocks)
        m, width = places.shape
        parts = np.zeros((m, width, m, width))
        for rows in single.chunks(m * width):
            values = single.evaluate(working.blocks, rows.start, np.ones(rows.stop - rows.start))
            diagonal, earlier, later = (each[:, None, rows] for each in self.row_hessians)
            right = (earlier * values).reshape(m * width, values.shape[1])
            for c in range(m):
                parts[c, :, :c] += ((later[c] * values) @ right[: c * width].T).reshape(
                    width, c, width
                )
                parts[c, :, c] += (diagonal[c] * values) @ values.T
        for c in range(m):
            parts[:c, :, c] = parts[c, :, :c].transpose(1, 2, 0)
        order = np.argsort(places.ravel())
        gram = parts.reshape(m * width, m * width)[np.ix_(order, order)]
        means = self.means(working)
        return gram - means @ self.intercept_hessian @ means.T

    def backfit(
        self, problem: LeastSquares, tol: float, max_sweeps: int, work: Floats, lower: Floats
    ) -> tuple[int, bool]:
        """Sweep over the rows. Return the sweeps, and whether they converged."""
        bases = self._design.bases
        return backfit_stacked(
            bases.single.layout,
            bases.layout,
            self._design.columns,
            self.curvature(problem.blocks),
            self._means,
            self.row_hessians,
            problem,
            tol,
            max_sweeps,
            work,
            lower,
        )

    def intercept_slope(self) -> float:
        return float(np.linalg.norm(self.score.sum(axis=1)))

    def best_intercept(self, working: BlockSet, change: Floats) -> Intercept:
        moved = self._design.bases.contrasts @ (change @ self.means(working))
        return self.intercept + self.shift - moved

    def margins(self) -> Margins:
        """Take each row's own class as its success, against the likeliest of the others."""
        own = np.einsum("ki,ki->i", self._observed, self.class_eta)
        rival = np.where(self._observed > 0.0, -np.inf, self.class_eta).max(axis=0)
        return Margins((own - rival).min(), _SURE_MARGIN, np.abs(own - rival).max())


def _row_hessians(contrasts: Floats, mean: Floats, prior: Floats) -> RowHessians:
    """Return each row's W, kept positive definite where its class is all but sure.

    A later Helmert contrast d is constant over the classes that an earlier one c involves. So off
    its diagonal, Cᵀ·diag(μ)·C is that constant times (Cᵀμ)_c, and needs no sum over the classes.
    """
    centre = contrasts.T @ mean
    variances = contrasts.T**2 @ mean - centre**2
    return RowHessians(prior * (variances + EDGE), centre, prior * (contrasts[0, :, None] - centre))


def _summed(hessians: RowHessians) -> Floats:
    """Return the sum of W over the rows."""
    upper = np.triu(hessians.earlier @ hessians.later.T, 1)
    return upper + upper.T + np.diag(hessians.diagonal.sum(axis=1))
