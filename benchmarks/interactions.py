"""The search for interactions: on simulations, on a large frame, and beside EBM on real data."""

import argparse
import json
import subprocess
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import panel
from accuracy import geometric_mean, score, warm_up
from adaptive import ADAPTIVE, TRIALS, over_trials, peak_frames
from scenarios import SCENARIOS
from speed import make_frame
from timing import best_times

import pyspam

WITH_PAIRS = partial(ADAPTIVE, interactions="auto")
MANY_ROWS = 2000  # from which one split is scored, and not three


def selected_pairs(fit):
    return {label for label in fit.selected if label.startswith("ti(")}


def false_pair_trial(name, seed):
    scenario = SCENARIOS[name]
    return bool(selected_pairs(WITH_PAIRS(scenario.draw(seed)[0], n_threads=1)))


def two_pairs(n, seed):
    """Each pair has about a tenth of the noise's variance. x4 and x5 have no main effect."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, (50, n))
    additive = np.sin(3 * x[0]) + x[1] + x[2] ** 2
    y = additive + 0.8 * np.sin(3 * x[0]) * x[1] + x[4] * x[5] + rng.normal(size=n)
    return pd.DataFrame(x.T).add_prefix("x").assign(y=y)


def true_pairs_trial(seed):
    true = {"ti(x0, x1)", "ti(x4, x5)"}
    selected = selected_pairs(WITH_PAIRS(two_pairs(1000, seed), n_threads=1))
    return true <= selected, bool(selected - true)


def simulations():
    for name in SCENARIOS:
        print(
            f"{name}: a false pair in {np.mean(over_trials(partial(false_pair_trial, name))):.0%}"
        )
    both, false = np.mean(over_trials(true_pairs_trial), axis=0)
    print(f"Both true pairs in {both:.0%} of {TRIALS} trials, and a false one in {false:.0%}")


def large():
    for name, frame in {
        "additive": make_frame(10**5, 50, 0.5),
        "pairs": two_pairs(10**5, 0),
    }.items():
        calls = {call: partial(call, frame) for call in (WITH_PAIRS, ADAPTIVE)}
        searched, additive = best_times(calls, 1)[0].values()
        print(
            f"100,000 × 50, {name}: {searched:.1f} s, {searched / additive:.1f} × additive, "
            f"{peak_frames(WITH_PAIRS, frame):.1f} frames"
        )


def score_ebm(python, train, test, family):
    request = {
        "rows": pd.concat([train, test.drop(columns="y")]).to_csv(index=False),
        "factors": list(train.select_dtypes("category")),
        "family": family,
    }
    done = subprocess.run(
        [python, Path(__file__).with_name("ebm.py")],
        input=json.dumps(request),
        text=True,
        capture_output=True,
        check=True,
    )
    answer = json.loads(done.stdout)
    return panel.loss(test.y, np.array(answer["mean"]), family), answer["seconds"]


def real_data(python, folders):
    warm_up([WITH_PAIRS])
    rows = {}
    for name, frame, family in panel.data_sets(folders):
        if frame.shape[1] > len(frame):  # EBM had not finished after minutes
            continue
        splits = list(panel.splits(frame))[: None if len(frame) < MANY_ROWS else 1]
        ours, additive = (
            np.mean([score(call, *split, family) for split in splits], axis=0)
            for call in (WITH_PAIRS, ADAPTIVE)
        )
        ebm = np.mean([score_ebm(python, *split, family) for split in splits], axis=0)
        rows[name] = {
            "over additive": ours[0] / additive[0],
            "over EBM": ours[0] / ebm[0],
            "time over EBM": ours[1] / ebm[1],
        }
        print(name, {key: round(float(value), 3) for key, value in rows[name].items()}, flush=True)
    print("Geometric means", geometric_mean(pd.DataFrame(rows).T).round(3).to_dict())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", help="the interpreter that has interpret-core")
    parser.add_argument("folders", nargs="*", help="where the other data sets are")
    parser.add_argument("--only", choices=["simulations", "large", "real"])
    args = parser.parse_args()
    warnings.simplefilter("ignore", pyspam.SpamWarning)
    real = partial(real_data, args.python, args.folders)
    for name, part in {"simulations": simulations, "large": large, "real": real}.items():
        if args.only in (None, name):
            part()


if __name__ == "__main__":
    main()
