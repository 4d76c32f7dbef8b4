"""The selected terms again, without a penalty."""

from dataclasses import replace
from typing import Any

import numpy as np

from pyspam._errors import SpamError
from pyspam._formula import Rows, Spec
from pyspam._inference import fit_unpenalised
from pyspam._progress import Progress
from pyspam._results.facts import facts_of
from pyspam._results.fitted import Fitted
from pyspam._terms import Ints
from pyspam._threads import Threads, available_cores

_SAME_ROWS = (
    "The p-values and intervals ignore selection: these rows also chose the terms, so both are "
    "too optimistic. For honest ones, refit on new rows or use screen_and_clean."
)
_OTHER_ROWS = "The p-values and intervals hold only if these rows had no part in selection."


def selected_spec(fitted: Fitted, step: int) -> Spec:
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


def refit(fitted: Fitted, step: int, data: Any, weights: Any) -> Fitted:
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
    is_same = fitted.rows is not None and np.array_equal(rows.sample.y, fitted.rows.sample.y)
    return unpenalised(fitted, spec, rows, _SAME_ROWS if is_same else _OTHER_ROWS)


def unpenalised(
    fitted: Fitted, spec: Spec, rows: Rows, note: str, kept: Ints | None = None
) -> Fitted:
    """Fit the terms of `spec`, or the `kept` ones, to the rows, with the options of `fitted`."""
    settings = replace(
        fitted.settings,
        lam=np.zeros(1),
        n_lam=None,
        lam_min_ratio=None,
        select="cp",
        relax=False,
        penalty=np.zeros(len(spec.terms)),
    )
    with Threads(available_cores(), Progress()) as threads:
        path, inference = fit_unpenalised(
            spec.terms, rows.sample.weighted(), settings, threads, kept
        )
    facts = facts_of(spec, rows, path)
    return Fitted(spec, settings, path, replace(facts, notes=[note, *facts.notes]), rows, inference)
