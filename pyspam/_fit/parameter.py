"""The estimate of a family's own parameter, such as θ, which is the same at every step of a path.

It is the maximum likelihood estimate beside an unpenalised fit of some terms. Shrinkage would leave
signal in the residuals, and many terms would take noise out of them. So a short path first finds
the terms of least BIC, which depend a little on the parameter in turn.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from pyspam._common.arrays import Ints
from pyspam._common.terms import Term
from pyspam._design.bases import NO_BLOCKS
from pyspam._fit.likelihood import Coefficients, Likelihood
from pyspam._fit.path import PathBuilder
from pyspam._fit.solver.unpenalised import UnpenalisedSolver
from pyspam._model.families import Family
from pyspam._model.settings import Settings

Data = TypeVar("Data", bound=Likelihood)

_MOST_PILOTS = 3  # the terms seldom change after the second
_PILOT_RATIOS = 0.8 ** np.arange(40)  # of each λ to the largest
_PILOT_PATIENCE = 4  # steps past the least BIC
_PILOT_TOL = 1e-2  # only the set of terms is wanted
_MOST_DF_SHARE = 0.5  # of the rows: the rest must show the variance
_MOST_ROUNDS = 25  # of fitting and estimating in turn, which are nearly orthogonal
_SETTLED = 1e-6  # a relative change in the loss, which moves in step with the parameter


def estimate_for_path(data: Likelihood, terms: Sequence[Term], settings: Settings) -> Likelihood:
    """Return the data under its family's estimate. At λ = 0 alone, that is beside all the terms."""
    bases = data.design.bases
    if settings.lam is not None and not settings.lam.any():
        return estimate_beside(data, bases.largest(bases.all), settings)
    blocks = NO_BLOCKS
    data = estimate_beside(data, blocks, settings)
    for _ in range(_MOST_PILOTS):
        chosen = _blocks_of_least_bic(data, terms, settings)
        if np.array_equal(chosen, blocks):
            break
        blocks = chosen
        data = estimate_beside(data, blocks, settings)
    return data


def estimate_beside(data: Data, blocks: Ints, settings: Settings) -> Data:
    """Fit the blocks without a penalty and estimate the parameter in turn, until it settles."""
    last_loss = np.inf
    for _ in range(_MOST_ROUNDS):
        step = UnpenalisedSolver(data, settings.tol, settings.max_iter).solve(blocks)
        if abs(step.loss - last_loss) <= _SETTLED * abs(step.loss):
            break
        last_loss = step.loss
        fit = step.coefficients(data.design.bases.width)
        data = data.with_family(data.family.at_root(partial(_score, data, fit)))
    return data


def _score(data: Likelihood, fit: Coefficients, trial: Family) -> float:
    return data.sum_at(fit, trial.parameter_score)


def _blocks_of_least_bic(data: Likelihood, terms: Sequence[Term], settings: Settings) -> Ints:
    builder = PathBuilder(data, terms, replace(settings, relax=False, tol=_PILOT_TOL))
    builder.expect((_PILOT_RATIOS * builder.lam_max).tolist())
    best = 0
    for step, ratio in enumerate(_PILOT_RATIOS):
        data.design.threads.progress.advance(added=1)
        builder.add_step(ratio * builder.lam_max)
        if builder.df[-1] > _MOST_DF_SHARE * data.n:
            break
        best = int(np.argmin(builder.table()[0]["bic"]))
        if step - best >= _PILOT_PATIENCE:
            break
    return np.sort(data.design.bases.largest(builder.steps[best].blocks))
