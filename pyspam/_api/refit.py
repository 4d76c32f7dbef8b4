"""The selected terms again, without a penalty."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pyspam._common.arrays import Ints
from pyspam._common.errors import SpamError
from pyspam._common.progress import Progress
from pyspam._common.threads import Threads, available_cores
from pyspam._fit.unpenalised import fit_unpenalised
from pyspam._formula import Rows, Spec
from pyspam._results.model import FittedModel
from pyspam._results.training import summarise_training

_SAME_ROWS = (
    "The p-values and intervals ignore selection: these rows also chose the terms, so both are "
    "too optimistic. For honest ones, refit on new rows or use screen_and_clean."
)
_OTHER_ROWS = "The p-values and intervals hold only if these rows had no part in selection."


def selected_spec(fitted: FittedModel, step: int) -> Spec:
    """Return the formula of the non-zero terms, each with the shape that it has at this step."""
    terms, path = [], fitted.path
    dfs = dict(zip(fitted.entered, path.dfs[step], strict=True))
    for k in fitted.active(step):
        term = fitted.spec.terms[k]
        if term.options.get("df") == "auto":
            df = round(dfs[k]) - path.predictor.curves[k].pieces[0].basis.sees_missing
            shape: Any = {"options": {"bs": "cr", "df": df}}
            term = term._replace(**(shape if df > 1 else {"kind": "linear", "options": {}}))
        terms.append(term)
    return replace(fitted.spec, terms=terms)


def refit(fitted: FittedModel, step: int, data: Any, weights: Any) -> FittedModel:
    """Return the refit on `data`, or on the training rows."""
    spec = selected_spec(fitted, step)
    if data is None:
        if weights is not None:
            raise SpamError("refit() takes weights= only together with data.")
        rows = fitted.require_rows("refit()", "Pass a pandas frame: refit(data).")
        return unpenalised(fitted, spec, rows, _SAME_ROWS)
    needed = sorted({k for term in spec.terms for k in term.variables})
    spec = spec.with_levels_of(data, needed)
    rows = spec.other_rows(data, weights, needed, "refit(data, weights=...)")
    numbers = [k for k in needed if spec.variables[k].levels is None]
    is_same = fitted.rows is not None and _overlap(fitted.rows, rows, numbers)
    return unpenalised(fitted, spec, rows, _SAME_ROWS if is_same else _OTHER_ROWS)


def _overlap(old: Rows, new: Rows, numbers: list[int]) -> bool:
    """Return whether the same rows are in both, in any order."""
    frames = [pd.DataFrame(np.c_[r.sample.y, r.sample.x[numbers].T], r.index) for r in (old, new)]
    # Where values repeat, only their labels tell rows apart.
    by_label = frames[0].duplicated().mean() > 0.01
    first, second = (pd.util.hash_pandas_object(frame, index=by_label) for frame in frames)
    share = max(first.isin(second).mean(), second.isin(first).mean())
    return share > (0.95 if by_label else 0.1)


def unpenalised(
    fitted: FittedModel, spec: Spec, rows: Rows, note: str, kept: Ints | None = None
) -> FittedModel:
    """Fit the terms of `spec`, or the `kept` ones, to the rows, with the options of `fitted`."""
    settings = replace(
        fitted.settings,
        lam=np.zeros(1),
        n_lam=None,
        lam_min_ratio=None,
        select="cp",
        relax=False,
        multipliers=np.zeros(len(spec.terms)),
        penalty_by_df=False,
    )
    with Threads(available_cores(), Progress()) as threads:
        path, inference = fit_unpenalised(
            spec.terms, rows.sample.weighted(), settings, threads, kept
        )
    facts = summarise_training(spec, rows, path)
    found = FittedModel(spec, settings, path, facts, rows, inference)
    return replace(found, training=replace(facts, notes=[note, *facts.notes]))
