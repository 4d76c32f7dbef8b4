"""Losses on held-out rows: cross-validation, and a validation set."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._common.terms import Sample, Term
from pyspam._common.threads import Threads
from pyspam._fit.in_memory import learn_likelihood
from pyspam._fit.path import PathBuilder
from pyspam._fit.solver.state import Step
from pyspam._model.curves import Predictor
from pyspam._model.families import Family
from pyspam._model.settings import Settings

_WEIGHT, _DEVIANCE, _MISCLASSIFIED = range(3)  # the rows of `sum_losses`


class Split(NamedTuple):
    """The rows to fit, and the rows to score."""

    train: Ints
    test: Ints


class _FoldScore(NamedTuple):
    """The sums of `sum_losses`, whether each step converged, and the solution at the last."""

    sums: Floats
    converged: list[bool]
    last: Step | None


def sum_losses(predictor: Predictor, sample: Sample, settings: Settings) -> Floats:
    """Return the sums of weight, deviance and misclassified weight, as (3, steps)."""
    family = settings.family
    sums = np.zeros((3, len(predictor.intercept) // family.n_curves))
    if family.has_risk_sets:
        sums[_WEIGHT] = sample.weights.sum()
        sums[_DEVIANCE] = _partial_deviances(family, sample, _eta(predictor, sample, settings))
        return sums
    for part in predictor.chunks(len(sample.y)):
        y = sample.y[part, None]
        weights = sample.weights[part]
        eta = family.by_curve(_eta(predictor, sample, settings, part))
        sums[_WEIGHT] += weights.sum()
        sums[_DEVIANCE] += np.einsum("i,ik", weights, family.unit_deviance(y, eta))
        if family.has_classes:
            sums[_MISCLASSIFIED] += np.einsum("i,ik", weights, family.misclassified(y, eta))
    return sums


def _eta(
    predictor: Predictor, sample: Sample, settings: Settings, part: slice = slice(None)
) -> Floats:
    return predictor.eta(sample.x[:, part], settings.linear_tails) + sample.offset[part, None]


def _partial_deviances(family: Family, sample: Sample, eta: Floats) -> Floats:
    """Return the deviance of each version of η, in the risk sets of these rows."""
    on_rows = family.for_rows(sample)
    return np.array([on_rows.deviance(sample.y, sample.weights, version) for version in eta.T])


def mean_losses(name: str, sums: Floats, family: Family) -> dict[str, Floats]:
    """Return the path's columns for the sums of `sum_losses`."""
    columns = {name: sums[_DEVIANCE] / sums[_WEIGHT]}
    if family.has_classes:
        columns[f"{name}_misclass"] = sums[_MISCLASSIFIED] / sums[_WEIGHT]
    return columns


@dataclass(frozen=True)
class CrossValidation:
    """Fits each fold from scratch: knots, bandwidths and centres included.

    Between calls of `score` a fold keeps only its last solution, from which it then goes on.
    """

    terms: Sequence[Term]
    sample: Sample
    settings: Settings
    splits: list[Split]
    _last: dict[int, Step | None] = field(default_factory=dict)

    def score(
        self, lams: Sequence[float], threads: Threads, meanwhile: Callable[[], None]
    ) -> dict[str, Floats]:
        """Return the path's columns at these values of λ. `meanwhile` runs beside the folds.

        As in glmnet, the standard error is that of the folds' mean losses, by their weights.
        """
        folds = self._score_folds(lams, threads, meanwhile)
        self._last.update(enumerate(fold.last for fold in folds))
        sums = np.array([fold.sums for fold in folds])
        columns = mean_losses("cv", sums.sum(axis=0), self.settings.family)
        shares = sums[:, _WEIGHT] / sums[:, _WEIGHT].sum(axis=0)
        fold_losses = sums[:, _DEVIANCE] / sums[:, _WEIGHT]
        with np.errstate(over="ignore"):
            variance = (shares * (fold_losses - columns["cv"]) ** 2).sum(axis=0)
        return {
            "cv": columns.pop("cv"),
            "cv_se": np.sqrt(variance / (len(folds) - 1)),
            **columns,
            "converged": np.all([fold.converged for fold in folds], axis=0),
        }

    def _score_folds(
        self, lams: Sequence[float], threads: Threads, meanwhile: Callable[[], None]
    ) -> list[_FoldScore]:
        one_thread = Threads(1, threads.progress)
        numbers = range(len(self.splits))
        tasks = [partial(self._score_fold, number, lams, one_thread) for number in numbers]
        joblib = _joblib_on_a_cluster()
        if joblib is None:
            return threads.run([meanwhile, *tasks], len(self.sample.y) * len(self.terms))[1:]
        jobs = (joblib.delayed(self._score_fold)(number, lams, Threads()) for number in numbers)
        folds = joblib.Parallel()(jobs)
        meanwhile()
        return folds

    def _score_fold(self, number: int, lams: Sequence[float], threads: Threads) -> _FoldScore:
        split = self.splits[number]
        train = self.sample.take(split.train)
        data = learn_likelihood(self.terms, train, self.settings.family, threads)
        builder = PathBuilder(data, self.terms, self.settings, self._last.get(number))
        for lam in lams:
            builder.add_step(lam)
        sums = self._test_losses(builder.predictor(), split, train)
        return _FoldScore(sums, [step.converged for step in builder.steps], builder.last_penalised)

    def _test_losses(self, predictor: Predictor, split: Split, train: Sample) -> Floats:
        """Score the test rows. A fold's own risk sets would be too small to tell much.

        So with risk sets the loss is what the test rows add to that of the training rows (Verweij
        and van Houwelingen, 1993).
        """
        if not self.settings.family.has_risk_sets:
            return sum_losses(predictor, self.sample.take(split.test), self.settings)
        both = self.sample.take(np.concatenate(split))
        of_training_rows = sum_losses(predictor, train, self.settings)
        return sum_losses(predictor, both, self.settings) - of_training_rows


def _joblib_on_a_cluster() -> Any:
    """Return joblib if the user has chosen its Dask back end, and otherwise None."""
    joblib = sys.modules.get("joblib")
    if joblib and "dask" in type(joblib.parallel.get_active_backend()[0]).__name__.lower():
        return joblib
    return None
