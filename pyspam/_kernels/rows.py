"""Passes over the rows. Each takes O(n) a block.

Cell numbers are unsigned, which spares the hot loops a test for negative indexes.
"""

import numpy as np
from numba import uint64

from pyspam._common.arrays import Floats, Ints
from pyspam._kernels.intrinsics import add_lanes, borrow
from pyspam._kernels.jit import helper, kernel
from pyspam._kernels.layout import (
    AT_COEF,
    AT_KNOTS,
    AT_MAP,
    AT_MOMENTS,
    CELLS,
    CUBIC,
    DENSE,
    FACTOR,
    KIND,
    LATTICE,
    LINE,
    N_KNOTS,
    N_RAW,
    SIZE,
    SOURCE,
    Columns,
    Layout,
)


@kernel
def locate(layout: Layout, columns: Columns, blocks: Ints) -> None:
    """Fill `columns.cell` for the cubic and factor blocks."""
    for j in blocks:
        info = layout.info[j]
        x, cell = columns.x[info[SOURCE]], columns.cell[info[CELLS]]
        for i in range(x.size):
            cell[i] = np.int32(x[i]) if info[KIND] == FACTOR else 0
        for k in range(1, info[N_KNOTS] - 1):
            knot = layout.knots[info[AT_KNOTS] + k]
            for i in range(x.size):
                cell[i] += x[i] >= knot


@kernel
def fraction(value: float, knots: Floats, c: int) -> float:
    """Return how far along interval c the value lies."""
    return (value - knots[c]) / (knots[c + uint64(1)] - knots[c])


@helper
def hat_moments(x: Floats, cell: np.ndarray, nodes: Floats, w: Floats, out: Floats) -> None:
    """Add the diagonal and off-diagonal of the hat functions' Gram matrix, interleaved."""
    for i in range(x.size):
        c = uint64(cell[i])
        t = fraction(x[i], nodes, c)
        s = 1.0 - t
        add_lanes(out, uint64(2) * c, (w[i] * s * s, w[i] * s * t))
        out[uint64(2) * c + uint64(2)] += w[i] * t * t


@kernel
def sum_moments(layout: Layout, columns: Columns, blocks: Ints, w: Floats, moments: Floats) -> None:
    """Write each block's raw Gram matrix under the weights `w`, packed as in `Layout`."""
    for j in blocks:
        info = layout.info[j]
        kind, n_raw = info[KIND], info[N_RAW]
        knots = layout.knots[info[AT_KNOTS] :]
        out = moments[info[AT_MOMENTS] : layout.info[j + 1, AT_MOMENTS]]
        for k in range(out.size):
            out[k] = 0.0
        if kind in (LINE, DENSE):
            source = columns.x if kind == LINE else columns.dense
            centre = knots[0] if kind == LINE else 0.0
            out[-1] = dot(w, w, 0.0, w, 0)
            for a in range(n_raw - 1):
                x = source[info[SOURCE] + a]
                out[a * n_raw + n_raw - 1] = out[(n_raw - 1) * n_raw + a] = dot(x, x, centre, w, 1)
                for b in range(a + 1):
                    total = dot(x, source[info[SOURCE] + b], centre, w, 2)
                    out[a * n_raw + b] = out[b * n_raw + a] = total
            continue
        x, cell = columns.x[info[SOURCE]], columns.cell[info[CELLS]]
        if kind == FACTOR:
            for i in range(x.size):
                out[cell[i]] += w[i]
        elif kind == CUBIC:
            # Sums of positive numbers only, so that a far outlier costs no precision.
            for i in range(x.size):
                c = uint64(cell[i])
                t = fraction(x[i], knots, c)
                s = 1.0 - t
                ss, st, tt = s * s, s * t, t * t
                low, mid, high = w[i] * ss * ss, w[i] * st * st, w[i] * tt * tt
                add_lanes(out, uint64(8) * c, (low * ss, low * st, low * tt, mid * st))
                add_lanes(out, uint64(8) * c + uint64(4), (high * ss, high * st, high * tt, 0.0))
        else:
            hat_moments(x, cell, knots, w, out)


@helper
def dot(a: Floats, b: Floats, centre: float, w: Floats, factors: int) -> float:
    """Return the sum of w, w(a - centre) or w(a - centre)(b - centre), by `factors`."""
    total = 0.0
    for i in range(w.size):
        left = a[i] - centre if factors > 0 else 1.0
        right = b[i] - centre if factors > 1 else 1.0
        total += w[i] * left * right
    return total


@helper
def project(layout: Layout, columns: Columns, j: int, u: Floats, out: Floats, raw: Floats) -> None:
    """Write the products of block j's basis functions with `u`. `raw` is scratch."""
    info = layout.info[j]
    kind, n_raw = info[KIND], info[N_RAW]
    knots = layout.knots[info[AT_KNOTS] :]
    for k in range(2 * n_raw):
        raw[k] = 0.0
    if kind in (LINE, DENSE):
        source = columns.x if kind == LINE else columns.dense
        centre = knots[0] if kind == LINE else 0.0
        for k in range(n_raw - 1):
            x, product, total = source[info[SOURCE] + k], 0.0, 0.0
            for i in range(u.size):
                product += (x[i] - centre) * u[i]
                total += u[i]
            raw[k], raw[n_raw - 1] = product, total
    else:
        x, cell = columns.x[info[SOURCE]], columns.cell[info[CELLS]]
        if kind == FACTOR:
            for i in range(u.size):
                raw[cell[i]] += u[i]
        elif kind == CUBIC:
            for i in range(u.size):
                c = uint64(cell[i])
                d = x[i] - knots[c]
                first = u[i] * d
                second = first * d
                add_lanes(raw, uint64(4) * c, (u[i], first, second, second * d))
            for c in range(n_raw // 4):
                h = 1.0 / (knots[c + 1] - knots[c])
                m1, m2, m3 = raw[4 * c + 1] * h, raw[4 * c + 2] * h * h, raw[4 * c + 3] * h * h * h
                raw[4 * c] += 3.0 * (m2 - m1) - m3
                raw[4 * c + 1], raw[4 * c + 2], raw[4 * c + 3] = m1 - 2.0 * m2 + m3, m2 - m3, m3
        else:
            for i in range(u.size):
                c = uint64(cell[i])
                d = x[i] - knots[c]
                add_lanes(raw, uint64(2) * c, (u[i], u[i] * d))
            carried = 0.0
            for c in range(n_raw - 1):
                right = raw[2 * c + 1] / (knots[c + 1] - knots[c])
                out[c], carried = carried + raw[2 * c] - right, right
            out[n_raw - 1] = carried
            return
    for a in range(info[SIZE]):
        at, total = uint64(info[AT_MAP] + a * n_raw), 0.0
        for k in range(n_raw):
            total += layout.maps[at + uint64(k)] * raw[k]
        out[a] = total


@helper
def add_curve(
    layout: Layout,
    columns: Columns,
    j: int,
    coef: Floats,
    shift: float,
    first: int,
    w: Floats,
    out: Floats,
    raw: Floats,
) -> None:
    """Add w·(f + shift) to `out`, for the curve f with these coefficients, from row `first` on."""
    info = layout.info[j]
    kind, n_raw = info[KIND], info[N_RAW]
    knots = layout.knots[info[AT_KNOTS] :]
    if kind < LATTICE:
        for k in range(n_raw):
            raw[k] = 0.0
        for a in range(info[SIZE]):
            at, value = uint64(info[AT_MAP] + a * n_raw), coef[a]
            for k in range(n_raw):
                raw[k] += layout.maps[at + uint64(k)] * value
    if kind in (LINE, DENSE):
        source = columns.x if kind == LINE else columns.dense
        centre = knots[0] if kind == LINE else 0.0
        for k in range(n_raw - 1):
            x, slope = source[info[SOURCE] + k][first:], raw[k]
            level = raw[n_raw - 1] + shift if k == 0 else 0.0
            for i in range(out.size):
                out[i] += w[i] * (level + slope * (x[i] - centre))
        return
    x, cell = columns.x[info[SOURCE]][first:], columns.cell[info[CELLS]][first:]
    if kind == FACTOR:
        for i in range(out.size):
            out[i] += w[i] * (raw[cell[i]] + shift)
    elif kind == CUBIC:
        for c in range(n_raw // 4):
            h = 1.0 / (knots[c + 1] - knots[c])
            b0, b1, b2, b3 = raw[4 * c], raw[4 * c + 1], raw[4 * c + 2], raw[4 * c + 3]
            raw[4 * c], raw[4 * c + 1] = b0 + shift, (b1 - 3.0 * b0) * h
            raw[4 * c + 2] = (3.0 * b0 - 2.0 * b1 + b2) * h * h
            raw[4 * c + 3] = (b3 - b2 + b1 - b0) * h * h * h
        for i in range(out.size):
            d, at = x[i] - knots[cell[i]], uint64(4) * uint64(cell[i])
            high = raw[at + uint64(2)] + d * raw[at + uint64(3)]
            out[i] += w[i] * (raw[at] + d * (raw[at + uint64(1)] + d * high))
    else:
        for c in range(n_raw - 1):
            raw[2 * c] = coef[c] + shift
            raw[2 * c + 1] = (coef[c + 1] - coef[c]) / (knots[c + 1] - knots[c])
        for i in range(out.size):
            d, at = x[i] - knots[cell[i]], uint64(2) * uint64(cell[i])
            out[i] += w[i] * (raw[at] + d * raw[at + uint64(1)])


@kernel
def project_blocks(
    layout: Layout, columns: Columns, blocks: Ints, u: Floats, gradient: Floats, raw: Floats
) -> None:
    """Write the products of each block's basis with `u` to its place in `gradient`."""
    layout, columns, u, gradient, raw = borrow((layout, columns, u, gradient, raw))
    for j in blocks:
        project(layout, columns, j, u, gradient[layout.info[j, AT_COEF] :], raw)


@kernel
def weigh_residual(
    y: Floats, mean: Floats, prior: Floats, working: Floats, out: Floats
) -> tuple[float, float]:
    """Write the weighted residual after the intercept's step. Return Σ working and the step."""
    total = shift = 0.0
    for i in range(out.size):
        out[i] = prior[i] * (y[i] - mean[i])
        total, shift = total + working[i], shift + out[i]
    shift /= total
    for i in range(out.size):
        out[i] -= shift * working[i]
    return total, shift


@kernel
def add_curves(
    layout: Layout,
    columns: Columns,
    blocks: Ints,
    beta: Floats,
    first: int,
    w: Floats,
    out: Floats,
    raw: Floats,
) -> None:
    """Add w times the sum of the blocks' curves to `out`, from row `first` on."""
    layout, columns, beta, w, out, raw = borrow((layout, columns, beta, w, out, raw))
    for j in blocks:
        coef = beta[layout.info[j, AT_COEF] : layout.info[j + 1, AT_COEF]]
        for value in coef:
            if value != 0.0:
                add_curve(layout, columns, j, coef, 0.0, first, w, out, raw)
                break


@kernel
def expand(
    layout: Layout, columns: Columns, blocks: Ints, first: int, w: Floats, out: Floats, work: Floats
) -> None:
    """Add w times each basis function of the blocks to a row of `out`. `work` starts as zeros."""
    layout, columns, w, out, work = borrow((layout, columns, w, out, work))
    row, unit = 0, work[1]
    for j in blocks:
        for a in range(layout.info[j, SIZE]):
            unit[a] = 1.0
            add_curve(layout, columns, j, unit, 0.0, first, w, out[row], work[0])
            unit[a] = 0.0
            row += 1


@kernel
def hat_products(layout: Layout, columns: Columns, a: int, b: int, w: Floats, out: Floats) -> None:
    """Add the weighted products of two blocks' hat functions to `out`, a flat (a, b) matrix."""
    one, two = layout.info[a], layout.info[b]
    x, x_cell, x_nodes = (
        columns.x[one[SOURCE]],
        columns.cell[one[CELLS]],
        layout.knots[one[AT_KNOTS] :],
    )
    z, z_cell, z_nodes = (
        columns.x[two[SOURCE]],
        columns.cell[two[CELLS]],
        layout.knots[two[AT_KNOTS] :],
    )
    stride = uint64(two[N_RAW])
    for i in range(w.size):
        c, d = uint64(x_cell[i]), uint64(z_cell[i])
        s, t = fraction(x[i], x_nodes, c), fraction(z[i], z_nodes, d)
        low, high = w[i] * (1.0 - s), w[i] * s
        add_lanes(out, c * stride + d, (low * (1.0 - t), low * t))
        add_lanes(out, c * stride + stride + d, (high * (1.0 - t), high * t))
