"""Held-out loss of one call, with df="auto" and cross-validation, over that of the best R peer.

Only Boston ships with pyspam. Give a folder that has the other files to include them.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import pyspam

# name: (response, family, the best peer, its loss on the same five splits)
DATA = {
    "boston": ("medv", "gaussian", "mgcv", 12.900),
    "saheart": ("chd", "binomial", "glmnet", 0.56314),
    "la_ozone": ("ozone", "gaussian", "gamsel", 14.461),
    "rat_eye": ("trim32", "gaussian", "glmnet", 0.011724),
    "riboflavin": ("y", "gaussian", "glmnet", 0.33491),
}


def loss(frame, response, family, seed):
    order, size = np.random.default_rng(seed).permutation(len(frame)), int(0.7 * len(frame))
    train, test = frame.iloc[order[:size]], frame.iloc[order[size:]]
    fit = pyspam.spam(f"{response} ~ s(., df='auto')", train, family=family, select="cv")
    y, link = test[response], fit.predict(test, "link")
    return np.mean((y - link) ** 2 if family == "gaussian" else np.logaddexp(0, link) - y * link)


def main():
    folders, ratios = [Path(__file__).parents[1] / "data", *map(Path, sys.argv[1:])], []
    for name, (response, family, peer, theirs) in DATA.items():
        files = [file for folder in folders for file in folder.glob(f"{name}.csv")]
        if not files:
            print(f"{name:11} not found")
            continue
        frame = pd.read_csv(files[0]).select_dtypes("number")
        ours = np.mean([loss(frame, response, family, seed) for seed in range(5)])
        ratios.append(ours / theirs)
        print(f"{name:11} {ours:9.5g} {peer:7} {theirs:9.5g}  ratio {ratios[-1]:.3f}", flush=True)
    print(f"Geometric mean of {len(ratios)}: {np.exp(np.mean(np.log(ratios))):.3f}")


if __name__ == "__main__":
    main()
