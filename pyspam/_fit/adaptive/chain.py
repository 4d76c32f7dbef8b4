"""One Markov chain, and the averages over a run of it."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._fit.adaptive.processes import N_SHAPES
from pyspam._fit.adaptive.target import Target
from pyspam._kernels import gibbs
from pyspam._kernels.gibbs import FIRST_CLEAR_SIZE, Prior

_LEAST_NOISE = 1e-14  # of the null loss, over the rows: a smaller ε would be rounding error
_MOST_WORK_A_CALL = 5e7  # entries that one call of the kernel reads, which keeps Ctrl-C prompt
_VISIT_COST = 1000  # weighing a block's choices takes about as long as reading this many rows


class Draw(NamedTuple):
    """Where a chain stands: its coefficients, and each block's size and shape."""

    beta: Floats
    size: Ints
    shape: Ints

    @classmethod
    def zero(cls, width: int, n_blocks: int) -> "Draw":
        """Return the model without terms."""
        return cls(np.zeros(width), np.zeros(n_blocks, np.int64), np.zeros(n_blocks, np.int64))


@dataclass
class Averages:
    """Sums over sweeps, of what each block is expected to be given the others.

    Such conditional expectations vary far less than the draws themselves.
    """

    sizes: Ints
    totals: gibbs.Totals = field(init=False)
    n_sweeps: int = 0
    noise_sum: float = 0.0

    def __post_init__(self) -> None:
        self.totals = gibbs.Totals(np.zeros(self.sizes.sum()), np.zeros((len(self.sizes), 4)))

    def __add__(self, other: "Averages") -> "Averages":
        both = Averages(
            self.sizes, self.n_sweeps + other.n_sweeps, self.noise_sum + other.noise_sum
        )
        both.totals = gibbs.Totals(*map(np.add, self.totals, other.totals))
        return both

    @property
    def beta(self) -> Floats:
        """The mean of the coefficients."""
        return self.totals.beta / np.repeat(self._visits, self.sizes)

    @property
    def non_zero(self) -> Floats:
        """Each block's probability of not being zero."""
        return self.totals.by_block[:, gibbs.NON_ZERO] / self._visits

    @property
    def inclusion(self) -> Floats:
        """Each block's probability of being more than negligible."""
        return np.minimum(self.totals.by_block[:, gibbs.INCLUDED] / self._visits, 1.0)

    @property
    def edf(self) -> Floats:
        """The mean trace of each block's smoother."""
        return self.totals.by_block[:, gibbs.EDF] / self._visits

    @property
    def noise(self) -> float:
        """The mean of ε, which is the dispersion over the total weight."""
        return self.noise_sum / self.n_sweeps

    @property
    def _visits(self) -> Floats:
        return np.maximum(self.totals.by_block[:, gibbs.VISITS], 1.0)


class Chain:
    """Samples a target, from the draw `start`, which it goes on to change.

    Block j is visited every `period[j]` sweeps, in an order that is random but fixed.
    """

    def __init__(
        self, target: Target, prior: Prior, start: Draw, period: Ints, rng: np.random.Generator
    ) -> None:
        data = target.space.data
        self.draw = start
        self._target = target
        self._prior = prior
        self._period = period
        self._rng = rng
        self._order = rng.permutation(target.space.blocks)
        self._n_sweeps = 0
        self._sweep_cost = sweep_cost(target, period)
        n_coordinates = N_SHAPES * data.design.bases.size.max(initial=0) + 1
        self._weighing = gibbs.Weighing(
            rotated=np.empty(n_coordinates),
            kept=np.empty((len(prior.sizes), n_coordinates)),
            chance=np.empty((N_SHAPES, len(prior.sizes))),
            factor=np.empty((N_SHAPES, len(prior.sizes))),
        )
        self._least_noise = _LEAST_NOISE * data.null.loss / data.n + np.finfo(float).tiny
        residual, misfit = target.residual(start.beta)
        noise = 1.0 / data.weight
        if data.family.has_dispersion:
            noise = max(misfit / data.n, self._least_noise)
        size_counts, shape_counts = self._count_choices()
        scalars = np.array([misfit, noise])
        self._state = gibbs.Chain(
            start.beta, residual, start.size, start.shape, size_counts, shape_counts, scalars
        )

    def run(self, n_sweeps: int, averages: Averages | None = None) -> Averages:
        """Run so many sweeps, and return their averages: added to earlier ones, if given."""
        target = self._target
        design = target.space.data.design
        averages = averages or Averages(design.bases.size)
        at_a_time = max(int(_MOST_WORK_A_CALL / self._sweep_cost), 1)
        for done in range(0, n_sweeps, at_a_time):
            count = min(at_a_time, n_sweeps - done)
            averages.noise_sum += gibbs.sample(
                design.bases.layout,
                design.columns,
                target.curvature,
                target.expansion.weights,
                target.space.gram,
                self._prior,
                target.rotations,
                self._state,
                averages.totals,
                self._order,
                self._period,
                self._n_sweeps,
                self._noise_scales(count),
                self._least_noise,
                self._rng,
                self._weighing,
                design.bases.work(),
            )
            averages.n_sweeps += count
            self._n_sweeps += count
            design.threads.progress.advance(count)
        return averages

    def _noise_scales(self, count: int) -> Floats:
        """Under the prior 1/σ², ε is the residual's mean square over a χ² on n − 1 df."""
        data = self._target.space.data
        if not data.family.has_dispersion:
            return np.zeros(count)
        return 1.0 / self._rng.chisquare(data.n - 1, count)

    def _count_choices(self) -> tuple[Floats, Floats]:
        prior = self._prior
        blocks = self._target.space.blocks
        size = self.draw.size
        size_counts = np.zeros_like(prior.size_counts)
        np.add.at(size_counts, (prior.size_pool[blocks], size[blocks]), 1.0)
        clear = blocks[size[blocks] >= FIRST_CLEAR_SIZE]
        shape_counts = np.zeros_like(prior.shape_counts)
        np.add.at(shape_counts, (prior.shape_pool[clear], self.draw.shape[clear]), 1.0)
        return size_counts, shape_counts


def sweep_cost(target: Target, period: Ints) -> float:
    """Return about how long a sweep takes, in rows of one block read."""
    space = target.space
    bases = space.data.design.bases
    size = bases.size[space.blocks]
    reading = size * bases.width / 8 if space.gram.size else space.data.n
    return float(np.sum((reading + _VISIT_COST + size**2) / period[space.blocks])) + 1.0
