"""Copies of the bases at every row, on which sweeps are several times as fast."""

import math

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._design.bases import Bases, runs
from pyspam._design.design import Design
from pyspam._kernels.layout import FACTOR
from pyspam._kernels.stored import GROUP, Stored, round_functions

_VECTOR_BYTES = 64  # a row that starts and ends on such a boundary is read a fifth faster
_MOST_ROUNDED = 32_000_000  # entries, which take 64 MB
_WIDEST_ROUNDED = 18  # functions of a block; with more, the compact form is faster
_FILL_PASSES = 8  # copying a block takes about as long as this many passes
_FILL_PIECE = 250_000  # the cost of the blocks that are copied at a time, which stay in cache


def _aligned_zeros(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(n_bytes + _VECTOR_BYTES, np.uint8)
    first = -memory.ctypes.data % _VECTOR_BYTES
    return memory[first : first + n_bytes].view(dtype).reshape(shape)


def _empty(bases: Bases, n_functions: int, n: int, dtype: type, sums: type) -> Stored:
    lanes = _VECTOR_BYTES // np.dtype(dtype).itemsize
    length = -(-n // lanes) * lanes
    return Stored(
        values=_aligned_zeros((n_functions, length), dtype),
        units=np.zeros(n_functions),
        first=np.full(len(bases.all), -1),
        residual=_aligned_zeros((length,), sums),
        weights=_aligned_zeros((length,), sums),
    )


def padded_sizes(bases: Bases) -> Ints:
    """Return the number of functions that each block takes when it is stored."""
    return -(-bases.size // GROUP) * GROUP


def nothing_stored(bases: Bases) -> Stored:
    """Return what sends every sweep to the compact form."""
    return _empty(bases, 0, 0, np.int16, np.float32)


def exact_room(bases: Bases, n: int) -> Stored:
    """Return zeros in which to store all blocks exactly, under weights of 1."""
    padded = padded_sizes(bases)
    stored = _empty(bases, padded.sum(), n, np.float64, np.float64)
    stored.first[:] = np.cumsum(padded) - padded
    stored.units[:] = 1.0
    stored.weights[:n] = 1.0
    return stored


def in_single_precision(bases: Bases, exact: Stored) -> Stored:
    """Return a copy that takes half the cache."""
    n_functions, n = exact.values.shape
    single = _empty(bases, n_functions, n, np.float32, np.float32)
    single.values[:, :n] = exact.values
    single.weights[:n] = exact.weights
    return single._replace(units=exact.units, first=exact.first)


class RoundedBases:
    """Copies each block in 16 bits when it is first asked for, until the room is used up.

    The copies only speed up the sweeps: optimality is always checked on the exact bases.
    """

    def __init__(self, design: Design) -> None:
        bases = design.bases
        is_suited = bases.is_projection & (bases.kind != FACTOR) & (bases.size <= _WIDEST_ROUNDED)
        self._design = design
        self._padded_size = np.where(is_suited, padded_sizes(bases), 0)
        self._is_waiting = self._padded_size > 0
        self._n_used = 0
        capacity = min(self._padded_size.sum(), _MOST_ROUNDED // design.n)
        self._stored = _empty(bases, capacity, design.n, np.int16, np.float32)

    def prepare(self, blocks: Ints, weights: Floats) -> Stored:
        """Return the copies, with these blocks and working weights."""
        self._stored.weights[: len(weights)] = weights
        new = blocks[self._is_waiting[blocks]]
        if len(new):
            self._copy(new)
        return self._stored

    def error(self, residual: Floats) -> float:
        """Return about the most by which rounding moves a function's product with the residual."""
        largest_unit = self._stored.units[: self._n_used].max(initial=0.0)
        return float(largest_unit * np.sqrt(np.einsum("i,i", residual, residual)))

    def _copy(self, blocks: Ints) -> None:
        design = self._design
        stored = self._stored
        self._is_waiting[blocks] = False
        ends = self._n_used + np.cumsum(self._padded_size[blocks])
        fits = ends <= len(stored.values)
        blocks = blocks[fits]
        stored.first[blocks] = ends[fits] - self._padded_size[blocks]
        self._n_used += int(self._padded_size[blocks].sum())
        ones = np.ones(design.n)

        def fill(part: slice) -> None:
            some = blocks[part]
            targets = runs(stored.first[some], design.bases.size[some])
            exact = design.evaluate(some, 0, ones)
            largest = np.maximum(exact.max(axis=1), -exact.min(axis=1))
            stored.units[targets] = largest / np.iinfo(stored.values.dtype).max
            round_functions(exact, targets, stored)

        design.threads.split(fill, len(blocks), _FILL_PASSES * design.n * len(blocks), _FILL_PIECE)
