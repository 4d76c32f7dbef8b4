"""Where the rows of a fit are. The pipeline asks the same of memory as of Dask."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import Any

import pandas as pd

from pyspam._api.request import Request
from pyspam._common.errors import SpamError
from pyspam._common.garbage import collection_paused
from pyspam._common.terms import Term
from pyspam._common.threads import Threads
from pyspam._fit.in_memory import learn_likelihood
from pyspam._fit.likelihood import Likelihood
from pyspam._fit.selection.folds import read_folds
from pyspam._fit.selection.grid import Holdout
from pyspam._fit.selection.held_out import CrossValidation, sum_losses
from pyspam._formula import Rows, Spec, as_frame, read
from pyspam._model.path import Path
from pyspam._model.settings import Settings
from pyspam._results.model import FittedModel
from pyspam._results.training import summarise_training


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

    @abstractmethod
    def likelihood(self, terms: Sequence[Term], threads: Threads) -> Likelihood:
        """Learn the bases of checked terms, and return them with the response."""

    @abstractmethod
    def folds(self, folds: Any, spec: Spec, settings: Settings) -> CrossValidation:
        """Return the cross-validation that `folds=` asks for."""

    @abstractmethod
    def model(self, spec: Spec, settings: Settings, path: Path) -> FittedModel:
        """Return the path with what is to be remembered of the rows."""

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
        return partial(sum_losses, sample=rows.sample, settings=settings)


class MemorySource(Source):
    """`rows` of a frame in memory, whose whole index is `index`."""

    def __init__(self, request: Request, spec: Spec, rows: Rows, index: pd.Index) -> None:
        self.spec = spec
        self.rows = rows
        self.index = index
        self._request = request
        self._sample = rows.sample.weighted()
        self.n = len(self._sample.y)
        self.n_held = self.n

    @classmethod
    def read(cls, request: Request, data: Any) -> "MemorySource":
        """Read the formula against the frame."""
        frame = as_frame(data)
        with collection_paused():
            spec, rows = read(request.formula, frame, **request.reading)
        return cls(request, spec, rows, frame.index)

    def likelihood(self, terms: Sequence[Term], threads: Threads) -> Likelihood:
        return learn_likelihood(terms, self._sample, self.spec.outcome.family, threads)

    def folds(self, folds: Any, spec: Spec, settings: Settings) -> CrossValidation:
        stratify = settings.family.is_discrete
        splits = read_folds(folds, self.rows, self.index, stratify, self._request.seed)
        return CrossValidation(spec.terms, self._sample, settings, splits)

    def model(self, spec: Spec, settings: Settings, path: Path) -> FittedModel:
        training = summarise_training(spec, self.rows, path)
        resources = self._request.resources
        return FittedModel(spec, settings, path, training, self.rows, resources=resources)
