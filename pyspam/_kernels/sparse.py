"""The Cholesky factor L of a sparse matrix, whose pattern stays while its values change.

A chain needs a thousand such factors, and SciPy's `splu` would work out the pattern for each.
"""

from typing import NamedTuple

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._kernels.jit import helper, kernel
from pyspam._kernels.linear import add_multiple


class Pattern(NamedTuple):
    """Column j of L is at `starts[j]` to `starts[j + 1]`. Its `rows` rise from the diagonal."""

    starts: Ints
    rows: Ints


@kernel
def trace_fill(
    row_starts: Ints, columns: Ints, n_sparse: int, ends: Ints, rows: Ints, work: Ints
) -> None:
    """Walk the elimination tree of a matrix, given by rows, for its first `n_sparse` columns.

    Each entry of L below the diagonal moves its column's `ends` on, and is written to `rows` unless
    that is empty. `work` is (2, size), and starts as −1.
    """
    parent = work[0]
    last_row = work[1]
    for k in range(len(row_starts) - 1):
        for j in columns[row_starts[k] : row_starts[k + 1]]:
            while j < min(k, n_sparse) and last_row[j] != k:
                last_row[j] = k
                if rows.size:
                    rows[ends[j]] = k
                ends[j] += 1
                if parent[j] < 0:
                    parent[j] = k
                j = parent[j]


@helper
def is_full(pattern: Pattern, j: int) -> bool:
    """Return whether column j has every row from the diagonal down."""
    return pattern.starts[j + 1] - pattern.starts[j] == len(pattern.starts) - 1 - j


@helper
def position(pattern: Pattern, row: int, column: int) -> int:
    """Return where an entry on or below the diagonal lies."""
    low = pattern.starts[column]
    if is_full(pattern, column):
        return low + row - column
    high = pattern.starts[column + 1] - 1
    while low < high:
        middle = (low + high) // 2
        if pattern.rows[middle] < row:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def find_entries(pattern: Pattern, rows: Ints, columns: Ints, out: Ints) -> None:
    """Write the `position` of each of these entries."""
    for k in range(out.size):
        out[k] = position(pattern, rows[k], columns[k])


@kernel
def add_crossproduct(
    pattern: Pattern, at: Ints, z: Floats, diagonal: Floats, beside: Floats, out: Floats
) -> None:
    """Add Zᵀ·Q·Z. Row i of Z has the values `z[i]` in the columns `at[i]`.

    Q has this diagonal. Unless `beside` is empty, `beside[i]` joins row i to the one before.
    """
    for i in range(len(at)):
        for a in range(at.shape[1]):
            for b in range(at.shape[1]):
                if at[i, a] >= at[i, b]:
                    out[position(pattern, at[i, a], at[i, b])] += diagonal[i] * z[i, a] * z[i, b]
                if beside.size and beside[i] != 0.0:
                    low = min(at[i, a], at[i - 1, b])
                    high = max(at[i, a], at[i - 1, b])
                    value = beside[i] * z[i, a] * z[i - 1, b]
                    out[position(pattern, high, low)] += 2.0 * value if low == high else value


@kernel
def factorise(pattern: Pattern, n_columns: int, values: Floats) -> None:
    """Replace the first columns by those of L, and the rest by their Schur complement.

    A matrix that is not positive definite leaves NaN or an infinity.
    """
    starts, rows = pattern
    for j in range(n_columns):
        first = starts[j]
        last = starts[j + 1]
        values[first] = np.sqrt(values[first])
        inverse = 1.0 / values[first]
        for p in range(first + 1, last):
            values[p] *= inverse
        for p in range(first + 1, last):
            for below in range(p, last):
                values[position(pattern, rows[below], rows[p])] -= values[p] * values[below]


@kernel
def solve_lower(pattern: Pattern, values: Floats, x: Floats) -> None:
    """Replace x by L⁻¹·x."""
    starts, rows = pattern
    for j in range(x.size):
        solved = x[j] / values[starts[j]]
        x[j] = solved
        for p in range(starts[j] + 1, starts[j + 1]):
            x[rows[p]] -= values[p] * solved


@kernel
def solve_lower_columns(pattern: Pattern, values: Floats, x: Floats) -> None:
    """Do the same for each column of a matrix."""
    starts, rows = pattern
    for j in range(len(x)):
        solved = x[j]
        inverse = 1.0 / values[starts[j]]
        for k in range(solved.size):
            solved[k] *= inverse
        for p in range(starts[j] + 1, starts[j + 1]):
            add_multiple(-values[p], solved, x[rows[p]], solved.size)


@kernel
def solve_upper(pattern: Pattern, values: Floats, x: Floats) -> None:
    """Replace x by L⁻ᵀ·x."""
    starts, rows = pattern
    for j in range(x.size - 1, -1, -1):
        rest = x[j]
        for p in range(starts[j] + 1, starts[j + 1]):
            rest -= values[p] * x[rows[p]]
        x[j] = rest / values[starts[j]]


@kernel
def add_by_level(at: Ints, z: Floats, values: Floats, out: Floats) -> None:
    """Add Zᵀ·values for a matrix of values, with Z as in `add_crossproduct`."""
    for i in range(len(at)):
        for a in range(at.shape[1]):
            add_multiple(z[i, a], values[i], out[at[i, a]], out.shape[1])


@kernel
def sum_by_level(at: Ints, z: Floats, values: Floats, out: Floats) -> None:
    """Add Zᵀ·values for a vector."""
    for i in range(len(at)):
        for a in range(at.shape[1]):
            out[at[i, a]] += z[i, a] * values[i]


@kernel
def add_effects(at: Ints, z: Floats, effects: Floats, out: Floats) -> None:
    """Add Z·effects."""
    for i in range(len(at)):
        total = 0.0
        for a in range(at.shape[1]):
            total += z[i, a] * effects[at[i, a]]
        out[i] += total
