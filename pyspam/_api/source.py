"""Where the rows of a fit are. The pipeline asks the same of memory as of Dask."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pyspam._api.request import Request
from pyspam._common.arrays import Ints
from pyspam._common.errors import SpamError
from pyspam._common.garbage import collection_paused
from pyspam._common.terms import Sample, Term
from pyspam._common.threads import Threads
from pyspam._fit.in_memory import learn_likelihood
from pyspam._fit.likelihood import Likelihood
from pyspam._fit.selection.copies import find_originals, with_copies_marked
from pyspam._fit.selection.folds import read_folds
from pyspam._fit.selection.grid import Holdout
from pyspam._fit.selection.held_out import CrossValidation, sum_losses
from pyspam._formula import Rows, Spec, as_frame, read
from pyspam._formula.others import OtherColumns
from pyspam._model.path import Estimates
from pyspam._model.settings import Settings
from pyspam._results.model import FittedModel
from pyspam._results.notes.offsets import refuse_absurd_offset
from pyspam._results.training import summarise_training

_FEWEST_NEW_ROWS = 10  # of a validation frame; the loss of fewer is mostly noise


class Source(ABC):
    """A formula that has been read against its data.

    Attributes
    ----------
    spec : Spec
        With the options of its terms as they were written.
    n, n_held : int
        The number of rows to fit, and how many of them are in memory at once.
    """

    spec: Spec
    n: int
    n_held: int
    _sample: Sample
    _validation_notes: tuple[str, ...] = ()

    @property
    def sample(self) -> Sample:
        """The rows in memory that are fitted."""
        return self._sample

    @abstractmethod
    def count_copies_once(self) -> None:
        """From now on, fit only the first of any rows that are copies of each other."""

    @abstractmethod
    def likelihood(self, terms: Sequence[Term], threads: Threads) -> Likelihood:
        """Learn the bases of checked terms, and return them with the response."""

    @abstractmethod
    def folds(self, folds: Any, spec: Spec, settings: Settings) -> CrossValidation:
        """Return the cross-validation that `folds=` asks for."""

    @abstractmethod
    def model(self, spec: Spec, settings: Settings, estimates: Estimates) -> FittedModel:
        """Return the estimates with what is to be remembered of the rows."""

    def holdout(self, validation: Any, settings: Settings) -> Holdout | None:
        """Return what scores a path on the validation frame, if there is one."""
        if validation is None:
            return None
        try:
            rows = self.spec.other_rows(validation, None, None, "the name of a column in both")
            if settings.family.has_risk_sets:  # without an event, every step would score zero
                self.spec.outcome.require_fittable(rows.sample.weighted())
        except SpamError as error:
            raise SpamError(f"In validation: {error}") from error
        return partial(sum_losses, sample=self._without_fitted_rows(rows.sample), settings=settings)

    def _without_fitted_rows(self, validation: Sample) -> Sample:
        """Leave out the copies of fitted rows, which would reward a fit for interpolating."""
        original = find_originals([self._sample, validation])
        if original is None:
            return validation
        n_fitted = len(self._sample.y)
        is_new = original[n_fitted:] >= n_fitted
        if is_new.all():
            return validation
        found = f"{np.sum(~is_new):,} of the {len(is_new):,} validation rows are also fitted rows"
        new = validation.take(np.flatnonzero(is_new)).weighted()
        family = self.spec.outcome.family
        if family.informative_rows(new) < _FEWEST_NEW_ROWS:
            self._validation_notes = (
                f"{found}, so the holdout loss favours overfitting. Use select='cv'.",
            )
            return validation
        self._validation_notes = (f"{found}, and were not scored.",)
        return new


class MemorySource(Source):
    """`rows` of a frame in memory, whose whole index is `index`."""

    def __init__(self, request: Request, spec: Spec, rows: Rows, index: pd.Index) -> None:
        self.spec = spec
        self.index = index
        self._request = request
        self._hold(rows)

    def _hold(self, rows: Rows) -> None:
        self.rows = rows
        self._sample = rows.sample.weighted()
        self.n = len(self._sample.y)
        self.n_held = self.n

    @classmethod
    def read(cls, request: Request, data: Any) -> "MemorySource":
        """Read the formula against the frame."""
        frame = as_frame(data)
        with collection_paused():
            spec, rows = read(request.formula, frame, **request.reading)
        refuse_absurd_offset(spec, rows.sample.weighted())
        others = OtherColumns.of(frame, spec.variables, rows.kept)
        rows = replace(rows, sample=with_copies_marked(rows.sample, spec.groups), others=others)
        return cls(request, spec, rows, frame.index)

    def count_copies_once(self) -> None:
        if self.rows.sample.original is not None:
            self._hold(replace(self.rows, sample=self.rows.sample.counted_once()))

    def sort_rows(self, order: Ints) -> None:
        """From now on, fit them in this order."""
        self._sample = self._sample.take(order)

    def likelihood(self, terms: Sequence[Term], threads: Threads) -> Likelihood:
        return learn_likelihood(terms, self._sample, self.spec.outcome.family, threads)

    def folds(self, folds: Any, spec: Spec, settings: Settings) -> CrossValidation:
        stratify = settings.family.is_discrete
        splits = read_folds(folds, self.rows, self.index, stratify, self._request.seed)
        return CrossValidation(spec.terms, self._sample, settings, splits)

    def model(self, spec: Spec, settings: Settings, estimates: Estimates) -> FittedModel:
        training = summarise_training(spec, self.rows, estimates)
        training = replace(training, notes=[*training.notes, *self._validation_notes])
        resources = self._request.resources
        return FittedModel(spec, settings, estimates, training, self.rows, resources=resources)
