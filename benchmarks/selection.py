"""How often selection, cleaning and intervals get the paper's example right."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from pyspam import screen_and_clean, spam
from pyspam.datasets import make_additive

TRUE = {"s(x1)", "s(x2)", "s(x3)", "s(x4)"}
TRIALS = 200


def recovery(seed):
    data = make_additive(150, 200, seed=seed)
    ways = {"Cp": {}, "relaxed EBIC": {"relax": True, "select": "ebic"}}
    fits = {way: spam("y ~ s(.)", data, n_threads=1, **options) for way, options in ways.items()}
    return {
        f"n = 150, {way}: exactly the true terms": set(f.selected) == TRUE
        for way, f in fits.items()
    }


def shapes(seed):
    data, found = make_additive(500, 200, seed=seed), {}
    for way, options in {"Cp": {}, "relaxed EBIC": {"relax": True, "select": "ebic"}}.items():
        shape = spam("y ~ s(., df='auto')", data, n_threads=1, **options).terms["shape"]
        right = list(shape[:4]) == ["nonlinear", "nonlinear", "linear", "nonlinear"]
        found[f"n = 500, auto, {way}: all four shapes right"] = right
        found[f"n = 500, auto, {way}: false terms"] = (shape[4:] != "zero").sum()
    return found


def cleaning(n, seed):
    kept = set(
        screen_and_clean(
            "y ~ s(.)", make_additive(n, 200, seed=seed), seed=seed, n_threads=1
        ).selected
    )
    return {
        f"n = {n}, cleaned: a false term": bool(kept - TRUE),
        f"n = {n}, cleaned: all true terms": kept >= TRUE,
    }


def coverage(seed):
    """Select on 400 rows, refit on 400 others, and cover the true mean at 200 more."""
    chosen, fresh = (make_additive(400, 20, seed=2 * seed + k) for k in range(2))
    new, found = make_additive(200, 20, noise=0, seed=10**6 + seed), {}
    for smooth in ("s(.)", "s(., df=8)", "s(., df='auto')", "s(., bs='ll', df=12)"):
        fit = spam(f"y ~ {smooth} + x3", chosen, relax=True, select="ebic", n_threads=1).refit(
            fresh
        )
        band, slope = fit.predict(new, interval="confidence"), fit.conf_int().loc["x3"]
        found[f"{smooth}: 95% band covers"] = new.y.between(band.lower, band.upper).mean()
        found[f"{smooth}: 95% interval covers the slope"] = slope.lower <= 1 <= slope.upper
    return found


def main():
    with ProcessPoolExecutor() as pool:
        for trial in (recovery, shapes, partial(cleaning, 150), partial(cleaning, 400), coverage):
            results = list(pool.map(trial, range(TRIALS)))
            for name in results[0]:
                values = np.array([result[name] for result in results], float)
                error = values.std() / TRIALS**0.5
                print(f"{name:60} {values.mean():7.3f} ± {error:.3f}", flush=True)


if __name__ == "__main__":
    main()
