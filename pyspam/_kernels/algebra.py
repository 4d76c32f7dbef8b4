"""Small dense algebra on one block at a time: bases, norms and curvature. No rows are read."""

import numpy as np
from numba import uint64

from pyspam._common.arrays import Floats, Ints
from pyspam._kernels.intrinsics import LANES, borrow, convolve_lanes
from pyspam._kernels.jit import helper, kernel
from pyspam._kernels.layout import (
    AT_COEF,
    AT_HESSIAN,
    AT_KNOTS,
    AT_MAP,
    AT_MOMENTS,
    CUBIC,
    FACTOR,
    KIND,
    LATTICE,
    N_KNOTS,
    N_RAW,
    REACH,
    SIZE,
    Curvature,
    Layout,
)

# A function is dependent if this share of its squared norm, or less, is new.
DEPENDENT = 1e-9
# S·w can be zero or negative. It is kept above this share of the local mean of w.
WEIGHT_FLOOR = 0.3


@kernel
def inner(a: Floats, b: Floats, size: int) -> float:
    """Return the product of the first `size` entries."""
    total = 0.0
    for k in range(size):
        total += a[k] * b[k]
    return total


@kernel
def gram_times(kind: int, n_raw: int, moments: Floats, v: Floats, out: Floats) -> None:
    """Multiply `v` by a packed raw Gram matrix."""
    if kind >= LATTICE:
        out[0] = moments[0] * v[0]
        for a in range(1, n_raw):
            out[a - 1] += moments[2 * a - 1] * v[a]
            out[a] = moments[2 * a - 1] * v[a - 1] + moments[2 * a] * v[a]
    elif kind == FACTOR:
        for a in range(n_raw):
            out[a] = moments[a] * v[a]
    else:
        width = 4 if kind == CUBIC else n_raw
        for a in range(n_raw):
            first = a // 4 * 4 if kind == CUBIC else 0
            at, total = first + a if kind == CUBIC else a * n_raw, 0.0
            for k in range(width):
                total += moments[uint64(at + k)] * v[uint64(first + k)]
            out[a] = total


@helper
def constant(kind: int, n_raw: int, moments: Floats, out: Floats) -> None:
    """Write the raw coefficients of the function 1. A level without rows stays at zero."""
    for k in range(n_raw):
        if kind == CUBIC:
            out[k] = 3.0 if 0 < k % 4 < 3 else 1.0
        elif kind == FACTOR:
            out[k] = moments[k] > 0.0
        else:
            out[k] = kind >= LATTICE or k == n_raw - 1


@kernel
def natural_splines(knots: Floats, out: Floats) -> None:
    """Write the raw coefficients of the natural B-splines, one a knot, into zeros.

    On an interval, the inner Bézier points are weighted means of two B-spline coefficients, and
    each end point is a weighted mean of the inner points beside it.
    """
    cells = knots.size - 1
    for b in range(cells + 1):
        row = out[b * 4 * cells :]
        for c in range(max(b - 1, 0), min(b + 1, cells)):
            before = knots[c] - knots[max(c - 1, 0)]
            width, after = knots[c + 1] - knots[c], knots[min(c + 2, cells)] - knots[c + 1]
            own, following, whole = 1.0 * (b == c), 1.0 * (b == c + 1), before + width + after
            left, right = own, following
            # Zero curvature at an end puts the coefficient next to it on a straight line.
            if c == 0:
                left = (own * whole + following * width) / (whole + width)
            if c == cells - 1:
                right = (following * whole + own * width) / (whole + width)
            if cells == 1:
                left, right = (2.0 * own + following) / 3.0, (own + 2.0 * following) / 3.0
            row[4 * c + 1] = 3.0 * ((width + after) * left + before * right) / whole
            row[4 * c + 2] = 3.0 * (after * left + (before + width) * right) / whole
        row[0], row[4 * cells - 1] = b == 0, b == cells
        for c in range(max(b - 1, 1), min(b + 2, cells)):
            before, width = knots[c] - knots[c - 1], knots[c + 1] - knots[c]
            joint = (width * row[4 * c - 2] + before * row[4 * c + 1]) / (3.0 * (before + width))
            row[4 * c - 1] = row[4 * c] = joint


@kernel
def orthonormalise(layout: Layout, blocks: Ints, work: Floats, images: Floats) -> None:
    """Write each projection's map to a centred orthonormal basis, and its size, by Gram–Schmidt.

    The maps start as zeros. `images` is scratch for the Gram matrix times each finished function.
    """
    layout, work, images = borrow((layout, work, images))
    one, mass, v, image = work[0], work[1], work[2], work[3]
    for j in blocks:
        info = layout.info[j]
        kind, n_raw, size = info[KIND], info[N_RAW], 0
        moments, basis = layout.moments[info[AT_MOMENTS] :], layout.maps[info[AT_MAP] :]
        count = info[N_KNOTS] if kind == CUBIC else n_raw
        if kind == CUBIC:
            natural_splines(layout.knots[info[AT_KNOTS] : info[AT_KNOTS] + count], basis)
        else:
            for a in range(count):
                basis[a * n_raw + a] = 1.0
        constant(kind, n_raw, moments, one)
        gram_times(kind, n_raw, moments, one, mass)
        # The constant makes one function redundant. Dropping the heaviest is the stable choice.
        redundant, heaviest = count - 1, 0.0
        for a in range(count if kind <= FACTOR else 0):
            weight = inner(basis[a * n_raw :], mass, n_raw)
            if weight > heaviest:
                redundant, heaviest = a, weight
        for a in range(count):
            if a == redundant:
                continue
            for k in range(n_raw):
                v[k] = basis[a * n_raw + k]
            removed, left = 0.0, 0.0
            for _ in range(2):
                for b in range(-1, size):
                    done = one if b < 0 else basis[b * n_raw :]
                    overlap = inner(v, mass if b < 0 else images[b * n_raw :], n_raw)
                    removed += overlap * overlap
                    for k in range(n_raw):
                        v[k] -= overlap * done[k]
                gram_times(kind, n_raw, moments, v, image)
                left = inner(v, image, n_raw)
                if left > 0.01 * removed:
                    break
            # A spline that the rows barely touch would be evaluated with no correct digit.
            if left > DEPENDENT * removed and left > (1e-22 if kind == CUBIC else 0.0):
                scale = 1.0 / np.sqrt(left)
                for k in range(n_raw):
                    basis[size * n_raw + k] = v[k] * scale
                    images[size * n_raw + k] = image[k] * scale
                size += 1
        info[SIZE] = size


@kernel
def smooth(layout: Layout, j: int, sums: Floats, out: Floats, padded: Floats) -> None:
    """Turn the products of a response with block j's basis into the coefficients of its smooth."""
    info = layout.info[j]
    size, reach, maps = info[SIZE], info[REACH], layout.maps[info[AT_MAP] :]
    if info[KIND] < LATTICE:
        for g in range(size):
            out[g] = sums[g]
    elif info[KIND] == LATTICE:
        level, slope = maps[reach + 1 :], maps[reach + 1 + size :]
        for g in range(size + 2 * reach + LANES):
            padded[g] = 0.0
        for g in range(size):
            padded[uint64(reach + g)] = sums[g]
        for first in range(0, size, LANES):
            pairs = convolve_lanes(padded, reach + first, maps, reach)
            for k in range(LANES):
                if first + k < size:
                    at = uint64(first + k)
                    even, odd = maps[0] * sums[at] + pairs[k], pairs[LANES + k]
                    out[at] = level[at] * even + slope[at] * odd
    else:
        for g in range(size):
            out[g] = 0.0
        for k in range(reach):
            amount, shape = inner(maps[(reach + k) * size :], sums, size), maps[k * size :]
            for g in range(size):
                out[g] += amount * shape[g]


@kernel
def mean_product(layout: Layout, j: int, a: Floats, b: Floats) -> float:
    """Return the weighted mean over the rows of the product of two of block j's curves."""
    size, at = layout.info[j, SIZE], uint64(layout.info[j, AT_MOMENTS])
    if layout.info[j, KIND] < LATTICE:
        return inner(a, b, size)
    total = layout.moments[at + uint64(2 * size - 2)] * a[size - 1] * b[size - 1]
    for g in range(size - 1):
        total += layout.moments[at + uint64(2 * g)] * a[g] * b[g]
        total += layout.moments[at + uint64(2 * g + 1)] * (a[g] * b[g + 1] + a[g + 1] * b[g])
    return total


@kernel
def block_norms(layout: Layout, blocks: Ints, beta: Floats) -> Floats:
    """Return the root mean square of each block's curve."""
    layout, beta = borrow((layout, beta))
    norms = np.empty(blocks.size)
    for k in range(blocks.size):
        coef = beta[layout.info[blocks[k], AT_COEF] :]
        norms[k] = np.sqrt(max(mean_product(layout, blocks[k], coef, coef), 0.0))
    return norms


@kernel
def smooth_blocks(
    layout: Layout, blocks: Ints, gradient: Floats, smooths: Floats, scores: Floats, work: Floats
) -> None:
    """Smooth a residual for each block, given its `gradient`, and write the norm to `scores`."""
    layout, gradient, smooths, work = borrow((layout, gradient, smooths, work))
    for j in blocks:
        out = smooths[layout.info[j, AT_COEF] :]
        smooth(layout, j, gradient[layout.info[j, AT_COEF] :], out, work)
        scores[j] = np.sqrt(max(mean_product(layout, j, out, out), 0.0))


@kernel
def fill_curvature(layout: Layout, blocks: Ints, curvature: Curvature, work: Floats) -> None:
    """Derive the blocks' `mean` and `hessian` from their `curvature.moments`."""
    layout, curvature, work = borrow((layout, curvature, work))
    one, mass, image = work[0], work[1], work[2]
    for j in blocks:
        info = layout.info[j]
        kind, n_raw, size = info[KIND], info[N_RAW], info[SIZE]
        moments, basis = curvature.moments[info[AT_MOMENTS] :], layout.maps[info[AT_MAP] :]
        mean, hessian = curvature.mean[info[AT_COEF] :], curvature.hessian[info[AT_HESSIAN] :]
        constant(kind, n_raw, moments, one)
        gram_times(kind, n_raw, moments, one, mass)
        if kind >= LATTICE:
            smooth(layout, j, mass, hessian, image)
            gram_times(kind, n_raw, layout.moments[info[AT_MOMENTS] :], one, image)
            for g in range(size):
                mean[g] = mass[g] / curvature.total
                working = prior = 0.0
                reach = info[REACH] if kind == LATTICE else 0
                for h in range(max(g - reach, 0), min(g + reach + 1, size)):
                    tap = basis[abs(h - g)] if kind == LATTICE else 1.0
                    working, prior = working + tap * mass[h], prior + tap * image[h]
                hessian[g] = max(hessian[g], WEIGHT_FLOOR * working / prior if prior > 0.0 else 1.0)
            continue
        for a in range(size):
            mean[a] = inner(basis[a * n_raw :], mass, n_raw) / curvature.total
            gram_times(kind, n_raw, moments, basis[a * n_raw :], image)
            for b in range(a + 1):
                value = (
                    inner(basis[b * n_raw :], image, n_raw) - curvature.total * mean[a] * mean[b]
                )
                hessian[a * size + b] = hessian[b * size + a] = value


@kernel
def cholesky(matrix: Floats, size: int, ridge: float, factor: Floats) -> None:
    """Factorise `matrix` + ridge·I, both flat. The diagonal of `factor` holds reciprocals."""
    for a in range(size):
        for b in range(a + 1):
            value = matrix[a * size + b]
            for k in range(b):
                value -= factor[uint64(a * size + k)] * factor[uint64(b * size + k)]
            if b < a:
                factor[a * size + b] = value * factor[b * size + b]
            else:
                factor[a * size + a] = 1.0 / np.sqrt(max(value + ridge, ridge))


@kernel
def cholesky_solve(factor: Floats, size: int, right: Floats, out: Floats) -> None:
    """Solve the system that `cholesky` factorised."""
    for a in range(size):
        value = right[a]
        for k in range(a):
            value -= factor[uint64(a * size + k)] * out[k]
        out[a] = value * factor[a * size + a]
    for a in range(size - 1, -1, -1):
        out[a] *= factor[a * size + a]
        for k in range(a):
            out[k] -= factor[uint64(a * size + k)] * out[a]


@kernel
def places(layout: Layout, blocks: Ints) -> tuple[Ints, Ints]:
    """Return the positions of the blocks' coefficients, and where each block starts among them."""
    start = np.empty(blocks.size + 1, np.int64)
    start[0] = 0
    for k in range(blocks.size):
        start[k + 1] = start[k] + layout.info[blocks[k], SIZE]
    positions = np.empty(start[-1], np.int64)
    for k in range(blocks.size):
        for a in range(start[k], start[k + 1]):
            positions[a] = layout.info[blocks[k], AT_COEF] + a - start[k]
    return positions, start
