"""Curves that swing across a stretch of their variable where no row holds them."""

from typing import NamedTuple

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._common.text import listing
from pyspam._model.curves import Curve, factors_of
from pyspam._results.notes.fit_at_step import FitAtStep
from pyspam._results.notes.smooths import is_stretched

_GRID_POINTS = 200  # a gap too narrow to hold one of them is too narrow for a swing
# A swing must pass the curve's values at all rows by this share of the response's range. A true
# peak that falls between two rows passes them by less.
_LEAST_SWING = 0.15
# A mean cannot pass a response of 0 or 1. There the range ends this far beyond the fitted η: for
# a logit or a log, at odds or a mean 20 times as extreme as that of any row.
_MARGIN_AT_A_BOUND = 3.0


class _Range(NamedTuple):
    low: float
    high: float

    def excess(self, values: Floats) -> Floats:
        """Return how far each value lies outside, which is negative inside."""
        return np.maximum(self.low - values, values - self.high)


def swings_across_gaps(fit: FitAtStep) -> list[str]:
    """Name the curves that, in a gap, take an average row outside the response's range."""
    curves = {k: fit.fitted.curve(k, fit.step) for k in fit.active if _has_curves(fit, k)}
    if not curves:
        return []
    allowed = _allowed_effects(fit)
    swings = []
    for k, curve in curves.items():
        gap = _gap_with_a_swing(fit, curve, allowed)
        if gap is not None:
            swings.append(f"{fit.terms[k].label} between {gap.low:.6g} and {gap.high:.6g}")
    if not swings:
        return []
    return [
        "The curve swings far beyond the data across a gap with no rows, so predictions there "
        f"mean nothing: {listing(swings)}. Use a lower df, or for a smooth without by= use "
        "bs='ps', which crosses a gap in a straight line."
    ]


def _has_curves(fit: FitAtStep, k: int) -> bool:
    """Return whether a term is one curve, or one for each level, without a note on an outlier."""
    curve = fit.estimates.predictor.curves[k]
    if fit.terms[k].kind == "varying":
        return bool(factors_of(curve.pieces[0].basis))
    return fit.terms[k].kind == "smooth" and not is_stretched(curve)


def _allowed_effects(fit: FitAtStep) -> _Range:
    """Return the values of a centred term that keep an average row within the response's range."""
    sample = fit.sample
    offset = np.average(sample.offset, weights=sample.weights)
    average_eta = fit.estimates.predictor.intercept[fit.step] + offset
    ends = _ends_of_the_response(fit)
    return _Range(min(ends) - average_eta, max(ends) - average_eta)


def _ends_of_the_response(fit: FitAtStep) -> list[float]:
    """Return the η of the least and the largest response."""
    if fit.family.has_risk_sets:  # no response has a hazard of its own
        eta = fit.subsample_eta
        return [eta.min() - _MARGIN_AT_A_BOUND, eta.max() + _MARGIN_AT_A_BOUND]
    link = fit.family.link
    sample = fit.sample
    responses = (sample.y.min(), sample.y.max())
    ends = [link.eta(y) for y in responses]
    for side, y in enumerate(responses):
        if y in fit.family.mean_bounds:
            is_upper = ends[side] > ends[1 - side]
            if is_upper:
                ends[side] = fit.subsample_eta.max() + _MARGIN_AT_A_BOUND
            else:
                ends[side] = fit.subsample_eta.min() - _MARGIN_AT_A_BOUND
    return ends


def _gap_with_a_swing(fit: FitAtStep, curve: Curve, allowed: _Range) -> _Range | None:
    x = fit.sample.x[curve.variables[0]]
    if len(curve.variables) == 1:
        return _gap_in_one_curve(curve, x, None, allowed)
    by = fit.sample.x[curve.variables[1]]
    for level in np.unique(by):
        gap = _gap_in_one_curve(curve, x[by == level], level, allowed)
        if gap is not None:
            return gap
    return None


def _gap_in_one_curve(
    curve: Curve, x: Floats, level: float | None, allowed: _Range
) -> _Range | None:
    """Return the neighbouring values of `x` between which the curve swings furthest, if it does."""
    x = x[~np.isnan(x)]
    if not len(x):
        return None
    grid = np.linspace(x.min(), x.max(), _GRID_POINTS)
    on_grid = _values(curve, grid, level)
    is_outside = allowed.excess(on_grid) > 0.0
    if not is_outside.any():
        return None

    distinct = np.unique(x)
    at_rows = _values(curve, distinct, level)
    beyond_rows = _Range(at_rows.min(), at_rows.max()).excess(on_grid)
    swing = np.where(is_outside, beyond_rows, 0.0)
    if swing.max() <= _LEAST_SWING * (allowed.high - allowed.low):
        return None
    above = np.searchsorted(distinct, grid[swing.argmax()])
    return _Range(distinct[above - 1], distinct[above])


def _values(curve: Curve, x: Floats, level: float | None) -> Floats:
    variables = [x] if level is None else [x, np.full(len(x), level)]
    return curve.values(np.array(variables))[:, 0]
