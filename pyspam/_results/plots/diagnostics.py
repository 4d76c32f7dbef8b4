"""Residual plots, as in mgcv's `gam.check`."""

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.figure import Figure
from scipy.special import ndtri

from pyspam._results.model import FittedModel
from pyspam._results.plots.canvas import ACCENT, GREY, INK, literal, styled, thinned
from pyspam._results.prediction import predict

_BINS = 15


@styled()
def plot_diagnostics(fitted: FittedModel, step: int) -> Figure:
    """Draw what `SpamResults.plot_diagnostics` describes."""
    sample = fitted.require_rows("plot_diagnostics()", "Fit a pandas frame.").sample
    family, used = fitted.settings.family, sample.weights > 0.0
    link = predict(fitted, step, None, "link", None, "raise").to_numpy()[used]
    y, weights, mean = sample.y[used], sample.weights[used], family.link.mean(link)
    deviance = np.maximum(weights * (family.unit_loss(y, link) + family.unit_saturated(y)), 0.0)
    residual, shown = np.sign(y - mean) * np.sqrt(deviance), thinned(len(y))
    figure, ((qq, against), (histogram, response)) = plt.subplots(2, 2, figsize=(7, 5.4))
    dots = {"s": 6, "c": INK, "alpha": 0.5, "linewidths": 0}

    ordered = np.sort(residual[shown])
    normal = ndtri((np.arange(len(ordered)) + 0.5) / len(ordered))
    qq.scatter(normal, ordered, **dots)
    ends = normal[[0, -1]]
    qq.plot(ends, residual.mean() + residual.std() * ends, color=GREY, lw=1)
    qq.set(xlabel="normal quantile", ylabel="deviance residual")

    against.scatter(link[shown], residual[shown], **dots)
    against.axhline(0.0, color=GREY, lw=1)
    against.set(xlabel="linear predictor", ylabel="deviance residual")

    histogram.hist(residual, bins=min(int(len(y) ** 0.5) + 1, 40), color=INK, alpha=0.7)
    histogram.set(xlabel="deviance residual", ylabel="rows")

    response.scatter(mean[shown], y[shown], **dots)
    response.plot(*[[mean.min(), mean.max()]] * 2, color=GREY, lw=1)
    bins = np.array_split(np.argsort(mean), min(_BINS, len(y)))
    averages = [[np.average(v[rows], weights=weights[rows]) for rows in bins] for v in (mean, y)]
    response.plot(*averages, "o", color=ACCENT, ms=4, label="mean of a bin")
    response.legend(frameon=False)
    response.set(xlabel="fitted value", ylabel=literal(fitted.spec.response))
    return figure
