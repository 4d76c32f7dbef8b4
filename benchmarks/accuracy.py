"""Held-out loss and CPU time on real data: accuracy.py [FOLDER with the other data sets]."""

import sys
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
import panel

import pyspam

CALLS = {
    "adaptive": partial(pyspam.adaptive_spam, "y ~ s(.)"),
    "auto cv": partial(pyspam.spam, "y ~ s(., df='auto')", select="cv"),
}


def score(call, train, test, family):
    """Return the held-out loss, and the CPU seconds of the fit on one thread."""
    began = time.process_time()
    fit = call(train, family=family, n_threads=1)
    seconds = time.process_time() - began
    return panel.loss(test.y, fit.predict(test, unseen="average"), family), seconds


def warm_up(calls):
    data = pyspam.datasets.make_additive(300, 50)
    for call in calls:
        call(data)
        call(data.assign(y=data.y > 2), family="binomial")


def geometric_mean(ratios):
    return np.exp(np.log(ratios).mean())


def main():
    warnings.simplefilter("ignore", pyspam.SpamWarning)
    warm_up(CALLS.values())
    recorded = panel.recorded_losses()
    rows = {}
    for name, frame, family in panel.data_sets(sys.argv[1:]):
        ours, path = (
            np.mean([score(call, *split, family) for split in panel.splits(frame)], axis=0)
            for call in CALLS.values()
        )
        rows[name] = {
            "loss": ours[0],
            "over auto cv": ours[0] / path[0],
            "over EBM": ours[0] / recorded["ebm_additive"].get(name, np.nan),
            "seconds": ours[1],
            "time over auto cv": ours[1] / path[1],
        }
    table = pd.DataFrame(rows).T
    print(table.to_string(float_format="{:.4g}".format))
    print("Geometric means", geometric_mean(table.filter(like="over")).round(3).to_dict())
    with_factors = table["over EBM"].filter(list(panel.WITH_FACTORS))
    print(f"Over EBM, on the sets with factors: {geometric_mean(with_factors):.3f}")


if __name__ == "__main__":
    main()
