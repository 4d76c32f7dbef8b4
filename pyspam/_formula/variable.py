"""Variables: a column or an expression, as numbers or as a factor's codes."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyspam._common.arrays import Floats
from pyspam._common.errors import SpamError
from pyspam._formula.compiler import Compiler, column_named
from pyspam._formula.expression import Expression
from pyspam._formula.frame import Table
from pyspam._formula.levels import Levels, codes_of
from pyspam._formula.numbers import LARGEST, NUMBER, Measure, as_numbers, require_finite
from pyspam._formula.syntax import QUOTED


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
    def unit(self) -> str:
        """The unit in which dates and durations are counted, and "" for anything else."""
        return "" if self.measure == NUMBER else "day"

    def to_display(self, values: Floats) -> Any:
        """Return encoded values as the dates or durations they stand for, if they do."""
        return self.measure.restore(values)

    def series(self, table: Table) -> pd.Series:
        """Return the values as pandas has them."""
        return table.series(self.name) if self.expression is None else self.expression.series(table)

    def numbers(self, table: Table) -> Floats:
        """Return the values or level codes, with NaN where missing."""
        if self.levels is None:
            return as_numbers(self.series(table), self.name, self.measure)
        return codes_of(self.series(table), self.name, self.levels)


def variable_for(text: str, table: Table, context: Mapping[str, Any]) -> Variable:
    """Return the column or expression that this text stands for, as a number."""
    if (column := column_named(text, table)) is not None:
        return Variable(column)
    if text.isidentifier():
        table.require(text)
    expression = Compiler(text, table, context).expression()
    if expression.root.kind == "column":
        return Variable(expression.root.value)
    if expression.root.kind == "constant":
        raise SpamError(f"{text} does not vary with the rows of the data. Name a column in it.")
    if expression.functions:
        expression.require_row_wise(table)
    return Variable(re.sub(rf"{QUOTED}|\s+", _display, text), expression)


def _display(token: re.Match[str]) -> str:
    text = token[0]
    return " " if text.isspace() else text[1:-1].replace("``", "`") if text[0] == "`" else text


def encode(variables: Sequence[Variable | None], table: Table) -> tuple[Floats, list[int]]:
    """Return the (variables, rows) matrix, with zeros for None, and which rows of it have NaN."""
    x = np.zeros((len(variables), len(table)))
    rows, names = [], []
    for k, variable in enumerate(variables):
        if variable is None:
            continue
        name, expression, levels, measure = variable
        if expression is None and levels is None and measure == NUMBER and name in table.plain:
            rows.append(k)
            names.append(name)
        else:
            x[k] = variable.numbers(table)
    table.copy_numbers(names, x, rows)
    # One pass clears nearly every variable: a sum of squares shows NaN and huge values alike.
    with np.errstate(all="ignore"):
        squares = np.einsum("ij,ij->i", x, x)
    for k in np.flatnonzero(~(squares < LARGEST**2)).tolist():
        if variable := variables[k]:
            require_finite(x[k], variable.name)
    return x, np.flatnonzero(np.isnan(squares)).tolist()
