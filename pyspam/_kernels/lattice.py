"""Kernel smoothing at O(n) a pass: rows are binned linearly onto evenly spaced nodes.

Nodes lie only where there are rows. A gap wider than the kernel's reach shrinks to that many empty
nodes, so an outlier adds a few nodes, however far away it is. The *taps* are the kernel's weights
at a distance of 0, 1, ... nodes.
"""

import numpy as np
from numba import uint64

from pyspam._common.arrays import Floats, Ints
from pyspam._kernels.jit import helper, kernel
from pyspam._kernels.layout import (
    AT_KNOTS,
    AT_MAP,
    AT_MOMENTS,
    INTERVALS,
    IS_LOCAL_LINEAR,
    N_KNOTS,
    REACH,
    Columns,
    Layout,
    values_of,
)

# Where the rows in a window have a smaller variance, in squared spacings, the slope is shrunk.
LEAST_SPREAD = 1e-3
ON_A_NODE = 1e-9  # a value this share of the spacing past a node needs no further one


@helper
def place_nodes(ordered: Floats, spacing: float, reach: int, out: Floats) -> int:
    """Write the nodes for sorted values and return their count, or 0 if `out` is too short."""
    origin = ordered[0]
    index = 0
    count = 1
    out[0] = origin
    for value in ordered:
        while value - out[count - 1] > ON_A_NODE * spacing:
            if count + reach + 2 > out.size:
                return 0
            last = out[count - 1]
            if value - last > (reach + 2) * spacing:
                origin = min(last + np.floor((value - last) / spacing) * spacing, value)
                index = 0
                for k in range(1, reach + 1):
                    out[count] = last + (origin - last) * k / (reach + 1)
                    count += 1
            else:
                index += 1
            out[count] = max(origin + index * spacing, np.nextafter(out[count - 1], np.inf))
            count += 1
    return count


@helper
def find_intervals(x: Floats, nodes: Floats, interval: np.ndarray) -> None:
    """Write the interval of each value: by even spacing, or past a gap by bisection."""
    last = nodes.size - 2
    scale = 1.0 / (nodes[1] - nodes[0])
    for i in range(x.size):
        value = x[i]
        guess = (value - nodes[0]) * scale
        c = np.uint64(max(guess, 0.0) if guess < last else last)
        if value < nodes[c] or value > nodes[c + np.uint64(1)]:
            low = 0
            high = last
            while low < high:
                middle = (low + high + 1) // 2
                is_above = nodes[middle] <= value
                low = middle if is_above else low
                high = high if is_above else middle - 1
            c = np.uint64(low)
        interval[i] = c


@kernel
def locate_nodes(layout: Layout, columns: Columns, blocks: Ints) -> None:
    """Fill `columns.interval` for blocks on nodes."""
    for j in blocks:
        info = layout.info[j]
        nodes = layout.knots[info[AT_KNOTS] : info[AT_KNOTS] + info[N_KNOTS]]
        find_intervals(values_of(columns, info), nodes, columns.interval[info[INTERVALS]])


@helper
def weigh_nodes(
    moments: Floats, size: int, reach: int, linear: bool, maps: Floats, work: Floats
) -> tuple[float, float]:
    """Write the weights of a local fit at each node, after the taps in `maps`.

    The fit at node g gives node g + k the weight tap_k·(level_g + slope_g·k). The local line is
    fitted to the rows' exact positions, so a straight line is reproduced exactly.

    Returns the smoother's trace, and a bound on how much it can enlarge a norm: by Schur's test,
    the root of its largest absolute row sum times its largest absolute column sum.
    """
    taps = work[0]
    mass = work[1]
    lean = work[2]  # the first moment of a node's rows about it
    column_sum = work[3]
    level = maps[reach + 1 :]
    slope = maps[reach + 1 + size :]
    for k in range(reach + 1):
        taps[reach + k] = maps[k]
        taps[reach - k] = maps[k]
    for g in range(size):
        below = moments[2 * g - 1] if g > 0 else 0.0
        mass[g] = below + moments[2 * g] + moments[2 * g + 1]
        lean[g] = moments[2 * g + 1] - below
        column_sum[g] = 0.0
    trace = 0.0
    largest_row = 0.0
    for g in range(size):
        level[g] = 0.0
        slope[g] = 0.0
        if mass[g] <= 0.0:
            continue
        first = max(g - reach, 0)
        count = min(g + reach + 1, size) - first
        first_tap = first - g + reach
        total = 0.0
        node_mean = 0.0
        row_mean = 0.0
        product = 0.0
        for k in range(count):
            h = uint64(first + k)
            tap = taps[uint64(first_tap + k)]
            distance = float(first - g + k)
            position = lean[h] + distance * mass[h]
            total += tap * mass[h]
            node_mean += tap * distance * mass[h]
            row_mean += tap * position
            product += tap * distance * position
        node_mean /= total
        row_mean /= total
        spread = max(product / total - node_mean * row_mean, LEAST_SPREAD)
        tilt = -row_mean / (spread * total) if linear else 0.0
        own = 1.0 / total - tilt * node_mean
        level[g] = own
        slope[g] = tilt
        row_sum = 0.0
        for k in range(count):
            h = uint64(first + k)
            weight = abs(taps[uint64(first_tap + k)] * (own + tilt * (first - g + k)))
            row_sum += weight * mass[h]
            column_sum[h] += weight * mass[g]
        largest_row = max(largest_row, row_sum)
        trace += maps[0] * own * moments[2 * g] + maps[1] * (own + tilt) * moments[2 * g + 1]
        trace += maps[1] * (own - tilt) * (moments[2 * g - 1] if g > 0 else 0.0)
    largest_column = 0.0
    for g in range(size):
        largest_column = max(largest_column, column_sum[g])
    return trace, np.sqrt(largest_row * largest_column)


@kernel
def weigh_lattices(
    layout: Layout, blocks: Ints, traces: Floats, gains: Floats, work: Floats
) -> None:
    """Run `weigh_nodes` for each block. `traces` and `gains` are indexed by block."""
    for j in blocks:
        info = layout.info[j]
        moments = layout.moments[info[AT_MOMENTS] :]
        maps = layout.maps[info[AT_MAP] :]
        linear = info[IS_LOCAL_LINEAR] != 0
        traces[j], gains[j] = weigh_nodes(moments, info[N_KNOTS], info[REACH], linear, maps, work)
