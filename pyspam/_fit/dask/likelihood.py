"""The likelihood of a Dask frame, which the solver knows only by sums over the partitions."""

import logging
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from pyspam._common.arrays import Floats, Ints
from pyspam._common.terms import Sample, Term
from pyspam._common.threads import Threads
from pyspam._design.bases import Bases
from pyspam._design.design import lay_over, learn_raw_bases
from pyspam._design.packing import finish_bases
from pyspam._fit.dask import sums
from pyspam._fit.likelihood import Coefficients, Expansion, Likelihood, Margins, Sums
from pyspam._model.families import Family

_LOG = logging.getLogger("pyspam")

# It runs a task on the rows of each partition, and adds up the answers.
MakePass = Callable[[Callable[[Sample], Sums]], Sums]


class SummedLikelihood(Likelihood):
    """What the two kinds of loss share. Building it makes the pass that finishes the bases.

    Parameters
    ----------
    make_pass : callable
    terms, family, threads
    sample : Sample
        The survey, which places the knots.
    n, weight : int, float
        The number of all rows, and the sum of their weights.
    """

    has_rows = False

    def __init__(
        self,
        make_pass: MakePass,
        terms: Sequence[Term],
        family: Family,
        threads: Threads,
        sample: Sample,
        n: int,
        weight: float,
    ) -> None:
        self._make_pass = make_pass
        self.family = family
        self.sample = sample
        self.n = n
        self.informative_rows = n
        self.weight = weight
        raw = learn_raw_bases(terms, sample, threads)
        totals = self._logged_pass(partial(sums.moments, raw, weight, family))
        bases = finish_bases(raw, totals["moments"], terms, threads)
        self.design = lay_over(bases, sample, weight, threads)
        self.response_varies = bool(np.ptp(totals["response_ends"]) > 0.0)
        self.offset_varies = bool(np.ptp(totals["offset_ends"]) > 0.0)
        # Rounding in the sum must not move the mean of a constant response.
        ends = totals["response_ends"]
        self.mean_response = float(np.clip(totals["mean_response"], min(ends), max(ends)))
        self._constants = {family: float(totals["constant"])}

    def constant(self) -> float:
        if self.family not in self._constants:  # its parameter has been estimated since
            self._constants[self.family] = self.sum_over_rows(sums.constant)["constant"]
        return self._constants[self.family]

    def sum_over_rows(self, task: Callable[[Likelihood], Sums]) -> Sums:
        bases = self.design.bases
        return self._logged_pass(partial(sums.on_likelihood, bases, self.weight, self.family, task))

    def derivatives(self, at: Coefficients, left: Ints, right: Ints) -> Sums:
        """Make a pass for `sums.derivatives`."""
        return self.sum_over_rows(partial(sums.derivatives, at, left, right))

    def _logged_pass(self, task: Callable[[Sample], Sums]) -> Sums:
        _LOG.debug("A pass over the partitions")
        return self._make_pass(task)


class SummedExpansion(Expansion):
    """An expansion without rows. `first` holds the loss and first derivatives of a pass."""

    eta = np.empty(0)
    weights = np.empty(0)
    residual = np.empty(0)

    def __init__(self, intercept: float, first: Sums, total: float) -> None:
        self.intercept = intercept
        self.first = first
        self.loss = float(first["loss"])
        self.total = total
        self.shift = float(first["score"]) / total

    def spread(self) -> float:
        return float(np.sqrt(self.first["squares"]))

    def margins(self) -> Margins:
        successes, failures, sizes = np.array(self.first["margins"]).T
        return Margins(successes.min(), failures.max(), sizes.max())


def likeliest_to_enter(bases: Bases, products: Floats, but: Ints) -> Ints:
    """Return the other blocks, by falling squared gradient a degree of freedom."""
    block = np.repeat(bases.all, bases.size)
    squares = np.bincount(block, products * products, len(bases.all))
    order = np.argsort(-squares / np.maximum(bases.df, 1.0), kind="stable")
    return order[~np.isin(order, but)]
