"""The posterior that a chain samples: the prior, times the likelihood's expansion at one centre.

For a gaussian response the expansion is exact. Otherwise it is the working model of local scoring.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._common.errors import SpamError
from pyspam._fit.adaptive.processes import N_SHAPES
from pyspam._fit.adaptive.shapes import Shapes
from pyspam._fit.likelihood import Expansion, Likelihood
from pyspam._fit.rows import RowLikelihood
from pyspam._kernels.gibbs import Rotations, block_hessian
from pyspam._kernels.layout import Curvature

NO_GRAM = np.empty((0, 0))
# A sweep on the Gram matrix takes about as long over this many entries as over one row of a block,
# with a margin that pays for building it.
_GRAM_ENTRIES_A_ROW = 4
_MOST_GRAM_WORK = 2e10  # rows times entries; building more takes longer than all sweeps on the rows
_WIDEST_WITHOUT_ROWS = 8000  # coefficients, whose Gram matrix takes half a gigabyte in each task
_WIDEST_GRAM = 1500  # coefficients; beyond that the matrix leaves the processor's cache


@dataclass(frozen=True, eq=False)
class Space:
    """The bases that are sampled, with the arguments of `make_prior`."""

    data: Likelihood
    shapes: list[Shapes]
    size_pool: Ints
    n_tried: int

    @cached_property
    def blocks(self) -> Ints:
        """The blocks that vary. None does if there is nothing to explain."""
        bases = self.data.design.bases
        return bases.all[:0] if self.data.is_flat else bases.all[bases.size > 0]

    def expand(self, intercept: float, beta: Floats) -> Expansion:
        """Return the expansion under the expected curvature, which gives Pearson's residuals."""
        data = self.data
        expansion = data.expand(intercept, beta, self.blocks)
        if data.family.is_quadratic or type(data.family.link) is data.family.canonical_link:
            return expansion
        assert isinstance(data, RowLikelihood)
        return data.information_at(expansion)

    @cached_property
    def gram(self) -> Floats:
        """The Gram matrix of all blocks, if sweeps are to run on it and not on the rows."""
        data = self.data
        bases = data.design.bases
        is_cheaper = bases.width**2 < _GRAM_ENTRIES_A_ROW * data.n * len(self.blocks)
        is_small = bases.width <= _WIDEST_GRAM and data.n * bases.width**2 <= _MOST_GRAM_WORK
        is_better = data.family.is_quadratic and is_cheaper and is_small
        if data.has_rows and not is_better:
            return NO_GRAM
        if bases.width > _WIDEST_WITHOUT_ROWS:
            raise SpamError(
                f"The terms have {bases.width:,} coefficients, and on a Dask frame adaptive_spam "
                f"takes {_WIDEST_WITHOUT_ROWS:,} at most. Give a lower df, or use spam()."
            )
        return np.ascontiguousarray(data.null.gram(bases.select(bases.all)))

    @cached_property
    def prior_rotations(self) -> Rotations:
        """The rotations under the prior weights, for which the roots are diagonal already."""
        return _pack(self, [(each.roots, (each.roots**2).sum(axis=-1)) for each in self.shapes])


@dataclass(frozen=True, eq=False)
class Target:
    """The space with the `expansion` at the coefficients `centre`."""

    space: Space
    centre: Floats
    expansion: Expansion

    @cached_property
    def curvature(self) -> Curvature:
        """Each block's own Hessian."""
        return self.expansion.curvature(self.space.blocks)

    @cached_property
    def rotations(self) -> Rotations:
        """Each shape's root, turned so that it makes the Hessian diagonal."""
        if not self.curvature.varying:
            return self.space.prior_rotations
        return _pack(self.space, [self._rotated(group) for group in self.space.shapes])

    @cached_property
    def misfit(self) -> float:
        """The weighted mean square of the working residuals at the centre."""
        expansion = self.expansion
        if self.space.data.family.is_quadratic:
            return max(2.0 * expansion.loss - expansion.shift**2, 0.0)
        is_informative = expansion.weights > 0.0
        squares = expansion.residual[is_informative] ** 2 / expansion.weights[is_informative]
        return float(squares.sum())

    def hessian(self, j: int) -> Floats:
        """Return block j's Hessian."""
        bases = self.space.data.design.bases
        hessian = np.empty((bases.size[j], bases.size[j]))
        block_hessian(bases.layout, self.curvature, j, hessian, bases.work())
        return hessian

    def intercept(self, beta: Floats) -> float:
        """Return the best intercept beside these coefficients."""
        expansion = self.expansion
        intercept = expansion.intercept + expansion.shift
        if self.curvature.varying and len(self.space.blocks):
            intercept -= float(np.einsum("a,a", self.curvature.mean, beta - self.centre))
        return intercept if self.space.data.family.has_intercept else 0.0

    def residual(self, beta: Floats) -> tuple[Floats, float]:
        """Return `Chain.residual` at these coefficients, and its weighted mean square."""
        change = beta - self.centre
        expansion = self.expansion
        if self.space.gram.size:
            products = expansion.products(self.space.blocks)
            image = np.einsum("ab,b", self.space.gram, change)
            return products - image, self.misfit - np.einsum("a,a", change, 2.0 * products - image)
        moved = self._moved(change)
        image = expansion.weights * moved
        misfit = self.misfit - np.einsum("i,i", moved, 2.0 * expansion.residual - image)
        return expansion.residual - image, misfit

    def mean_square(self, change: Floats) -> float:
        """Return the weighted mean square by which a change of coefficients moves η."""
        if self.space.gram.size:
            return float(np.einsum("a,ab,b", change, self.space.gram, change))
        return float(np.einsum("i,i", self.expansion.weights, self._moved(change) ** 2))

    def _moved(self, change: Floats) -> Floats:
        """Return the change in η, with the intercept fitted again."""
        expansion = self.expansion
        moved = np.zeros(len(expansion.weights))
        self.space.data.design.add_curves(self.space.blocks, change, moved)
        return moved - np.einsum("i,i", expansion.weights, moved) / expansion.total

    def _rotated(self, group: Shapes) -> tuple[Floats, Floats]:
        hessians = np.array([self.hessian(j) for j in group.blocks])[:, None]
        roots = group.roots
        values, vectors = np.linalg.eigh(roots @ hessians @ np.swapaxes(roots, -1, -2))
        turned = np.swapaxes(vectors, -1, -2) @ roots
        return turned[..., ::-1, :], np.maximum(values[..., ::-1], 0.0)


def _pack(space: Space, turned: list[tuple[Floats, Floats]]) -> Rotations:
    """Return the flat arrays for T and h of each group of shapes."""
    n_blocks = len(space.size_pool)
    n_shapes = np.zeros(n_blocks, np.int64)
    rank = np.zeros((n_blocks, N_SHAPES), np.int64)
    strength = np.zeros((n_blocks, N_SHAPES))
    at_vectors = np.zeros(n_blocks, np.int64)
    at_values = np.zeros(n_blocks, np.int64)
    n_vector_entries = 0
    n_value_entries = 0
    for group, (vectors, values) in zip(space.shapes, turned, strict=True):
        blocks = group.blocks
        count = values.shape[1]
        n_shapes[blocks] = count
        rank[blocks, :count] = group.roots.any(axis=-1).sum(axis=-1)
        strength[blocks, :count] = np.linalg.norm(values, axis=-1)
        at_vectors[blocks] = n_vector_entries + vectors[0].size * np.arange(len(blocks))
        at_values[blocks] = n_value_entries + values[0].size * np.arange(len(blocks))
        n_vector_entries += vectors.size
        n_value_entries += values.size
    all_vectors = np.concatenate([np.empty(0), *(vectors.ravel() for vectors, _ in turned)])
    all_values = np.concatenate([np.empty(0), *(values.ravel() for _, values in turned)])
    return Rotations(n_shapes, rank, strength, all_vectors, at_vectors, all_values, at_values)
