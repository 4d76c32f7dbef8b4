"""Local linear and Nadaraya–Watson smoothers: `bs="ll"` and `bs="nw"`."""

from dataclasses import dataclass

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._common.errors import SpamError
from pyspam._design.smoothers.basis import Basis, Options
from pyspam._design.smoothers.nodes import Nodes
from pyspam._design.smoothers.spline import quantiles
from pyspam._kernels.bandwidth import Window, lay_lattice, match_trace
from pyspam._kernels.layout import LATTICE

KERNELS = {
    "gaussian": Window(0, 0, 1.0, 5.0, 4.0),
    "epanechnikov": Window(2, 1, 1 / 5, 1.0, 8.0),
    "tricube": Window(3, 3, 35 / 243, 1.0, 6.0),
}
_MOST_TAPS = 64
_MOST_NODES = 20_000


@dataclass(eq=False)
class Lattice(Nodes):
    """Evenly spaced nodes, with the kernel's weights at 0, 1, ... nodes' distance."""

    kind = LATTICE
    taps: Floats
    linear: bool


def plug_in(ordered: Floats) -> Floats:
    """Return the normal-reference bandwidth of a gaussian kernel for each sorted row."""
    quartiles = quantiles(ordered, 4)
    deviation, robust = ordered.std(axis=1, ddof=1), (quartiles[:, 3] - quartiles[:, 1]) / 1.349
    # The quartiles guard against an outlier, but coincide if a column is mostly one value.
    spread = np.where(robust > 0.0, np.minimum(deviation, 4.0 * robust), deviation)
    return 1.06 * spread * ordered.shape[1] ** -0.2


def learn(x: Floats, weights: Floats, options: Options) -> list[Basis]:
    """Return a smoother for each row of `x`, with the given, matched or plug-in bandwidth."""
    window, linear = KERNELS[options.get("kernel", "gaussian")], options["bs"] == "ll"
    x = np.ascontiguousarray(x)
    ordered, room = np.sort(x, axis=1), (np.empty(_MOST_NODES), np.empty(_MOST_TAPS))
    if "df" in options:
        args = weights, float(options["df"]), linear, window, *room
        widths = [match_trace(row, raw, *args) for row, raw in zip(ordered, x, strict=True)]
    elif "bw" in options:
        widths = [float(options["bw"])] * len(x)
    else:
        widths = (plug_in(ordered) / window.variance**0.5).tolist()
    bases: list[Basis] = []
    for row, bw in zip(ordered, widths, strict=True):
        n_nodes, n_taps = lay_lattice(row, bw, window, *room)
        if n_nodes == 0:
            raise SpamError(
                f"A bandwidth of {bw:.3g} is too small for this range. Give a larger bw=."
            )
        bases.append(Lattice(room[0][:n_nodes].copy(), row[-1], room[1][:n_taps].copy(), linear))
    return bases
