"""Variables: a column or an expression, as numbers or as a factor's codes."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyspam._common.arrays import Floats
from pyspam._common.errors import SpamError
from pyspam._formula.batches import require_row_wise
from pyspam._formula.compiler import Compiler
from pyspam._formula.expression import Expression
from pyspam._formula.frame import Table
from pyspam._formula.levels import Levels, codes_of
from pyspam._formula.numbers import (
    LARGEST,
    NUMBER,
    Measure,
    as_numbers,
    measure_of,
    require_finite,
    tidy,
)
from pyspam._formula.source import column_named
from pyspam._formula.syntax import as_label, quote


class Variable(NamedTuple):
    """The column called `name`, unless there is an `expression`.

    `levels` is None for a number. A factor's level for missing values is None, and comes last.
    """

    name: str
    expression: Expression | None = None
    levels: Levels | None = None
    measure: Measure = NUMBER

    @property
    def columns(self) -> list[str]:
        """The columns that are read."""
        return [self.name] if self.expression is None else self.expression.root.columns()

    @property
    def written(self) -> str:
        """The variable as a formula must write it."""
        return quote(self.name) if self.expression is None else self.expression.text

    @property
    def unit(self) -> str:
        """The unit in which dates and durations are counted, and "" for anything else."""
        return "" if self.measure == NUMBER else "day"

    def to_display(self, values: Floats) -> Any:
        """Return encoded values as the dates or durations they stand for, if they do."""
        return self.measure.restore(values)

    def series(self, table: Table) -> pd.Series:
        """Return the values as pandas has them."""
        return table.series(self.name) if self.expression is None else self.expression.series(table)

    def measured(self, table: Table) -> "Variable":
        """Return the variable with what it measures in this table: numbers, dates or durations."""
        if self.expression is None and self.name in table.plain:
            return self
        return self._replace(measure=measure_of(tidy(self.series(table), self.name)))

    def numbers(self, table: Table) -> Floats:
        """Return the values or level codes, with NaN where missing."""
        if self.levels is None:
            return as_numbers(self.series(table), self.name, self.measure)
        return codes_of(self.series(table), self.name, self.levels)


def variable_for(text: str, table: Table, context: Mapping[str, Any]) -> Variable:
    """Return the column or expression that this text stands for, as a number."""
    column = column_named(text, table)
    if column is not None:
        return Variable(column)
    if text.isidentifier():
        table.require(text)
    expression = Compiler(text, table, context).expression()
    if expression.root.kind == "column":
        return Variable(expression.root.value)
    if expression.root.kind == "constant":
        raise SpamError(f"{text} does not vary with the rows of the data. Name a column in it.")
    if expression.functions:
        require_row_wise(expression, table)
    return Variable(as_label(text), expression)


def encode(variables: Sequence[Variable | None], table: Table) -> tuple[Floats, list[int]]:
    """Return the (variables, rows) matrix, with zeros for None, and the variables that have NaN."""
    x = np.zeros((len(variables), len(table)))
    if not variables:
        return x, []
    plain_numbers = []
    plain_names = []
    for k, variable in enumerate(variables):
        if variable is None:
            continue
        name, expression, levels, measure = variable
        if expression is None and levels is None and measure == NUMBER and name in table.plain:
            plain_numbers.append(k)
            plain_names.append(name)
        else:
            x[k] = variable.numbers(table)
    table.copy_numbers(plain_names, x, plain_numbers)
    # One pass clears nearly every variable: a sum of squares shows NaN and huge values alike.
    with np.errstate(all="ignore"):
        squares = np.einsum("ij,ij->i", x, x)
    for k in np.flatnonzero(~(squares < LARGEST**2)).tolist():
        suspect = variables[k]
        if suspect is not None:
            require_finite(x[k], suspect.name)
    return x, np.flatnonzero(np.isnan(squares)).tolist()
