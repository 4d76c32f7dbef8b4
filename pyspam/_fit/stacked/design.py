"""The stacked design I ⊗ Ψ. A vector over its rows holds one contrast after another."""

from dataclasses import dataclass

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._design.bases import Bases
from pyspam._design.design import Design
from pyspam._design.smoothers.basis import Basis
from pyspam._kernels import layout as field


@dataclass(frozen=True, eq=False)
class StackedBases(Bases):
    """The blocks of `single`, each with coefficients for one contrast after another.

    Attributes
    ----------
    single : Bases
    contrasts : (classes, m), orthonormal columns that each sum to zero
    of_contrast : (m, width of `single`), where each contrast's coefficients lie among all
    """

    single: Bases
    contrasts: Floats
    of_contrast: Ints

    def curves(self, j: int, coef: Floats) -> tuple[Basis, Floats]:
        """Return a version for each class of each version of `coef`, the class varying fastest."""
        n_classes, m = self.contrasts.shape
        size = self.single.size[j]
        n_versions = coef.shape[1]
        by_class = np.einsum("cav,kc->avk", coef.reshape(m, size, n_versions), self.contrasts)
        return self.single.curves(j, by_class.reshape(size, n_versions * n_classes))


@dataclass(frozen=True, eq=False)
class StackedDesign(Design):
    """A copy of the design `single` for each contrast."""

    bases: StackedBases
    single: Design

    def project(self, blocks: Ints, values: Floats, out: Floats) -> None:
        positions = self.single.bases.positions(blocks)
        products = np.empty(self.single.bases.width)
        for own, places in zip(self.by_contrast(values), self.bases.of_contrast, strict=True):
            self.single.project(blocks, own, products)
            out[places[positions]] = products[positions]

    def add_curves(self, blocks: Ints, beta: Floats, out: Floats) -> None:
        for own, places in zip(self.by_contrast(out), self.bases.of_contrast, strict=True):
            self.single.add_curves(blocks, beta[places], own)

    def gram(self, left: Ints, right: Ints, weights: Floats) -> Floats:
        """Return the Gram matrix under weights that are the same for every contrast."""
        single = self.single.gram(left, right, self.by_contrast(weights)[0])
        gram = np.zeros((self.bases.size[left].sum(), self.bases.size[right].sum()))
        for rows, columns in zip(self.places(left), self.places(right), strict=True):
            gram[np.ix_(rows, columns)] = single
        return gram

    def by_contrast(self, values: Floats) -> Floats:
        """Return a view of a vector over the stacked rows, as (m, rows)."""
        return values.reshape(-1, self.single.n)

    def places(self, blocks: Ints) -> Ints:
        """Return where each contrast's coefficients lie among those of these blocks."""
        return _places(self.single.bases.size[blocks], len(self.bases.of_contrast))


def stack(design: Design, n_classes: int) -> StackedDesign:
    """Return the stacked design for so many classes. Every smoother must be a projection."""
    single = design.bases
    m = n_classes - 1
    size = m * single.size
    info = single.layout.info.copy()
    info[:-1, field.KIND] = field.DENSE  # the kind whose Hessian is a full matrix
    info[:-1, field.SIZE] = size
    info[:-1, field.N_RAW] = np.maximum(size, info[:-1, field.N_RAW])
    info[1:, field.AT_COEF] = np.cumsum(size)
    info[1:, field.AT_HESSIAN] = np.cumsum(size**2)
    bases = StackedBases(
        basis=single.basis,
        variables=single.variables,
        term=single.term,
        layout=single.layout._replace(info=info),
        df=m * single.df,
        gain=single.gain,
        single=single,
        contrasts=_helmert(n_classes),
        of_contrast=_places(single.size, m),
    )
    return StackedDesign(bases, design.columns, np.tile(design.weights, m), design.threads, design)


def _places(sizes: Ints, m: int) -> Ints:
    """Return the stacked position of each coefficient of blocks of these sizes, as (m, width)."""
    starts = np.repeat(np.cumsum(sizes) - sizes, sizes)
    of_first = np.arange(sizes.sum()) + (m - 1) * starts
    return of_first + np.arange(m)[:, None] * np.repeat(sizes, sizes)


def _helmert(n_classes: int) -> Floats:
    """Return Helmert's contrasts, each of a class with those before it, at unit length."""
    later = np.arange(1, n_classes)
    contrasts = np.triu(np.ones((n_classes, n_classes - 1)))
    contrasts[later, later - 1] = -later
    return contrasts / np.linalg.norm(contrasts, axis=0)
