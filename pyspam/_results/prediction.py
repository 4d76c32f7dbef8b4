"""Predictions and their intervals at one step."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pyspam._common.arrays import Floats
from pyspam._formula.frame import Table, as_frame, is_dask
from pyspam._model.curves import Predictor
from pyspam._results.model import FittedModel


def predict(
    fitted: FittedModel, step: int, newdata: Any, kind: str, level: float | None, unseen: str
) -> Any:
    """Return what `SpamResults.predict` does, with an interval if there is a `level`."""
    options: dict[str, Any] = {"step": step, "kind": kind, "level": level, "unseen": unseen}
    if is_dask(newdata):
        return _lazily(newdata, partial(_on_new_rows, _bare(fitted), **options))
    if newdata is None and fitted.source is not None:
        each = partial(_on_new_rows, newdata=None, **options)
        return _lazily(fitted.source, partial(_on_fitted_rows, each, _bare(fitted)))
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
        link = fit.eta(x, linear, absent)[:, 0] + shift
        if level is None or noise is None or fitted.inference is None:
            return link[None]
        se = np.empty(len(link))
        for part in noise.chunks(len(link)):
            se[part] = fitted.inference.standard_errors(noise.eta(x[:, part], linear))
        se[np.isnan(link)] = np.nan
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
        figures = family.link.mean(figures)
        figures[1:2] = se * family.variance(figures[0])  # the delta method
    return pd.Series(figures[0], index) if level is None else pd.DataFrame(figures.T, index, names)


def residuals(fitted: FittedModel, step: int) -> Any:
    """Return the response less its fitted mean."""
    if fitted.source is not None:
        each = partial(residuals, step=step)
        return _lazily(fitted.source, partial(_on_fitted_rows, each, _bare(fitted)))
    y = fitted.require_rows("resid", "Subtract predict(data) from the response.").sample.y
    return y - predict(fitted, step, None, "response", None, "raise")


def _bare(fitted: FittedModel) -> FittedModel:
    return replace(fitted, rows=None, source=None)


def _on_new_rows(fitted: FittedModel, newdata: Any, **options: Any) -> Any:
    result = predict(fitted, newdata=newdata, **options)
    # Every partition must have one type, with or without a missing value.
    return (
        result.astype(pd.array(fitted.spec.classes).dtype) if options["kind"] == "class" else result
    )


def _on_fitted_rows(function: Any, fitted: FittedModel, part: pd.DataFrame) -> Any:
    rows = fitted.spec.gather(Table(part), None, None, "raise")[0]
    return function(replace(fitted, rows=rows))


def _lazily(frame: Any, function: Any) -> Any:
    """Map over a Dask frame's partitions. A missing column is refused at once."""
    from dask.dataframe.utils import make_meta

    return frame.map_partitions(function, meta=function(make_meta(frame)), enforce_metadata=False)
