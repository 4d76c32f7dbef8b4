"""Rows as the kernels read them, and their moments."""

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._common.threads import Threads
from pyspam._design.bases import Bases
from pyspam._design.packing import RawBases
from pyspam._kernels import layout as field
from pyspam._kernels.lattice import locate_nodes
from pyspam._kernels.layout import Columns, Layout
from pyspam._kernels.moments import locate, sum_moments

_DENSE_ENTRIES = 1_000_000  # of a stored basis, computed at a time so that no second copy is held
_FEWEST_ROWS = 512  # at a time, to hide Python's cost
_PASSES = 4  # locating rows, or summing their moments, takes about as long as this many passes


def read_columns(bases: RawBases | Bases, x: Floats, threads: Threads) -> Columns:
    """Return the rows of `x` (variables, rows), each located among the knots of every block."""
    layout = bases.layout
    n = x.shape[1]
    kind = layout.info[:-1, field.KIND]
    dense = _dense_columns(bases, x, threads)
    columns = Columns(x, dense, np.empty((layout.info[-1, field.INTERVALS], n), np.uint16))

    on_knots = np.flatnonzero((kind == field.CUBIC) | (kind == field.FACTOR))
    on_nodes = np.flatnonzero(kind == field.NODES)
    threads.each(lambda some: locate(layout, columns, some), on_knots, _PASSES * n)
    threads.each(lambda some: locate_nodes(layout, columns, some), on_nodes, _PASSES * n)
    return columns


def raw_moments(layout: Layout, columns: Columns, weights: Floats, threads: Threads) -> Floats:
    """Return every block's raw Gram matrix under these weights, packed as in `Layout`."""
    moments = np.empty(layout.info[-1, field.AT_MOMENTS])
    threads.each(
        lambda some: sum_moments(layout, columns, some, weights, moments),
        np.arange(len(layout.info) - 1),
        _PASSES * len(weights),
    )
    return moments


def _dense_columns(bases: RawBases | Bases, x: Floats, threads: Threads) -> Floats:
    """Evaluate the bases that have no compact form, and fill the values of those that need it."""
    info = bases.layout.info
    n = x.shape[1]
    dense = np.empty((info[-1, field.SOURCE], n))
    for j in np.flatnonzero(info[:-1, field.KIND] == field.DENSE):
        n_raw = info[j, field.N_RAW]
        own = dense[info[j, field.SOURCE] :][: n_raw - 1]
        step = max(_DENSE_ENTRIES // n_raw, _FEWEST_ROWS)
        for first in range(0, n, step):
            threads.progress.advance()
            part = slice(first, first + step)
            own[:, part] = bases.basis[j].columns(x[list(bases.variables[j]), part]).T

    def fill(blocks: Ints) -> None:
        for j in blocks:
            dense[info[j, field.SOURCE]] = bases.basis[j].filled(x[bases.variables[j][0]])

    threads.each(fill, np.flatnonzero(info[:, field.IS_FILLED]), _PASSES * n)
    return dense
