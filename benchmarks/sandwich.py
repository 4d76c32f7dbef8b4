"""How often sandwich errors, survival bands and the test of proportional hazards are right.

python benchmarks/sandwich.py [sandwich] [survival]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr
from scipy.stats import poisson

import pyspam

N_SEEDS = 400
N_ADAPTIVE_SEEDS = 100
SLOPE = 0.5
TIMES = np.array([0.2, 0.6, 1.2])
PROFILES = pd.DataFrame({"x": [-1.0, 0.0, 1.0], "z": 0.0, "u": 0.0, "v": 0.0})


def clustered(rng, family, n_clusters, size):
    """Rows whose x, z and noise each have half of their variance from the cluster. z is idle."""
    group = np.repeat(np.arange(n_clusters), size)
    x, z, noise = (
        rng.normal(size=(3, n_clusters))[:, group] + rng.normal(size=(3, len(group)))
    ) * np.sqrt(0.5)
    uniform = ndtr(noise)
    y = {
        "gaussian": SLOPE * x + noise * (1.0 + 0.5 * np.abs(x)),
        "binomial": uniform < expit(SLOPE * x),
        "poisson": poisson.ppf(uniform, np.exp(SLOPE * x)),
        "cox": -np.log(uniform) * np.exp(-SLOPE * x),
    }[family]
    return pd.DataFrame({"y": y, "x": x, "z": z, "id": group, "event": rng.random(len(x)) < 0.8})


def sandwich():
    print("family, clusters × rows: coverage of a slope without and with, size for s(z), notes")
    designs = [("gaussian", count, 10) for count in (8, 15, 30, 50, 200)]
    designs += [
        (family, count, 10) for family in ("binomial", "poisson", "cox") for count in (15, 50, 200)
    ]
    designs += [("gaussian", 40, 1), ("gaussian", 500, 1), ("cox", 500, 1)]
    for family, count, size in designs:
        left = "Surv(y, event)" if family == "cox" else "y"
        options = {"cov_type": "cluster", "groups": "id"} if size > 1 else {"cov_type": "HC1"}
        found = []
        for seed in range(N_SEEDS):
            frame = clustered(np.random.default_rng(seed), family, count, size)
            fit = pyspam.spam(f"{left} ~ x + s(z, df=4)", frame, family=family, lam=0)
            robust = fit.refit(**options)
            limits = [each.conf_int().loc["x"] for each in (fit.refit(), robust)]
            is_noted = robust._fitted.inference.sandwich.real_size > 0.1
            is_rejected = robust.terms["p_value"].iloc[1] < 0.05
            found.append([*(low < SLOPE < high for low, high in limits), is_rejected, *is_noted])
        print(family, count, size, np.mean(found, axis=0).round(3), flush=True)


def lives(rng, n=300):
    """Subjects who enter late, and whose x changes once. The baseline hazard is 1."""
    parts = []
    start = rng.uniform(0.0, 0.5, n) * (rng.random(n) < 0.5)
    frame = pd.DataFrame(rng.normal(size=(n, 3)), columns=["z", "u", "v"]).assign(start=start)
    for _ in range(2):
        x = rng.normal(size=len(frame))
        wait = rng.exponential(np.exp(-SLOPE * x - 0.7 * np.sin(frame.z)))
        length = rng.uniform(0.3, 1.2, len(frame))
        stop = frame.start + np.minimum(wait, length)
        parts.append(frame.assign(x=x, stop=stop, event=wait < length))
        frame = frame.assign(start=stop)[wait >= length]
    return pd.concat(parts)


FORMULA = "Surv(start, stop, event) ~ x + s(z) + s(u) + v"
FITS = {
    "refit": lambda frame: pyspam.spam(FORMULA, frame, family="cox", lam=0).refit(),
    "selected": lambda frame: pyspam.spam(FORMULA, frame, family="cox").refit(),
    "adaptive": lambda frame: pyspam.adaptive_spam(FORMULA, frame, family="cox"),
}


def survival():
    print("fit: size of the tests of x, s(z) and all; coverage of S at each time")
    truth = np.exp(-np.outer(np.exp(SLOPE * PROFILES.x), TIMES))
    for name, fit_to in FITS.items():
        found = []
        for seed in range(N_ADAPTIVE_SEEDS if name == "adaptive" else N_SEEDS):
            fit = fit_to(lives(np.random.default_rng(seed)))
            p_values = fit.test_proportional_hazards()["p_value"].reindex(["x", "s(z)", "GLOBAL"])
            bands = fit.survival(PROFILES, TIMES, interval="confidence").to_numpy()
            covers = (bands[:, 2::4] < truth) & (truth < bands[:, 3::4])
            found.append([*(p_values < 0.05), *covers.mean(axis=0)])
        print(name, np.mean(found, axis=0).round(3), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", pyspam.SpamWarning)
    for name in sys.argv[1:] or ["sandwich", "survival"]:
        {"sandwich": sandwich, "survival": survival}[name]()
