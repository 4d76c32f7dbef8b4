"""Weights that a family without a dispersion takes for numbers of rows, although they are not.

If each row is one observation, such weights make the χ² of a useless term Σw²/Σw times too large.
"""

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._common.terms import Sample
from pyspam._model.distributions import are_whole
from pyspam._results.notes.fit_at_step import FitAtStep

# Values of that inflation: standard errors are half of what they should be, a fifth too small, and
# twice too large.
_WARNED_INFLATION = 4.0
_NOTED_INFLATION = 1.5
_NOTED_DEFLATION = 0.25
# Whole weights are taken for true counts if their mean is below this. So they are if the least is,
# and most rows share their variables with another, as the cells of a table do.
_SMALL_COUNT = 10.0


def far_too_large_weights(fit: FitAtStep) -> list[str]:
    """Say that weights such as those of a survey void the selection and the tests."""
    inflation = _inflation(fit)
    return [_sentence(fit, inflation)] if inflation >= _WARNED_INFLATION else []


def badly_scaled_weights(fit: FitAtStep) -> list[str]:
    """Note weights that are somewhat too large, or were scaled to a small total."""
    inflation = _inflation(fit)
    is_noted = inflation < _NOTED_DEFLATION or _NOTED_INFLATION <= inflation < _WARNED_INFLATION
    return [_sentence(fit, inflation)] if is_noted else []


def response_sizes(sample: Sample) -> Floats:
    """Return the trials or the exposure of which each response is the mean.

    The weights of a proportion or a rate are such sizes. Beside whole numbers they repeat rows.
    """
    if sample.trials is not None:
        return sample.trials
    return np.ones(len(sample.y)) if are_whole(sample.y) else sample.weights


def _inflation(fit: FitAtStep) -> float:
    """Return Σw²/Σw for the weights that repeat rows, or 1 if they seem to be true counts."""
    if fit.family.has_dispersion or not fit.fitted.spec.has_weights or fit.sandwich is not None:
        return 1.0
    sample = fit.sample
    repeats = sample.weights / response_sizes(sample)
    if (_are_counts(repeats) and repeats.mean() < _SMALL_COUNT) or is_table(sample, repeats):
        return 1.0
    return float(np.sum(repeats**2) / np.sum(repeats))


def _are_counts(repeats: Floats) -> bool:
    return are_whole(repeats) and bool(repeats.min() > 0.5)  # a tiny weight rounds to a whole 0


def is_table(sample: Sample, repeats: Floats) -> bool:
    """Return whether the rows are the cells of a table, and `repeats` their frequencies."""
    if not (_are_counts(repeats) and repeats.min() < _SMALL_COUNT and repeats.max() > 1.0):
        return False
    # With irrational multipliers, different rows of whole numbers seldom have the same sum.
    multipliers = np.sqrt(np.arange(2, len(sample.x) + 2))
    cells = np.zeros(len(sample.y))
    for multiplier, values in zip(multipliers, sample.x, strict=True):
        cells += multiplier * values
    _, counts = np.unique(cells, return_counts=True)
    return bool(2 * counts[counts > 1].sum() > len(cells))


def _sentence(fit: FitAtStep, inflation: float) -> str:
    harm = f"{np.sqrt(inflation):,.1f} times too small, and criteria keep too many terms"
    if inflation < 1.0:
        harm = f"{inflation**-0.5:,.1f} times too large, and criteria keep too few terms"
    return (
        f"Under family={fit.family.name!r} a weight counts as so many rows. If these are survey or "
        f"other relative weights, standard errors are about {harm}. Scale them to their effective "
        "number of rows, as in w * w.sum() / (w**2).sum()."
    )
