"""Small mixed models on which the sampler is compared with `reference`, briefly or at length."""

from unittest.mock import patch

import numpy as np
from scipy.special import expit

import pyspam
from pyspam._fit.adaptive import sampling
from pyspam._fit.adaptive.burn_in import burnt_in
from tests.fit.adaptive.comparisons import Case, compare_draws, variables
from tests.fit.adaptive.reference import Mixture
from tests.fit.mixed.reference import Layout, weighted_draws

_GAUSSIAN_DRAWS_A_DRAW = 25
_PRIOR_DRAWS_A_DRAW = 100


def _cases():
    rows = variables(30).assign(g=np.repeat(range(5), [4, 5, 6, 7, 8]))
    rows["t"] = np.cumsum(np.resize([1, 1, 2, 1, 1, 3, 1], 30))
    rows["between"] = np.array([-1.2, 0.4, -0.3, 1.3, 0.1])[rows.g]
    level = np.array([-1.0, 0.9, 0.2, 0.8, -0.7])[rows.g]
    series = np.convolve(rows.normal, 0.6 ** np.arange(30))[:30]
    grouped = rows.assign(y=0.5 * rows.between + 0.3 * rows.x + level + rows.normal)
    apart = rows.assign(y=0.3 * rows.x + level + 0.5 * rows.normal)
    sloped = rows.assign(y=0.5 * rows.x + level * (1 + rows.x) + rows.normal)
    serial = rows.assign(y=0.04 * rows.t + level + series)
    binary = rows.assign(y=1.0 * (rows.uniform < expit(rows.x + 1.5 * level)))
    counts = rows.assign(y=np.random.default_rng(0).poisson(np.exp(0.5 * (rows.x + level) - 1)))
    lives = rows.assign(t=-np.log(rows.uniform) * np.exp(-0.7 * rows.x - level))
    lives["event"] = lives.t < lives.t.quantile(0.6)
    return {
        "a line between groups": Case("y ~ between + (1 | g)", "gaussian", grouped, (0,)),
        "groups and a fringe": Case("y ~ x + between + (1 | g)", "gaussian", grouped, (1,)),
        "a fringe between groups": Case("y ~ x + between + (1 | g)", "gaussian", apart, (0,)),
        "slopes": Case("y ~ x + (1 + x | g)", "gaussian", sloped, (0,)),
        "ar1": Case("y ~ t + ar1(t)", "gaussian", serial, (0,)),
        "ar1 in groups": Case("y ~ t + (1 | g) + ar1(t, by=g)", "gaussian", serial, (0,)),
        "ar1 and a fringe": Case("y ~ x + t + ar1(t)", "gaussian", serial, (0,)),
        "binomial groups": Case("y ~ x + (1 | g)", "binomial", binary, (0,)),
        "counts and a fringe": Case("y ~ x + between + (1 | g)", "poisson", counts, (1,)),
        "frailty": Case("Surv(t, event) ~ x + (1 | g)", "cox", lives, (0,)),
        "frailty and a fringe": Case("Surv(t, event) ~ x + z + (1 | g)", "cox", lives, (1,)),
    }


MIXED_CASES = _cases()


def against_weighted_draws(case, n_draws, seed):
    """Run a chain, and return the comparisons of its β, θ, effects, intercept and ε."""
    chain = case.chain(seed)
    mixture, others, weights = _reference(case, chain, n_draws)
    draws = []
    for _ in range(n_draws):
        chain.step()
        effects, theta, noise = chain.effect_draw()
        draws.append(
            {
                "beta": chain.draw.beta.copy(),
                "effects": effects[:-1],
                "intercept": effects[-1],
                "theta": theta,
                "noise": noise,
            }
        )
    drawn = {name: np.array([draw[name] for draw in draws]) for name in others}
    starts = [own.start for own in mixture.slices]
    return compare_draws(_columns(drawn, mixture), _columns(others, mixture), weights, starts)


def public_fit_against_weighted_draws(case, n_draws, seed):
    """Return the comparisons of the draws of η that `adaptive_spam` gives its user."""
    chains = []

    def noted(state, rngs):  # the prior is scaled to the data during the fit
        chains.extend(burnt_in(state, rngs))
        return chains

    with patch.object(sampling, "burnt_in", noted):
        options = {"family": case.family, "n_draws": n_draws, "seed": seed}
        eta = pyspam.adaptive_spam(case.formula, case.frame, **options).draws(case.frame, "link")
    mixture, others, weights = _reference(case, chains[0], n_draws)
    expected = _eta(others, mixture, _layout(case))
    return compare_draws(eta[:, ::4], expected[:, ::4], weights, [])


def _layout(case):
    frame = case.frame
    functions = np.c_[np.ones(len(frame)), (frame.x - frame.x.mean()) / frame.x.std(ddof=0)]
    n_effects = ("| g)" in case.formula) + ("x | g)" in case.formula)
    levels = np.eye(frame.g.nunique())[frame.g]
    lags = np.abs(np.subtract.outer(*[frame.t.to_numpy(float)] * 2))
    if "by=g" in case.formula:
        lags[levels @ levels.T == 0] = np.inf
    return Layout(levels, functions[:, :n_effects], lags if "ar1" in case.formula else None)


def _reference(case, chain, n_draws):
    mixture = Mixture(chain.target.space, chain.prior)
    marginal = chain.effects._reference.marginal
    n_draws *= _GAUSSIAN_DRAWS_A_DRAW if case.family == "gaussian" else _PRIOR_DRAWS_A_DRAW
    return mixture, *weighted_draws(mixture, _layout(case), marginal, n_draws, chain.rng)


def _eta(draws, mixture, layout):
    return (
        draws["intercept"][:, None]
        + draws["beta"] @ mixture.basis.T
        + draws["effects"] @ layout.z.T
    )


def _columns(draws, mixture):
    """Return the draws side by side, β first. A product shows whether β and b go together."""
    columns = [draws["beta"], draws["theta"], draws["effects"]]
    columns.append(draws["beta"][:, -1:] * draws["effects"][:, :1])
    if "intercept" in draws:
        columns.append(draws["intercept"])
    if "noise" in draws:
        columns.append(np.log(draws["noise"] * mixture.data.n))
    return np.column_stack(columns)
