"""The lattice and the taps of a bandwidth, and the bandwidth that has a given trace."""

from typing import NamedTuple

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._kernels.jit import kernel
from pyspam._kernels.lattice import find_cells, place_nodes, weigh_nodes
from pyspam._kernels.rows import hat_moments

_FEWEST_CELLS = 32


class Window(NamedTuple):
    """The kernel (1 - |u|^power)^outer, or the gaussian if `power` is 0.

    It is cut off at `cut`, and gets `density` nodes to a standard deviation.
    """

    power: int
    outer: int
    variance: float
    cut: float
    density: float


@kernel
def lay_lattice(
    ordered: Floats, bw: float, window: Window, nodes: Floats, taps: Floats
) -> tuple[int, int]:
    """Write the nodes and the taps, and return their counts. No nodes means too little room."""
    width, extent = window.density / np.sqrt(window.variance), ordered[-1] - ordered[0]
    step, cells = bw / width, taps.size - 1
    if step > extent / _FEWEST_CELLS:
        width, step = min(bw / extent, 1e12) * _FEWEST_CELLS, extent / _FEWEST_CELLS
        cells = _FEWEST_CELLS + 1
    # Binning and interpolation each add a variance of 1/6 cell², which the kernel gives back.
    width = np.sqrt(width * width - 1.0 / (3.0 * window.variance))
    reach = int(min(window.cut * width + 1, cells))
    for k in range(reach + 1):
        u = k / width
        compact = max(1.0 - u**window.power, 0.0) ** window.outer
        taps[k] = compact if window.power else np.exp(-0.5 * u * u)
    return place_nodes(ordered, step, reach, nodes), reach + 1


@kernel
def match_trace(
    ordered: Floats,
    x: Floats,
    weights: Floats,
    df: float,
    linear: bool,
    window: Window,
    nodes: Floats,
    taps: Floats,
) -> float:
    """Return the bandwidth whose smoother has `df` degrees of freedom, or as near as can be."""
    least = 1.0 if linear else 0.0  # the degrees of freedom at an infinite bandwidth
    wanted, most, cell = max(df - least, 1e-6), -least, np.empty(x.size, np.uint16)
    for i in range(1, x.size):
        most += ordered[i] > ordered[i - 1]
    # On even data the trace is about 0.4·range/h + 0.7; then steps on the log scale, bracketed.
    bw = 0.4 * (ordered[-1] - ordered[0]) / (wanted + least + 0.3) / np.sqrt(window.variance)
    low, high = 0.0, np.inf
    for attempt in range(60):
        size, length = lay_lattice(ordered, bw, window, nodes, taps)
        if size == 0:
            break
        moments, maps = np.zeros(2 * size), np.empty(length + 2 * size)
        for k in range(length):
            maps[k] = taps[k]
        find_cells(x, nodes[:size], cell)
        hat_moments(x, cell, nodes, weights, moments)
        work = np.empty((4, size + 2 * length))
        trace = weigh_nodes(moments, size, length - 1, linear, maps, work)[0]
        found = max(trace - 1.0 - least, 1e-12)
        if abs(found - min(wanted, most)) < 5e-3 or high < 1.0001 * low:
            break
        low, high = (bw, high) if found > wanted else (low, bw)
        bw *= min(max(found / wanted, 0.1), 10.0)
        if attempt > 3 or not low < bw < high:
            bw = 4.0 * low if high == np.inf else np.sqrt(low * high) if low else high / 4.0
    return bw
