"""What the formula stage hands to the numeric stages: terms, and rows as plain arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from pyspam._common.arrays import Floats, Ints, Mask

UNSEEN = -1.0  # the code of a factor level that the training rows did not have


class Term(NamedTuple):
    """One term of a formula, which is selected or dropped as a whole.

    `variables` are rows of `Sample.x`: one for "smooth", "linear" and "factor"; the smooth's and
    then the `by` variable's for "varying"; one a margin for "tensor" (`ti`) and "product" (`a:b`).
    `options` are those of `s()` or `ti()`. A product has the option `contrasts`, a flag a
    variable: true where the model also holds the term without that variable. A "random" term
    reads its slopes and then its groups, as `_formula/groups.py` describes.
    """

    label: str
    kind: Literal["smooth", "linear", "factor", "varying", "tensor", "product", "random"]
    variables: tuple[int, ...]
    options: Mapping[str, Any]


@dataclass(frozen=True)
class Sample:
    """Rows to fit, as numbers.

    Attributes
    ----------
    x : (variables, rows), C order
        A factor is coded 0, 1, ... NaN stands for a missing number, and occurs only under
        `na_action="indicator"`, where a missing category is a level of its own.
    n_levels : (variables,)
        The number of levels of each factor, and 0 for a number.
    y, weights, offset : (rows,)
        A binomial `y` is a proportion, and its `weights` include the number of trials.
    has_missing : bool
        Whether `x` may hold NaN.
    trials : (rows,) or None
        The number of trials, where the response gives them apart from the prior weights.
    time, stratum : (rows,) or None
        For a survival response, whose `y` marks the events: when each row's follow-up ended, and
        the code of its stratum.
    start : (rows,) or None
        When that follow-up began, if the response says so.
    scale : (rows,) or None
        In a robust fit, the size of each row's noise over the usual one. It stands for the weights.
    original : (rows,) or None
        If some rows are copies of others, a number that each row shares only with its copies.
    """

    x: Floats
    n_levels: Ints
    y: Floats
    weights: Floats
    offset: Floats
    has_missing: bool = False
    trials: Floats | None = None
    time: Floats | None = None
    stratum: Floats | None = None
    start: Floats | None = None
    original: Ints | None = None
    scale: Floats | None = None

    @property
    def is_copy(self) -> Mask:
        """Whether each row is a copy of an earlier one."""
        if self.original is None:
            return np.zeros(len(self.y), bool)
        is_copy = np.ones(len(self.y), bool)
        is_copy[np.unique(self.original, return_index=True)[1]] = False
        return is_copy

    @property
    def times_present(self) -> Ints:
        """How often each row is there, with its copies."""
        if self.original is None:
            return np.ones(len(self.y), np.int64)
        return np.bincount(self.original)[self.original]

    @property
    def given_weights(self) -> Floats:
        """The weights as they were before `counted_once`."""
        if self.original is None:
            return self.weights
        _, first, which = np.unique(self.original, return_index=True, return_inverse=True)
        return self.weights[first][which]

    def counted_once(self) -> "Sample":
        """Return the same rows, with no weight on the copies."""
        if self.original is None:
            return self
        return replace(self, weights=np.where(self.is_copy, 0.0, self.weights))

    def weighted(self) -> "Sample":
        """Return the rows that have a positive weight."""
        if self.weights.all():
            return self
        return self.take(np.flatnonzero(self.weights))

    def take(self, rows: Ints) -> "Sample":
        """Return a copy that holds only these rows."""
        return self.with_rows(rows, self.x.take(rows, axis=1))

    def with_rows(self, rows: Ints | Mask, x: Floats) -> "Sample":
        """Return only these rows, given their `x`."""
        return replace(
            self,
            x=x,
            y=self.y[rows],
            weights=self.weights[rows],
            offset=self.offset[rows],
            trials=None if self.trials is None else self.trials[rows],
            time=None if self.time is None else self.time[rows],
            stratum=None if self.stratum is None else self.stratum[rows],
            start=None if self.start is None else self.start[rows],
            scale=None if self.scale is None else self.scale[rows],
            original=None if self.original is None else self.original[rows],
        )
