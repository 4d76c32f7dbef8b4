"""Passes over the rows that place them among the knots, and sum Gram matrices of raw bases.

Interval numbers are unsigned, which spares the hot loops a test for negative indexes.
"""

import numpy as np
from numba import uint64

from pyspam._common.arrays import Floats, Ints
from pyspam._kernels.cubic import at_most
from pyspam._kernels.intrinsics import add_lanes
from pyspam._kernels.jit import helper, kernel
from pyspam._kernels.layout import (
    AT_KNOTS,
    AT_MOMENTS,
    CUBIC,
    FACTOR,
    INTERVALS,
    KIND,
    LINE,
    N_KNOTS,
    N_RAW,
    NODES,
    SOURCE,
    Columns,
    Layout,
    values_of,
)


@kernel
def locate(layout: Layout, columns: Columns, blocks: Ints) -> None:
    """Fill `columns.interval` for cubic and factor blocks."""
    for j in blocks:
        info = layout.info[j]
        x = values_of(columns, info)
        interval = columns.interval[info[INTERVALS]]
        for i in range(x.size):
            interval[i] = np.int32(x[i]) if info[KIND] == FACTOR else 0
        for k in range(1, info[N_KNOTS] - 1):
            knot = layout.knots[info[AT_KNOTS] + k]
            for i in range(x.size):
                interval[i] += not x[i] < knot  # NaN passes every knot


@helper
def fraction(value: float, knots: Floats, c: int) -> float:
    """Return how far along interval c the value lies."""
    return (value - knots[c]) / (knots[c + uint64(1)] - knots[c])


@kernel
def sum_moments(layout: Layout, columns: Columns, blocks: Ints, w: Floats, moments: Floats) -> None:
    """Write each block's raw Gram matrix under the weights `w`, packed as in `Layout`."""
    for j in blocks:
        info = layout.info[j]
        kind = info[KIND]
        knots = layout.knots[info[AT_KNOTS] :]
        out = moments[info[AT_MOMENTS] : layout.info[j + 1, AT_MOMENTS]]
        for k in range(out.size):
            out[k] = 0.0
        if kind == FACTOR:
            level = columns.interval[info[INTERVALS]]
            for i in range(w.size):
                out[level[i]] += w[i]
        elif kind == CUBIC:
            cubic_moments(
                values_of(columns, info), columns.interval[info[INTERVALS]], knots, w, out
            )
        elif kind == NODES:
            node_moments(values_of(columns, info), columns.interval[info[INTERVALS]], knots, w, out)
        else:
            source = columns.x if kind == LINE else columns.dense
            centre = knots[0] if kind == LINE else 0.0
            column_moments(source[info[SOURCE] :], info[N_RAW], centre, w, out)


@helper
def cubic_moments(x: Floats, interval: np.ndarray, knots: Floats, w: Floats, out: Floats) -> None:
    """Add Σ w·t^k·(1 − t)^(6 − k), k = 0..6, on each interval.

    All of these are positive, so that a far outlier costs no precision.
    """
    end = knots[out.size // 8]
    for i in range(x.size):
        c = uint64(interval[i])
        t = fraction(at_most(x[i], end), knots, c)
        s = 1.0 - t
        ss = s * s
        st = s * t
        tt = t * t
        low = w[i] * ss * ss
        middle = w[i] * st * st
        high = w[i] * tt * tt
        add_lanes(out, uint64(8) * c, (low * ss, low * st, low * tt, middle * st))
        add_lanes(out, uint64(8) * c + uint64(4), (high * ss, high * st, high * tt, 0.0))


@helper
def node_moments(x: Floats, interval: np.ndarray, nodes: Floats, w: Floats, out: Floats) -> None:
    """Add the diagonal and off-diagonal of the node functions' Gram matrix, in turns."""
    for i in range(x.size):
        c = uint64(interval[i])
        t = fraction(x[i], nodes, c)
        s = 1.0 - t
        add_lanes(out, uint64(2) * c, (w[i] * s * s, w[i] * s * t))
        out[uint64(2) * c + uint64(2)] += w[i] * t * t


@helper
def column_moments(source: Floats, n_raw: int, centre: float, w: Floats, out: Floats) -> None:
    """Write the Gram matrix of the first rows of `source`, less `centre`, and of the constant."""
    last = n_raw - 1
    for a in range(n_raw):
        left = source[a] if a < last else w
        for b in range(a + 1):
            right = source[b] if b < last else w
            total = 0.0
            for i in range(w.size):
                first = left[i] - centre if a < last else 1.0
                second = right[i] - centre if b < last else 1.0
                total += w[i] * first * second
            out[a * n_raw + b] = total
            out[b * n_raw + a] = total


@kernel
def node_products(layout: Layout, columns: Columns, a: int, b: int, w: Floats, out: Floats) -> None:
    """Add the weighted products of two blocks' node functions to `out`, a flat (a, b) matrix."""
    x = values_of(columns, layout.info[a])
    x_interval = columns.interval[layout.info[a, INTERVALS]]
    x_nodes = layout.knots[layout.info[a, AT_KNOTS] :]
    z = values_of(columns, layout.info[b])
    z_interval = columns.interval[layout.info[b, INTERVALS]]
    z_nodes = layout.knots[layout.info[b, AT_KNOTS] :]
    stride = uint64(layout.info[b, N_RAW])
    for i in range(w.size):
        c = uint64(x_interval[i])
        d = uint64(z_interval[i])
        s = fraction(x[i], x_nodes, c)
        t = fraction(z[i], z_nodes, d)
        low = w[i] * (1.0 - s)
        high = w[i] * s
        add_lanes(out, c * stride + d, (low * (1.0 - t), low * t))
        add_lanes(out, c * stride + stride + d, (high * (1.0 - t), high * t))
