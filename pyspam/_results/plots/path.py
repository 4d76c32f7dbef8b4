"""Figures of the whole path: the terms' norms, and a criterion."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.optimize import isotonic_regression

from pyspam._common.arrays import Floats, Ints
from pyspam._common.validation import require_choice
from pyspam._results.model import CRITERION_NAMES, FittedModel
from pyspam._results.plots.canvas import ACCENT, GREY, INK, figure_of, literal, one_panel

_POINTS_PER_INCH = 72
_LABEL_HEIGHT = 11.0  # points
_LABEL_WIDTH = 24  # characters
_LAYOUT_SHRINKAGE = 0.85  # the layout is settled last, and may leave the axes only this tall
_MARGIN = 0.05  # of the height that is drawn

# An axis of λ has a tick at each power of ten if it spans many, and at each digit if it spans few.
_MANY_DECADES = 3
_FEW_DECADES = 0.6


def plot_path(fitted: FittedModel, step: int, x: str, labels: int, ax: Any) -> Figure:
    """Draw what `SpamResults.plot_path` describes."""
    require_choice("x", x, ("norm", "lam"))
    norms = fitted.path.norms
    lam = fitted.path.table["lam"]
    total = norms.sum(axis=1)
    along = lam if x == "lam" else total / (total.max() or 1.0)
    marker = "o" if len(lam) == 1 else ""  # a line of one point is invisible
    top = (1.0 + _MARGIN) * norms.max(initial=0.0) or 1.0
    with one_panel(ax) as panel:
        # Terms rank by their norm at this step, and then by that at the last.
        ranked = np.lexsort((-norms[-1], -norms[step]))
        named = ranked[: min(labels, int(_height_in_labels(panel)))]
        panel.plot(along, np.delete(norms, named, axis=1), color="0.8", lw=0.7, marker=marker)
        panel.axvline(along[step], color="k", ls="--", lw=0.8)
        panel.set_ylim(0.0, top)
        panel.margins(x=0)

        colours = {column: f"C{rank}" for rank, column in enumerate(named)}
        upwards: Ints = named[np.argsort(norms[-1, named])]
        line_ends = norms[-1, upwards] / top
        heights = _spaced(line_ends, gap=1.0 / _height_in_labels(panel))
        for column, line_end, height in zip(upwards, line_ends, heights, strict=True):
            panel.plot(along, norms[:, column], color=colours[column], lw=1.5, marker=marker)
            label = fitted.spec.terms[fitted.entered[column]].label
            _name_line(panel, label, line_end, height, colours[column])

        if x == "lam":
            _label_lambda_axis(panel, lam)
        else:
            panel.set_xlabel("sum of norms, over its maximum")
        panel.set_ylabel("norm of each term")
    return figure_of(panel)


def plot_criterion(fitted: FittedModel, step: int, criterion: str | None, ax: Any) -> Figure:
    """Draw what `SpamResults.plot_criterion` describes."""
    if criterion is None:
        criterion = fitted.settings.select
    scores = fitted.criterion_values(criterion)
    name = criterion.removesuffix("1se")
    table = fitted.path.table
    lam = table["lam"]
    finite = np.isfinite(scores)
    n_terms = int(table["n_terms"][step])
    noun = "term" if n_terms == 1 else "terms"
    label = f"λ = {lam[step]:.3g}: {n_terms:,} {noun}"
    with one_panel(ax) as panel:
        if name == "cv":
            errors = table["cv_se"][finite]
            panel.errorbar(lam[finite], scores[finite], errors, fmt="none", ecolor=GREY, lw=0.8)
        panel.plot(lam[finite], scores[finite], "o-", color=INK, ms=2.5, lw=1)
        panel.axvline(lam[step], color=ACCENT, ls="--", lw=1, label=label)
        if finite[0]:
            _cut_off_soaring_scores(panel, scores, step)
        panel.legend(frameon=False)
        _label_lambda_axis(panel, lam)
        panel.set_ylabel(CRITERION_NAMES[name])
    return figure_of(panel)


def _height_in_labels(ax: Axes) -> float:
    """Return how many labels fit above one another beside the axes."""
    points = _POINTS_PER_INCH * ax.bbox.height / figure_of(ax).dpi
    return _LAYOUT_SHRINKAGE * points / _LABEL_HEIGHT


def _spaced(wanted: Floats, gap: float) -> Floats:
    """Return heights in [0, 1] near the sorted `wanted` ones, and at least `gap` apart.

    Once the gaps below each are taken off, the heights need only be in order. So the nearest ones
    are an isotonic regression.
    """
    if not len(wanted):
        return wanted
    gaps_below = gap * np.arange(len(wanted))
    packed = isotonic_regression(wanted - gaps_below).x
    return np.clip(packed, gap / 2, 1 - gap / 2 - gaps_below[-1]) + gaps_below


def _name_line(ax: Axes, label: str, line_end: float, height: float, colour: str) -> None:
    """Write a label to the right of the axes, joined to its line. Heights run from 0 to 1."""
    name = literal(label, _LABEL_WIDTH)
    ax.text(1.04, height, name, transform=ax.transAxes, color=colour, va="center", size=8)
    ax.plot(
        [1.0, 1.03], [line_end, height], transform=ax.transAxes, color=colour, lw=0.5, clip_on=False
    )


def _cut_off_soaring_scores(ax: Axes, scores: Floats, step: int) -> None:
    """Near saturation a criterion can soar, which would flatten the part that matters.

    The axis ends twice as far above the first score as the least lies below it.
    """
    finite_scores = scores[np.isfinite(scores)]
    least = finite_scores.min()
    headroom = 2 * (scores[0] - least)
    top = scores[0] + headroom
    if headroom > 0.0 and finite_scores.max() > top:
        if np.isfinite(scores[step]):
            top = max(top, scores[step])
        ax.set_ylim(least - _MARGIN * headroom, top)


def _label_lambda_axis(ax: Axes, lam: Floats) -> None:
    """Put λ on a log scale that falls to the right, and that turns linear to reach a zero."""
    if lam[-1] > 0.0:
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=_tick_digits(lam)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    elif len(lam) > 1:
        ax.set_xscale("symlog", linthresh=lam[-2])
    ax.xaxis.set_inverted(True)
    ax.set_xlabel("λ")


def _tick_digits(lam: Floats) -> list[int]:
    """Return the multiples of each power of ten that get a tick."""
    decades = np.log10(lam[0] / lam[-1])
    if decades > _MANY_DECADES:
        return [1]
    if decades > _FEW_DECADES:
        return [1, 2, 5]
    return list(range(1, 10))
