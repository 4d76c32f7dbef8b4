"""Posteriors of small models by enumeration and by importance sampling, in plain NumPy.

The package supplies the model: the bases, the shapes' covariances, the sizes and the prior counts.
Nothing here shares its arithmetic.
"""

from itertools import product

import numpy as np
from scipy import stats
from scipy.special import gammaln, softmax

from pyspam._fit.adaptive.prior import noise_df
from pyspam._fit.adaptive.shapes import LEVELS
from pyspam._kernels.gibbs import DETECTABLE, FIRST_CLEAR_SIZE, N_SIZES

_AT_A_TIME = 10_000  # importance draws


class Mixture:
    """The prior as a mixture of normals, with a component for each choice of every block.

    Attributes
    ----------
    basis : (rows, width)
    slices : the columns of each block
    shape, size : (components, blocks)
    root : (components, width, width), such that β = root·z for a standard normal z
    log_prior : (components,), up to a constant
    """

    def __init__(self, space, prior):
        self.data = space.data
        bases = self.data.design.bases
        self.basis = self.data.design.evaluate(bases.all, 0, np.ones(self.data.n)).T
        self.slices = [bases.slice_of(j) for j in bases.all]
        roots = {}
        for group in space.shapes:
            copies = prior.sizes.shape[1] if group.pool == LEVELS else 1
            roots.update(zip(group.blocks, group.roots.repeat(copies, axis=1), strict=True))
        n_shapes = [len(roots[j]) for j in bases.all]
        choices = [[(0, 0), *product(range(count), range(1, N_SIZES))] for count in n_shapes]
        self.shape, self.size = np.array(list(product(*choices))).transpose(2, 0, 1)
        self.root = np.zeros((len(self.size), bases.width, bases.width))
        for j, own in enumerate(self.slices):
            tau = prior.sizes[prior.shape_pool[j], self.shape[:, j], self.size[:, j]]
            self.root[:, own, own] = (np.sqrt(tau) * roots[j][self.shape[:, j]].T).transpose(
                2, 0, 1
            )
        self.log_prior = self._log_prior(prior, n_shapes)

    def _log_prior(self, prior, n_shapes):
        """Integrate over the Dirichlet shares. Faint blocks draw their shapes from fixed ones."""
        is_clear = self.size >= FIRST_CLEAR_SIZE
        is_faint = (self.size > 0) & ~is_clear
        total = 0.0
        for pool in set(prior.size_pool):
            total += _log_dirichlet(prior.size_counts[pool], self.size, prior.size_pool == pool)
        for pool in set(prior.shape_pool):
            is_member = prior.shape_pool == pool
            counts = prior.shape_counts[pool, : n_shapes[is_member.argmax()]]
            total += _log_dirichlet(counts, self.shape, is_member & is_clear)
            log_shares = np.log(counts / counts.sum())[self.shape * is_member]
            total += np.sum(log_shares * (is_member & is_faint), axis=1)
        return total


def _log_dirichlet(counts, choices, is_counted):
    """Return the log probability of each row of choices, under Dirichlet shares."""
    chosen = np.sum((choices[..., None] == np.arange(len(counts))) & is_counted[..., None], axis=1)
    rising = gammaln(counts + chosen) - gammaln(counts)
    return rising.sum(axis=1) - gammaln(counts.sum() + chosen.sum(axis=1)) + gammaln(counts.sum())


def gaussian_posterior(mixture):
    """Return the posterior expectations for a gaussian response, with ε integrated over a grid."""
    sample = mixture.data.sample
    w = sample.weights / sample.weights.sum()
    noises = np.cov(sample.y, aweights=w) / len(w) * np.geomspace(0.1, 4.0, 40)
    return enumerated(mixture, w, sample.y, noises)


def enumerated(mixture, w, y, noises):
    """Return them for y ~ N(intercept + basis·β, ε/w), over a grid that is even in log ε."""
    data = mixture.data
    x = mixture.basis - np.average(mixture.basis, axis=0, weights=w)
    y = y - np.average(y, weights=w)
    hessian = x.T @ (w[:, None] * x)
    signal = mixture.root.mT @ hessian @ mixture.root
    d, vectors = np.linalg.eigh(signal)
    axes = mixture.root @ vectors  # along which both prior and posterior are independent
    u = (w * y) @ x @ axes

    noise = np.reshape(noises, (-1, 1, 1))
    evidence = 0.5 * np.sum(u**2 / (noise * (noise + d)) - np.log1p(d / noise), axis=2)
    null = -0.5 * (noise_df(data.n, len(mixture.slices)) * np.log(noise) + w @ y**2 / noise)
    chance = softmax(mixture.log_prior + evidence + null[:, 0])  # (noises, components)

    mean = np.einsum("cab,ecb->eca", axes, u / (noise + d), optimize=True)
    variance = np.einsum("cab,ecb->eca", axes**2, noise / (noise + d), optimize=True)
    strength = np.array([np.linalg.norm(signal[:, b, b], axis=(1, 2)) for b in mixture.slices]).T
    is_clear = mixture.size >= FIRST_CLEAR_SIZE
    return {
        "inclusion": np.tensordot(chance, is_clear & (strength > DETECTABLE * noise)),
        "zero": chance.sum(axis=0) @ (mixture.size == 0),
        "first shape": chance.sum(axis=0) @ (is_clear & (mixture.shape == 0)),
        "mean": np.tensordot(chance, mean),
        "square": np.tensordot(chance, mean**2 + variance),
        "edf": np.tensordot(chance, np.sum(d / (noise + d), axis=2)),
        "noise": chance.sum(axis=1) @ noise[:, 0],
    }


def importance_sample(mixture, n_draws, rng):
    """Return draws of the coefficients, after any intercept, and their weights.

    Coefficients come from the prior. The intercept's is flat, so it comes from a Student's t.
    """
    sample = mixture.data.sample
    family = mixture.data.family.name
    components = rng.choice(len(mixture.root), n_draws, p=softmax(mixture.log_prior))
    z = rng.standard_normal((n_draws, mixture.basis.shape[1]))
    beta = np.einsum("cab,cb->ca", mixture.root[components], z)
    batches = np.array_split(beta, n_draws // _AT_A_TIME)
    if family == "cox":
        return beta, softmax(np.concatenate([_partial(mixture, some) for some in batches]))
    if family == "t":
        return _weighted_by_t(mixture, beta, rng)

    # Equal rows are merged, so that many rows of few values cost little.
    rows, copy_of = np.unique(mixture.basis.round(12), axis=0, return_inverse=True)
    count = np.bincount(copy_of, sample.weights)
    total = np.bincount(copy_of, sample.weights * sample.y)
    level = total.sum() / count.sum()
    centre = np.log(level / (1 - level) if family == "binomial" else level)
    scale = 1.5 / np.sqrt(total.sum()) + 0.4 * np.linalg.norm(beta, axis=1)
    intercept = centre + scale * rng.standard_t(4, n_draws)
    draws = np.c_[intercept, beta]
    logs = []
    for some in np.array_split(draws, len(batches)):
        eta = some[:, :1] + some[:, 1:] @ rows.T
        cumulant = np.logaddexp(0, eta) if family == "binomial" else np.exp(np.minimum(eta, 100))
        logs.append(eta @ total - cumulant @ count)
    return draws, softmax(np.concatenate(logs) - stats.t.logpdf(intercept, 4, centre, scale))


def _weighted_by_t(mixture, beta, rng):
    """Return the draws of a robust fit, whose tails and scales are fixed, and their weights."""
    sample = mixture.data.sample
    df, scale = mixture.data.family.tails
    proposal = stats.t(4, np.median(sample.y), 0.4 * scale)
    intercept = proposal.rvs(len(beta), rng)
    eta = intercept[:, None] + beta @ mixture.basis.T
    logs = stats.t.logpdf(sample.y, df, eta, scale * sample.scale).sum(axis=1)
    return np.c_[intercept, beta], softmax(logs - proposal.logpdf(intercept))


def _partial(mixture, beta):
    """Return Cox's log partial likelihood, for times without ties."""
    sample = mixture.data.sample
    latest_first = np.argsort(-sample.time)
    eta = beta @ mixture.basis[latest_first].T
    return (eta - np.logaddexp.accumulate(eta, axis=1)) @ sample.y[latest_first]
