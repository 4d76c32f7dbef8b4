"""The figure of the selected terms."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import pyplot as plt
from matplotlib.figure import Figure

from pyspam._common.arrays import Floats
from pyspam._common.errors import SpamError
from pyspam._common.text import nearest
from pyspam._results.model import FittedModel
from pyspam._results.plots.canvas import one_panel, styled
from pyspam._results.plots.panels import Panel
from pyspam._results.prediction import predict


def _choose(
    fitted: FittedModel, step: int, wanted: str | Sequence[str] | None, most: int
) -> list[int]:
    active = {fitted.spec.terms[k].label: k for k in fitted.active(step)}
    if wanted is None:
        norms = dict(zip(fitted.entered, fitted.path.norms[step], strict=True))
        return sorted(active.values(), key=lambda k: -norms[k])[:most]
    labels = list(wanted) if np.iterable(wanted) and not isinstance(wanted, str) else [wanted]
    for label in labels:
        if label not in active:
            raise SpamError(f"{label!r} is not a selected term.{nearest(str(label), active)}")
    return [active[str(label)] for label in labels]


def _working_residuals(fitted: FittedModel, step: int) -> Floats:
    rows = fitted.require_rows("residuals=True", "Leave it out.")
    mean = predict(fitted, step, None, "response", None, "raise").to_numpy()
    return (rows.sample.y - mean) / fitted.settings.family.variance(mean)


@styled()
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
    chosen, total = _choose(fitted, step, terms, max_terms), len(fitted.active(step))
    working = _working_residuals(fitted, step) if residuals else None
    if ax is not None and len(chosen) > 1:
        label = fitted.spec.terms[chosen[0]].label
        raise SpamError(f"ax= takes one term, not {len(chosen)}. Name it: plot({label!r}, ax=ax).")
    if len(chosen) <= 1:
        figure, only = one_panel(ax, (4.2, 3.2))
        axes = [only]
    else:
        across = len(chosen) if len(chosen) <= 3 else min(int(np.ceil(len(chosen) ** 0.5)), 4)
        down = -(-len(chosen) // across)
        figure = plt.figure(figsize=(2.7 * across, 2.3 * down))
        axes = [figure.add_subplot(down, across, k + 1) for k in range(len(chosen))]
    if not chosen:
        axes[0].text(0.5, 0.5, "No term is selected", ha="center", transform=axes[0].transAxes)
        axes[0].set_axis_off()
    shared = []
    for k, own in zip(chosen, axes, strict=False):
        panel = Panel(fitted, step, k, level, working)
        panel.draw(own, rug)
        shared += [own] * panel.is_on_link_scale
    if sharey and len(shared) > 1:
        limits = np.array([own.get_ylim() for own in shared])
        for own in shared[1:]:
            own.sharey(shared[0])
        shared[0].set_ylim(limits.min(), limits.max())
    if terms is None and len(chosen) < total:
        figure.suptitle(f"The {len(chosen)} largest of {total:,} selected terms")
    return figure
