"""A block's Hessian under the working weights of local scoring. No rows are read."""

from pyspam._common.arrays import Floats, Ints
from pyspam._kernels.bases import constant, gram_times
from pyspam._kernels.blocks import smooth
from pyspam._kernels.factors import factor_hessian_times, level_products
from pyspam._kernels.jit import helper, kernel
from pyspam._kernels.layout import (
    AT_COEF,
    AT_HESSIAN,
    AT_MAP,
    AT_MOMENTS,
    FACTOR,
    KERNEL,
    KIND,
    N_RAW,
    NODES,
    REACH,
    SIZE,
    SMOOTHER,
    Curvature,
    Layout,
)
from pyspam._kernels.linear import inner

# S·w can be zero or negative. It is kept above this share of the local mean of w, without which
# curves run away where fitted probabilities near 0 or 1 at the edge of the data.
WEIGHT_FLOOR = 0.3


@kernel
def fill_curvature(layout: Layout, blocks: Ints, curvature: Curvature, work: Floats) -> None:
    """Derive the blocks' `mean` and `hessian` from their `curvature.moments`."""
    for j in blocks:
        if layout.info[j, KIND] == FACTOR:
            _factor_curvature(layout, j, curvature)
        elif layout.info[j, KIND] == NODES:
            _smoothed_weights(layout, j, curvature, work)
        else:
            _projection_curvature(layout, j, curvature, work)


@helper
def _factor_curvature(layout: Layout, j: int, curvature: Curvature) -> None:
    info = layout.info[j]
    working = curvature.moments[info[AT_MOMENTS] :]
    prior = layout.moments[info[AT_MOMENTS] :]
    mean = curvature.mean[info[AT_COEF] :]
    ratio = curvature.hessian[info[AT_HESSIAN] :]
    level_products(layout, j, working, mean)
    for a in range(info[SIZE]):
        mean[a] /= curvature.total
    for level in range(info[N_RAW]):
        ratio[level] = working[level] / prior[level] if prior[level] > 0.0 else curvature.total


@helper
def _smoothed_weights(layout: Layout, j: int, curvature: Curvature, work: Floats) -> None:
    info = layout.info[j]
    size = info[SIZE]
    one = work[0]
    working_mass = work[1]
    prior_mass = work[2]
    mean = curvature.mean[info[AT_COEF] :]
    smoothed = curvature.hessian[info[AT_HESSIAN] :]
    constant(info[KIND], size, one)
    gram_times(info[KIND], size, curvature.moments[info[AT_MOMENTS] :], one, working_mass)
    gram_times(info[KIND], size, layout.moments[info[AT_MOMENTS] :], one, prior_mass)
    smooth(layout, j, working_mass, smoothed, work[3])
    is_kernel = info[SMOOTHER] == KERNEL
    reach = info[REACH] if is_kernel else 0
    for g in range(size):
        mean[g] = working_mass[g] / curvature.total
        working = 0.0
        prior = 0.0
        for h in range(max(g - reach, 0), min(g + reach + 1, size)):
            tap = layout.maps[info[AT_MAP] + abs(h - g)] if is_kernel else 1.0
            working += tap * working_mass[h]
            prior += tap * prior_mass[h]
        smoothed[g] = max(smoothed[g], WEIGHT_FLOOR * working / prior if prior > 0.0 else 1.0)


@helper
def _projection_curvature(layout: Layout, j: int, curvature: Curvature, work: Floats) -> None:
    info = layout.info[j]
    n_raw = info[N_RAW]
    size = info[SIZE]
    one = work[0]
    mass = work[1]
    image = work[2]
    moments = curvature.moments[info[AT_MOMENTS] :]
    basis = layout.maps[info[AT_MAP] :]
    mean = curvature.mean[info[AT_COEF] :]
    hessian = curvature.hessian[info[AT_HESSIAN] :]
    constant(info[KIND], n_raw, one)
    gram_times(info[KIND], n_raw, moments, one, mass)
    for a in range(size):
        mean[a] = inner(basis[a * n_raw :], mass, n_raw) / curvature.total
        gram_times(info[KIND], n_raw, moments, basis[a * n_raw :], image)
        for b in range(a + 1):
            value = inner(basis[b * n_raw :], image, n_raw) - curvature.total * mean[a] * mean[b]
            hessian[a * size + b] = value
            hessian[b * size + a] = value


@helper
def own_products(
    layout: Layout, curvature: Curvature, j: int, coef: Floats, out: Floats, spare: Floats
) -> None:
    """Write the products of block j's curve with its own basis, under the working weights.

    A projection comes here only if the weights vary. Otherwise the products are `coef` itself.
    """
    info = layout.info[j]
    size = info[SIZE]
    if info[KIND] == NODES:
        moments = curvature.moments if curvature.varying else layout.moments
        gram_times(info[KIND], size, moments[info[AT_MOMENTS] :], coef, out)
    elif info[KIND] == FACTOR:
        factor_hessian_times(layout, j, curvature.hessian[info[AT_HESSIAN] :], coef, out, spare)
    else:
        for a in range(size):
            out[a] = inner(curvature.hessian[info[AT_HESSIAN] + a * size :], coef, size)
