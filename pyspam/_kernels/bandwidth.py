"""The lattice and the taps of a bandwidth, and the bandwidth that has a given trace."""

from typing import NamedTuple

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._kernels.jit import allocating, kernel
from pyspam._kernels.lattice import find_intervals, place_nodes, weigh_nodes
from pyspam._kernels.moments import node_moments

FEWEST_INTERVALS = 32  # however wide the kernel, so that a curve has no visible corners
WIDEST = 1e12  # of the range: a wider kernel is flat, and its square could overflow

# The search for a bandwidth h. On even data the trace is about 0.4·range/h + 0.7.
TRACE_SLOPE = 0.4
TRACE_OFFSET = 0.3  # 1 − 0.7, since df leaves out the constant
TRACE_TOL = 5e-3  # below the last digit that a summary prints
NARROWEST_BRACKET = 1.0001  # the trace jumps where a node is added, so it may never match
MOST_STRETCH = 10.0  # the most that one proportional step may change h
PROPORTIONAL_STEPS = 4  # after which the bracket is bisected
BRACKET_STRETCH = 4.0  # the step while the bracket is still open at one end
MOST_STEPS = 60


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
    """Write the nodes and the taps, and return their counts. No nodes means too many to hold."""
    extent = ordered[-1] - ordered[0]
    width = window.density / np.sqrt(window.variance)  # the bandwidth, in spacings
    spacing = bw / width
    longest_reach = taps.size - 1
    if spacing > extent / FEWEST_INTERVALS:
        width = min(bw / extent, WIDEST) * FEWEST_INTERVALS
        spacing = extent / FEWEST_INTERVALS
        longest_reach = FEWEST_INTERVALS + 1
    # Binning and interpolation each add a variance of spacing² / 6, which the kernel gives back.
    width = np.sqrt(width * width - 1.0 / (3.0 * window.variance))
    reach = int(min(window.cut * width + 1, longest_reach))
    for k in range(reach + 1):
        u = k / width
        compact = max(1.0 - u**window.power, 0.0) ** window.outer
        taps[k] = compact if window.power else np.exp(-0.5 * u * u)
    return place_nodes(ordered, spacing, reach, nodes), reach + 1


@allocating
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
    """Return the bandwidth whose smoother has `df` degrees of freedom, or as near as can be.

    The degrees of freedom beyond those at an infinite bandwidth are about inversely proportional
    to it, so a few proportional steps are taken first.
    """
    least = 1.0 if linear else 0.0
    wanted = max(df - least, 1e-6)
    most = -least
    for i in range(1, x.size):
        most += ordered[i] > ordered[i - 1]
    interval = np.empty(x.size, np.uint16)
    extent = ordered[-1] - ordered[0]
    bw = TRACE_SLOPE * extent / (wanted + least + TRACE_OFFSET) / np.sqrt(window.variance)
    low = 0.0
    high = np.inf
    for attempt in range(MOST_STEPS):
        size, n_taps = lay_lattice(ordered, bw, window, nodes, taps)
        if size == 0:
            break
        moments = np.zeros(2 * size)
        maps = np.empty(n_taps + 2 * size)
        for k in range(n_taps):
            maps[k] = taps[k]
        find_intervals(x, nodes[:size], interval)
        node_moments(x, interval, nodes, weights, moments)
        work = np.empty((4, size + 2 * n_taps))
        trace = weigh_nodes(moments, size, n_taps - 1, linear, maps, work)[0]
        found = max(trace - 1.0 - least, 1e-12)
        if abs(found - min(wanted, most)) < TRACE_TOL or high < NARROWEST_BRACKET * low:
            break
        if found > wanted:
            low = bw
        else:
            high = bw
        bw *= min(max(found / wanted, 1.0 / MOST_STRETCH), MOST_STRETCH)
        if attempt < PROPORTIONAL_STEPS and low < bw < high:
            continue
        if high == np.inf:
            bw = BRACKET_STRETCH * low
        elif low == 0.0:
            bw = high / BRACKET_STRETCH
        else:
            bw = np.sqrt(low * high)
    return bw
