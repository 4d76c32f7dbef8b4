"""Simulated responses of every family, and each one's score, sharing no code with the package."""

import numpy as np
from scipy import special, stats

from tests.direct import simulate

# name: (the left-hand side, the options of the fit)
CASES = {
    "gaussian": ("amount", {}),
    "gaussian-log": ("amount", {"link": "log"}),
    "binomial": ("event", {"family": "binomial"}),
    "binomial-probit": ("event", {"family": "binomial", "link": "probit"}),
    "binomial-cloglog": ("event", {"family": "binomial", "link": "cloglog"}),
    "quasibinomial": ("share", {"family": "quasibinomial"}),
    "poisson": ("count", {"family": "poisson"}),
    "quasipoisson": ("count", {"family": "quasipoisson"}),
    "negbin": ("count", {"family": "negbin"}),
    "gamma": ("amount", {"family": "gamma"}),
    "gamma-inverse": ("amount", {"family": "gamma", "link": "inverse"}),
    "tweedie": ("claim", {"family": "tweedie"}),
    "cox": ("Surv(time, event)", {"family": "cox"}),
    "multinomial": ("label", {"family": "multinomial"}),
}


def responses(n=300, p=5, seed=0):
    """Return x0, x1, ..., of which three matter, weights w, and a response for each of CASES."""
    frame = simulate(n, p, seed=seed).drop(columns="y")
    rng = np.random.default_rng([seed, 1])
    eta = (np.sin(2 * frame.x0) + 0.5 * frame.x1**2 - 0.7 * frame.x2 - 0.6).to_numpy()
    mean = np.exp(0.5 * eta)
    utilities = np.array([0 * eta, eta, frame.x2]) + rng.gumbel(size=(3, n))
    return frame.assign(
        w=rng.uniform(0.5, 2, n),
        amount=rng.gamma(4, mean / 4),
        event=rng.binomial(1, special.expit(eta + 0.5)),
        share=rng.beta(5 * mean, 5),
        count=rng.negative_binomial(2, 2 / (2 + 3 * mean)),
        claim=rng.gamma(rng.poisson(mean)),
        time=np.ceil(10 * rng.exponential(1 / mean)),
        label=np.array(["a", "b", "c"])[utilities.argmax(axis=0)],
    )


def formula(case, right="s(x0) + s(x1) + x2 + s(x3) + x4"):
    return f"{CASES[case][0]} ~ {right}"


def score(case, frame, eta, theta):
    """Return the weighted log-likelihood's derivative in η, as (rows, curves)."""
    if case == "cox":
        return efron_score(frame.time.values, frame.event.values, frame.w.values, eta)[:, None]
    y = frame[CASES[case][0]].to_numpy()
    if case == "multinomial":
        observed = y[:, None] == np.unique(y)
        return frame.w.values[:, None] * (observed - special.softmax(eta, axis=1))
    family, _, link = case.removeprefix("quasi").partition("-")
    link = link or {"gaussian": "identity", "binomial": "logit"}.get(family, "log")
    mean, slope = {
        "identity": lambda: (eta, 1.0),
        "log": lambda: (np.exp(eta), np.exp(eta)),
        "inverse": lambda: (1 / eta, -1 / eta**2),
        "logit": lambda: (special.expit(eta), stats.logistic.pdf(eta)),
        "probit": lambda: (stats.norm.cdf(eta), stats.norm.pdf(eta)),
        "cloglog": lambda: (stats.gumbel_l.cdf(eta), stats.gumbel_l.pdf(eta)),
    }[link]()
    variance = {
        "gaussian": lambda: 1.0,
        "binomial": lambda: np.maximum(mean * (1 - mean), 1e-300),
        "poisson": lambda: mean,
        "negbin": lambda: mean + mean**2 / theta,
        "gamma": lambda: mean**2,
        "tweedie": lambda: mean**1.5,
    }[family]()
    return (frame.w.values * (y - mean) * slope / variance)[:, None]


def efron_risk_sets(time, event, weights, start=-np.inf):
    """Return each row's share in the risk set of each event, and that event's weight."""
    shares = []
    event_weights = []
    for moment in np.unique(time[event == 1]):
        tied = (time == moment) & (event == 1)
        for earlier in range(tied.sum()):
            shares.append((time >= moment) * (start < moment) - tied * earlier / tied.sum())
            event_weights.append(weights[tied].mean())
    return np.reshape(shares, (len(shares), len(time))), np.array(event_weights)


def efron_log_likelihood(time, event, weights, eta, start=-np.inf):
    shares, event_weights = efron_risk_sets(time, event, weights, start)
    log_risks = np.where(shares > 0, eta, -np.inf)
    log_sums = special.logsumexp(log_risks, 1, shares * weights) if len(shares) else np.empty(0)
    return weights @ (event * eta) - event_weights @ log_sums


def efron_score(time, event, weights, eta, start=-np.inf):
    shares, event_weights = efron_risk_sets(time, event, weights, start)
    log_risks = np.where(shares > 0, eta, -np.inf)
    risks = shares * weights * np.exp(log_risks - log_risks.max(1, keepdims=True, initial=-np.inf))
    return weights * event - event_weights @ (risks / risks.sum(axis=1, keepdims=True))
