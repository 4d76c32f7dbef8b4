"""The figure of the selected terms, with a panel for each."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pyspam._common.arrays import Floats
from pyspam._common.errors import SpamError
from pyspam._results.labels import terms_named
from pyspam._results.model import FittedModel
from pyspam._results.plots.canvas import SMALL_FONT, figure_of, literal, new_figure, one_panel
from pyspam._results.plots.curve_panel import draw_curves
from pyspam._results.plots.level_panel import draw_levels
from pyspam._results.plots.random_panel import RandomView, draw_random, random_views
from pyspam._results.plots.shared_scale import share_vertical_scale
from pyspam._results.plots.surface_panel import draw_surface
from pyspam._results.plots.term_view import TermView
from pyspam._results.prediction import fitted_eta
from pyspam._results.residuals import partial_residual_parts

View = TermView | RandomView

# In inches. Four panels fill the width of a notebook.
_SINGLE_PANEL = (4.2, 3.2)
_PANEL_WIDTH = 2.7
_PANEL_HEIGHT = 2.3
_MOST_COLUMNS = 4
_MOST_IN_ONE_ROW = 3  # more panels than this are laid out as a square
_LONG_LABEL = 20  # characters; a longer one needs a small font to fit beside its panel


def plot_terms(
    fitted: FittedModel,
    step: int,
    terms: str | Sequence[str] | None,
    residuals: bool,
    rug: bool,
    level: float,
    sharey: bool,
    max_terms: int,
    ax: Any,
) -> Figure:
    """Draw what `SpamResults.plot` describes."""
    if terms is None:
        chosen = _largest_terms(fitted, step)[:max_terms]
    else:
        chosen = _named_terms(fitted, step, terms)
    working = _working_residuals(fitted, step) if residuals else None
    if ax is not None and len(chosen) > 1:
        label = fitted.spec.terms[chosen[0]].label
        raise SpamError(f"ax= takes one term, not {len(chosen)}. Name it: plot({label!r}, ax=ax).")

    n_selected = len(fitted.selected(step))
    title = None
    if terms is None and len(chosen) < n_selected:
        title = f"The {len(chosen)} largest of {n_selected:,} selected terms"
    views: list[View] = []
    for position in chosen:
        term = fitted.spec.terms[position]
        if term.kind == "random":
            views += random_views(fitted, position, level)
        else:
            views += _panels_of(TermView(fitted, step, position, level, working))
        if ax is not None and len(views) > 1:
            part = "effect" if term.kind == "random" else "class"
            raise SpamError(f"{term.label} needs a panel for each {part}. Leave out ax=.")
    if len(views) > 1:
        return _draw_several(views, rug, sharey, title)
    with one_panel(ax, _SINGLE_PANEL) as panel:
        if views:
            _draw_term(panel, views[0], rug)
        else:
            panel.text(0.5, 0.5, "No term is selected", ha="center", transform=panel.transAxes)
            panel.set_axis_off()
        if title:
            figure_of(panel).suptitle(title)
    return figure_of(panel)


def _panels_of(view: TermView) -> list[TermView]:
    """Return the view, or one for each class if it is a surface, which cannot share a panel."""
    is_surface = len(view.numeric) > 1 and not view.is_slope
    return view.of_each_class() if is_surface else [view]


def _largest_terms(fitted: FittedModel, step: int) -> list[int]:
    """Return the positions of the selected terms, largest norm first."""
    norms = dict(zip(fitted.entered, fitted.estimates.norms[step], strict=True))
    return sorted(fitted.selected(step), key=lambda position: -norms[position])


def _named_terms(fitted: FittedModel, step: int, wanted: Any) -> list[int]:
    """Return the positions of the terms with these labels, or with this one."""
    labels = [wanted] if isinstance(wanted, str) or not np.iterable(wanted) else list(wanted)
    selected = fitted.selected(step)
    return [k for label in labels for k in terms_named(label, fitted.spec.terms, selected)]


def _working_residuals(fitted: FittedModel, step: int) -> Floats:
    rows = fitted.require_rows("residuals=True", "Leave it out.")
    family = fitted.settings.family
    if family.n_curves > 1:
        raise SpamError(
            f"residuals=True is not supported for family={family.name!r}. Use plot_diagnostics()."
        )
    eta = fitted_eta(fitted, step)
    return partial_residual_parts(family.for_rows(rows.sample), rows.sample, eta)


def _draw_several(views: list[View], rug: bool, sharey: bool, title: str | None) -> Figure:
    n_columns = len(views)
    if n_columns > _MOST_IN_ONE_ROW:
        n_columns = min(math.ceil(math.sqrt(len(views))), _MOST_COLUMNS)
    n_rows = math.ceil(len(views) / n_columns)
    with new_figure((_PANEL_WIDTH * n_columns, _PANEL_HEIGHT * n_rows)) as figure:
        panels = [figure.add_subplot(n_rows, n_columns, k + 1) for k in range(len(views))]
        on_scale_of_eta = {}
        for panel, view in zip(panels, views, strict=True):
            _draw_term(panel, view, rug)
            # The vertical axis of the others is a variable or a slope.
            if isinstance(view, TermView) and len(view.numeric) < 2:
                on_scale_of_eta[panel] = view
        if sharey and len(on_scale_of_eta) > 1:
            share_vertical_scale(on_scale_of_eta)
        if title:
            figure.suptitle(title)
    return figure


def _draw_term(ax: Axes, view: View, rug: bool) -> None:
    label = view.label if isinstance(view, RandomView) else view.term.label
    ax.set_ylabel(literal(label), size=SMALL_FONT if len(label) > _LONG_LABEL else None)
    if isinstance(view, RandomView):
        draw_random(ax, view)
    elif not view.numeric:
        draw_levels(ax, view)
    elif len(view.numeric) == 1 or view.is_slope:
        draw_curves(ax, view, rug)
    else:
        draw_surface(ax, view, rug)
