"""The selected terms again, without a penalty."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pyspam._api.clusters import read_clusters
from pyspam._common.arrays import Ints
from pyspam._common.errors import SpamError
from pyspam._common.threads import Resources
from pyspam._fit.refit.fit import fit_unpenalised
from pyspam._fit.refit.sandwich import Clusters
from pyspam._fit.selection.copies import with_copies_marked
from pyspam._formula import Rows, Spec, as_frame
from pyspam._formula.others import OtherColumns
from pyspam._results.model import Choice, FittedModel
from pyspam._results.training import summarise_training

_SAME_ROWS = (
    "The p-values and intervals ignore selection: these rows also chose the terms, so both are "
    "too optimistic. For honest ones, refit on new rows or use screen_and_clean."
)
_OTHER_ROWS = "The p-values and intervals hold only if these rows had no part in selection."

# Two frames hold the same rows if this share of the values of either is in the other. Where values
# often repeat, that happens by chance, and nearly all rows must match in their labels too.
_SHARED_VALUES = 0.1
_OFTEN_REPEATED = 0.01
_SHARED_LABELS = 0.95


def refit(
    fitted: FittedModel,
    choice: Choice,
    data: Any,
    weights: Any,
    resources: Resources,
    cov_type: str = "nonrobust",
    groups: Any = None,
) -> FittedModel:
    """Return the refit on `data`, or on the training rows."""
    spec = fitted.selected_spec(choice.step)
    if data is None:
        if weights is not None:
            raise SpamError("refit() takes weights= only together with data.")
        rows = fitted.require_rows("refit()", "Pass a pandas frame: refit(data).")
        note = _SAME_ROWS
    else:
        needed = sorted({k for term in spec.terms for k in term.variables})
        frame = as_frame(data)
        spec = spec.with_levels_of(frame, needed)
        rows = spec.other_rows(frame, weights, needed, "refit(data, weights=...)")
        others = OtherColumns.of(frame, [spec.variables[k] for k in needed], rows.kept)
        rows = replace(rows, sample=with_copies_marked(rows.sample), others=others)
        spec.outcome.require_fittable(rows.sample.weighted())
        numbers = [k for k in needed if spec.variables[k].levels is None]
        is_same = fitted.rows is not None and _overlap(fitted.rows, rows, numbers)
        note = _SAME_ROWS if is_same else _OTHER_ROWS
    clusters = read_clusters(cov_type, groups, spec, rows)
    refitted = unpenalised(replace(fitted, resources=resources), spec, rows, clusters=clusters)
    return with_first_notes(refitted, [note] if _rows_chose_the_terms(fitted, choice) else [])


def unpenalised(
    fitted: FittedModel,
    spec: Spec,
    rows: Rows,
    kept: Ints | None = None,
    clusters: Clusters | None = None,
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
    sample = rows.sample.weighted()
    with fitted.resources.threads() as threads:
        settings, path, inference = fit_unpenalised(
            spec.terms, sample, settings, threads, kept, clusters
        )
    training = summarise_training(spec, rows, path)
    return FittedModel(spec, settings, path, training, rows, inference, resources=fitted.resources)


def with_first_notes(fitted: FittedModel, notes: list[str]) -> FittedModel:
    """Return the model with these notes before its others."""
    training = replace(fitted.training, notes=[*notes, *fitted.training.notes])
    return replace(fitted, training=training)


def _rows_chose_the_terms(fitted: FittedModel, choice: Choice) -> bool:
    """Return whether any term, or any term's shape, could have come out otherwise."""
    if choice.rule == "given" and fitted.path.table["lam"][choice.step] == 0.0:
        return False
    if fitted.uncertainty is not None:  # its terms are what an earlier fit left
        return True
    has_auto = any(term.options.get("df") == "auto" for term in fitted.spec.terms)
    return has_auto or bool(fitted.settings.multipliers.any())


def _overlap(old: Rows, new: Rows, numbers: list[int]) -> bool:
    """Return whether the same rows are in both, in any order."""
    old_frame = _values_of(old, numbers)
    by_label = old_frame.duplicated().mean() > _OFTEN_REPEATED
    first = pd.util.hash_pandas_object(old_frame, index=by_label)
    second = pd.util.hash_pandas_object(_values_of(new, numbers), index=by_label)
    share = max(first.isin(second).mean(), second.isin(first).mean())
    return share > (_SHARED_LABELS if by_label else _SHARED_VALUES)


def _values_of(rows: Rows, numbers: list[int]) -> pd.DataFrame:
    return pd.DataFrame(np.column_stack([rows.sample.y, rows.sample.x[numbers].T]), rows.index)
