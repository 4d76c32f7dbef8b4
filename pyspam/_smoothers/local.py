"""Local linear and Nadaraya–Watson smoothers: `bs="ll"` and `bs="nw"`."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from pyspam._errors import SpamError
from pyspam._kernels.lattice import find_cells, place_nodes, weigh_nodes
from pyspam._kernels.layout import LATTICE
from pyspam._kernels.rows import hat_moments
from pyspam._smoothers.basis import Basis, Options
from pyspam._smoothers.nodes import Nodes
from pyspam._smoothers.spline import quantiles
from pyspam._terms import Floats

# name: (shape, variance, how far out it is cut off, nodes to a standard deviation)
KERNELS = {
    "gaussian": (lambda u: np.exp(-0.5 * u * u), 1.0, 5.0, 4),
    "epanechnikov": (lambda u: np.maximum(1.0 - u * u, 0.0), 1 / 5, 1.0, 8),
    "tricube": (lambda u: np.maximum(1.0 - u**3, 0.0) ** 3, 35 / 243, 1.0, 6),
}
_FEWEST_CELLS = 32
_MOST_NODES = 20_000


@dataclass(eq=False)
class Lattice(Nodes):
    """Evenly spaced nodes, with the kernel's weights at 0, 1, ... nodes' distance."""

    kind = LATTICE
    taps: Floats
    linear: bool


@lru_cache(256)
def _taps(kernel: str, width: float, cells: float) -> Floats:
    """Return the weights of a kernel whose bandwidth is `width` cells."""
    shape, variance, cut, _ = KERNELS[kernel]
    # Binning and interpolation each add a variance of 1/6 cell², which the kernel gives back.
    width = np.sqrt(width * width - 1.0 / (3.0 * variance))
    return shape(np.arange(int(min(cut * width + 1, cells)) + 1) / width)


def _lattice(ordered: Floats, bw: float, kernel: str, linear: bool, room: Floats) -> Lattice:
    _, variance, _, density = KERNELS[kernel]
    width, extent = density / variance**0.5, float(ordered[-1] - ordered[0])
    cells = np.inf
    if bw / width > extent / _FEWEST_CELLS:
        width, cells = min(bw / extent, 1e12) * _FEWEST_CELLS, _FEWEST_CELLS + 1
    taps = _taps(kernel, width, cells)
    step = bw / width if cells == np.inf else extent / _FEWEST_CELLS
    count = place_nodes(ordered, step, len(taps) - 1, room)
    if count == 0:
        raise SpamError(f"A bandwidth of {bw:.3g} is too small for this range. Give a larger bw=.")
    return Lattice(room[:count].copy(), ordered[-1], taps, linear)


def _trace(lattice: Lattice, x: Floats, weights: Floats) -> float:
    size, reach = lattice.n_raw, len(lattice.taps) - 1
    cell, moments = np.empty(len(x), np.uint16), np.zeros(2 * size)
    find_cells(x, lattice.nodes, cell)
    hat_moments(x, cell, lattice.nodes, weights, moments)
    maps = np.concatenate([lattice.taps, moments])
    work = np.empty((4, size + 2 * reach))
    return weigh_nodes(moments, size, reach, lattice.linear, maps, work)[0]


def plug_in(ordered: Floats) -> Floats:
    """Return the normal-reference bandwidth of a gaussian kernel for each sorted row."""
    quartiles = quantiles(ordered, 4)
    deviation, robust = ordered.std(axis=1, ddof=1), (quartiles[:, 3] - quartiles[:, 1]) / 1.349
    # The quartiles guard against an outlier, but coincide if a column is mostly one value.
    spread = np.where(robust > 0.0, np.minimum(deviation, 4.0 * robust), deviation)
    return 1.06 * spread * ordered.shape[1] ** -0.2


def learn(x: Floats, weights: Floats, options: Options) -> list[Basis]:
    """Return a smoother for each row of `x`, with the given, matched or plug-in bandwidth."""
    kernel, linear = options.get("kernel", "gaussian"), options["bs"] == "ll"
    ordered, room = np.sort(x, axis=1), np.empty(_MOST_NODES)
    scale = KERNELS[kernel][1] ** -0.5
    if "df" not in options:
        widths = np.full(len(x), options["bw"]) if "bw" in options else scale * plug_in(ordered)
        pairs = zip(ordered, widths.tolist(), strict=True)
        return [_lattice(row, bw, kernel, linear, room) for row, bw in pairs]
    bases: list[Basis] = []
    least = 1.0 if linear else 0.0  # the degrees of freedom at an infinite bandwidth
    wanted = max(options["df"] - least, 1e-6)
    for row, values in zip(ordered, x, strict=True):
        # On even data the trace is about 0.4·range/h + 0.7; then steps on the log scale, bracketed.
        bw, low, high = scale * 0.4 * float(row[-1] - row[0]) / (wanted + least + 0.3), 0.0, np.inf
        most = np.count_nonzero(np.diff(row)) - least
        for attempt in range(60):
            lattice = _lattice(row, bw, kernel, linear, room)
            found = max(_trace(lattice, values, weights) - 1.0 - least, 1e-12)
            if abs(found - min(wanted, most)) < 5e-3 or high < 1.0001 * low:
                break
            low, high = (bw, high) if found > wanted else (low, bw)
            bw *= min(max(found / wanted, 0.1), 10.0)
            if attempt > 3 or not low < bw < high:
                bw = 4.0 * low if high == np.inf else (low * high) ** 0.5 if low else high / 4.0
        bases.append(lattice)
    return bases
