"""The way from a Dask frame to a fitted path."""

from functools import partial
from typing import Any

import dask
import numpy as np
import pandas as pd

from pyspam._api.request import Request
from pyspam._common.arrays import Floats
from pyspam._common.errors import SpamError
from pyspam._common.terms import Sample
from pyspam._design.smoothers import is_projection
from pyspam._fit.dask.likelihood import Gaussian, Scored
from pyspam._fit.dask.partitions import Partitions, stacked
from pyspam._fit.dask.survey import survey
from pyspam._fit.path import Tracer
from pyspam._fit.selection.grid import trace
from pyspam._fit.selection.held_out import sum_losses
from pyspam._formula import Spec
from pyspam._formula.frame import Table, is_dask
from pyspam._formula.reading import interpret
from pyspam._formula.response import weights_column
from pyspam._formula.rows import require_enough
from pyspam._model.curves import Predictor
from pyspam._model.settings import Settings
from pyspam._results.model import FittedModel
from pyspam._results.training import TrainingSummary, count_notes, ranges_of

_HEAD = 5000  # rows from which the formula's columns and their kinds are learned


def fit(request: Request, frame: Any) -> FittedModel:
    """Fit the path, with no process ever holding more than a sample of the rows."""
    if request.cross_validates:
        raise SpamError(
            "Cross-validation (select='cv', 'cv1se', folds=) is not supported on a Dask frame. "
            "Use select='holdout' with validation=, or an information criterion."
        )
    if request.weights is not None and weights_column(request.weights) is None:
        raise SpamError("On a Dask frame, weights must be a column's name. Assign them to one.")
    draft = interpret(request.formula, Table(_head(frame), is_whole=False), **request.reading)
    for term in request.settle(draft, 1)[0].terms:
        if term.kind == "smooth" and not is_projection(term.options):
            raise SpamError(
                f"{term.label} has bs={term.options['bs']!r}, which is not supported on a Dask "
                "frame. Use bs='cr', 'cos', 'poly' or 'cc'."
            )
    parts = Partitions(frame, draft.columns, request.n_threads)
    found = survey(parts, draft, request.seed)
    assert found is not None  # the head had rows
    counts, missing = found.counts, dict(found.missing.most_common())
    require_enough(counts["kept"], counts["usable"], counts["rows"], missing)
    spec, rows, _ = request.read(found.frame.reindex(columns=frame.columns))
    spec, settings = request.settle(spec, counts["weighted"], len(rows.index))
    if is_dask(request.validation):
        scored = Partitions(
            request.validation, _present(spec, request.validation), request.n_threads
        )
        holdout: Any = partial(_holdout, scored, spec, settings)
    else:
        holdout = request.holdout(spec, settings)

    sample, size = rows.sample.weighted(), (counts["weighted"], found.weight)
    kind = Gaussian if settings.family.is_quadratic else Scored
    with request.threads() as threads:
        data = kind(
            partial(parts.sum, spec, "raise"), spec.terms, sample, size, settings.family, threads
        )
        path = trace(Tracer(data, spec.terms, settings), settings, None, holdout)
    dropped, unweighted = counts["rows"] - counts["kept"], counts["kept"] - data.n
    notes = count_notes(missing, dropped, unweighted, data.is_flat) + rows.notes
    if len(sample.y) < data.n:
        notes.append(f"Knots were placed by a sample of {len(sample.y):,} rows.")
    facts = TrainingSummary(data.n, dropped, notes, ranges_of(sample.x, path))
    return FittedModel(spec, settings, path, facts, source=frame)


def _head(frame: Any) -> pd.DataFrame:
    """Return the first rows, and some values of each column that they lack altogether."""
    heads, count, empty = [], 0, list(range(len(frame.columns)))
    for k in range(frame.npartitions):
        pick = partial(_first_rows, max(_HEAD - count, 0), empty)
        heads.append(dask.delayed(pick)(frame.partitions[k].to_delayed()[0]).compute())
        count, seen = count + len(heads[-1]), heads[-1].notna().any().to_numpy()
        empty = [j for j in empty if not seen[j]]
        if count >= _HEAD and not empty:
            break
    return stacked(heads)


def _first_rows(count: int, columns: list[int], part: pd.DataFrame) -> pd.DataFrame:
    present = (np.flatnonzero(part.iloc[:, j].notna())[: _HEAD // 10] for j in columns)
    return part.iloc[np.unique(np.concatenate([np.arange(min(count, len(part))), *present]))]


def _present(spec: Spec, frame: Any) -> set[str]:
    table = Table(pd.DataFrame(columns=frame.columns))
    try:
        return set(map(table.require, sorted(spec.columns)))
    except SpamError as error:
        raise SpamError(f"In validation: {error}") from error


def _holdout(parts: Partitions, spec: Spec, settings: Settings, predictor: Predictor) -> Floats:
    found = parts.sum(spec, "average", partial(_losses, predictor, settings))
    if found is None:
        raise SpamError("In validation: No row is complete and has a positive weight.")
    return found["sums"]


def _losses(predictor: Predictor, settings: Settings, sample: Sample) -> dict[str, Floats]:
    return {"sums": sum_losses(predictor, sample, settings)}
