"""The paper's equations with n × n matrices, sharing no code with the package."""

import numpy as np
import pandas as pd

SHAPES = {
    "gaussian": lambda u: np.exp(-0.5 * u**2),
    "epanechnikov": lambda u: np.maximum(1 - u**2, 0),
    "tricube": lambda u: np.maximum(1 - np.abs(u) ** 3, 0) ** 3,
}


def simulate(n=200, p=6, family="gaussian", seed=0, rho=0.0):
    rng = np.random.default_rng(seed)
    x = 4 * (rng.random((n, p)) + rho * rng.random((n, 1))) / (1 + rho) - 2
    eta = np.sin(2 * x[:, 0]) + 0.5 * x[:, 1] ** 2 - 0.7 * x[:, 2] - 0.6
    y = {
        "gaussian": eta + 0.5 * rng.normal(size=n),
        "binomial": 1.0 * (rng.random(n) < 1 / (1 + np.exp(-eta))),
        "poisson": rng.poisson(np.exp(0.5 * eta)),
    }[family]
    return pd.DataFrame(x, columns=[f"x{j}" for j in range(p)]).assign(y=y)


def natural_basis(x, df):
    """Truncated powers: Hastie, Tibshirani and Friedman, equations 5.4 and 5.5."""
    x = np.asarray(x)
    knots = np.quantile(x, np.linspace(0, 1, df + 1))
    d = np.maximum(x[:, None] - knots[:-1], 0) ** 3 / (knots[-1] - knots[:-1])
    return np.c_[x, d[:, :-1] - d[:, -1:]]


def projection(basis, w=None):
    w = np.ones(len(basis)) if w is None else w
    full = np.c_[np.ones(len(basis)), basis] * np.sqrt(w)[:, None]
    q = np.linalg.qr(full)[0]
    return (q / np.sqrt(w)[:, None]) @ (q * np.sqrt(w)[:, None]).T


def local(x, bw, kernel="gaussian", linear=True, w=1.0):
    gap = np.asarray(x)[None, :] - np.asarray(x)[:, None]
    k = SHAPES[kernel](gap / bw) * w
    if linear:
        k = k * ((k * gap**2).sum(1)[:, None] - gap * (k * gap).sum(1)[:, None])
    return k / k.sum(1)[:, None]


def backfit(smoothers, y, lam):
    """Figure 1."""
    f = np.zeros((len(smoothers), len(y)))
    for _ in range(200):
        for j, s in enumerate(smoothers):
            p = s @ (y - y.mean() - f.sum(0) + f[j])
            f[j] = max(1 - lam / np.sqrt(np.mean(p**2)), 0) * p
            f[j] -= f[j].mean()
    return f


def local_scoring(smoothers, y, lam):
    """The logistic update f ← S(wR) / (Sw + λ√n/‖f‖)."""
    f, intercept = np.zeros((len(smoothers), len(y))), 0.0
    for _ in range(150):
        eta = intercept + f.sum(0)
        mu = 1 / (1 + np.exp(-eta))
        w = mu * (1 - mu)
        z = eta + (y - mu) / w
        for j, s in enumerate(smoothers):
            intercept = np.average(z - f.sum(0), weights=w)
            top, bottom = s @ (w * (z - intercept - f.sum(0) + f[j])), s @ w
            new = top * (np.sqrt(np.mean(top**2)) > lam)
            for _ in range(100 * new.any()):
                new = top / (bottom + lam / np.sqrt(np.mean(new**2)))
            f[j] = new - new.mean()
    return f


def curves(fit, data):
    """Every term's values, zeros included, as (terms, rows)."""
    return fit.predict(data, type="terms").reindex(columns=fit.terms.index, fill_value=0.0).T.values
