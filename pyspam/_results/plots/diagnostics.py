"""Residual plots, as in mgcv's `gam.check`."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from pyspam._common.arrays import Floats
from pyspam._results.model import FittedModel
from pyspam._results.plots.canvas import ACCENT, GREY, INK, literal, new_figure, thinned
from pyspam._results.prediction import predict

_SIZE = (7, 5.4)  # inches
_MOST_BARS = 40  # of the histogram, which otherwise has √n
_MEAN_BINS = 15  # a cloud of zeros and ones shows nothing until it is averaged
_DOTS: dict[str, Any] = {"s": 6, "c": INK, "alpha": 0.5, "linewidths": 0}


def plot_diagnostics(fitted: FittedModel, step: int) -> Figure:
    """Draw what `SpamResults.plot_diagnostics` describes."""
    sample = fitted.require_rows("plot_diagnostics()", "Fit a pandas frame.").sample
    family = fitted.settings.family
    used = sample.weights > 0.0
    y = sample.y[used]
    weights = sample.weights[used]
    eta = predict(fitted, step, None, "link", None, "raise").to_numpy()[used]
    mean = family.link.mean(eta)
    deviances = np.maximum(weights * family.unit_deviance(y, eta), 0.0)  # rounding can pass zero
    residuals = np.sign(y - mean) * np.sqrt(deviances)
    with new_figure(_SIZE) as figure:
        panels = figure.subplots(2, 2)
        _draw_normal_quantiles(panels[0, 0], residuals)
        _draw_against_eta(panels[0, 1], residuals, eta)
        _draw_histogram(panels[1, 0], residuals)
        _draw_response(panels[1, 1], y, mean, weights)
        panels[1, 1].set_ylabel(literal(fitted.spec.response))
    return figure


def _draw_normal_quantiles(ax: Axes, residuals: Floats) -> None:
    ordered = np.sort(residuals[thinned(len(residuals))])
    normal = ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
    ax.scatter(normal, ordered, **_DOTS)
    ends = normal[[0, -1]]
    ax.plot(ends, residuals.mean() + residuals.std() * ends, color=GREY, lw=1)
    ax.set(xlabel="normal quantile", ylabel="deviance residual")


def _draw_against_eta(ax: Axes, residuals: Floats, eta: Floats) -> None:
    drawn = thinned(len(eta))
    ax.scatter(eta[drawn], residuals[drawn], **_DOTS)
    ax.axhline(0.0, color=GREY, lw=1)
    ax.set(xlabel="linear predictor", ylabel="deviance residual")


def _draw_histogram(ax: Axes, residuals: Floats) -> None:
    n_bars = min(math.isqrt(len(residuals)) + 1, _MOST_BARS)
    ax.hist(residuals, bins=n_bars, color=INK, alpha=0.7)
    ax.set(xlabel="deviance residual", ylabel="rows")


def _draw_response(ax: Axes, y: Floats, mean: Floats, weights: Floats) -> None:
    """Draw the response against its fitted mean, and the averages of both in bins of equal size."""
    drawn = thinned(len(y))
    ax.scatter(mean[drawn], y[drawn], **_DOTS)
    ends = [mean.min(), mean.max()]
    ax.plot(ends, ends, color=GREY, lw=1)
    bins = np.array_split(np.argsort(mean), min(_MEAN_BINS, len(y)))
    expected = [np.average(mean[rows], weights=weights[rows]) for rows in bins]
    observed = [np.average(y[rows], weights=weights[rows]) for rows in bins]
    ax.plot(expected, observed, "o", color=ACCENT, ms=4, label="mean of a bin")
    ax.legend(frameon=False)
    ax.set_xlabel("fitted value")
