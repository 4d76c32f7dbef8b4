"""From learned bases to the flat arrays of `Layout`, in two steps around a pass over the rows.

`pack_raw` needs only the knots. `finish_bases` also needs the raw Gram matrices, the *moments*.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._common.errors import SpamError
from pyspam._common.terms import Term
from pyspam._common.threads import Threads
from pyspam._design.bases import Bases, work_length
from pyspam._design.blocks import Block
from pyspam._design.smoothers.basis import Basis, SmootherMap
from pyspam._kernels import layout as field
from pyspam._kernels.bases import orthonormalise
from pyspam._kernels.lattice import weigh_lattices
from pyspam._kernels.layout import Layout

_BLOCK_COST = 1000  # the algebra of one block takes about as long as reading this many rows


class RawBases(NamedTuple):
    """The fields of `Bases` that are known before the rows are summed. `layout` has no maps."""

    basis: list[Basis]
    variables: list[tuple[int, ...]]
    term: Ints
    layout: Layout


def pack_raw(blocks: Sequence[Block], terms: Sequence[Term], n_variables: int) -> RawBases:
    """Return the blocks' knots, and where each block finds its rows and puts its moments."""
    basis = [block.basis for block in blocks]
    term = np.array([block.term for block in blocks], np.int64)
    variables = [terms[block.term].variables for block in blocks]
    knots = [each.breaks for each in basis]
    kind = np.array([each.kind for each in basis], np.int64)
    n_raw = np.array([each.n_raw for each in basis], np.int64)
    n_knots = np.array([len(each) for each in knots], np.int64)

    info = np.zeros((len(blocks) + 1, field.N_FIELDS), np.int64)
    info[:-1, field.KIND] = kind
    info[:-1, field.SMOOTHER] = [each.smoother for each in basis]
    info[:-1, field.N_KNOTS] = n_knots
    info[:-1, field.N_RAW] = n_raw
    info[:-1, field.SIZE] = n_raw
    info[:, field.AT_KNOTS] = _starts(n_knots)

    is_dense = kind == field.DENSE
    dense_start = _starts(np.where(is_dense, n_raw - 1, 0))
    first_variable = [each[0] for each in variables]
    info[:-1, field.SOURCE] = np.where(is_dense, dense_start[:-1], first_variable)
    info[-1, field.SOURCE] = dense_start[-1]
    # Nodes read a further row of x: a copy of their variable in which NaN lies on the last node.
    with_missing = [j for j in np.flatnonzero(kind == field.NODES) if basis[j].sees_missing]
    info[with_missing, field.SOURCE] = n_variables + np.arange(len(with_missing))
    info[with_missing, field.HAS_MISSING] = 1

    has_intervals = ~is_dense & (kind != field.LINE)
    info[:, field.INTERVALS] = _starts(has_intervals)
    moments_a_function = np.where(has_intervals, np.where(kind == field.FACTOR, 1, 2), n_raw)
    info[:, field.AT_MOMENTS] = _starts(moments_a_function * n_raw)
    nothing = np.empty(0)
    layout = Layout(info, np.concatenate([*knots, nothing]), nothing, nothing)
    return RawBases(basis, variables, term, layout)


def finish_bases(raw: RawBases, moments: Floats, terms: Sequence[Term], threads: Threads) -> Bases:
    """Return the bases with their maps: orthonormal for a projection, or else its smoother's."""
    smoother_maps = _smoother_maps(raw, moments, terms, threads)
    layout = _with_maps(raw.layout, moments, smoother_maps)
    info = layout.info[:-1]
    trace = np.zeros(len(info))
    gain = np.ones(len(info))
    for j, own in smoother_maps.items():
        trace[j] = own.trace
        gain[j] = own.gain
    is_projection = info[:, field.SMOOTHER] == field.PROJECTION
    _orthonormalise(layout, np.flatnonzero(is_projection), threads)
    _weigh(layout, np.flatnonzero(info[:, field.SMOOTHER] == field.KERNEL), trace, gain, threads)

    size = info[:, field.SIZE]
    has_full_hessian = is_projection & (info[:, field.KIND] != field.FACTOR)
    hessian_length = np.where(has_full_hessian, size**2, info[:, field.N_RAW])
    layout.info[:, field.AT_COEF] = _starts(size)
    layout.info[:, field.AT_HESSIAN] = _starts(hessian_length)
    df = np.where(is_projection, size, trace - 1.0)
    return Bases(raw.basis, raw.variables, raw.term, layout, df, gain)


def _smoother_maps(
    raw: RawBases, moments: Floats, terms: Sequence[Term], threads: Threads
) -> dict[int, SmootherMap]:
    """Ask each basis that is not a projection for its smoother."""
    info = raw.layout.info
    moments_start = info[:, field.AT_MOMENTS].tolist()
    maps = {}
    for j in np.flatnonzero(info[:-1, field.SMOOTHER] != field.PROJECTION).tolist():
        threads.progress.advance()
        try:
            maps[j] = raw.basis[j].smoother_map(moments[moments_start[j] : moments_start[j + 1]])
        except SpamError as error:
            raise SpamError(f"In {terms[raw.term[j]].label}: {error}") from error
    return maps


def _with_maps(raw: Layout, moments: Floats, smoother_maps: dict[int, SmootherMap]) -> Layout:
    """Return the layout with the smoothers' maps, and with zeros for those of the projections."""
    info = raw.info.copy()
    kind = info[:-1, field.KIND]
    n_raw = info[:-1, field.N_RAW]
    n_functions = np.where(kind == field.CUBIC, info[:-1, field.N_KNOTS], n_raw)
    lengths = np.where(kind == field.FACTOR, n_raw, n_functions * n_raw)
    others = list(smoother_maps)
    lengths[others] = [own.length for own in smoother_maps.values()]
    info[others, field.REACH] = [own.reach for own in smoother_maps.values()]
    info[others, field.IS_LOCAL_LINEAR] = [own.is_local_linear for own in smoother_maps.values()]
    start = _starts(lengths)
    info[:, field.AT_MAP] = start
    maps = np.zeros(start[-1])
    for j, own in smoother_maps.items():
        maps[start[j] : start[j] + len(own.values)] = own.values
    return Layout(info, raw.knots, maps, moments)


def _orthonormalise(layout: Layout, blocks: Ints, threads: Threads) -> None:
    work_shape = (field.WORK_ROWS, work_length(layout))
    longest_map = np.diff(layout.info[:, field.AT_MAP])[blocks].max(initial=1)

    def run(part: slice) -> None:
        orthonormalise(layout, blocks[part], np.zeros(work_shape), np.empty(longest_map))

    threads.split(run, len(blocks), _BLOCK_COST * len(blocks))


def _weigh(layout: Layout, blocks: Ints, trace: Floats, gain: Floats, threads: Threads) -> None:
    work_shape = (field.WORK_ROWS, work_length(layout))

    def run(part: slice) -> None:
        weigh_lattices(layout, blocks[part], trace, gain, np.zeros(work_shape))

    threads.split(run, len(blocks), _BLOCK_COST * len(blocks))


def _starts(lengths: np.ndarray) -> Ints:
    """Return where each of these runs starts when they are joined, and where the last one ends."""
    return np.concatenate(([0], np.cumsum(lengths)))
