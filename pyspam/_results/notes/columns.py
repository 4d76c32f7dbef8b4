"""The columns of the training frame that could hold groups or times, in the formula or not."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pyspam._common.arrays import Floats, Ints
from pyspam._common.errors import SpamError
from pyspam._formula.frame import Table
from pyspam._formula.levels import is_categorical
from pyspam._formula.numbers import tidy
from pyspam._formula.variable import Variable
from pyspam._results.notes.fit_at_step import FitAtStep

_FEWEST_GROUPS = 5  # a factor with fewer levels is a covariate, which its user may well leave out
_MOST_DISTINCT = 0.6  # of the rows: a number with more values is a measurement, and no label
_MOST_COLUMNS = 40  # each is sorted a few times
_MOST_OTHERS = 200  # columns outside the formula that are read
_INSPECTED_ROWS = 200  # enough to tell a label or a time from a measurement
_FINEST_STEP = 1 / 120  # of a time on a grid, as with tenths, twelfths or eighths
_ROUNDING = 1e-6  # of such a step


@dataclass(frozen=True, eq=False)
class Column:
    """A column at the fitted rows: its numbers, or else the codes of its labels.

    It `is_random` if its levels have a random intercept.
    """

    name: str
    written: str
    values: Floats
    has_labels: bool = False
    is_date: bool = False
    is_random: bool = False

    @cached_property
    def codes(self) -> Ints:
        """The rank of each row's value among the distinct ones."""
        return np.unique(self.values, return_inverse=True)[1]

    @property
    def n_levels(self) -> int:
        """The number of distinct values."""
        return int(self.codes.max()) + 1

    @property
    def can_be_groups(self) -> bool:
        """Whether it holds labels, dates or whole numbers, which repeat."""
        if not self.is_date and (self.values % 1.0).any():
            return False
        most = len(self.codes) - 1 if self.has_labels else _MOST_DISTINCT * len(self.codes)
        return _FEWEST_GROUPS <= self.n_levels <= most

    @property
    def written_as_number(self) -> str:
        """How a formula writes it where a date will not do."""
        return f"{self.written} - min({self.written})" if self.is_date else self.written


def candidate_columns(fit: FitAtStep) -> list[Column]:
    """Return the columns without missing values that look like labels or times, labels first."""
    others = (column for column in _of_frame(fit) if not _gives_the_response(column, fit.sample.y))
    columns = [*_of_formula(fit), *others]
    columns.sort(key=lambda column: (not column.has_labels, not column.is_date))
    return columns[:_MOST_COLUMNS]


def _of_formula(fit: FitAtStep) -> Iterator[Column]:
    spec = fit.fitted.spec
    with_intercept = (term for term in spec.terms if term.options.get("intercept"))
    random = {term.variables[-1] for term in with_intercept if term.options["groups"] == 1}
    read = {k for term in spec.terms for k in term.variables} | set(spec.series)
    x = fit.sample.x
    is_promising = _look_like_times(x[:, :_INSPECTED_ROWS])
    for k, variable in enumerate(spec.variables):
        is_date = variable.measure.kind == "date"
        # A refit on other rows has read only the variables of its terms.
        is_held = k in read or x[k].any()
        if variable.expression is not None or not is_held:
            continue
        if variable.levels is not None:
            yield Column(variable.name, variable.written, x[k], True, is_random=k in random)
        elif (is_date or is_promising[k]) and np.isfinite(x[k]).all():
            yield Column(variable.name, variable.written, x[k], is_date=is_date)


def _of_frame(fit: FitAtStep) -> Iterator[Column]:
    spec = fit.fitted.spec
    others = fit.rows.others
    taken = {name for part in (*spec.outcome.parts, *spec.offsets) for name in part.columns}
    is_fitted = fit.rows.sample.weights > 0.0
    names = [name for name in others.names if name not in taken and name != spec.weights]
    for name in names[:_MOST_OTHERS]:
        variable = Variable(name)
        try:
            series = tidy(others.series(name)[is_fitted], name)
            if series.hasnans:
                continue
            if is_categorical(series):
                yield Column(name, variable.written, pd.factorize(series)[0], has_labels=True)
                continue
            table = Table(series.to_frame(name))
            variable = variable.measured(table)
            values = variable.numbers(table)
        except (SpamError, TypeError):  # it holds what no formula could read
            continue
        is_date = variable.measure.kind == "date"
        if np.isfinite(values).all() and (
            is_date or _look_like_times(values[None, :_INSPECTED_ROWS])[0]
        ):
            yield Column(name, variable.written, values, is_date=is_date)


def _gives_the_response(column: Column, y: Floats) -> bool:
    """Return whether y only rises or falls along a number, as in a frame that is sorted by it."""
    steps = np.diff(y[np.argsort(column.codes, kind="stable")])
    return not column.has_labels and bool((steps >= 0.0).all() or (steps <= 0.0).all())


def _look_like_times(x: Floats) -> np.ndarray:
    """Return whether each of (columns, rows) is round, or mostly rises down the frame."""
    steps = x / _FINEST_STEP
    is_round = (np.abs(steps - np.round(steps)) < _ROUNDING).all(axis=1)
    return is_round | (np.sum(np.diff(x) > 0.0, axis=1) > 2 * np.sum(np.diff(x) <= 0.0, axis=1))
