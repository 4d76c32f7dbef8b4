"""Predictions, their intervals, and residuals, at one step."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pyspam._common.arrays import Floats
from pyspam._formula.frame import Table, as_frame, is_dask
from pyspam._model.curves import Predictor
from pyspam._model.links import Link
from pyspam._results.model import FittedModel

_INTERVAL_COLUMNS = ("fit", "se", "lower", "upper")

# The column "fit" alone, or all the columns of an interval.
_Estimate = dict[str, Floats]


@dataclass(frozen=True)
class _Inputs:
    """Rows to predict, with the fit and its `errors` numbered to read their `x`.

    `errors` is as in `Inference`, and None for a penalised fit.
    """

    x: Floats
    offset: Floats | float
    index: pd.Index
    predictor: Predictor
    errors: Predictor | None

    def only(self, term: int) -> "_Inputs":
        """Return the inputs for one term's share of η."""
        errors = None
        if self.errors is not None and term in self.errors.curves:
            errors = self.errors.only(term)
        return replace(self, offset=0.0, predictor=self.predictor.only(term), errors=errors)


def predict(
    fitted: FittedModel, step: int, newdata: Any, kind: str, level: float | None, unseen: str
) -> Any:
    """Return what `SpamResults.predict` does.

    Parameters
    ----------
    fitted : FittedModel
    step : int
    newdata : DataFrame or None
        None stands for the training rows.
    kind : {"response", "link", "class", "terms"}
    level : float or None
        The confidence level, if an interval is wanted.
    unseen : {"raise", "average"}

    Returns
    -------
    Series or DataFrame
        It is lazy if the rows are in a Dask frame.
    """
    options: dict[str, Any] = {"step": step, "kind": kind, "level": level, "unseen": unseen}
    if is_dask(newdata):
        return _map_partitions(newdata, partial(_predict_partition, _portable(fitted), **options))
    if newdata is None and fitted.source is not None:
        return _map_training_rows(fitted, partial(_predict_partition, newdata=None, **options))

    if newdata is None:
        inputs = _training_inputs(fitted, step)
    else:
        inputs = _new_inputs(fitted, step, newdata, unseen, needs_offset=kind != "terms")
    if kind == "terms":
        return _term_frame(fitted, inputs, level)
    estimate = _estimate_eta(fitted, inputs, level)
    if kind == "class":
        return _likelier_class(fitted, estimate["fit"], inputs.index)
    if kind == "response":
        estimate = _to_mean(fitted.settings.family.link, estimate)
    if level is None:
        return pd.Series(estimate["fit"], inputs.index)
    return pd.DataFrame(estimate, inputs.index)


def residuals(fitted: FittedModel, step: int) -> Any:
    """Return the response less its fitted mean."""
    if fitted.source is not None:
        return _map_training_rows(fitted, partial(residuals, step=step))
    rows = fitted.require_rows("resid", "Subtract predict(data) from the response.")
    return rows.sample.y - predict(fitted, step, None, "response", None, "raise")


def _training_inputs(fitted: FittedModel, step: int) -> _Inputs:
    rows = fitted.require_rows("A fitted value", "Call predict(data).")
    errors = None if fitted.inference is None else fitted.inference.errors
    return _Inputs(rows.sample.x, rows.sample.offset, rows.index, fitted.predictor(step), errors)


def _new_inputs(
    fitted: FittedModel, step: int, newdata: Any, unseen: str, needs_offset: bool
) -> _Inputs:
    """Read only the selected terms' variables, so that a frame may lack the others."""
    frame = as_frame(newdata)
    predictor = fitted.predictor(step)
    needed = predictor.variables
    x = fitted.spec.encode(frame, needed, unseen=unseen)
    offset = fitted.spec.offset(frame) if needs_offset else 0.0
    errors = None if fitted.inference is None else fitted.inference.errors.renumbered(needed)
    return _Inputs(x, offset, frame.index, predictor.renumbered(needed), errors)


def _estimate_eta(fitted: FittedModel, inputs: _Inputs, level: float | None) -> _Estimate:
    """Return η, and with a `level` its standard error and the bounds η ± quantile · se."""
    linear_tails = fitted.settings.linear_tails
    absent = 0.0 if fitted.spec.na_action == "indicator" else np.nan
    eta = inputs.predictor.eta(inputs.x, linear_tails, absent)[:, 0] + inputs.offset
    if level is None:
        return {"fit": eta}
    if inputs.errors is None:  # a weak term of an adaptive fit has no band of its own
        return dict.fromkeys(_INTERVAL_COLUMNS, np.full(len(eta), np.nan)) | {"fit": eta}

    inference = fitted.require_inference("intervals")
    se = np.empty(len(eta))
    for chunk in inputs.errors.chunks(len(eta)):
        components = inputs.errors.eta(inputs.x[:, chunk], linear_tails)
        se[chunk] = inference.standard_errors(components)
    se[np.isnan(eta)] = np.nan
    half_width = inference.quantile(level) * se
    return {"fit": eta, "se": se, "lower": eta - half_width, "upper": eta + half_width}


def _to_mean(link: Link, estimate: _Estimate) -> _Estimate:
    """Turn an estimate of η into one of μ. By the delta method, se(μ) = |dμ/dη| · se(η)."""
    eta = estimate["fit"]
    if "se" not in estimate:
        return {"fit": link.mean(eta)}
    # A decreasing link swaps the bounds.
    bounds = [link.mean(estimate["lower"]), link.mean(estimate["upper"])]
    return {
        "fit": link.mean(eta),
        "se": np.abs(link.slope(eta)) * estimate["se"],
        "lower": np.minimum(*bounds),
        "upper": np.maximum(*bounds),
    }


def _likelier_class(fitted: FittedModel, eta: Floats, index: pd.Index) -> pd.Series:
    is_success = eta > fitted.settings.family.link.eta(0.5)
    labels = np.array(fitted.spec.classes, object)[is_success.astype(int)]
    return pd.Series(labels, index).mask(np.isnan(eta)).infer_objects()


def _term_frame(fitted: FittedModel, inputs: _Inputs, level: float | None) -> pd.DataFrame:
    """Return each selected term's share of η, with any interval's columns under its label."""
    terms = list(inputs.predictor.curves)
    labels = [fitted.spec.terms[k].label for k in terms]
    columns = labels if level is None else pd.MultiIndex.from_product([labels, _INTERVAL_COLUMNS])
    values: list[Floats] = []
    for k in terms:
        values.extend(_estimate_eta(fitted, inputs.only(k), level).values())
    matrix = np.reshape(values, (len(columns), len(inputs.index)))
    return pd.DataFrame(matrix.T, inputs.index, columns)


# On Dask, each partition is predicted as a frame in memory.


def _portable(fitted: FittedModel) -> FittedModel:
    """Return the model without its data, to be sent to the workers."""
    return replace(fitted, rows=None, source=None)


def _predict_partition(fitted: FittedModel, newdata: Any, **options: Any) -> Any:
    result = predict(fitted, newdata=newdata, **options)
    if options["kind"] != "class":
        return result
    # Every partition must have one type, with or without a missing value.
    return result.astype(pd.array(fitted.spec.classes).dtype)


def _map_training_rows(fitted: FittedModel, function: Callable[[FittedModel], Any]) -> Any:
    """Call `function` on the model once for each partition, with that partition as its rows."""
    return _map_partitions(fitted.source, partial(_call_with_rows, function, _portable(fitted)))


def _call_with_rows(
    function: Callable[[FittedModel], Any], fitted: FittedModel, partition: pd.DataFrame
) -> Any:
    rows = fitted.spec.gather(Table(partition), None, None, "raise")[0]
    return function(replace(fitted, rows=rows))


def _map_partitions(frame: Any, function: Callable[[pd.DataFrame], Any]) -> Any:
    from dask.dataframe.utils import make_meta

    # The call on an empty frame gives the result's types, and refuses a missing column at once.
    meta = function(make_meta(frame))
    return frame.map_partitions(function, meta=meta, enforce_metadata=False)
