"""A Dask frame as the source of a fit. No process ever holds more than a sample of its rows."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from pyspam._api.request import Request, with_checked_terms
from pyspam._api.source import Source
from pyspam._common.arrays import Floats
from pyspam._common.errors import SpamError, warn
from pyspam._common.terms import Sample, Term
from pyspam._common.threads import Threads
from pyspam._design.smoothers import SMOOTHERS, is_projection
from pyspam._fit.dask.partitions import Partitions
from pyspam._fit.dask.quadratic import QuadraticLikelihood
from pyspam._fit.dask.scored import ScoredLikelihood
from pyspam._fit.dask.survey import first_rows, survey
from pyspam._fit.in_memory import learn_likelihood
from pyspam._fit.likelihood import Likelihood, Sums
from pyspam._fit.selection.copies import with_copies_marked
from pyspam._fit.selection.grid import Holdout
from pyspam._fit.selection.held_out import CrossValidation, sum_losses
from pyspam._formula import Spec, read
from pyspam._formula.frame import Table, is_dask
from pyspam._formula.notes import dropped_rows_warnings
from pyspam._formula.reading import interpret
from pyspam._formula.response import weights_column
from pyspam._formula.rows import require_enough
from pyspam._model.curves import Predictor
from pyspam._model.path import Estimates
from pyspam._model.settings import Settings
from pyspam._results.model import FittedModel
from pyspam._results.notes.offsets import refuse_absurd_offset
from pyspam._results.training import TrainingSummary, copy_notes, count_notes, ranges_of

_COPIES_IN_THE_SAMPLE = (
    "Rows are copies of other rows, far more often than by chance. On Dask all are fitted, so too "
    "many terms are kept, and intervals are too narrow. Remove them with drop_duplicates()."
)


class DaskSource(Source):
    """Building it reads the formula against the first rows, and then surveys all of them."""

    def __init__(self, request: Request, frame: Any) -> None:
        _require_summable(request)
        head = Table(first_rows(frame), is_whole=False)
        draft = interpret(request.formula, head, **request.reading)
        _require_projections(with_checked_terms(draft, 1, 1))
        self._request = request
        self._frame = frame
        self._partitions = Partitions(frame, draft.columns, request.resources.n_threads)
        self._survey = survey(self._partitions, draft, request.seed)
        counts = self._survey.counts
        self._missing = dict(self._survey.missing.most_common())
        require_enough(counts["kept"], counts["usable"], counts["rows"], self._missing)
        surveyed = self._survey.frame.reindex(columns=frame.columns)
        self.spec, rows = read(request.formula, surveyed, **request.reading)
        self._rows = replace(rows, sample=with_copies_marked(rows.sample, self.spec.groups))
        self._sample = self._rows.sample.weighted()
        refuse_absurd_offset(self.spec, self._sample)
        self.n = counts["weighted"]
        self.n_held = len(self._rows.index)
        self._holds_all = len(self._sample.y) == self.n
        self._fits_in_memory = False

    def count_copies_once(self) -> None:
        """No partition knows the rows of another, so this works only if the survey holds all."""
        if self._sample.original is None:
            return
        if not self._holds_all:
            warn(_COPIES_IN_THE_SAMPLE)
            return
        self._rows = replace(self._rows, sample=self._rows.sample.counted_once())
        self._sample = self._rows.sample.weighted()
        self.n = len(self._sample.y)
        self._fits_in_memory = True

    def likelihood(self, terms: Sequence[Term], threads: Threads) -> Likelihood:
        family = self._request.family
        if self._fits_in_memory:
            return learn_likelihood(terms, self._sample, self.spec.outcome.family, threads)
        kind = QuadraticLikelihood if family.is_quadratic else ScoredLikelihood
        make_pass = partial(self._partitions.sum, self.spec, "raise")
        return kind(make_pass, terms, family, threads, self._sample, self.n, self._survey.weight)

    def folds(self, folds: Any, spec: Spec, settings: Settings) -> CrossValidation:
        raise SpamError(
            "Cross-validation (select='cv', 'cv1se', folds=) is not supported on a Dask frame. "
            "Use select='holdout' with validation=, or an information criterion."
        )

    def holdout(self, validation: Any, settings: Settings) -> Holdout | None:
        if not is_dask(validation):
            return super().holdout(validation, settings)
        table = Table(pd.DataFrame(columns=validation.columns))
        try:
            columns = {table.require(name) for name in sorted(self.spec.columns)}
        except SpamError as error:
            raise SpamError(f"In validation: {error}") from error
        partitions = Partitions(validation, columns, self._request.resources.n_threads)
        return partial(_score_partitions, partitions, self.spec, settings)

    def model(self, spec: Spec, settings: Settings, estimates: Estimates) -> FittedModel:
        counts = self._survey.counts
        sample = self._sample
        warnings = dropped_rows_warnings(spec, self._missing, counts["kept"], counts["usable"])
        warnings += self._rows.warnings
        if warnings:
            warn(" ".join(warnings))
        dropped = counts["rows"] - counts["kept"]
        is_constant = sample.y.min() == sample.y.max()  # the survey holds both extremes
        unweighted = counts["kept"] - counts["weighted"]
        notes = count_notes(self._missing, dropped, unweighted, is_constant)
        notes += [*self._rows.notes, *warnings, *self._validation_notes]
        if self._holds_all:
            notes += copy_notes(spec, self._rows.sample)
        else:
            notes.append(f"Knots were placed by a sample of {len(sample.y):,} rows.")
            if sample.original is not None:
                notes.append(_COPIES_IN_THE_SAMPLE)
        training = TrainingSummary(self.n, dropped, notes, ranges_of(sample.x, estimates))
        resources = self._request.resources
        return FittedModel(
            spec,
            settings,
            estimates,
            training,
            source=self._frame,
            resources=resources,
            survey=self._rows,
        )


def _require_summable(request: Request) -> None:
    if not request.family.has_working_weights:
        raise SpamError(
            f"family={request.family.name!r} is not supported on a Dask frame. Use compute()."
        )
    if request.weights is not None and weights_column(request.weights) is None:
        raise SpamError("On a Dask frame, weights must be a column's name. Assign them to one.")


def _require_projections(spec: Spec) -> None:
    for term in spec.terms:
        if term.kind == "smooth" and not is_projection(term.options):
            allowed = ", ".join(repr(name) for name, each in SMOOTHERS.items() if each.projection)
            raise SpamError(
                f"{term.label} has bs={term.options['bs']!r}, which is not supported on a Dask "
                f"frame. Use one of {allowed}."
            )


def _score_partitions(
    partitions: Partitions, spec: Spec, settings: Settings, predictor: Predictor
) -> Floats:
    sums = partitions.sum(spec, "average", partial(_losses, predictor, settings))
    if not sums:
        raise SpamError("In validation: No row is complete and has a positive weight.")
    return sums["losses"]


def _losses(predictor: Predictor, settings: Settings, sample: Sample) -> Sums:
    return {"losses": sum_losses(predictor, sample, settings)}
