"""Losses on held-out rows: cross-validation, and a validation set."""

import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._common.terms import Sample, Term
from pyspam._common.threads import Threads
from pyspam._design.design import Design
from pyspam._fit.path import Tracer
from pyspam._fit.solver.point import RowLikelihood
from pyspam._model.curves import Predictor
from pyspam._model.settings import Settings

Split = tuple[Ints, Ints]  # the rows to fit, and the rows to score


def sum_losses(predictor: Predictor, sample: Sample, settings: Settings) -> Floats:
    """Return the sums of weight, deviance and misclassified weight, as (3, steps)."""
    family, sums = settings.family, np.zeros((3, len(predictor.intercept)))
    for part in predictor.chunks(len(sample.y)):
        y, weights = sample.y[part, None], sample.weights[part]
        link = predictor.eta(sample.x[:, part], settings.linear_tails) + sample.offset[part, None]
        sums[0] += weights.sum()
        sums[1] += np.einsum("i,ik", weights, family.unit_loss(y, link) + family.unit_saturated(y))
        if family.name == "binomial":
            sums[2] += np.einsum("i,ik", weights, np.where(link > 0.0, 1.0 - y, y))
    return sums


def mean_losses(name: str, sums: Floats, settings: Settings) -> dict[str, Floats]:
    """Return the path's columns for the sums of `sum_losses`."""
    columns = {name: sums[1] / sums[0]}
    if settings.family.name == "binomial":
        columns[f"{name}_misclass"] = sums[2] / sums[0]
    return columns


class CrossValidation:
    """Fits each fold from scratch: knots, bandwidths and centres included."""

    def __init__(
        self, terms: Sequence[Term], sample: Sample, settings: Settings, splits: list[Split]
    ) -> None:
        self._score = partial(_score_fold, terms, sample, settings)
        self._settings, self.splits, self._cells = settings, splits, len(sample.y) * len(terms)

    def __call__(
        self, lams: Sequence[float], threads: Threads, beside: Callable[[], None]
    ) -> dict[str, Floats]:
        """Return the columns at these values of λ. `beside` is run while the folds are."""
        if joblib := _joblib_on_a_cluster():
            found = joblib.Parallel()(joblib.delayed(self._score)(s, lams) for s in self.splits)
            beside()
        else:
            own = Threads(1, threads.progress)
            tasks = [partial(self._score, split, lams, own) for split in self.splits]
            found = threads.run([beside, *tasks], self._cells)[1:]
        sums = np.array([each for each, _ in found])
        columns = mean_losses("cv", sums.sum(axis=0), self._settings)
        share = sums[:, 0] / sums[:, 0].sum(axis=0)
        with np.errstate(over="ignore"):
            variance = (share * (sums[:, 1] / sums[:, 0] - columns["cv"]) ** 2).sum(axis=0)
        se, converged = np.sqrt(variance / (len(sums) - 1)), np.all([ok for _, ok in found], axis=0)
        return {"cv": columns["cv"], "cv_se": se, **columns, "converged": converged}


def _score_fold(
    terms: Sequence[Term],
    sample: Sample,
    settings: Settings,
    split: Split,
    lams: Sequence[float],
    threads: Threads | None = None,
) -> tuple[Floats, list[bool]]:
    train = sample.take(split[0])
    design = Design(terms, train, threads or Threads())
    tracer = Tracer(RowLikelihood(design, train, settings.family), terms, settings)
    for lam in lams:
        tracer.solve(lam)
    sums = sum_losses(tracer.predictor(), sample.take(split[1]), settings)
    return sums, [step.converged for step in tracer.steps]


def _joblib_on_a_cluster() -> Any:
    """Return joblib if the user has chosen its Dask back end."""
    joblib = sys.modules.get("joblib")
    if joblib and "dask" in type(joblib.parallel.get_active_backend()[0]).__name__.lower():
        return joblib
    return None
