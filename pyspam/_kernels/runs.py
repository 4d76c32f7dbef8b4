"""Sums over runs of consecutive positions, by additions alone.

A running total would have to take each run out again where it ends. If that run's value is e⁴⁰
times the others, as a hazard can be, nothing of them would be left.

Here the positions are the leaves of a tree, in which node q has the *block* of nodes from q·B to
q·B + B − 1. A run is the end of one block, the start of another, and a run of nodes one level up.
So it costs two additions a level, and at most B at the top. A million positions have four levels.
"""

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._kernels.jit import allocating, helper

_BLOCK = 32  # B: a larger one has fewer levels, but longer runs within a block


@helper
def tree_shape(size: int) -> tuple[int, int]:
    """Return the first leaf and the number of blocks, of which none may have a leaf as its node."""
    first_leaf = size // (_BLOCK - 1) + 2
    return first_leaf, (first_leaf + size) // _BLOCK + 1


@allocating
def sum_covering(first: Ints, last: Ints, values: Floats, size: int) -> Floats:
    """Return at each position the sum of the values of the runs that cover it."""
    first_leaf, n_blocks = tree_shape(size)
    sums = np.zeros(n_blocks * _BLOCK)
    to_end = np.zeros(sums.size)
    from_start = np.zeros(sums.size)
    for i in range(values.size):
        low = first_leaf + first[i]
        high = first_leaf + last[i]
        while low // _BLOCK < high // _BLOCK:
            to_end[low] += values[i]
            from_start[high] += values[i]
            low = low // _BLOCK + 1
            high = high // _BLOCK - 1
        for node in range(low, high + 1):
            sums[node] += values[i]
    for block in range(n_blocks):
        rising = sums[block]
        falling = 0.0
        for k in range(_BLOCK):
            early = block * _BLOCK + k
            late = block * _BLOCK + _BLOCK - 1 - k
            rising += to_end[early]
            falling += from_start[late]
            sums[early] += rising
            sums[late] += falling
    return sums[first_leaf : first_leaf + size]


@allocating
def sum_within(first: Ints, last: Ints, values: Floats) -> Floats:
    """Return for each run the sum of the values at its positions."""
    first_leaf, n_blocks = tree_shape(values.size)
    nodes = np.zeros(n_blocks * _BLOCK)
    to_end = np.empty(nodes.size)
    from_start = np.empty(nodes.size)
    for k in range(values.size):
        nodes[first_leaf + k] = values[k]
    for block in range(n_blocks - 1, -1, -1):
        rising = 0.0
        falling = 0.0
        for k in range(_BLOCK):
            early = block * _BLOCK + k
            late = block * _BLOCK + _BLOCK - 1 - k
            rising += nodes[early]
            falling += nodes[late]
            from_start[early] = rising
            to_end[late] = falling
        nodes[block] = rising
    sums = np.empty(first.size)
    for i in range(first.size):
        low = first_leaf + first[i]
        high = first_leaf + last[i]
        total = 0.0
        while low // _BLOCK < high // _BLOCK:
            total += to_end[low] + from_start[high]
            low = low // _BLOCK + 1
            high = high // _BLOCK - 1
        for node in range(low, high + 1):
            total += nodes[node]
        sums[i] = total
    return sums
