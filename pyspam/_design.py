"""The numeric design: every term's basis, laid out for the kernels."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from pyspam._errors import SpamError
from pyspam._kernels import algebra, lattice, rows
from pyspam._kernels import layout as at
from pyspam._smoothers import learn
from pyspam._smoothers.basis import Basis, Levels, Line
from pyspam._smoothers.local import Lattice
from pyspam._smoothers.nodes import Nodes, Tabulated
from pyspam._terms import Floats, Ints, Sample, Term
from pyspam._threads import Threads

_CHUNK = 250_000  # cells learned together: enough to hide Python, few enough to stay in cache


def _learn_bases(terms: Sequence[Term], sample: Sample, threads: Threads) -> list[Basis | None]:
    """Return each term's basis, or None if its variable is constant."""
    x, weights = sample.x, sample.weights / sample.weights.sum()
    varies = (x[:, 0] != x[:, -1]).tolist()
    bases: list[Basis | None] = [None] * len(terms)
    alike = defaultdict(list)
    for k, term in enumerate(terms):
        if not (varies[term.variables[0]] or np.ptp(x[term.variables[0]]) > 0.0):
            continue
        if term.kind == "smooth":
            alike[id(term.options)].append(k)
        elif term.kind == "linear":
            bases[k] = Line(float(np.einsum("i,i", weights, x[term.variables[0]])))
        else:
            bases[k] = Levels(int(sample.n_levels[term.variables[0]]))

    def learn_some(members: list[int], part: slice) -> None:
        chosen = members[part]
        first = terms[chosen[0]]
        try:
            found = learn(x[[terms[k].variables[0] for k in chosen]], weights, first.options)
        except SpamError as error:
            where = first.label if len(chosen) == 1 else f"{first.label} or a term like it"
            raise SpamError(f"In {where}: {error}") from error
        for k, basis in zip(chosen, found, strict=True):
            bases[k] = basis

    for members in alike.values():
        threads.split(partial(learn_some, members), len(members), len(members) * x.shape[1], _CHUNK)
    return bases


def _offsets(sizes: Ints) -> Ints:
    return np.concatenate(([0], np.cumsum(sizes)))


class Design:
    """One block of coefficients for each term that is not constant.

    Attributes
    ----------
    term, df, gain : (blocks,)
        Each block's term, its ν, and a bound on how much its smoother can enlarge a norm.
    weights : (rows,)
        The prior weights, scaled to sum to one.
    """

    def __init__(self, terms: Sequence[Term], sample: Sample, threads: Threads) -> None:
        learned = _learn_bases(terms, sample, threads)
        self.threads = threads
        self.weights = sample.weights / sample.weights.sum()
        self.n = len(self.weights)
        self.bases = [basis for basis in learned if basis is not None]
        self.term = np.array([k for k, basis in enumerate(learned) if basis is not None], np.int64)
        self.blocks = np.arange(len(self.bases))
        self.kind = np.array([basis.kind for basis in self.bases], np.int64)
        self.gain, self.df = np.ones(len(self.bases)), np.zeros(len(self.bases))
        self._lay_out(
            np.array([terms[k].variables[0] for k in self.term.tolist()], np.int64), sample.x
        )
        self.each(self._read_rows, self.blocks, 8)
        self._build_maps(terms)
        self.size = self.layout.info[:-1, at.SIZE].copy()
        self.start = _offsets(self.size)
        squares = np.where(self.kind < at.LATTICE, self.size**2, self.size)
        self.layout.info[:, at.AT_COEF] = self.start
        self.layout.info[:, at.AT_HESSIAN] = _offsets(squares)

    def each(self, work: Callable[[Ints], None], blocks: Ints, passes: float = 1) -> None:
        """Call `work(some blocks)` on the threads, for work of about this many passes over rows."""
        cost = passes * len(blocks) * self.n
        self.threads.split(lambda part: work(blocks[part]), len(blocks), cost)

    def scratch(self, count: int = 6) -> Floats:
        """Return rows of zeros, each long enough for any kernel's work on one block."""
        return np.zeros((count, self._widest))

    def places(self, blocks: Ints) -> tuple[Ints, Ints]:
        """Return where the blocks' coefficients lie in the whole vector, and start among these."""
        return algebra.places(self.layout, blocks)

    def curve(self, j: int, coef: Floats) -> tuple[Basis, Floats]:
        """Return a basis and raw coefficients that give block j's curves, without the design."""
        basis, info = self.bases[j], self.layout.info[j]
        if not isinstance(basis, Nodes):
            maps = self.layout.maps[info[at.AT_MAP] :][: info[at.SIZE] * info[at.N_RAW]]
            return basis, maps.reshape(-1, info[at.N_RAW]).T @ coef
        # A node that no row touches has no estimate: the curve runs straight across the gap.
        touched = self._packed(j)[::2] > 0.0
        return Nodes(basis.nodes[touched], basis.high), coef[touched]

    def gram(self, left: Ints, right: Ints, weights: Floats) -> Floats:
        """Return the weighted products of two sets of blocks' basis functions."""
        (_, rows_at), (_, columns_at) = self.places(left), self.places(right)
        gram = np.zeros((rows_at[-1], columns_at[-1]))
        if min(self.kind[left].min(), self.kind[right].min()) >= at.LATTICE:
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

    def expand(self, blocks: Ints, width: int, first: int, scale: Floats) -> Floats:
        """Return the blocks' `width` basis functions from row `first` on, times `scale`."""
        values = np.zeros((width, len(scale)))
        rows.expand(self.layout, self.columns, blocks, first, scale, values, self.scratch())
        return values

    def _packed(self, j: int) -> Floats:
        return self.layout.moments[slice(*self.layout.info[j : j + 2, at.AT_MOMENTS])]

    def _lay_out(self, variables: Ints, x: Floats) -> None:
        kind, knots = self.kind, [basis.breaks for basis in self.bases]
        info = np.zeros((len(kind) + 1, at.N_FIELDS), np.int64)
        n_raw = np.array([basis.n_raw for basis in self.bases], np.int64)
        n_knots = np.array(list(map(len, knots)), np.int64)
        is_dense, has_cells = kind == at.DENSE, (kind != at.DENSE) & (kind != at.LINE)
        dense_at = _offsets(np.where(is_dense, n_raw - 1, 0))
        info[:-1, at.KIND], info[:-1, at.N_KNOTS] = kind, n_knots
        info[:-1, at.N_RAW] = info[:-1, at.SIZE] = n_raw
        info[:-1, at.SOURCE] = np.where(is_dense, dense_at[:-1], variables)
        info[:, at.CELLS], info[:, at.AT_KNOTS] = _offsets(has_cells), _offsets(n_knots)
        packed = np.where(has_cells, np.where(kind == at.FACTOR, 1, 2), n_raw)
        info[:, at.AT_MOMENTS] = _offsets(packed * n_raw)
        dense = np.empty((dense_at[-1], self.n))
        for j in np.flatnonzero(is_dense):
            self.threads.progress.advance()
            dense[dense_at[j] : dense_at[j + 1]] = self.bases[j].columns(x[variables[j], None]).T
        self.columns = at.Columns(x, dense, np.empty((has_cells.sum(), self.n), np.uint16))
        moments = np.empty(info[-1, at.AT_MOMENTS])
        self.layout = at.Layout(info, np.concatenate([*knots, np.empty(0)]), np.empty(0), moments)

    def _read_rows(self, blocks: Ints) -> None:
        kind = self.kind[blocks]
        rows.locate(self.layout, self.columns, blocks[kind <= at.FACTOR])
        if (kind >= at.LATTICE).any():
            lattice.locate_nodes(self.layout, self.columns, blocks[kind >= at.LATTICE])
        rows.sum_moments(self.layout, self.columns, blocks, self.weights, self.layout.moments)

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
        self._widest = int(2 * (n_raw + info[:, at.REACH]).max(initial=1))
        projections, lattices = self.blocks[kind < at.LATTICE], self.blocks[kind == at.LATTICE]
        room = lengths[projections].max(initial=1)
        small = 3000 / self.n  # a block's algebra, in passes over the rows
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
        packed = self._packed(j)
        gram = np.diag(packed[::2]) + np.diag(packed[1:-1:2], 1) + np.diag(packed[1:-1:2], -1)
        left, right = basis.operator(basis.nodes, gram)
        self.layout.info[j, at.REACH] = len(left)
        self.df[j] = np.sum((left @ gram) * right)
        self.gain[j] = np.sqrt(np.sum((left @ gram @ left.T) * (right @ gram @ right.T)))
        return np.concatenate([left.ravel(), right.ravel()])
