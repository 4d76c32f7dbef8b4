"""Costs that could grow too fast: a wide refit, many levels, an interaction, and Spambase."""

import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
from timing import best_times

import pyspam


def wide_refit():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(size=(3000, 270))).add_prefix("x")
    frame["y"] = np.sin(4 * frame).sum(axis=1) + rng.normal(size=3000)
    fit = pyspam.spam("y ~ s(.)", frame, lam=1e-3)
    basis = rng.normal(size=(3000, int(fit.df)))
    calls = {"refit": fit.refit, "algebra": lambda: np.linalg.eigh(basis.T @ basis)}
    refit, algebra = best_times(calls, 2)[0].values()
    print(
        f"refit of {len(fit.selected)} terms: {refit:.2f} s, {refit / algebra:.1f} × one Gram "
        "matrix and its eigenvectors"
    )


def with_levels(n_levels, n=10_000):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.uniform(-1, 1, n), "g": rng.integers(0, n_levels, n)})
    eta = np.sin(3 * frame.x) * (1 + frame.g % 2) + rng.normal(size=n_levels)[frame.g]
    return frame.assign(y=eta + rng.logistic(size=n) > 0)


def many_levels():
    fit = partial(pyspam.spam, "y ~ s(x) + C(g)", family="binomial")
    times = best_times({count: partial(fit, with_levels(count)) for count in (100, 1000)})[0]
    print(
        f"binomial, 1,000 levels: {times[1000]:.2f} s, {times[1000] / times[100]:.1f} × 100 levels"
    )


def interaction_memory():
    frame = with_levels(50)
    fit = pyspam.spam("y ~ C(g) + s(x, by=C(g))", frame, lam=0.01)
    for n in (200_000, 2_000_000):
        new = frame[["x", "g"]].sample(n, replace=True, random_state=0)
        tracemalloc.start()
        fit.predict(new)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        frames = peak / new.memory_usage().sum()
        print(f"predict, {n:,} rows of an interaction: {peak / 1e6:.0f} MB, {frames:.1f} frames")


def spambase():
    frame = pyspam.datasets.load_spambase()
    for seed in range(3):
        shuffled = frame.sample(frac=1, random_state=seed)
        train, test = shuffled[:3200], shuffled[3200:]
        fit = partial(pyspam.spam, data=train, family="binomial")
        calls = {
            "default call": partial(fit, "spam ~ s(.)"),
            "auto cv": partial(fit, "spam ~ s(., df='auto')", select="cv"),
        }
        times, fits = best_times(calls, 2)
        for name in calls:
            eta = fits[name].predict(test, "link")
            loss = np.mean(np.logaddexp(0, eta) - test.spam * eta)
            print(f"Spambase, {name}: {times[name]:.2f} s, held-out log loss {loss:.3f}")


if __name__ == "__main__":
    wide_refit()
    many_levels()
    interaction_memory()
    spambase()
