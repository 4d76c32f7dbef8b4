"""The numeric design: every term's basis, laid out for the kernels."""

import copy
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._common.errors import SpamError
from pyspam._common.terms import Sample, Term
from pyspam._common.threads import WORTH_A_THREAD, Threads
from pyspam._design.blocks import learn_blocks
from pyspam._design.smoothers.basis import Basis
from pyspam._design.smoothers.local import Lattice
from pyspam._design.smoothers.nodes import Nodes, Tabulated
from pyspam._kernels import algebra, lattice, rows
from pyspam._kernels import layout as at
from pyspam._kernels.intrinsics import LANES

_CHUNK = 250_000  # cells of a dense basis that stay in cache


def _offsets(sizes: Ints) -> Ints:
    return np.concatenate(([0], np.cumsum(sizes)))


class Design:
    """The blocks of a formula, laid over a set of rows.

    The bases are learned from `sample`. If that is a part of the data, `pool` gets the design
    before it is orthonormalised, and returns the moments of all the rows.

    Attributes
    ----------
    term, df, gain : (blocks,)
        Each block's term, its ν, and a bound on how much its smoother can enlarge a norm.
    weights : (rows,)
        The prior weights, scaled to sum to one.
    """

    _placed: tuple[bytes | None, Any] = None, None

    def __init__(
        self,
        terms: Sequence[Term],
        sample: Sample,
        threads: Threads,
        pool: Callable[["Design"], Floats] | None = None,
    ) -> None:
        learned = learn_blocks(terms, sample, threads)
        self.threads, self.bases = threads, [block.basis for block in learned]
        self.term = np.array([block.term for block in learned], np.int64)
        self.variables = [terms[block.term].variables for block in learned]
        self.blocks = np.arange(len(self.bases))
        self.kind = np.array([basis.kind for basis in self.bases], np.int64)
        self._has_hats = bool((self.kind >= at.LATTICE).any())
        self.gain, self.df = np.ones(len(self.bases)), np.zeros(len(self.bases))
        self._lay_out(len(sample.x))
        self._cover(sample, sample.weights.sum())
        self.each(lambda some: self._read_rows(some, self.layout.moments), self.blocks, 8)
        if pool is not None:
            self.layout.moments[:] = pool(self)
        self._build_maps(terms)
        self.size = self.layout.info[:-1, at.SIZE].copy()
        self.start = _offsets(self.size)
        squares = np.where(self.kind < at.LATTICE, self.size**2, self.size)
        self.layout.info[:, at.AT_COEF] = self.start
        self.layout.info[:, at.AT_HESSIAN] = _offsets(squares)

    def over(self, sample: Sample, weight: float, moments: Floats | None = None) -> "Design":
        """Return the same blocks over other rows, which are part of a total `weight`.

        Their `moments` are written if there is an array for them.
        """
        other = copy.copy(self)
        other.threads = Threads()
        other._cover(sample, weight)
        other._read_rows(self.blocks, moments)
        return other

    def each(self, work: Callable[[Ints], None], blocks: Ints, passes: float = 1) -> None:
        """Call `work(some blocks)` on the threads, for work of about this many passes over rows."""
        cost = passes * len(blocks) * self.n
        if cost >= WORTH_A_THREAD:
            self.threads.split(lambda part: work(blocks[part]), len(blocks), cost)
        elif len(blocks):
            work(blocks)

    def hats(self, blocks: Ints) -> Ints:
        """Return those of the blocks that are not projections."""
        return blocks[self.kind[blocks] >= at.LATTICE] if self._has_hats else blocks[:0]

    def scratch(self) -> Floats:
        """Return rows of zeros, each long enough for any kernel's work on one block."""
        return np.zeros((6, self._widest))

    def spare(self) -> Floats:
        """Return one such row, not cleared."""
        return np.empty(self._widest)

    def places(self, blocks: Ints) -> tuple[Ints, Ints]:
        """Return where the blocks' coefficients lie in the whole vector, and start among these."""
        known, found = self._placed  # the solver asks about one working set many times a step
        if known != (key := blocks.tobytes()):
            found = algebra.places(self.layout, blocks)
            self._placed = key, found
        return found

    def within(self, blocks: Ints, among: Ints) -> Ints:
        """Return where the coefficients of `blocks` lie among those of a larger set."""
        row, places = np.empty(self.start[-1], np.int64), self.places(among)[0]
        row[places] = np.arange(len(places))
        return row[self.places(blocks)[0]]

    def largest(self, blocks: Ints) -> Ints:
        """Return those of the blocks that no other of the same term contains, in their order."""
        ordered = np.sort(blocks)
        inner = ordered[:-1][np.diff(self.term[ordered]) == 0]
        return blocks[~np.isin(blocks, inner)] if len(inner) else blocks

    def project(self, blocks: Ints, values: Floats, out: Floats) -> None:
        """Write the products of the blocks' basis functions with `values` to their places."""

        def work(some: Ints) -> None:
            rows.project_blocks(self.layout, self.columns, some, values, out, self.spare())

        self.each(work, blocks)

    def curve(self, j: int, coef: Floats) -> tuple[Basis, Floats]:
        """Return a basis and raw coefficients that give block j's curves, without the design."""
        basis, info = self.bases[j], self.layout.info[j]
        if not isinstance(basis, Nodes):
            maps = self.layout.maps[info[at.AT_MAP] :][: info[at.SIZE] * info[at.N_RAW]]
            return basis, maps.reshape(-1, info[at.N_RAW]).T @ coef
        # A node that no row touches has no estimate: the curve runs straight across the gap.
        touched = self._packed(j)[::2] > 0.0
        nodes = Nodes(basis.nodes[touched], basis.high, sees_missing=basis.sees_missing)
        return nodes, coef[touched]

    def gram(self, left: Ints, right: Ints, weights: Floats) -> Floats:
        """Return the weighted products of two sets of blocks' basis functions."""
        (_, rows_at), (_, columns_at) = self.places(left), self.places(right)
        gram = np.zeros((rows_at[-1], columns_at[-1]))
        if not gram.size:
            return gram
        if len(self.hats(left)) + len(self.hats(right)) == len(left) + len(right):
            for a, j in enumerate(left):
                self.threads.progress.advance()
                for b, k in enumerate(right):
                    part = np.zeros((self.size[j], self.size[k]))
                    rows.hat_products(self.layout, self.columns, j, k, weights, part.ravel())
                    gram[rows_at[a] : rows_at[a + 1], columns_at[b] : columns_at[b + 1]] = part
            return gram
        step = max(_CHUNK // len(gram), 512)
        for first in range(0, self.n, step):
            self.threads.progress.advance()
            root = np.sqrt(weights[first : first + step])
            values = self.expand(left, len(gram), first, root)
            gram += (
                values
                @ (values if left is right else self.expand(right, gram.shape[1], first, root)).T
            )
        return gram

    def own_gram(self, j: int) -> Floats:
        """Return block j's Gram matrix under the prior weights."""
        if self.kind[j] < at.LATTICE:
            return np.eye(self.size[j])
        packed = self._packed(j)
        return np.diag(packed[::2]) + np.diag(packed[1:-1:2], 1) + np.diag(packed[1:-1:2], -1)

    def expand(self, blocks: Ints, width: int, first: int, scale: Floats) -> Floats:
        """Return the blocks' `width` basis functions from row `first` on, times `scale`."""
        values = np.zeros((width, len(scale)))
        rows.expand(self.layout, self.columns, blocks, first, scale, values, self.scratch())
        return values

    def _packed(self, j: int) -> Floats:
        return self.layout.moments[slice(*self.layout.info[j : j + 2, at.AT_MOMENTS])]

    def _lay_out(self, n_variables: int) -> None:
        kind, knots = self.kind, [basis.breaks for basis in self.bases]
        info = np.zeros((len(kind) + 1, at.N_FIELDS), np.int64)
        n_raw = np.array([basis.n_raw for basis in self.bases], np.int64)
        n_knots = np.array(list(map(len, knots)), np.int64)
        is_dense, has_cells = kind == at.DENSE, (kind != at.DENSE) & (kind != at.LINE)
        dense_at = _offsets(np.where(is_dense, n_raw - 1, 0))
        info[:-1, at.KIND], info[:-1, at.N_KNOTS] = kind, n_knots
        info[:-1, at.N_RAW] = info[:-1, at.SIZE] = n_raw
        info[:-1, at.SOURCE] = np.where(is_dense, dense_at[:-1], [v[0] for v in self.variables])
        # Hat functions read a copy of their variable in which NaN has a place.
        self._filled = [j for j in self.blocks[kind >= at.LATTICE] if self.bases[j].sees_missing]
        info[self._filled, at.SOURCE] = n_variables + np.arange(len(self._filled))
        info[self._filled, at.HAS_GAP] = 1
        self._n_dense = int(dense_at[-1])
        info[:, at.CELLS], info[:, at.AT_KNOTS] = _offsets(has_cells), _offsets(n_knots)
        packed = np.where(has_cells, np.where(kind == at.FACTOR, 1, 2), n_raw)
        info[:, at.AT_MOMENTS] = _offsets(packed * n_raw)
        moments = np.empty(info[-1, at.AT_MOMENTS])
        self.layout = at.Layout(info, np.concatenate([*knots, np.empty(0)]), np.empty(0), moments)

    def _cover(self, sample: Sample, weight: float) -> None:
        x, info = sample.x, self.layout.info
        self.weights, self.n = sample.weights / weight, len(sample.weights)
        dense = np.empty((self._n_dense, self.n))
        for j in np.flatnonzero(self.kind == at.DENSE):
            own = dense[info[j, at.SOURCE] :][: info[j, at.N_RAW] - 1]
            step = max(4 * _CHUNK // info[j, at.N_RAW], 512)
            for first in range(0, self.n, step):
                self.threads.progress.advance()
                part = slice(first, first + step)
                own[:, part] = self.bases[j].columns(x[list(self.variables[j]), part]).T
        if self._filled:
            hats = [(cast(Nodes, self.bases[j]), self.variables[j][0]) for j in self._filled]
            x = np.vstack([x, *(basis.filled(x[row]) for basis, row in hats)])
        self.columns = at.Columns(x, dense, np.empty((info[-1, at.CELLS], self.n), np.uint16))

    def _read_rows(self, blocks: Ints, moments: Floats | None) -> None:
        kind = self.kind[blocks]
        rows.locate(self.layout, self.columns, blocks[kind <= at.FACTOR])
        if (kind >= at.LATTICE).any():
            lattice.locate_nodes(self.layout, self.columns, blocks[kind >= at.LATTICE])
        if moments is not None:
            rows.sum_moments(self.layout, self.columns, blocks, self.weights, moments)

    def _build_maps(self, terms: Sequence[Term]) -> None:
        info, kind = self.layout.info[:-1], self.kind
        n_raw, linear = info[:, at.N_RAW], np.zeros(len(kind), bool)
        lengths = n_raw * np.where(kind == at.CUBIC, info[:, at.N_KNOTS], n_raw)
        ready = {}
        for j in np.flatnonzero(kind >= at.LATTICE).tolist():
            basis = self.bases[j]
            if isinstance(basis, Lattice):
                ready[j], linear[j], info[j, at.REACH] = (
                    basis.taps,
                    basis.linear,
                    len(basis.taps) - 1,
                )
                lengths[j] = len(basis.taps) + 2 * basis.n_raw
            elif isinstance(basis, Tabulated):
                self.threads.progress.advance()
                try:
                    ready[j] = self._tabulate(j, basis)
                except SpamError as error:
                    raise SpamError(f"In {terms[self.term[j]].label}: {error}") from error
                lengths[j] = len(ready[j])
        map_at = self.layout.info[:, at.AT_MAP] = _offsets(lengths)
        layout = self.layout = self.layout._replace(maps=np.zeros(map_at[-1]))
        for j, values in ready.items():
            layout.maps[map_at[j] : map_at[j] + len(values)] = values
        self._widest = int(2 * (n_raw + info[:, at.REACH]).max(initial=1)) + LANES
        projections, lattices = self.blocks[kind < at.LATTICE], self.blocks[kind == at.LATTICE]
        room = lengths[projections].max(initial=1)
        small = 1000 / self.n  # a block's algebra, in passes over the rows
        self.each(
            lambda some: algebra.orthonormalise(layout, some, self.scratch(), np.empty(room)),
            projections,
            small,
        )
        self.each(
            lambda some: lattice.weigh_lattices(
                layout, some, linear, self.df, self.gain, self.scratch()
            ),
            lattices,
            small,
        )
        self.df = np.where(kind < at.LATTICE, info[:, at.SIZE], self.df - 1.0)

    def _tabulate(self, j: int, basis: Tabulated) -> Floats:
        gram = self.own_gram(j)
        left, right = basis.operator(basis.nodes, gram)
        self.layout.info[j, at.REACH] = len(left)
        self.df[j] = np.sum((left @ gram) * right)
        self.gain[j] = np.sqrt(np.sum((left @ gram @ left.T) * (right @ gram @ right.T)))
        return np.concatenate([left.ravel(), right.ravel()])
