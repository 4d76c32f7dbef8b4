"""The figure of the selected terms, with a panel for each."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pyspam._common.arrays import Floats
from pyspam._common.errors import SpamError
from pyspam._results.discoveries import joint_sets
from pyspam._results.labels import terms_named
from pyspam._results.model import FittedModel
from pyspam._results.plots.canvas import SMALL_FONT, figure_of, literal, new_figure, one_panel
from pyspam._results.plots.curve_panel import draw_curves
from pyspam._results.plots.joint_panel import JointView, draw_joint
from pyspam._results.plots.level_panel import draw_levels
from pyspam._results.plots.random_panel import RandomView, draw_random, random_views
from pyspam._results.plots.shared_scale import share_vertical_scale
from pyspam._results.plots.surface_panel import draw_surface
from pyspam._results.plots.term_view import TermView
from pyspam._results.prediction import fitted_eta
from pyspam._results.residuals import partial_residual_parts

View = TermView | RandomView | JointView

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
    terms: Any,
    residuals: bool,
    rug: bool,
    level: float,
    sharey: bool,
    max_terms: int,
    ax: Any,
) -> Figure:
    """Draw what `SpamResults.plot` describes."""
    every = _largest_first(fitted, step) if terms is None else _named_terms(fitted, step, terms)
    chosen = every[:max_terms] if terms is None else every
    working = _working_residuals(fitted, step) if residuals else None
    if ax is not None and len(chosen) > 1:
        label = fitted.spec.terms[chosen[0][0]].label
        raise SpamError(f"ax= takes one term, not {len(chosen)}. Name it: plot({label!r}, ax=ax).")

    title = None
    if len(chosen) < len(every):
        title = f"The {len(chosen)} largest of {len(every):,} selected terms"
    views: list[View] = []
    for position, *others in chosen:
        term = fitted.spec.terms[position]
        if others:
            views.append(JointView(fitted, (position, *others), level))
        elif term.kind == "random":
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


def _largest_first(fitted: FittedModel, step: int) -> list[tuple[int, ...]]:
    """Return the positions of the selected terms. A set that has rows takes its members' place."""
    norms = dict(zip(fitted.entered, fitted.estimates.norms[step], strict=True))
    has_rows = fitted.rows is not None or fitted.survey is not None
    sets = [each.terms for each in joint_sets(fitted)] if has_rows else []
    members = {k for each in sets for k in each}
    singles = [(k,) for k in fitted.selected(step) if k not in members]
    return sorted([*singles, *sets], key=lambda own: -sum(norms[k] for k in own))


def _named_terms(fitted: FittedModel, step: int, wanted: Any) -> list[tuple[int, ...]]:
    """Return the positions of the terms with these labels. A tuple among them is one set."""
    terms = fitted.spec.terms
    selected = fitted.selected(step)
    items = [wanted] if isinstance(wanted, str) or not np.iterable(wanted) else list(wanted)
    if fitted.posterior is not None and isinstance(wanted, tuple):
        weak = {terms[k].label for k in fitted.active(step) if k not in selected}
        if any(isinstance(item, str) and item in weak for item in items):
            items = [wanted]  # one of the discoveries, which could not be drawn term by term
    chosen: list[tuple[int, ...]] = []
    for item in items:
        if fitted.posterior is not None and isinstance(item, tuple) and item:
            active = fitted.active(step)
            chosen.append(tuple(k for label in item for k in terms_named(label, terms, active)))
        else:
            chosen += [(k,) for k in terms_named(item, terms, selected)]
    return chosen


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
    label = view.term.label if isinstance(view, TermView) else view.label
    ax.set_ylabel(literal(label), size=SMALL_FONT if len(label) > _LONG_LABEL else None)
    if isinstance(view, RandomView):
        draw_random(ax, view)
    elif isinstance(view, JointView):
        draw_joint(ax, view)
    elif not view.numeric:
        draw_levels(ax, view)
    elif len(view.numeric) == 1 or view.is_slope:
        draw_curves(ax, view, rug)
    else:
        draw_surface(ax, view, rug)
