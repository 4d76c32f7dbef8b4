"""One call of `spam`: its checked options, and the way from them to a fitted path."""

import sys
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from typing import Any

import pandas as pd

from pyspam._api.arguments import is_by_df, read_lam, read_penalty
from pyspam._common.errors import SpamError
from pyspam._common.progress import Progress
from pyspam._common.threads import Threads, available_cores
from pyspam._common.validation import require_choice, require_count, require_flag, require_positive
from pyspam._design.design import Design
from pyspam._design.term_options import check_terms
from pyspam._fit.path import Tracer
from pyspam._fit.selection.folds import read_folds
from pyspam._fit.selection.grid import SELECTORS, Holdout, trace
from pyspam._fit.selection.held_out import CrossValidation, sum_losses
from pyspam._fit.solver.point import RowLikelihood
from pyspam._formula import Rows, Spec, as_frame, read
from pyspam._model.families import FAMILIES
from pyspam._model.settings import Settings
from pyspam._results.model import FittedModel
from pyspam._results.training import summarise_training

FOLDS = 5


def callers_scope() -> Mapping[str, Any]:
    """Return the names in scope where the function that calls this one was called."""
    frame = sys._getframe(2)
    return ChainMap(dict(frame.f_locals), frame.f_globals)


@dataclass(frozen=True)
class Request:
    """The arguments of `spam`, but for the data."""

    formula: str
    family: str
    lam: Any
    n_lam: int | None
    lam_min_ratio: float | None
    select: str
    folds: Any
    seed: int | None
    validation: Any
    relax: bool
    weights: Any
    penalty: Any
    sigma2: float | None
    na_action: str
    extrapolate: str
    tol: float | None
    max_iter: int
    n_threads: int | None
    progress: bool | None
    context: Mapping[str, Any]

    def __post_init__(self) -> None:
        require_choice("family", self.family, FAMILIES)
        require_choice("select", self.select, SELECTORS)
        require_choice("na_action", self.na_action, ("drop", "raise", "indicator"))
        require_choice("extrapolate", self.extrapolate, ("constant", "linear"))
        require_count("max_iter", self.max_iter, 10**9)
        require_flag("relax", self.relax)
        for name, check, *limits in (
            ("tol", require_positive, 1.0),
            ("n_threads", require_count, 4096),
            ("n_lam", require_count, 10_000),
            ("lam_min_ratio", require_positive, 1.0),
            ("sigma2", require_positive),
            ("seed", require_count, 2**63, 0),
            ("progress", require_flag),
        ):
            if (value := getattr(self, name)) is not None:
                check(name, value, *limits)
        if self.lam is not None and not (self.n_lam is self.lam_min_ratio is None):
            raise SpamError("Give either lam, or n_lam and lam_min_ratio.")
        if self.sigma2 is not None and self.family != "gaussian":
            raise SpamError(f"sigma2 is for the gaussian family. Leave it out for {self.family}.")
        if self.select == "holdout" and self.validation is None:
            raise SpamError("select='holdout' needs rows to score. Pass them as validation=.")
        if not isinstance(self.context, Mapping):
            raise SpamError(f"context must be a dict of names, not {type(self.context).__name__}.")

    @property
    def cross_validates(self) -> bool:
        """Whether folds are to be fitted: to choose λ, or because some were given."""
        is_default = isinstance(self.folds, Integral) and self.folds == FOLDS
        return self.select in ("cv", "cv1se") or not is_default

    @property
    def reading(self) -> dict[str, Any]:
        """The options that decide how a formula is read."""
        options = {name: getattr(self, name) for name in ("weights", "na_action", "context")}
        return options | {"family": FAMILIES[self.family]}

    def read(self, data: Any) -> tuple[Spec, Rows, pd.Index]:
        """Return the formula's meaning, the rows to fit, and the index of all rows."""
        frame = as_frame(data)
        return *read(self.formula, frame, **self.reading), frame.index

    def settle(self, spec: Spec, n: int, held: int | None = None) -> tuple[Spec, Settings]:
        """Fill in the defaults for n rows, of which all or `held` are in memory at once."""
        spec = replace(spec, terms=check_terms(spec.terms, spec.n_levels, n, held or n))
        # The objective's error goes with tol², so further digits are bought only where cheap.
        tol = self.tol or (1e-3 if n * len(spec.terms) <= 500_000 else 1e-2)
        return spec, Settings(
            FAMILIES[self.family],
            None if self.lam is None else read_lam(self.lam),
            self.n_lam and int(self.n_lam),
            self.lam_min_ratio and float(self.lam_min_ratio),
            self.select,
            bool(self.relax),
            read_penalty(self.penalty, spec.terms),
            is_by_df(self.penalty),
            self.sigma2 and float(self.sigma2),
            self.extrapolate == "linear",
            max(float(tol), 1e-10),
            int(self.max_iter),
        )

    def threads(self) -> Threads:
        """Return the threads and the progress bar that were asked for."""
        return Threads(int(self.n_threads or available_cores()), Progress(self.progress))

    def holdout(self, spec: Spec, settings: Settings) -> Holdout | None:
        """Return what scores a path on a validation frame that is in memory."""
        if self.validation is None:
            return None
        try:
            rows = spec.other_rows(self.validation, None, None, "the name of a column in both")
        except SpamError as error:
            raise SpamError(f"In validation: {error}") from error
        return partial(sum_losses, sample=rows.sample, settings=settings)

    def fit(self, spec: Spec, rows: Rows, index: pd.Index) -> FittedModel:
        """Fit the path to what `read` returned."""
        sample = rows.sample.weighted()
        spec, settings = self.settle(spec, len(sample.y))
        holdout, folds = self.holdout(spec, settings), None
        if self.cross_validates:
            splits = read_folds(self.folds, rows, index, self.family == "binomial", self.seed)
            folds = CrossValidation(spec.terms, sample, settings, splits)
        with self.threads() as threads:
            data = RowLikelihood(Design(spec.terms, sample, threads), sample, settings.family)
            path = trace(Tracer(data, spec.terms, settings), settings, folds, holdout)
        return FittedModel(spec, settings, path, summarise_training(spec, rows, path), rows)
