"""What all figures share: colours, axes and literal text."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pyspam._common.errors import SpamError
from pyspam._common.text import shortened

INK, ACCENT, GREY = "#1f4e79", "#c1440e", "0.6"
MOST_POINTS = 5000  # of a rug or a cloud of residuals


@contextmanager
def styled() -> Iterator[None]:
    """Draw new axes in the package's style, leaving the user's settings as they were."""
    style: Any = {
        "axes.spines.top": False,
        "axes.spines.right": False,
        "figure.constrained_layout.use": True,
        "font.size": 9,
        "text.usetex": False,
    }
    with mpl.rc_context(style):
        yield


def one_panel(ax: Any, size: tuple[float, float] = (5.2, 3.6)) -> tuple[Figure, Axes]:
    """Return the given axes or new ones, with their figure."""
    if ax is None:
        return plt.subplots(figsize=size)
    if not isinstance(ax, Axes):
        raise SpamError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    root: Any = ax.figure.figure
    return root, ax


def literal(text: object, width: int = 32) -> str:
    """Return a name in a form that matplotlib does not read as mathematics."""
    return shortened(text, width).replace("$", r"\$")


def thinned(n: int) -> np.ndarray:
    """Return the rows to draw: all, or the same random few each time."""
    if n <= MOST_POINTS:
        return np.arange(n)
    return np.random.default_rng(0).choice(n, MOST_POINTS, replace=False)
