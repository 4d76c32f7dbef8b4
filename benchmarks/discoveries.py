"""How often discoveries are false, and how much they find: discoveries.py DATA [PART ...]."""

import json
import subprocess
import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
import panel
import untidy
from adaptive import over_trials, run_parts
from certainty import ADAPTIVE, show

from pyspam import SpamWarning, screen_and_clean

FDR = 0.1
N_TRUE_GENES = 3
# susieR's 90% credible sets, of a CSV whose first column is the response.
SUSIE = """
d <- read.csv(file("stdin"))
fit <- susieR::susie(as.matrix(d[-1]), d[[1]], coverage = 0.9)
cat(jsonlite::toJSON(unname(lapply(fit$sets$cs, function(set) names(d)[set + 1]))))
"""


def judged(sets, true):
    """Return the figures of some sets of column names."""
    return {
        "false share": np.mean([true.isdisjoint(own) for own in sets]) if sets else 0.0,
        "true terms in a set": np.mean([any(k in own for own in sets) for k in true]),
        "sets": len(sets),
        "single": np.mean([len(own) == 1 for own in sets]) if sets else np.nan,
        "size": np.mean(list(map(len, sets))) if sets else np.nan,
    }


def columns(labels):
    return [label[2:-1] for label in labels]


def susie(data):
    rows = data[["y", *data.columns.drop("y")]].to_csv(index=False)
    done = subprocess.run(["Rscript", "-e", SUSIE], input=rows, text=True, capture_output=True)
    return json.loads(done.stdout) if done.returncode == 0 else None


def methods(data, true, is_linear):
    fit = ADAPTIVE("y ~ s(.)", data)
    sets = {
        "discoveries": list(map(columns, fit.discoveries(FDR).terms)),
        "selected": [[name] for name in columns(fit.selected)],
        "screen_and_clean": [[k] for k in columns(screen_and_clean("y ~ s(.)", data).selected)],
        "SuSiE": susie(data) if is_linear else None,
    }
    return {name: judged(own, true) for name, own in sets.items() if own is not None}


def report(designs):
    rows = {}
    for design, trial in designs.items():
        trials = over_trials(trial)
        for method in trials[0]:
            rows[design, method] = pd.DataFrame(own[method] for own in trials).mean()
    show(rows)


def lines(u):
    return u[:, : untidy.N_TRUE] @ [2.0, -2.0, 1.5, 1.5]


def untidy_trial(kind, truth, seed):
    true = {f"x{k}" for k in range(untidy.N_TRUE)}
    return methods(untidy.draw(kind, seed, truth=truth).train, true, truth is lines)


def simulated():
    truths = {"curves": untidy.mild, "lines": lines}
    report(
        {
            f"{kind}, {name}": partial(untidy_trial, kind, truth)
            for kind in ("clean", "copies")
            for name, truth in truths.items()
        }
    )


def gene_trial(genes, is_linear, seed):
    """Three genes at random, each with as much variance as the noise."""
    rng = np.random.default_rng(seed)
    true = rng.choice(genes.columns, N_TRUE_GENES, replace=False)
    ranks = genes[true].rank(pct=True).to_numpy().T
    curves = [ranks[0], np.sin(2 * np.pi * ranks[1]), (ranks[2] - 0.5) ** 2]
    effects = genes[true].to_numpy().T if is_linear else curves
    y = sum(rng.choice([-1, 1]) * own / own.std() for own in effects)
    return methods(genes.assign(y=y + rng.normal(size=len(y))), set(true), is_linear)


def real_columns():
    designs = {}
    for name, frame, _ in panel.data_sets(sys.argv[1:2]):
        if name in ("rat_eye", "riboflavin"):
            genes = pd.DataFrame(frame.drop(columns="y").to_numpy()).add_prefix("x")
            designs[f"{name}, curves"] = partial(gene_trial, genes, False)
            designs[f"{name}, lines"] = partial(gene_trial, genes, True)
    report(designs)


PARTS = [simulated, real_columns]

if __name__ == "__main__":
    warnings.simplefilter("ignore", SpamWarning)
    run_parts(PARTS, sys.argv[2:])
