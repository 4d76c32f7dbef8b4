"""Kernel smoothing at O(n) a pass: rows are binned linearly onto evenly spaced nodes.

Nodes lie only where there are rows. A gap wider than the kernel's reach shrinks to that many empty
nodes, so an outlier adds a few nodes, however far away it is.
"""

import numpy as np
from numba import uint64

from pyspam._common.arrays import Floats, Ints
from pyspam._kernels.jit import helper, kernel
from pyspam._kernels.layout import (
    AT_KNOTS,
    AT_MAP,
    AT_MOMENTS,
    CELLS,
    N_KNOTS,
    REACH,
    SOURCE,
    Columns,
    Layout,
)

# Where the rows in a window spread less than this (a variance, in cells), the slope is shrunk.
LEAST_SPREAD = 1e-3


@helper
def place_nodes(ordered: Floats, step: float, reach: int, out: Floats) -> int:
    """Write the nodes for sorted values and return their count, or 0 if `out` is too short."""
    origin, index, count = ordered[0], 0, 1
    out[0] = origin
    for value in ordered:
        while value - out[count - 1] > 1e-9 * step:
            if count + reach + 2 > out.size:
                return 0
            last = out[count - 1]
            if value - last > (reach + 2) * step:
                origin, index = min(last + np.floor((value - last) / step) * step, value), 0
                for k in range(1, reach + 1):
                    out[count] = last + (origin - last) * k / (reach + 1)
                    count += 1
            else:
                index += 1
            out[count] = max(origin + index * step, np.nextafter(out[count - 1], np.inf))
            count += 1
    return count


@helper
def find_cells(x: Floats, nodes: Floats, cell: np.ndarray) -> None:
    """Write the interval of each value."""
    last, scale = nodes.size - 2, 1.0 / (nodes[1] - nodes[0])
    for i in range(x.size):
        value = x[i]
        guess = (value - nodes[0]) * scale
        c = uint64(max(guess, 0.0) if guess < last else last)
        if value < nodes[c] or value > nodes[c + uint64(1)]:
            low, high = 0, last
            while low < high:
                middle = (low + high + 1) // 2
                low, high = (middle, high) if nodes[middle] <= value else (low, middle - 1)
            c = uint64(low)
        cell[i] = c


@kernel
def locate_nodes(layout: Layout, columns: Columns, blocks: Ints) -> None:
    """Fill `columns.cell` for blocks of hat functions."""
    for j in blocks:
        info = layout.info[j]
        nodes = layout.knots[info[AT_KNOTS] : info[AT_KNOTS] + info[N_KNOTS]]
        find_cells(columns.x[info[SOURCE]], nodes, columns.cell[info[CELLS]])


@helper
def weigh_nodes(
    moments: Floats, size: int, reach: int, linear: bool, maps: Floats, work: Floats
) -> tuple[float, float]:
    """Write the weights of a local fit at each node after the taps in `maps`.

    Returns the smoother's trace, and a bound on how much it can enlarge a norm (Schur's test).
    The local line is fitted to the rows' exact positions, so a straight line is reproduced exactly.
    """
    taps, mass, lean, spill = work[0], work[1], work[2], work[3]
    level, slope = maps[reach + 1 :], maps[reach + 1 + size :]
    for k in range(reach + 1):
        taps[reach + k] = taps[reach - k] = maps[k]
    for g in range(size):
        below = moments[2 * g - 1] if g > 0 else 0.0
        mass[g] = below + moments[2 * g] + moments[2 * g + 1]
        lean[g], spill[g] = moments[2 * g + 1] - below, 0.0
    trace, widest, fullest = 0.0, 0.0, 0.0
    for g in range(size):
        level[g] = slope[g] = 0.0
        if mass[g] <= 0.0:
            continue
        first = max(g - reach, 0)
        count, tap_at = min(g + reach + 1, size) - first, first - g + reach
        total = node_mean = row_mean = product = row_sum = 0.0
        for k in range(count):
            h, tap, gap = uint64(first + k), taps[uint64(tap_at + k)], float(first - g + k)
            position = lean[h] + gap * mass[h]
            total += tap * mass[h]
            node_mean += tap * gap * mass[h]
            row_mean += tap * position
            product += tap * gap * position
        node_mean, row_mean = node_mean / total, row_mean / total
        spread = max(product / total - node_mean * row_mean, LEAST_SPREAD)
        tilt = -row_mean / (spread * total) if linear else 0.0
        own = 1.0 / total - tilt * node_mean
        level[g], slope[g] = own, tilt
        for k in range(count):
            h = uint64(first + k)
            weight = abs(taps[uint64(tap_at + k)] * (own + tilt * (first - g + k)))
            row_sum += weight * mass[h]
            spill[h] += weight * mass[g]
        widest = max(widest, row_sum)
        trace += maps[0] * own * moments[2 * g] + maps[1] * (own + tilt) * moments[2 * g + 1]
        trace += maps[1] * (own - tilt) * (moments[2 * g - 1] if g > 0 else 0.0)
    for g in range(size):
        fullest = max(fullest, spill[g])
    return trace, np.sqrt(widest * fullest)


@kernel
def weigh_lattices(
    layout: Layout, blocks: Ints, linear: np.ndarray, traces: Floats, gains: Floats, work: Floats
) -> None:
    """Run `weigh_nodes` for each block. `linear`, `traces` and `gains` are indexed by block."""
    for j in blocks:
        info = layout.info[j]
        moments, maps = layout.moments[info[AT_MOMENTS] :], layout.maps[info[AT_MAP] :]
        traces[j], gains[j] = weigh_nodes(
            moments, info[N_KNOTS], info[REACH], linear[j], maps, work
        )
