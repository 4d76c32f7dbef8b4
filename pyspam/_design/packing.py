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


def pack_raw(blocks: Sequence[Block], terms: Sequence[Term]) -> RawBases:
    """Return the blocks' knots, and where each block finds its rows and puts its moments."""
    basis = [block.basis for block in blocks]
    term = np.array([block.term for block in blocks], np.int64)
    variables = [terms[block.term].variables for block in blocks]
    cubic_knots = [each.cubic_knots for each in basis]
    knots = [b.breaks if own is None else own for b, own in zip(basis, cubic_knots, strict=True)]
    n_knots = np.array([len(each) for each in knots], np.int64)
    own_kind = np.array([each.kind for each in basis], np.int64)
    own_n_raw = np.array([each.n_raw for each in basis], np.int64)
    is_cubic = np.array([own is not None for own in cubic_knots], bool)
    kind = np.where(is_cubic, field.CUBIC, own_kind)
    n_raw = np.where(is_cubic, 4 * (n_knots - 1), own_n_raw)

    info = np.zeros((len(blocks) + 1, field.N_FIELDS), np.int64)
    info[:-1, field.KIND] = kind
    info[:-1, field.SMOOTHER] = [each.smoother for each in basis]
    info[:-1, field.N_KNOTS] = n_knots
    info[:-1, field.N_RAW] = n_raw
    info[:-1, field.SIZE] = n_raw
    info[:-1, field.N_GIVEN] = np.where(kind == own_kind, 0, own_n_raw - 1)
    info[:, field.AT_KNOTS] = _starts(n_knots)

    is_dense = kind == field.DENSE
    is_filled = np.array([each.needs_filling for each in basis], bool)
    dense_start = _starts(np.where(is_dense, n_raw - 1, is_filled))
    first_variable = [each[0] for each in variables]
    info[:-1, field.SOURCE] = np.where(is_dense | is_filled, dense_start[:-1], first_variable)
    info[-1, field.SOURCE] = dense_start[-1]
    info[:-1, field.IS_FILLED] = is_filled
    info[:-1, field.HAS_MISSING] = is_filled & (kind == field.NODES)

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
    for j in np.flatnonzero(info[:, field.N_GIVEN]).tolist():
        threads.progress.advance()
        functions = raw.basis[j].cubic_span().T
        layout.maps[info[j, field.AT_MAP] :][: functions.size] = functions.ravel()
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
