"""Predictions and their intervals at one step."""

from typing import Any

import numpy as np
import pandas as pd

from pyspam._curves import Predictor
from pyspam._formula import as_frame
from pyspam._results.fitted import Fitted
from pyspam._terms import Floats


def predict(
    fitted: Fitted, step: int, newdata: Any, kind: str, level: float | None, unseen: str
) -> Any:
    """Return what `SpamResults.predict` does, with an interval if there is a `level`."""
    spec, linear = fitted.spec, fitted.settings.linear_tails
    predictor = fitted.predictor(step)
    errors = fitted.inference.errors if fitted.inference else None
    absent = 0.0 if spec.na_action == "indicator" else np.nan
    if newdata is None:
        rows = fitted.require_rows("A fitted value", "Call predict(data).")
        x, index, offset = rows.sample.x, rows.index, rows.sample.offset
    else:
        frame, needed = as_frame(newdata), predictor.variables
        x, index = spec.encode(frame, needed, unseen=unseen), frame.index
        offset = np.zeros(0) if kind == "terms" else spec.offset(frame)
        predictor, errors = predictor.renumbered(needed), errors and errors.renumbered(needed)

    def estimate(fit: Predictor, noise: Predictor | None, shift: Floats | float) -> Floats:
        """Return the link, and if need be its standard error and bounds, as (figures, rows)."""
        link = fit.link(x, linear, absent)[:, 0] + shift
        if level is None or noise is None or fitted.inference is None:
            return link[None]
        se = np.where(np.isnan(link), np.nan, noise.length(x, linear))
        half = fitted.inference.quantile(level) * se
        return np.array([link, se, link - half, link + half])

    names = ["fit", "se", "lower", "upper"]
    if kind == "terms":
        labels = [spec.terms[k].label for k in predictor.curves]
        parts = [
            estimate(predictor.only(k), errors and errors.only(k), 0) for k in predictor.curves
        ]
        columns = labels if level is None else pd.MultiIndex.from_product([labels, names])
        return pd.DataFrame(np.concatenate([*parts, np.empty((0, len(index)))]).T, index, columns)
    figures = estimate(predictor, errors, offset)
    if kind == "class":
        classes = np.array(spec.classes, object)[(figures[0] > 0.0).astype(int)]
        return pd.Series(classes, index).mask(np.isnan(figures[0])).infer_objects()
    if kind == "response":
        family, se = fitted.settings.family, figures[1:2].copy()
        figures = family.mean(figures)
        figures[1:2] = se * family.variance(figures[0])  # the delta method
    return pd.Series(figures[0], index) if level is None else pd.DataFrame(figures.T, index, names)
