"""Time pyspam's whole call beside its peers, and check that it is as accurate as adelie."""

import argparse
import json
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from timing import TURN, best_times
from workloads import WORKLOADS, simulate

import pyspam

FORMULA = "y ~ s(., df=6)"
GRID = {"n_lam": 50, "lam_min_ratio": 0.01}
TURNS = 10
REST = 0.15  # seconds, in which the idle threads of BLAS or OpenMP stop spinning


def make_frame(*workload):
    x, y = simulate(*workload)
    return pd.DataFrame(x, columns=[f"x{j}" for j in range(x.shape[1])]).assign(y=y)


def fit_of(formula, frame, **options):
    return partial(pyspam.spam, formula, frame, **GRID, **options)


def run_peer(python, peer, workload):
    command = [python, Path(__file__).with_name("peers.py"), peer, workload]
    try:
        done = subprocess.run(
            command, capture_output=True, timeout=None if peer == "adelie" else 60, check=True
        )
    except (subprocess.TimeoutExpired, subprocess.CalledProcessError) as error:
        if peer == "adelie":
            raise
        print(f"{peer} on {workload}: {type(error).__name__}", file=sys.stderr)
        return {"seconds": np.nan}
    return json.loads(done.stdout.splitlines()[-1])


def beside_adelie(python, workload, call):
    """Return adelie's path and least time, and the call's least time. The two take turns."""
    command = [python, Path(__file__).with_name("peers.py"), "adelie", workload]
    ours, theirs = [], []
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as peer:
        path = json.loads(peer.stdout.readline())
        for _ in range(TURNS):
            ours.append(best_times({"ours": call}, 1, seconds=TURN)[0]["ours"])
            time.sleep(REST)
            print(file=peer.stdin, flush=True)
            theirs.append(float(peer.stdout.readline()))
            time.sleep(REST)
        peer.communicate()
    return path | {"seconds": min(theirs)}, min(ours)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", help="the interpreter that has the peers")
    parser.add_argument(
        "--also", nargs="*", default=["ll", "cv", "skglm", "pygam"], help="further columns"
    )
    args, table = parser.parse_args(), {}
    for name, workload in WORKLOADS.items():
        frame, family = make_frame(*workload), workload[3]
        calls = {"spline": fit_of(FORMULA, frame, family=family)}
        if "ll" in args.also:
            calls["ll"] = fit_of("y ~ s(., bs='ll')", frame, family=family)
            calls["ll df=6"] = fit_of("y ~ s(., bs='ll', df=6)", frame, family=family)
        if "cv" in args.also:
            calls["cv"] = fit_of(FORMULA, frame, family=family, select="cv")
        fit = calls["spline"]()
        peer, seconds = beside_adelie(args.python, name, calls["spline"])
        np.testing.assert_allclose(fit.path["lam"], peer["lam"], rtol=1e-6)
        objective = fit.path["deviance"] / (2 * len(frame)) + fit.path["lam"] * fit.norms.sum(
            axis=1
        )
        row = table[name] = {
            "pyspam": seconds,
            "adelie": peer["seconds"],
            "ratio": seconds / peer["seconds"],
        }
        row["excess"] = (objective / peer["objective"] - 1).max()
        if len(calls) > 1:
            times = best_times(calls)[0]
            spline = times.pop("spline")
            row |= {f"{label}/spline": each / spline for label, each in times.items()}
        for other in [other for other in args.also if other not in ("ll", "cv")]:
            row[other] = run_peer(args.python, other, name)["seconds"]
        print(name, {key: float(f"{value:.3g}") for key, value in row.items()}, flush=True)
    result = pd.DataFrame(table).T
    print(result.to_string(float_format="{:.3g}".format, na_rep="-"))
    print(f"Geometric mean, large workloads: {np.exp(np.log(result['ratio'][1:]).mean()):.2f}")
    if not (result["excess"] <= 1e-4).all():
        sys.exit("The objective is more than 1e-4 above adelie's.")


if __name__ == "__main__":
    main()
