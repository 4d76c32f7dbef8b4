"""Figures of the whole path: the terms' norms, and a criterion."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pyspam._common.arrays import Floats
from pyspam._common.validation import require_choice
from pyspam._results.model import CRITERION_NAMES, FittedModel
from pyspam._results.plots.canvas import ACCENT, GREY, INK, literal, one_panel, styled

_LINE = 11.0  # the height of a label, in points


def _lambda_axis(ax: Axes, lam: Floats) -> None:
    """Put λ on a log scale that falls to the right, with room for a zero."""
    if lam[-1] > 0.0:
        ax.set_xscale("log")
        decades = np.log10(lam[0] / lam[-1])
        steps = (1,) if decades > 3 else (1, 2, 5) if decades > 0.6 else range(1, 10)
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=list(steps)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    elif len(lam) > 1:
        ax.set_xscale("symlog", linthresh=lam[-2])
    ax.xaxis.set_inverted(True)
    ax.set_xlabel("λ")


def _spaced(wanted: Floats, gap: float) -> Floats:
    """Return positions in [0, 1] near the sorted `wanted` ones, and at least `gap` apart."""
    from scipy.optimize import isotonic_regression

    stair = gap * np.arange(len(wanted))
    return np.clip(isotonic_regression(wanted - stair).x, gap / 2, 1 - gap / 2 - stair[-1]) + stair


@styled()
def plot_path(fitted: FittedModel, step: int, x: str, labels: int, ax: Any) -> Figure:
    """Draw what `SpamResults.plot_path` describes."""
    require_choice("x", x, ("norm", "lam"))
    figure, ax = one_panel(ax)
    norms, lam = fitted.path.norms, fitted.path.table["lam"]
    total = norms.sum(axis=1)
    along = lam if x == "lam" else total / (total.max() or 1.0)
    height = 0.85 * 72 * ax.bbox.height / figure.dpi  # the layout may yet shrink the axes
    leading = np.lexsort((-norms[-1], -norms[step]))[: min(labels, int(height // _LINE))]
    marker = "o" if len(lam) == 1 else ""
    ax.plot(along, np.delete(norms, leading, axis=1), color="0.8", lw=0.7, marker=marker)
    ax.axvline(along[step], color="k", ls="--", lw=0.8)
    top = 1.05 * norms.max(initial=0.0) or 1.0
    ax.set_ylim(0.0, top)
    ax.margins(x=0)
    colours = {j: f"C{rank}" for rank, j in enumerate(leading)}
    rising = leading[np.argsort(norms[-1, leading])]
    places = _spaced(norms[-1, rising] / top, _LINE / height) if len(rising) else np.empty(0)
    for j, place in zip(rising, places, strict=True):
        ax.plot(along, norms[:, j], color=colours[j], lw=1.5, marker=marker)
        name = literal(fitted.spec.terms[fitted.entered[j]].label, 24)
        ax.text(1.04, place, name, transform=ax.transAxes, color=colours[j], va="center", size=8)
        leader = [1.0, 1.03], [norms[-1, j] / top, place]
        ax.plot(*leader, transform=ax.transAxes, color=colours[j], lw=0.5, clip_on=False)
    if x == "lam":
        _lambda_axis(ax, lam)
    else:
        ax.set_xlabel("sum of norms, over its maximum")
    ax.set_ylabel("norm of each term")
    return figure


@styled()
def plot_criterion(fitted: FittedModel, step: int, criterion: str | None, ax: Any) -> Figure:
    """Draw what `SpamResults.plot_criterion` describes."""
    criterion = fitted.settings.select if criterion is None else criterion
    scores, table = fitted.criterion_values(criterion), fitted.path.table
    name, lam, finite = criterion.removesuffix("1se"), table["lam"], np.isfinite(scores)
    figure, ax = one_panel(ax)
    if name == "cv":
        ax.errorbar(
            lam[finite], scores[finite], table["cv_se"][finite], fmt="none", ecolor=GREY, lw=0.8
        )
    ax.plot(lam[finite], scores[finite], "o-", color=INK, ms=2.5, lw=1)
    terms = int(table["n_terms"][step])
    label = f"λ = {lam[step]:.3g}: {terms:,} term{'s' * (terms != 1)}"
    ax.axvline(lam[step], color=ACCENT, ls="--", lw=1, label=label)
    # Near saturation a criterion can soar, which would flatten the part that matters.
    if (
        finite[0]
        and scores[finite].max() > (top := 3 * scores[0] - 2 * scores[finite].min()) > scores[0]
    ):
        ax.set_ylim(
            scores[finite].min() - 0.05 * (top - scores[0]), max(top, scores[step] * finite[step])
        )
    ax.legend(frameon=False)
    _lambda_axis(ax, lam)
    ax.set_ylabel(CRITERION_NAMES[name])
    return figure
