"""Cholesky factors of matrices that are block-diagonal but for a border, in one sparse pattern.

With the effects of the finest groups first, nested groups add no entry to the factor. Crossed ones
fill its last corner, which LAPACK then takes.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._kernels import sparse
from pyspam._kernels.sparse import Pattern

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_FULL_SHARE = 0.25  # from the first column that has this share of its rows on, all are held whole
_WORTH_LAPACK = 40  # columns of the corner, below which calling it takes longer than the kernel
# Entries of the factor, beyond those of the matrix. A corner of this size has 4,000 columns, and
# one factor of it takes about a second.
_MOST_FILL = 8_000_000


class TooMuchFill(Exception):
    """The factor would be too large."""


@dataclass(frozen=True, eq=False)
class Analysis:
    """The pattern of the factor, whose columns from `n_sparse` on are full."""

    pattern: Pattern
    n_sparse: int

    @classmethod
    def of(cls, matrix: "csr_array") -> "Analysis":
        """Return the pattern that a symmetric matrix with these entries needs."""
        size = matrix.shape[0]
        arrays = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64)
        counts = np.ones(size, np.int64)
        sparse.trace_fill(*arrays, size, counts, counts[:0], np.full((2, size), -1))
        lengths = np.arange(size, 0, -1)
        n_sparse = int(np.argmax(counts > _FULL_SHARE * lengths))
        counts[n_sparse:] = lengths[n_sparse:]
        if counts.sum() - matrix.nnz > _MOST_FILL:
            raise TooMuchFill
        starts = np.append(0, np.cumsum(counts))
        # Each column starts as a run from its diagonal, which is right for those that are full.
        rows = np.arange(starts[-1]) - np.repeat(starts[:-1] - np.arange(size), counts)
        sparse.trace_fill(*arrays, n_sparse, starts[:-1] + 1, rows, np.full((2, size), -1))
        return cls(Pattern(starts, rows), n_sparse)

    @property
    def size(self) -> int:
        """The number of columns."""
        return len(self.pattern.starts) - 1

    @cached_property
    def work(self) -> float:
        """About the multiplications of one factor, with LAPACK's counted at their speed."""
        counts = np.diff(self.pattern.starts).astype(float)
        return float(np.sum(counts[: self.n_sparse] ** 2) + (self.size - self.n_sparse) ** 3 / 100)

    def positions(self, rows: Ints, columns: Ints) -> Ints:
        """Return where these entries of the lower triangle lie, in the shape that they have."""
        found = np.empty(rows.size, np.int64)
        sparse.find_entries(self.pattern, rows.ravel(), columns.ravel(), found)
        return found.reshape(rows.shape)

    def factor(self, values: Floats) -> "Cholesky":
        """Return the factor of a matrix, whose values it takes over."""
        width = self.size - self.n_sparse
        if width < _WORTH_LAPACK:
            sparse.factorise(self.pattern, self.size, values)
            return Cholesky(self.pattern, values)
        from scipy.linalg import lapack

        sparse.factorise(self.pattern, self.n_sparse, values)
        packed = values[self.pattern.starts[self.n_sparse] :]
        corner, failed = lapack.dpotrf(lapack.dtpttr(width, packed, "L")[0], 1, 0, 1)
        packed[:] = np.nan if failed else lapack.dtrttp(corner, "L")[0]
        return Cholesky(self.pattern, values)


@dataclass(frozen=True, eq=False)
class Cholesky:
    """L, for a matrix L·Lᵀ. It holds NaN if that was not positive definite."""

    pattern: Pattern
    values: Floats

    def log_determinant(self) -> float:
        """Return that of the matrix."""
        return 2.0 * float(np.log(self.values[self.pattern.starts[:-1]]).sum())

    def solve_lower(self, x: Floats) -> Floats:
        """Return L⁻¹·x for a vector or a matrix, in its own memory."""
        solve = sparse.solve_lower if x.ndim == 1 else sparse.solve_lower_columns
        solve(self.pattern, self.values, x)
        return x

    def solve_upper(self, x: Floats) -> Floats:
        """Return L⁻ᵀ·x for a vector, in its own memory."""
        sparse.solve_upper(self.pattern, self.values, x)
        return x
