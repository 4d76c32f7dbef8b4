"""Local linear and Nadaraya–Watson smoothers: `bs="ll"` and `bs="nw"`."""

from dataclasses import dataclass

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._common.errors import SpamError
from pyspam._design.smoothers.basis import Basis, Options, SmootherMap
from pyspam._design.smoothers.nodes import Nodes
from pyspam._design.smoothers.spline import quantiles
from pyspam._kernels.bandwidth import Window, lay_lattice, match_trace
from pyspam._kernels.layout import KERNEL

KERNELS = {
    "gaussian": Window(0, 0, 1.0, 5.0, 4.0),
    "epanechnikov": Window(2, 1, 1 / 5, 1.0, 8.0),
    "tricube": Window(3, 3, 35 / 243, 1.0, 6.0),
}
_MOST_TAPS = 64  # more than any of those windows needs
_MOST_NODES = 20_000  # a smaller bandwidth than this allows is surely a mistake in the units
_NORMAL_REFERENCE = 1.06  # Silverman's constant
_NORMAL_IQR = 1.349  # in standard deviations
_MOST_SD_OVER_IQR = 4.0  # beyond this ratio, the standard deviation is that of an outlier


@dataclass(eq=False)
class Lattice(Nodes):
    """Evenly spaced nodes, with the kernel's weights at 0, 1, ... nodes' distance."""

    smoother = KERNEL
    taps: Floats
    linear: bool

    def smoother_map(self, moments: Floats) -> SmootherMap:
        length = len(self.taps) + 2 * len(self.nodes)  # `weigh_nodes` adds two factors a node
        return SmootherMap(self.taps, length, len(self.taps) - 1, self.linear)


def plug_in(ordered: Floats) -> Floats:
    """Return the normal-reference bandwidth of a gaussian kernel for each sorted row."""
    quartiles = quantiles(ordered, 4)
    deviation = ordered.std(axis=1, ddof=1)
    robust = (quartiles[:, 3] - quartiles[:, 1]) / _NORMAL_IQR
    # The quartiles coincide if a column is mostly one value.
    spread = np.where(robust > 0.0, np.minimum(deviation, _MOST_SD_OVER_IQR * robust), deviation)
    return _NORMAL_REFERENCE * spread * ordered.shape[1] ** -0.2


def learn(x: Floats, weights: Floats, options: Options) -> list[Basis]:
    """Return a smoother for each variable of `x`, with a given, matched or plug-in bandwidth."""
    window = KERNELS[options.get("kernel", "gaussian")]
    linear = options["bs"] == "ll"
    x = np.ascontiguousarray(x)
    ordered = np.sort(x, axis=1)
    nodes = np.empty(_MOST_NODES)
    taps = np.empty(_MOST_TAPS)
    if "df" in options:
        df = float(options["df"])
        bandwidths = [
            match_trace(in_order, values, weights, df, linear, window, nodes, taps)
            for in_order, values in zip(ordered, x, strict=True)
        ]
    elif "bw" in options:
        bandwidths = [float(options["bw"])] * len(x)
    else:
        bandwidths = (plug_in(ordered) / window.variance**0.5).tolist()
    bases: list[Basis] = []
    for in_order, bw in zip(ordered, bandwidths, strict=True):
        n_nodes, n_taps = lay_lattice(in_order, bw, window, nodes, taps)
        if n_nodes == 0:
            raise SpamError(
                f"A bandwidth of {bw:.3g} is too small for this range. Give a larger bw=."
            )
        bases.append(Lattice(nodes[:n_nodes].copy(), in_order[-1], taps[:n_taps].copy(), linear))
    return bases
