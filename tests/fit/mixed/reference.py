"""Posteriors of small mixed models by importance sampling, from the model's equations.

    η = intercept + Ψ·β + Z·b,    a level's effects ~ N(0, ε·S),    noise ~ N(0, ε·R/√(w·wᵀ)).

The package supplies the prior's constants: the `Mixture` of β, and from its `Marginal` the power of
ε and the two ends of each standard deviation.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import softmax

_AT_A_TIME = 10_000  # importance draws
_RHOS = np.linspace(-1.0, 1.0, 801)[1::2]


class Layout(NamedTuple):
    """How the rows depend on each other.

    Attributes
    ----------
    levels : (rows, levels), their indicators
    functions : (rows, effects of a level), which are none, 1, or 1 and a standardised number
    lags : (rows, rows) in steps and infinite between series, or None
    """

    levels: np.ndarray
    functions: np.ndarray
    lags: np.ndarray | None

    @property
    def z(self):
        return np.einsum("il,ia->ila", self.levels, self.functions).reshape(len(self.levels), -1)


def correlation_matrix(rho, lags):
    """Return R."""
    return np.where(np.isfinite(lags), rho ** np.nan_to_num(lags, posinf=0.0), 0.0)


def weighted_draws(mixture, layout, marginal, n_draws, rng):
    """Return the draws by name, and their weights."""
    is_gaussian = mixture.data.family.name == "gaussian"
    draw = partial(_gaussian, marginal.noise_df) if is_gaussian else _from_the_prior
    batches = []
    for _ in range(n_draws // _AT_A_TIME):
        theta, level_roots = _covariances(layout, marginal.prior, rng)
        components = rng.choice(len(mixture.root), _AT_A_TIME, p=softmax(mixture.log_prior))
        batch = draw(mixture, layout, mixture.root[components], level_roots, rng)
        if "rho" in batch:
            theta = np.c_[theta, np.arctanh(batch.pop("rho"))]
        batches.append(batch | {"theta": theta})
    draws = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
    return draws, softmax(draws.pop("log weight"))


def _covariances(layout, hyperprior, rng):
    """Return draws of θ from its prior, and the roots of S."""
    q = layout.functions.shape[1]
    theta = np.empty((_AT_A_TIME, q))
    for a, low in enumerate(np.exp(hyperprior.log_low)):
        s = low * np.geomspace(1e-6, 1e6, 6000)
        high = np.exp(hyperprior.log_high)
        density = s * (1 + s**2 / low**2) ** (-q / 2) / (1 + s**2 / high**2)
        shares = (np.cumsum(density) - density / 2) / density.sum()
        theta[:, a] = np.interp(rng.random(_AT_A_TIME), shares, np.log(s))
    roots = np.exp(theta)[:, :, None] * np.eye(q)
    if q < 2:
        return theta, roots
    # The sine of a uniform angle has the density det(R)^(−1/2).
    angle = rng.uniform(-np.pi / 2, np.pi / 2, _AT_A_TIME)
    roots[:, 1] = np.exp(theta[:, 1:]) * np.c_[np.sin(angle), np.cos(angle)]
    return np.c_[theta, np.arctanh(np.sin(angle))], roots


def _gaussian(noise_df, mixture, layout, beta_roots, level_roots, rng):
    """Draw ρ and ε, weigh them with all coefficients integrated out, and then draw those."""
    sample = mixture.data.sample
    n = len(sample.y)
    w = sample.weights / sample.weights.sum()
    columns = np.sqrt(w)[:, None] * np.c_[np.ones(n), mixture.basis, layout.z, sample.y]
    left = columns[:, -1] - columns[:, :-1] @ np.linalg.lstsq(columns[:, :-1], columns[:, -1])[0]
    proposal = stats.t(4, np.log(1.6 * (left @ left) / n), 0.5)
    log_noise = proposal.rvs(_AT_A_TIME, random_state=rng).clip(-12, 8)
    noise = np.exp(log_noise)

    correlations = np.eye(n)[None]
    if layout.lags is not None:
        correlations = correlation_matrix(_RHOS[:, None, None], layout.lags)
    which = rng.integers(len(correlations), size=_AT_A_TIME)
    products = (columns.T @ np.linalg.solve(correlations, columns))[which] / noise[:, None, None]

    # The coefficients are root·u, where u is standard normal but for its flat first entry.
    first = 1 + mixture.basis.shape[1]
    size = columns.shape[1] - 1
    q = layout.functions.shape[1]
    root = np.zeros((_AT_A_TIME, size, size))
    root[:, 0, 0] = 1.0
    root[:, 1:first, 1:first] = beta_roots
    for start in range(first, size, max(q, 1)):
        root[:, start : start + q, start : start + q] = np.sqrt(noise)[:, None, None] * level_roots
    precision = root.mT @ products[:, :-1, :-1] @ root + np.diag(np.arange(size) > 0)
    factor = np.linalg.cholesky(precision)
    solved = np.linalg.solve(factor, root.mT @ products[:, :-1, -1:])
    u = np.linalg.solve(factor.mT, solved + rng.standard_normal(solved.shape))
    coef = (root @ u)[..., 0]

    misfit = products[:, -1, -1] - np.sum(solved**2, axis=(1, 2))
    determinant = n * log_noise + np.linalg.slogdet(correlations)[1][which]
    determinant += 2 * np.log(factor.diagonal(axis1=1, axis2=2)).sum(axis=1)
    log_prior = 0.5 * (n - 1 - noise_df) * log_noise
    batch = {
        "intercept": coef[:, 0],
        "beta": coef[:, 1:first],
        "effects": coef[:, first:],
        "noise": noise,
        "log weight": log_prior - 0.5 * (misfit + determinant) - proposal.logpdf(log_noise),
    }
    return batch if layout.lags is None else batch | {"rho": _RHOS[which]}


def _from_the_prior(mixture, layout, beta_roots, level_roots, rng):
    """The intercept's prior is flat, so it comes from a Student's t."""
    sample = mixture.data.sample
    family = mixture.data.family.name
    n = len(sample.y)
    beta = np.einsum("cab,cb->ca", beta_roots, rng.standard_normal(beta_roots.shape[:2]))
    u = rng.standard_normal((_AT_A_TIME, layout.levels.shape[1], layout.functions.shape[1]))
    effects = (u @ level_roots.mT).reshape(_AT_A_TIME, -1) / np.sqrt(n)  # since ε = 1/n
    eta = beta @ mixture.basis.T + effects @ layout.z.T
    batch = {"beta": beta, "effects": effects}
    if family == "cox":
        latest_first = np.argsort(-sample.time)
        eta = eta[:, latest_first]
        logs = (eta - np.logaddexp.accumulate(eta, axis=1)) @ sample.y[latest_first]
        return batch | {"log weight": logs}

    level = sample.y.mean()
    centre = np.log(level / (1 - level) if family == "binomial" else level) - eta.mean(axis=1)
    scale = 1.5 / np.sqrt(sample.y.sum()) + 0.3 * eta.std(axis=1)
    intercept = centre + scale * rng.standard_t(4, _AT_A_TIME)
    eta += intercept[:, None]
    cumulant = np.logaddexp(0, eta) if family == "binomial" else np.exp(np.minimum(eta, 100))
    logs = eta @ sample.y - cumulant.sum(axis=1) - stats.t.logpdf(intercept, 4, centre, scale)
    return batch | {"intercept": intercept, "log weight": logs}
