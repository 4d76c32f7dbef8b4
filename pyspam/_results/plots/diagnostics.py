"""Residual plots, as in mgcv's `gam.check`, and their like for survival times and for classes."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from pyspam._common.arrays import Floats
from pyspam._common.terms import Sample
from pyspam._model.families import Family
from pyspam._model.risk_sets import RiskSets
from pyspam._results.model import FittedModel
from pyspam._results.plots.canvas import (
    ACCENT,
    GREY,
    INK,
    SMALL_FONT,
    draw_legend,
    literal,
    new_figure,
    thinned,
)
from pyspam._results.prediction import fitted_eta
from pyspam._results.residuals import quantile_residuals, residual_values

_SIZE = (7, 5.4)  # inches
_CLASSES_SIZE = (7.6, 3.4)
_CLASS_WIDTH = 14  # characters
_MOST_BARS = 40  # of the histogram, which otherwise has √n
_MEAN_BINS = 15  # a cloud of zeros and ones shows nothing until it is averaged
_DOTS: dict[str, Any] = {"s": 6, "c": INK, "alpha": 0.5, "linewidths": 0}
_BIN_MEANS: dict[str, Any] = {
    "marker": "o",
    "lw": 1,
    "c": ACCENT,
    "ms": 3,
    "label": "means of bins",
}


class _Residuals(NamedTuple):
    """Residuals, their name, and whether they should be standard normal and not just normal."""

    values: Floats
    name: str
    are_standard: bool


def plot_diagnostics(fitted: FittedModel, step: int) -> Figure:
    """Draw what `SpamResults.plot_diagnostics` describes."""
    all_rows = fitted.require_rows("plot_diagnostics()", "Fit a pandas frame.").sample
    sample = all_rows.weighted()
    family = fitted.settings.family.for_rows(sample)
    all_eta = fitted_eta(fitted, step)
    eta = all_eta[all_rows.weights > 0.0]
    mean = family.mean(eta)
    if family.n_curves > 1:
        return _plot_classes(sample, mean, fitted.spec.classes or ())
    residuals = _residuals(fitted, family, all_rows, all_eta)
    with new_figure(_SIZE) as figure:
        panels = figure.subplots(2, 2)
        _draw_against_eta(panels[0, 1], residuals, eta)
        if family.has_risk_sets:
            _draw_cox_snell(panels[0, 0], sample, mean)
            _draw_schoenfeld(panels[1, 0], sample, eta)
            _draw_events(panels[1, 1], sample, mean, eta)
        else:
            _draw_normal_quantiles(panels[0, 0], residuals)
            _draw_histogram(panels[1, 0], residuals)
            _draw_response(panels[1, 1], sample.y, mean, sample.weights)
            panels[1, 1].set_ylabel(literal(fitted.spec.response))
    return figure


def _residuals(fitted: FittedModel, family: Family, all_rows: Sample, eta: Floats) -> _Residuals:
    """Return quantile residuals if there are any, and deviance residuals are not normal."""
    is_fitted = all_rows.weights > 0.0
    if not (family.profiles_dispersion and (fitted.noise is None or fitted.noise.is_plain)):
        values = quantile_residuals(fitted, eta)
        if values is not None:
            return _Residuals(values[is_fitted], "quantile residual", are_standard=True)
    values = residual_values("deviance", family, all_rows.weighted(), eta[is_fitted])
    return _Residuals(values, "deviance residual", are_standard=False)


def _draw_key(ax: Axes) -> None:
    """Put the key above the panel, where it cannot be taken for data."""
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), frameon=False, borderaxespad=0)


def _bin_means(values: Floats, by: Floats, weights: Floats) -> list[float]:
    """Return the means of `values` in bins of equal size, in the order of `by`."""
    bins = np.array_split(np.argsort(by, kind="stable"), min(_MEAN_BINS, len(by)))
    return [np.average(values[rows], weights=weights[rows]) for rows in bins]


def _draw_diagonal(ax: Axes, values: Any) -> None:
    ends = [np.min(values), np.max(values)]
    ax.plot(ends, ends, color=GREY, lw=1)


def _draw_normal_quantiles(ax: Axes, residuals: _Residuals) -> None:
    values = residuals.values
    ordered = np.sort(values[thinned(len(values))])
    normal = ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
    ax.scatter(normal, ordered, **_DOTS)
    ends = normal[[0, -1]]
    expected = ends if residuals.are_standard else values.mean() + values.std() * ends
    ax.plot(ends, expected, color=GREY, lw=1)
    ax.set(xlabel="normal quantile", ylabel=residuals.name)


def _draw_against_eta(ax: Axes, residuals: _Residuals, eta: Floats) -> None:
    drawn = thinned(len(eta))
    ax.scatter(eta[drawn], residuals.values[drawn], **_DOTS)
    ax.axhline(0.0, color=GREY, lw=1)
    ax.set(xlabel="linear predictor", ylabel=residuals.name)


def _draw_histogram(ax: Axes, residuals: _Residuals) -> None:
    n_bars = min(math.isqrt(len(residuals.values)) + 1, _MOST_BARS)
    ax.hist(residuals.values, bins=n_bars, color=INK, alpha=0.7)
    ax.set(xlabel=residuals.name, ylabel="rows")


def _draw_response(ax: Axes, y: Floats, mean: Floats, weights: Floats) -> None:
    """Draw the response against its fitted mean, and the averages of both in bins of equal size."""
    drawn = thinned(len(y))
    ax.scatter(mean[drawn], y[drawn], **_DOTS)
    _draw_diagonal(ax, mean)
    ax.plot(_bin_means(mean, mean, weights), _bin_means(y, mean, weights), **_BIN_MEANS)
    _draw_key(ax)
    ax.set_xlabel("fitted value")


# Survival times


def _draw_cox_snell(ax: Axes, sample: Sample, mean: Floats) -> None:
    """If the model holds, the rows' cumulative hazards are censored times with a hazard of 1."""
    as_times = replace(sample, start=None, time=mean, stratum=np.zeros(len(mean)))
    baseline = RiskSets(as_times).baselines(np.zeros(len(mean)))[0]
    ax.step(baseline.times, np.exp(baseline.log_hazard), where="post", color=INK)
    _draw_diagonal(ax, np.append(baseline.times, 0.0))
    ax.set(xlabel="Cox–Snell residual", ylabel="its cumulative hazard")


def _draw_schoenfeld(ax: Axes, sample: Sample, eta: Floats) -> None:
    """If hazards are proportional, these residuals have no trend in time."""
    assert sample.time is not None
    is_event = sample.y > 0.0
    risk_sets = RiskSets(sample)
    residuals = risk_sets.schoenfeld_residuals(risk_sets.hazards(sample.weights, eta), eta)[
        is_event
    ]
    times = sample.time[is_event]
    weights = sample.weights[is_event]
    drawn = thinned(len(times))
    ax.scatter(times[drawn], residuals[drawn], **_DOTS)
    ax.axhline(0.0, color=GREY, lw=1)
    ax.plot(_bin_means(times, times, weights), _bin_means(residuals, times, weights), **_BIN_MEANS)
    _draw_key(ax)
    ax.set(xlabel="time of the event", ylabel="Schoenfeld residual of η")


def _draw_events(ax: Axes, sample: Sample, mean: Floats, eta: Floats) -> None:
    expected = _bin_means(mean, eta, sample.weights)
    _draw_diagonal(ax, expected)
    ax.plot(expected, _bin_means(sample.y, eta, sample.weights), "o", c=ACCENT, ms=4)
    ax.set(xlabel="expected events a row, in bins of η", ylabel="observed events a row")


# Several classes


def _plot_classes(sample: Sample, mean: Floats, classes: tuple[Any, ...]) -> Figure:
    names = [str(label) for label in classes]
    with new_figure(_CLASSES_SIZE) as figure:
        left, right = figure.subplots(1, 2)
        _draw_calibration(left, sample, mean, names)
        _draw_confusion(right, sample, mean, names)
    return figure


def _draw_calibration(ax: Axes, sample: Sample, mean: Floats, names: list[str]) -> None:
    _draw_diagonal(ax, [0.0, 1.0])
    points: list[Any] = []
    for code, chance in enumerate(mean.T):
        expected = _bin_means(chance, chance, sample.weights)
        observed = _bin_means(1.0 * (sample.y == code), chance, sample.weights)
        points += ax.plot(expected, observed, "o", color=f"C{code}", ms=4)
    draw_legend(ax, points, names)
    ax.set(xlabel="fitted probability, in bins", ylabel="observed share")


def _draw_confusion(ax: Axes, sample: Sample, mean: Floats, names: list[str]) -> None:
    """Shade the share of each observed class that is likeliest to be in each class."""
    totals = np.zeros((len(names), len(names)))
    np.add.at(totals, (sample.y.astype(np.intp), mean.argmax(axis=1)), sample.weights)
    shares = totals / totals.sum(axis=1, keepdims=True)
    image = ax.imshow(shares, cmap="Blues", vmin=0.0, vmax=1.0)
    ax.figure.colorbar(image, ax=ax, label="share of the observed class", shrink=0.8)
    labels = [literal(name, _CLASS_WIDTH) for name in names]
    ax.set_xticks(range(len(names)), labels, rotation=90, size=SMALL_FONT)
    ax.set_yticks(range(len(names)), labels, size=SMALL_FONT)
    ax.set(xlabel="likeliest class", ylabel="observed class")
