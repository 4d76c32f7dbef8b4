"""The adaptive fit where the truth is known: adaptive.py [PART ...], by default all parts."""

import io
import os
import shutil
import subprocess
import sys
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from accuracy import warm_up
from scenarios import SCENARIOS
from scipy.special import expit
from speed import make_frame
from timing import best_times
from workloads import WORKLOADS

from pyspam import adaptive_spam, spam

TRIALS = 20
PATH_CALLS = {
    "default": partial(spam, "y ~ s(.)"),
    "relaxed EBIC": partial(spam, "y ~ s(.)", relax=True, select="ebic"),
    "auto cv": partial(spam, "y ~ s(., df='auto')", select="cv"),
}
ADAPTIVE = partial(adaptive_spam, "y ~ s(.)")
MGCV = """d <- read.csv(file("stdin")); train <- !is.na(d$y)
f <- reformulate(sprintf("s(%s)", setdiff(names(d), "y")), "y")
cat(predict(mgcv::gam(f, data = d[train, ], select = TRUE, method = "REML"), d[!train, ]))"""
BAM = """library(mgcv); given <- commandArgs(TRUE); d <- read.csv(file("stdin"))
f <- reformulate(sprintf("s(%s)", setdiff(names(d), "y")), "y")
time <- system.time(
  bam(f, given[1], d, discrete = TRUE, select = TRUE, nthreads = as.integer(given[2])))
cat(time[["elapsed"]])"""


def run_parts(parts, names):
    """Run the functions with these names, or without any names all."""
    for part in parts:
        if part.__name__ in names or not names:
            part()


def over_trials(trial, count=TRIALS):
    with ProcessPoolExecutor() as pool:
        return list(pool.map(trial, range(count)))


def draws(scenario, seed):
    """Return training rows, and new rows with their true mean."""
    return scenario.draw(seed)[0], *scenario.draw(10**6 + seed, 1000)


def scenario_trial(name, seed):
    scenario = SCENARIOS[name]
    train, new, mean = draws(scenario, seed)
    fit = ADAPTIVE(train, n_threads=1)
    band = fit.predict(new, interval="confidence")
    inclusion = fit.terms["inclusion"].to_numpy()
    is_true = np.arange(scenario.p) < scenario.n_true
    figures = {
        "risk": np.mean((band.fit - mean) ** 2),
        "false terms": np.sum(inclusion[~is_true] > 0.5),
        "empty": not fit.selected,
        "σ̂²/σ²": fit.sigma2 / scenario.sd**2,
        "coverage": np.mean((band.lower <= mean) & (mean <= band.upper)),
        "settled": fit.converged,
    }
    for way, call in PATH_CALLS.items():
        figures[way] = np.mean((call(train, n_threads=1).predict(new) - mean) ** 2)
    return figures, pd.DataFrame({"inclusion": inclusion, "true": is_true})


def scenarios():
    rows, terms = {}, []
    for name in SCENARIOS:
        figures, tables = zip(*over_trials(partial(scenario_trial, name)), strict=True)
        rows[name] = pd.DataFrame(figures).mean()
        terms += tables
    table = pd.DataFrame(rows).T
    table["ratio"] = table["risk"] / table[list(PATH_CALLS)].min(axis=1)
    print(table.to_string(float_format="{:.3f}".format))
    ratio = np.exp(np.log(table["ratio"].drop("null")).mean())
    print(f"Risk over the best path: {ratio:.3f}. Coverage: {table['coverage'].mean():.3f}")
    report_calibration(pd.concat(terms))


def report_calibration(terms):
    groups = terms.groupby(pd.cut(terms.inclusion, [0, 0.1, 0.3, 0.5, 0.7, 0.9, 1]), observed=True)
    print(groups.agg(terms=("true", "size"), said=("inclusion", "mean"), true=("true", "mean")))


def weak_trial(seed):
    """Ten lines among 100 terms, from barely visible to clear, so that many are in doubt."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, (300, 100))
    y = x[:, :10] @ np.linspace(0.2, 0.6, 10) + rng.normal(size=300)
    fit = ADAPTIVE(pd.DataFrame(x).add_prefix("x").assign(y=y), n_threads=1)
    return pd.DataFrame({"inclusion": fit.terms["inclusion"], "true": np.arange(100) < 10})


def calibration():
    report_calibration(pd.concat(over_trials(weak_trial, 2 * TRIALS)))


def recovery_trial(seed):
    fit = ADAPTIVE(SCENARIOS["paper"].draw(seed, 100)[0], n_threads=1)
    return fit.selected == ["s(x0)", "s(x1)", "s(x2)", "s(x3)"]


def recovery():
    share = np.mean(over_trials(recovery_trial, 2 * TRIALS))
    print(f"The paper's example on 100 rows: exactly the true terms in {share:.0%}")


def binomial_trial(seed):
    """Return each call's excess log loss. The log odds are the paper's signal less its median."""
    train, signal = SCENARIOS["paper"].draw(seed, 500)
    new, new_signal = SCENARIOS["paper"].draw(10**6 + seed, 1000)
    centre = np.median(new_signal)
    train["y"] = np.random.default_rng([seed, 1]).random(500) < expit(signal - centre)
    true = new_signal - centre
    excess = {}
    for way, call in {"adaptive": ADAPTIVE, **PATH_CALLS}.items():
        eta = call(train, family="binomial", n_threads=1).predict(new, "link")
        losses = np.logaddexp(0, eta) - np.logaddexp(0, true) - expit(true) * (eta - true)
        excess[way] = losses.mean()
    return excess


def binomial():
    excess = pd.DataFrame(over_trials(binomial_trial, 20)).mean()
    ratio = excess["adaptive"] / excess[list(PATH_CALLS)].min()
    print(f"Binomial excess log loss: {excess.round(4).to_dict()}; {ratio:.2f} of the best path")


def mgcv_trial(name, seed):
    train, new, mean = draws(SCENARIOS[name], seed)
    # mgcv needs more rows than coefficients, and 50 smooths of 9 df are too many.
    script = MGCV.replace('"s(%s)"', '"s(%s, k = 8)"') if name == "peaks" else MGCV
    rows = pd.concat([train, new.drop(columns="y")]).to_csv(index=False)
    done = subprocess.run(["Rscript", "-e", script], input=rows, text=True, capture_output=True)
    done.check_returncode()
    theirs = np.loadtxt(io.StringIO(done.stdout))
    ours = ADAPTIVE(train, n_threads=1).predict(new)
    return {"adaptive": np.mean((ours - mean) ** 2), "mgcv": np.mean((theirs - mean) ** 2)}


def mgcv():
    if shutil.which("Rscript") is None:
        print("mgcv needs R")
        return
    for name, count in {"few": TRIALS, "peaks": 2}.items():  # mgcv takes minutes on `peaks`
        risks = pd.DataFrame(over_trials(partial(mgcv_trial, name), count)).mean()
        print(f"Risk on {name}, {count} trials: {risks.round(3).to_dict()}", flush=True)


def speed():
    warm_up([ADAPTIVE, PATH_CALLS["auto cv"]])
    for name, workload in WORKLOADS.items():
        frame = make_frame(*workload)
        calls = (ADAPTIVE, PATH_CALLS["auto cv"])
        ready = {k: partial(call, frame, family=workload[3]) for k, call in enumerate(calls)}
        ours, path = best_times(ready, 1)[0].values()
        print(f"{name}: {ours:.2f} s, {ours / path:.2f} × auto cv", flush=True)


def report_ratio(name, ours, theirs):
    """Time two calls in turns. A peer in another process returns its own time."""
    times, results = best_times({"ours": ours, "theirs": theirs}, 3, seconds=0)
    peer = results["theirs"] if isinstance(results["theirs"], float) else times["theirs"]
    print(f"{name}: {times['ours']:.2f} s, {times['ours'] / peer:.2f} × {peer:.2f} s", flush=True)


def bam_seconds(frame, family):
    done = subprocess.run(
        ["Rscript", "-e", BAM, family, str(os.cpu_count())],
        input=frame.to_csv(index=False),
        text=True,
        capture_output=True,
        check=True,
    )
    return float(done.stdout)


def peers():
    from lightgbm import LGBMClassifier, LGBMRegressor

    warm_up([ADAPTIVE, PATH_CALLS["default"]])
    for family, booster in {"gaussian": LGBMRegressor, "binomial": LGBMClassifier}.items():
        ours = partial(ADAPTIVE, family=family)
        frame = make_frame(10**6, 20, 0.3, family)
        theirs = partial(booster(verbose=-1).fit, frame.drop(columns="y"), frame.y)
        report_ratio(f"1,000,000 × 20, {family}, LightGBM", partial(ours, frame), theirs)
        if shutil.which("Rscript"):
            frame = make_frame(200_000, 20, 0.3, family)
            theirs = partial(bam_seconds, frame, family)
            report_ratio(f"200,000 × 20, {family}, bam", partial(ours, frame), theirs)
    frame = make_frame(2000, 10_000, 0.3)
    theirs = partial(PATH_CALLS["default"], frame)
    report_ratio("2,000 × 10,000, spam", partial(ADAPTIVE, frame), theirs)


def gaps_and_cycles():
    """What a row of missing values, or cyclic splines, cost beside the plain fit."""
    frame = make_frame(10**6, 20, 0.3)
    gapped = frame.copy()
    gapped.iloc[0, :-1] = np.nan
    variants = {
        "missing": (partial(ADAPTIVE, na_action="indicator"), gapped),
        "cyclic": (partial(adaptive_spam, "y ~ s(., bs='cc')"), frame),
    }
    for name, (call, data) in variants.items():
        report_ratio(name, partial(call, data), partial(ADAPTIVE, frame))
        print(f"  memory: {peak_frames(call, data) / peak_frames(ADAPTIVE, frame):.2f} × plain")


def peak_frames(call, frame):
    """Return the peak of traced memory during a call, in multiples of the frame."""
    tracemalloc.start()
    call(frame)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / frame.memory_usage().sum()


def memory():
    for p, family in ((20, "gaussian"), (20, "binomial"), (100, "gaussian")):
        frames = peak_frames(partial(ADAPTIVE, family=family), make_frame(10**6, p, 0.3, family))
        print(f"1,000,000 × {p}, {family}: {frames:.2f} frames", flush=True)


PARTS = [scenarios, calibration, recovery, binomial, mgcv, speed, peers, gaps_and_cycles, memory]

if __name__ == "__main__":
    run_parts(PARTS, sys.argv[1:])
