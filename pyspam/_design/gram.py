"""The Gram matrix of tall data, summed in local bases and then mapped to the fitted ones.

One thread sums each pair of blocks over all rows, so the result does not depend on how many there
are. `_kernels/gram.py` describes the local bases.
"""

from collections.abc import Iterator
from itertools import repeat
from math import ceil, prod, sqrt
from typing import NamedTuple

import numpy as np

from pyspam._common.arrays import Floats, Ints, Mask
from pyspam._common.threads import Threads
from pyspam._design.bases import Bases
from pyspam._design.smoothers.spline import b_spline_coefficients
from pyspam._kernels.gram import TABLE, TILE, WIDTH, Tile, add_tile, fill_tile
from pyspam._kernels.layout import AT_KNOTS, AT_MAP, CUBIC, FACTOR, LINE, N_RAW, Columns
from pyspam._kernels.linear import add_cross_products

# A thread takes two groups of blocks at a time. These limits keep it to about ten MB.
_MOST_BLOCKS = 24
_MOST_FUNCTIONS = 700
_MAPPED_AT_A_TIME = 64  # functions, so that Ctrl-C is heard with thousands of levels too
_CACHE_LINE = 8  # numbers: a SIMD addition that straddles two lines takes twice as long
_STAGGER = 9 * _CACHE_LINE  # keeps the blocks of a tile from competing for the same lines

# What the two ways cost, in nanoseconds. Only their proportions matter.
_DENSE_VALUE = 2.5  # a function at a row
_DENSE_PRODUCT = 0.05  # two functions at a row, in BLAS
_LOCAL_VALUES = 4.0  # a block at a row
_LOCAL_PRODUCTS = 2.5  # two blocks at a row
_MAPPING = 30_000.0  # two blocks, mostly in Python
_MAPPING_PRODUCT = 0.3  # one multiplication in that
_WORTH_COMPILING = 1e8  # a smaller saving would not repay the first use of the kernels
_NARROW = 5  # functions: BLAS multiplies two blocks with fewer in less than `_LOCAL_PRODUCTS`


def worth_summing_locally(bases: Bases, left: Ints, right: Ints, n: int) -> Mask:
    """Return which of all blocks to leave to `add_local_gram`: none, the wide ones or all."""
    share = 0.5 if left is right else 1.0

    def dense_cost(rows: float, columns: float) -> float:
        return n * ((rows + columns) * _DENSE_VALUE + rows * columns * _DENSE_PRODUCT)

    whole = (bases.size[left].sum(), bases.size[right].sum())
    best = np.zeros(len(bases.size), bool)
    least = share * dense_cost(*whole) - _WORTH_COMPILING
    if least <= 0.0:
        return best
    can = np.isin(bases.kind, (CUBIC, FACTOR, LINE)) & (bases.size > 0)
    for chosen in (can & (bases.size >= _NARROW), can):
        a, b = (bases.size[side[chosen[side]]].astype(float) for side in (left, right))
        cost = n * (len(a) + len(b)) * _LOCAL_VALUES
        cost += len(a) * len(b) * (n * _LOCAL_PRODUCTS + _MAPPING)
        cost += (a.sum() * (b @ b) + b.sum() * (a @ a)) * _MAPPING_PRODUCT
        cost *= share
        if whole[0] > a.sum():
            cost += dense_cost(whole[0] - a.sum(), whole[1])
        if whole[1] > b.sum() and left is not right:
            cost += dense_cost(a.sum(), whole[1] - b.sum())
        if cost < least:
            best, least = chosen, cost
    return best


class _Group(NamedTuple):
    """Some blocks, each with its place in the Gram matrix and its number of local functions."""

    blocks: Ints
    places: list[slice]
    n_local: Ints


def add_local_gram(
    bases: Bases,
    columns: Columns,
    sides: tuple[Ints, Ints],
    chosen: Mask,
    weights: Floats,
    threads: Threads,
    gram: Floats,
) -> None:
    """Fill the zeros of Ψ_leftᵀ·W·Ψ_right where both blocks are among the chosen."""
    left, right = sides
    rows = list(_groups(bases, left, chosen, threads.count))
    if left is right:
        tasks = [(a, b) for k, a in enumerate(rows) for b in rows[k + 1 :]]
        tasks += [(a, a) for a in rows]  # the shortest come last
    else:
        tasks = [(a, b) for b in _groups(bases, right, chosen, threads.count) for a in rows]

    def run(part: slice) -> None:
        for a, b in tasks[part]:
            for row, column, products in _products(bases, columns, a, b, weights, threads):
                gram[row, column] = products
                if left is right:
                    gram[column, row] = products.T

    cost = len(weights) * len(left) * len(right)
    threads.split(run, len(tasks), cost, piece=1.0)


def _groups(bases: Bases, blocks: Ints, chosen: Mask, n_threads: int) -> Iterator[_Group]:
    """Cut the chosen blocks into runs. Few runs save work, but each thread needs some pairs."""
    start = bases.select(blocks).start.tolist()
    members = np.flatnonzero(chosen[blocks])
    n_raw = bases.layout.info[blocks, N_RAW]
    count = np.where(bases.kind[blocks] == CUBIC, n_raw // 4 + 3, n_raw + -n_raw % WIDTH)
    fewest = max(len(members) / _MOST_BLOCKS, sqrt(4 * n_threads - 3))
    longest = ceil(len(members) / ceil(fewest))
    while len(members):
        n_fitting = count[members[:longest]].cumsum().searchsorted(_MOST_FUNCTIONS, "right")
        own, members = np.split(members, [max(n_fitting, 1)])
        yield _Group(blocks[own], [slice(start[k], start[k + 1]) for k in own], count[own])


def _products(
    bases: Bases, columns: Columns, left: _Group, right: _Group, weights: Floats, threads: Threads
) -> Iterator[tuple[slice, slice, Floats]]:
    """Yield the place and the Gram matrix of each pair of blocks, the mirror images left out."""
    wanted = np.ones((len(left.blocks), len(right.blocks)), bool)
    pairs = np.ascontiguousarray(np.argwhere(np.triu(wanted) if left is right else wanted))
    lengths = left.n_local[pairs[:, 0]] * right.n_local[pairs[:, 1]]
    sums = np.zeros(lengths.sum())
    table = _aligned_zeros(TABLE)
    scratch = np.empty(WIDTH * len(bases.work_vector()))
    groups = [left] if left is right else [left, right]
    tiles = [_empty_tile(group) for group in groups]
    for start in range(0, len(weights), TILE):
        threads.progress.advance()
        root = np.sqrt(weights[start : start + TILE])
        for group, tile in zip(groups, tiles, strict=True):
            fill_tile(bases.layout, columns, group.blocks, start, root, tile, scratch)
        add_tile(tiles[0], tiles[-1], pairs, len(root), sums, table)

    maps = [list(map(_to_local, repeat(bases), group.blocks, group.n_local)) for group in groups]
    for (a, b), own in zip(pairs.tolist(), np.split(sums, lengths.cumsum()[:-1]), strict=True):
        local = own.reshape(right.n_local[b], left.n_local[a])
        half_mapped = _times_transpose(maps[0][a], local, threads)
        products = _times_transpose(half_mapped, maps[-1][b], threads)
        if left is right and a == b:
            products = (products + products.T) / 2.0
        yield left.places[a], right.places[b], products


def _empty_tile(group: _Group) -> Tile:
    values = _aligned_zeros(len(group.blocks), WIDTH * TILE + _STAGGER)
    return Tile(values, np.empty((len(values), TILE), np.uint16), group.n_local)


def _aligned_zeros(*shape: int) -> Floats:
    """Return zeros that start where a line of the cache does."""
    longer = np.zeros(prod(shape) + _CACHE_LINE)
    skip = -(longer.ctypes.data // longer.itemsize) % _CACHE_LINE
    return longer[skip : skip + prod(shape)].reshape(shape)


def _times_transpose(left: Floats, right: Floats, threads: Threads) -> Floats:
    """Return left·rightᵀ without BLAS, whose rounding may depend on its threads."""
    product = np.zeros((len(left), len(right)))
    for first in range(0, len(left), _MAPPED_AT_A_TIME):
        threads.progress.advance()
        part = slice(first, first + _MAPPED_AT_A_TIME)
        add_cross_products(left[part], right, product[part])
    return product


def _to_local(bases: Bases, j: int, count: int) -> Floats:
    """Return block j's fitted functions in its local basis, as (size, count)."""
    layout = bases.layout
    size = bases.size[j]
    n_raw = layout.info[j, N_RAW]
    if bases.kind[j] == FACTOR:
        raw = bases.raw_coefficients(j, np.eye(size)).T
    else:
        raw = layout.maps[layout.info[j, AT_MAP] :][: size * n_raw].reshape(size, n_raw)
    if bases.kind[j] == CUBIC:
        knots = layout.knots[slice(*layout.info[j : j + 2, AT_KNOTS])]
        return np.ascontiguousarray(b_spline_coefficients(raw.T, knots).T)
    local = np.zeros((size, count))
    local[:, :n_raw] = raw
    return local
