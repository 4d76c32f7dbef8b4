"""Fit one Explainable Boosting Machine with its pairs. Runs in an environment with interpret-core.

It reads a JSON request from standard input, and prints the predictions and the CPU seconds.
"""

import io
import json
import sys
import time

import pandas as pd
from interpret.glassbox import ExplainableBoostingClassifier, ExplainableBoostingRegressor

request = json.load(sys.stdin)
frame = pd.read_csv(io.StringIO(request["rows"]), dtype=dict.fromkeys(request["factors"], object))
is_test = frame["y"].isna()
x = frame.drop(columns="y")
is_binary = request["family"] == "binomial"
kind = ExplainableBoostingClassifier if is_binary else ExplainableBoostingRegressor
types = ["nominal" if name in request["factors"] else "continuous" for name in x]
model = kind(feature_types=types, outer_bags=4, n_jobs=1)
began = time.process_time()
model.fit(x[~is_test], frame["y"][~is_test])
seconds = time.process_time() - began
mean = model.predict_proba(x[is_test])[:, 1] if is_binary else model.predict(x[is_test])
print(json.dumps({"mean": mean.tolist(), "seconds": seconds}))
