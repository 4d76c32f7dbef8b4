"""Bayesian backfitting: the loop of the paper's Figure 1, with a draw in place of the threshold.

Block j is zero, or has a *shape* s and a *size* τ, and then β_j = T_sᵀ·a with a ~ N(0, τ·I). The
rows of T_s are turned so that T_s·H·T_sᵀ = diag(h), for the block's Hessian H. The products g of
the partial residual with the basis are N(H·β_j, ε·H), so u = T_s·g has independent coordinates:

    log Bayes factor against zero = ½·Σ [u²·τ / (ε·(ε + τ·h)) − log(1 + τ·h/ε)]
    a | g ~ N(u·τ / (ε + τ·h), ε·τ / (ε + τ·h))

The weights of sizes and shapes have Dirichlet priors, which are integrated out: a choice is as
likely as its prior count plus the number of other blocks that have made it.
"""

from typing import NamedTuple

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._kernels.curvature import own_products
from pyspam._kernels.intrinsics import borrow
from pyspam._kernels.jit import allocating, helper, inlined, kernel, serial
from pyspam._kernels.layout import AT_COEF, SIZE, Columns, Curvature, Layout
from pyspam._kernels.linear import add_gram_rows, inner
from pyspam._kernels.rows import add_curve, project

# Size 0 is zero. Sizes below FIRST_CLEAR_SIZE are so small that the data cannot show their shape,
# and so they neither learn from nor add to the counts of shapes.
FIRST_CLEAR_SIZE = 3
# A block of a clear size is more than negligible if τ·‖h‖/ε exceeds this. For a line, that is a
# prior standard deviation of just over two standard errors.
DETECTABLE = 5.0
UNLIKELY = 1e-6  # a choice with a smaller probability adds nothing to the averages
LEAST_PRODUCT = 1e-200  # a running product is moved into its logarithm before it underflows

OWN, PRODUCTS, NEW, DRAW, RAW, SPARE = range(6)  # rows of `work`
MISFIT, NOISE = range(2)  # entries of Chain.scalars
VISITS, NON_ZERO, INCLUDED, EDF = range(4)  # columns of Totals.by_block


class Prior(NamedTuple):
    """The sizes τ, and the prior counts by which blocks choose among sizes and shapes.

    Block j shares its sizes with `size_pool[j]`, a row of `size_counts`, and its shapes with
    `shape_pool[j]`, a row of `shape_counts`.
    """

    sizes: Floats
    size_counts: Floats
    shape_counts: Floats
    size_pool: Ints
    shape_pool: Ints


class Rotations(NamedTuple):
    """Each block's T and h, by shape.

    Attributes
    ----------
    n_shapes : (blocks,)
    rank, strength : (blocks, shapes), the rows of T that are not zero, and ‖h‖
    vectors, at_vectors : T as flat (shapes, size, size), and where each block's starts
    values, at_values : h as flat (shapes, size), and where each block's starts
    """

    n_shapes: Ints
    rank: Ints
    strength: Floats
    vectors: Floats
    at_vectors: Ints
    values: Floats
    at_values: Ints


class Chain(NamedTuple):
    """The current draw.

    Attributes
    ----------
    beta
    residual : one weighted value a row, or its products with all bases if there is a Gram matrix
    size, shape : (blocks,), each block's choices
    size_counts, shape_counts : how many blocks have made each choice, as in `Prior`
    scalars : the weighted mean square of the residual, and ε
    """

    beta: Floats
    residual: Floats
    size: Ints
    shape: Ints
    size_counts: Floats
    shape_counts: Floats
    scalars: Floats


class Totals(NamedTuple):
    """Sums over the visits to each block, of expectations given all other blocks."""

    beta: Floats
    by_block: Floats


class Weighing(NamedTuple):
    """Room for what the choices of one block have in common.

    Attributes
    ----------
    rotated : u for each shape, as flat (shapes, size)
    kept : (sizes, as `rotated`), the share ε/(ε + τ·h) of each coordinate's prior variance that
        the data leave
    chance, factor : (shapes, sizes), each choice's probability, with that of zero at [0, 0]; and
        the part of its Bayes factor that needs no logarithm
    """

    rotated: Floats
    kept: Floats
    chance: Floats
    factor: Floats


@serial
def bayes_factor(u: Floats, kept: Floats, rank: int, scale: float) -> tuple[float, float]:
    """Return e and f, such that the evidence for one choice against zero is f·exp(e).

    `scale` is τ/ε².
    """
    gain = 0.0
    log_product = 0.0
    product = 1.0
    for a in range(rank):
        gain += u[a] * u[a] * kept[a]
        product *= kept[a]
        if product < LEAST_PRODUCT:
            log_product += np.log(product)
            product = 1.0
    return 0.5 * (gain * scale + log_product), np.sqrt(product)


@helper
def rotate(vectors: Floats, rank: int, size: int, products: Floats, out: Floats) -> None:
    """Write u = T·g, two coordinates at a time. `out` needs room for one more."""
    for a in range(0, rank, 2):
        first = vectors[a * size :]
        second = vectors[min(a + 1, rank - 1) * size :]
        first_sum = 0.0
        second_sum = 0.0
        for b in range(size):
            first_sum += first[b] * products[b]
            second_sum += second[b] * products[b]
        out[a] = first_sum
        out[a + 1] = second_sum


@inlined
def weigh_choices(
    prior: Prior,
    rotations: Rotations,
    chain: Chain,
    j: int,
    size: int,
    partial: Floats,
    weighing: Weighing,
) -> None:
    """Fill in `weighing` for block j, whose products with its partial residual are `partial`."""
    chance = weighing.chance
    n_shapes = rotations.n_shapes[j]
    n_sizes = prior.sizes.size
    noise = chain.scalars[NOISE]
    size_prior = prior.size_counts[prior.size_pool[j]]
    size_counts = chain.size_counts[prior.size_pool[j]]
    shape_prior = prior.shape_counts[prior.shape_pool[j]]
    shape_counts = chain.shape_counts[prior.shape_pool[j]]
    h = rotations.values[rotations.at_values[j] :]
    for k in range(1, n_sizes):
        ratio = prior.sizes[k] / noise
        kept = weighing.kept[k]
        for a in range(n_shapes * size):
            kept[a] = 1.0 / (1.0 + ratio * h[a])
    largest = 0.0 if size_prior[0] > 0.0 else -np.inf
    prior_total = 0.0
    learned_total = 0.0
    for s in range(n_shapes):
        prior_total += shape_prior[s]
        learned_total += shape_prior[s] + shape_counts[s]
        vectors = rotations.vectors[rotations.at_vectors[j] + s * size * size :]
        rank = rotations.rank[j, s]
        u = weighing.rotated[s * size :]
        rotate(vectors, rank, size, partial, u)
        for k in range(1, n_sizes):
            scale = prior.sizes[k] / noise / noise
            exponent, factor = bayes_factor(u, weighing.kept[k, s * size :], rank, scale)
            chance[s, k] = exponent if size_prior[k] > 0.0 else -np.inf
            weighing.factor[s, k] = factor
            largest = max(largest, chance[s, k])
    total = 0.0
    for s in range(n_shapes):
        chance[s, 0] = 0.0
        if s == 0 and size_prior[0] > 0.0:
            chance[0, 0] = (size_prior[0] + size_counts[0]) * np.exp(-largest)
        total += chance[s, 0]
        fixed_share = shape_prior[s] / prior_total
        learned_share = (shape_prior[s] + shape_counts[s]) / learned_total
        for k in range(1, n_sizes):
            share = learned_share if k >= FIRST_CLEAR_SIZE else fixed_share
            evidence = weighing.factor[s, k] * np.exp(chance[s, k] - largest)
            chance[s, k] = share * (size_prior[k] + size_counts[k]) * evidence
            total += chance[s, k]
    inverse = 1.0 / total
    for s in range(n_shapes):
        for k in range(n_sizes):
            chance[s, k] *= inverse


@helper
def add_rotated(
    rotations: Rotations, j: int, s: int, size: int, amounts: Floats, out: Floats
) -> None:
    """Add T_sᵀ·amounts to `out`."""
    vectors = rotations.vectors[rotations.at_vectors[j] + s * size * size :]
    for a in range(rotations.rank[j, s]):
        vector = vectors[a * size :]
        amount = amounts[a]
        for b in range(size):
            out[b] += amount * vector[b]


@inlined
def add_expectations(
    prior: Prior,
    rotations: Rotations,
    noise: float,
    j: int,
    size: int,
    weighing: Weighing,
    mean: Floats,
    sums: Floats,
    amounts: Floats,
) -> None:
    """Add block j's expected coefficients to `mean`, and its row of `Totals.by_block` to `sums`."""
    chance = weighing.chance
    sums[VISITS] += 1.0
    sums[NON_ZERO] += 1.0 - chance[0, 0]
    for s in range(rotations.n_shapes[j]):
        rank = rotations.rank[j, s]
        h = rotations.values[rotations.at_values[j] + s * size :]
        u = weighing.rotated[s * size :]
        for a in range(rank):
            amounts[a] = 0.0
        for k in range(1, prior.sizes.size):
            probability = chance[s, k]
            if probability < UNLIKELY:
                continue
            tau = prior.sizes[k]
            if k >= FIRST_CLEAR_SIZE and tau * rotations.strength[j, s] > DETECTABLE * noise:
                sums[INCLUDED] += probability
            kept = weighing.kept[k, s * size :]
            weight = probability * tau / noise
            for a in range(rank):
                amounts[a] += weight * kept[a]
        edf = 0.0
        for a in range(rank):
            edf += amounts[a] * h[a]
            amounts[a] *= u[a]
        if edf > 0.0:
            sums[EDF] += edf
            add_rotated(rotations, j, s, size, amounts, mean)


@helper
def count_choice(prior: Prior, chain: Chain, j: int, change: float) -> None:
    """Add block j's choices to the counts, or with a change of −1 take them out."""
    chain.size_counts[prior.size_pool[j], chain.size[j]] += change
    if chain.size[j] >= FIRST_CLEAR_SIZE:
        chain.shape_counts[prior.shape_pool[j], chain.shape[j]] += change


@inlined
def draw_choice(chain: Chain, j: int, n_shapes: int, chance: Floats, uniform: float) -> None:
    """Set block j's shape and size to the first whose cumulative chance passes `uniform`."""
    for s in range(n_shapes):
        for k in range(chance.shape[1]):
            if chance[s, k] > 0.0 and uniform >= 0.0:
                chain.shape[j] = s
                chain.size[j] = k
                uniform -= chance[s, k]


@allocating
def sample(
    layout: Layout,
    columns: Columns,
    curvature: Curvature,
    weights: Floats,
    gram: Floats,
    prior: Prior,
    rotations: Rotations,
    chain: Chain,
    totals: Totals,
    order: Ints,
    period: Ints,
    first_sweep: int,
    noise_scale: Floats,
    least_noise: float,
    rng: np.random.Generator,
    weighing: Weighing,
    work: Floats,
) -> float:
    """Run a sweep for each entry of `noise_scale`, and return the sum of their ε.

    Block j is visited every `period[j]` sweeps. After a sweep, ε becomes the mean square of the
    residual times that entry, unless it is 0, which stands for a known dispersion.
    """
    layout, columns, curvature, weights, gram, prior, rotations, chain, totals, work = borrow(
        (layout, columns, curvature, weights, gram, prior, rotations, chain, totals, work)
    )
    (weighing,) = borrow((weighing,))
    own = work[OWN]
    partial = work[PRODUCTS]
    new = work[NEW]
    draw = work[DRAW]
    zero = layout.info[0, AT_COEF]  # not a literal, for which callees would compile a second time
    noise_sum = 0.0
    for sweep in range(noise_scale.size):
        noise = chain.scalars[NOISE]
        for j in order:
            if (first_sweep + sweep + j) % period[j]:
                continue
            size = layout.info[j, SIZE]
            start = layout.info[j, AT_COEF]
            coef = chain.beta[start:]
            was_zero = chain.size[j] == 0

            # (1), (2): the products of the residual without this term
            if gram.size:
                for a in range(size):
                    partial[a] = chain.residual[start + a]
            else:
                project(layout, columns, j, chain.residual, partial, work[RAW])
            if not was_zero:
                hessian_times(layout, curvature, j, coef, own, work[SPARE])
                for a in range(size):
                    chain.scalars[MISFIT] += coef[a] * (2.0 * partial[a] + own[a])
                    partial[a] += own[a]

            # (3): the evidence for each shape and size
            count_choice(prior, chain, j, -1.0)
            weigh_choices(prior, rotations, chain, j, size, partial, weighing)
            mean = totals.beta[start:]
            sums = totals.by_block[j]
            add_expectations(prior, rotations, noise, j, size, weighing, mean, sums, draw)

            # (4): a draw
            draw_choice(chain, j, rotations.n_shapes[j], weighing.chance, rng.random())
            count_choice(prior, chain, j, 1.0)
            if was_zero and chain.size[j] == 0:
                continue
            for a in range(size):
                new[a] = 0.0
            if chain.size[j]:
                s = chain.shape[j]
                tau = prior.sizes[chain.size[j]]
                h = rotations.values[rotations.at_values[j] + s * size :]
                for a in range(rotations.rank[j, s]):
                    shrink = tau / (noise + tau * h[a])
                    spread = np.sqrt(noise * shrink)
                    draw[a] = (
                        shrink * weighing.rotated[s * size + a] + spread * rng.standard_normal()
                    )
                add_rotated(rotations, j, s, size, draw, new)
                hessian_times(layout, curvature, j, new, own, work[SPARE])
                for a in range(size):
                    chain.scalars[MISFIT] -= new[a] * (2.0 * partial[a] - own[a])

            fall = partial  # old less new, which is what the residual gains
            for a in range(size):
                fall[a] = coef[a] - new[a]
                coef[a] = new[a]
            if gram.size:
                add_gram_rows(gram, start, size, fall, chain.residual)
            else:
                shift = -inner(curvature.mean[start:], fall, size) if curvature.varying else 0.0
                add_curve(layout, columns, j, fall, shift, zero, weights, chain.residual, work[RAW])
        if noise_scale[sweep] > 0.0:
            chain.scalars[NOISE] = max(chain.scalars[MISFIT] * noise_scale[sweep], least_noise)
        noise_sum += chain.scalars[NOISE]
    return noise_sum


@helper
def hessian_times(
    layout: Layout, curvature: Curvature, j: int, coef: Floats, out: Floats, spare: Floats
) -> None:
    """Write H·coef for a projection, whose H is the identity under the prior weights."""
    if curvature.varying:
        own_products(layout, curvature, j, coef, out, spare)
    else:
        for a in range(layout.info[j, SIZE]):
            out[a] = coef[a]


@kernel
def block_hessian(layout: Layout, curvature: Curvature, j: int, out: Floats, work: Floats) -> None:
    """Write a projection's whole H. `work` starts as zeros."""
    coef = work[0]
    for a in range(layout.info[j, SIZE]):
        coef[a] = 1.0
        hessian_times(layout, curvature, j, coef, out[a], work[1])
        coef[a] = 0.0
