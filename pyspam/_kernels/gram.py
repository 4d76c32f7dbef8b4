"""The Gram matrix of blocks of which at most four functions differ from zero at any row.

Each block is written in a *local* basis, and each row lies in one of its *cells*:

======  =======================  ==========================
kind    local basis              cell
======  =======================  ==========================
CUBIC   cubic B-splines          an interval between knots
FACTOR  an indicator a level     four levels
LINE    x - centre, and 1        all rows
======  =======================  ==========================

So a row adds 4 × 4 products to each pair of blocks, whatever their df. B-splines are positive, so
that a far outlier costs their sums no precision.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from pyspam._common.arrays import Floats, Ints
from pyspam._kernels.cubic import at_most
from pyspam._kernels.intrinsics import OUTER, add_lanes, add_outer
from pyspam._kernels.jit import helper, kernel, serial
from pyspam._kernels.layout import (
    AT_KNOTS,
    CUBIC,
    FACTOR,
    INTERVALS,
    KIND,
    N_KNOTS,
    Columns,
    Layout,
    values_of,
)

WIDTH = OUTER  # the local functions of a cell
TILE = 4096  # rows at a time
TABLE = 4096  # numbers that stay in the fastest cache
_PER_INTERVAL = 12  # the knots that its B-splines depend on, and as many reciprocal distances


class Tile(NamedTuple):
    """The local functions of some blocks at some rows.

    Attributes
    ----------
    values : (blocks, WIDTH · TILE or more)
        Those of each row's cell, times the root of its weight.
    first : (blocks, TILE)
        The number of the first of those functions.
    n_local : (blocks,)
        How many local functions each block has.
    """

    values: Floats
    first: NDArray[np.uint16]
    n_local: Ints


@serial
def _b_splines(
    x: Floats, interval: np.ndarray, knots: Floats, root: Floats, out: Floats, scratch: Floats
) -> None:
    """Write each row's four B-splines times `root`, by de Boor's recursion.

    It is `serial` so that no difference is rearranged, which would cost digits far from zero.
    """
    last = knots.size - 1
    for c in range(last):
        own = scratch[_PER_INTERVAL * c :]
        for k in range(6):
            own[k] = knots[min(max(c + k - 2, 0), last)]
        for degree in range(1, 4):
            for k in range(degree):
                span = own[3 + k] - own[3 + k - degree]
                own[6 + degree * (degree - 1) // 2 + k] = 1.0 / span
    end = knots[last]
    for i in range(root.size):
        value = at_most(x[i], end)
        own = scratch[uint64(_PER_INTERVAL) * uint64(interval[i]) :]
        after0, after1, after2 = value - own[0], value - own[1], value - own[2]
        before3, before4, before5 = own[3] - value, own[4] - value, own[5] - value
        share = root[i] * own[6]
        low = before3 * share * own[7]
        high = after2 * share * own[8]
        first = before3 * low * own[9]
        second = (after1 * low + before4 * high) * own[10]
        third = after2 * high * own[11]
        out[WIDTH * i] = before3 * first
        out[WIDTH * i + 1] = after0 * first + before4 * second
        out[WIDTH * i + 2] = after1 * second + before5 * third
        out[WIDTH * i + 3] = after2 * third


@kernel
def fill_tile(
    layout: Layout,
    columns: Columns,
    blocks: Ints,
    start: int,
    root: Floats,
    tile: Tile,
    scratch: Floats,
) -> None:
    """Write the tile of the rows from `start` on, whose weights have the square roots `root`."""
    for k in range(blocks.size):
        info = layout.info[blocks[k]]
        x = values_of(columns, info)[start:]
        knots = layout.knots[info[AT_KNOTS] : info[AT_KNOTS] + info[N_KNOTS]]
        values = tile.values[k]
        first = tile.first[k]
        if info[KIND] == CUBIC:
            interval = columns.interval[info[INTERVALS]][start:]
            _b_splines(x, interval, knots, root, values, scratch)
            for i in range(root.size):
                first[i] = interval[i]
            continue
        for i in range(WIDTH * root.size):
            values[i] = 0.0
        if info[KIND] == FACTOR:
            level = columns.interval[info[INTERVALS]][start:]
            for i in range(root.size):
                lane = level[i] % WIDTH
                first[i] = level[i] - lane
                values[WIDTH * i + lane] = root[i]
        else:
            for i in range(root.size):
                first[i] = 0
                values[WIDTH * i] = root[i] * (x[i] - knots[0])
                values[WIDTH * i + 1] = root[i]


@helper
def _add_pair(
    left: Tile, a: int, right: Tile, b: int, n_rows: int, out: Floats, table: Floats
) -> None:
    """Add the products of two blocks to `out`, a flat (right, left) matrix.

    Additions that overlap in part wait for each other. So if it fits, a table of zeros takes them
    first, in which each cell on the left has numbers of its own.
    """
    left_values, left_first, n_left = left.values[a], left.first[a], left.n_local[a]
    right_values, right_first, n_right = right.values[b], right.first[b], right.n_local[b]
    n_cells = n_left - WIDTH + 1
    if WIDTH * n_cells * n_right > TABLE:
        for i in range(n_rows):
            at = right_first[i] * n_left + left_first[i]
            add_outer(out, at, n_left, left_values, right_values, WIDTH * i)
        return
    for i in range(n_rows):
        at = WIDTH * (left_first[i] * n_right + right_first[i])
        add_outer(table, at, WIDTH, left_values, right_values, WIDTH * i)
    for c in range(n_cells):
        for d in range(n_right):
            own = table[uint64(WIDTH * (c * n_right + d)) :]
            add_lanes(out, d * n_left + c, (own[0], own[1], own[2], own[3]))
    for k in range(WIDTH * n_cells * n_right):
        table[k] = 0.0


@kernel
def add_tile(
    left: Tile, right: Tile, pairs: Ints, n_rows: int, sums: Floats, table: Floats
) -> None:
    """Add the products of the local functions. `pairs` has a left and a right block a row.

    `sums` holds a flat (right, left) matrix for each pair in turn. `table` is `TABLE` zeros.
    """
    at = 0
    for k in range(len(pairs)):
        a, b = pairs[k, 0], pairs[k, 1]
        _add_pair(left, a, right, b, n_rows, sums[at:], table)
        at += left.n_local[a] * right.n_local[b]
