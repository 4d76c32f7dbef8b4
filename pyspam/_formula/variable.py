"""Variables: a column or an expression, as numbers or as a factor's codes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyspam._errors import SpamError
from pyspam._formula.expression import Expression
from pyspam._formula.frame import Table, as_numbers
from pyspam._terms import Floats

MOST_LEVELS = 1000
LARGEST = 1e60  # the kernels cube distances, and square the result


@dataclass(slots=True)
class Variable:
    """`levels` is None for a number. A factor's are learned from the rows that are fitted."""

    name: str
    expression: Expression | None = None
    levels: tuple[Any, ...] | None = None

    @property
    def columns(self) -> list[str]:
        """The columns that are read."""
        return [self.name] if self.expression is None else self.expression.columns

    def series(self, table: Table) -> pd.Series:
        """Return the values as pandas has them."""
        return table.series(self.name) if self.expression is None else self.expression.series(table)

    def numbers(self, table: Table) -> Floats:
        """Return the values or level codes, with NaN where missing."""
        series = self.series(table)
        if self.levels is None:
            return as_numbers(series, self.name)
        found, values = pd.factorize(series)
        code = {level: float(k) for k, level in enumerate(self.levels)}
        for value in values.tolist():
            if value not in code:
                raise SpamError(
                    f"{self.name} has the level {value!r}, which the fitted rows did not have. "
                    "Recode it, or drop those rows."
                )
        return np.array([*(code[value] for value in values.tolist()), np.nan])[found]


def levels_of(series: pd.Series, name: str) -> tuple[Any, ...]:
    """Return the values that occur, in the categories' order or else sorted."""
    try:
        values = series.dropna().unique().tolist()
    except TypeError as error:
        raise SpamError(f"{name} holds lists or the like. Use numbers or labels.") from error
    if isinstance(series.dtype, pd.CategoricalDtype):
        present = set(values)
        return tuple(value for value in series.cat.categories.tolist() if value in present)
    return tuple(
        sorted(
            values, key=lambda v: (0, v) if np.isreal(v) and not isinstance(v, str) else (1, str(v))
        )
    )


def refuse_false_factor(name: str, levels: Sequence[Any], n: int) -> None:
    """Refuse text that is really numbers, or a label for each row, unless C() asked for it."""
    if len(levels) <= 12:
        return
    digits = pd.Series(levels).astype(str).str.fullmatch(r"\s*[-+$€£]?[\d.,\s]*\d(e[-+]?\d+)?\s*%?")
    if digits.mean() > 0.8:
        odd = [level for level in levels if pd.isna(pd.to_numeric(level, errors="coerce"))]
        cause = f"looks like numbers read as text, such as {(odd or levels)[0]!r}. Convert it"
    elif len(levels) > max(n // 2, 20) or len(levels) > 200:
        cause = (
            f"has {len(levels)} levels in {n} rows, such as {levels[0]!r}. Leave it out (- {name})"
        )
    else:
        return
    raise SpamError(f"{name} {cause}, or write C({name}) if it really is a factor.")


def encode(variables: Sequence[Variable], table: Table) -> tuple[Floats, Floats, Floats]:
    """Return the (variables, rows) matrix, and each row's least and greatest value or NaN."""
    x = np.empty((len(variables), len(table)))
    rows, positions = [], []
    for k, variable in enumerate(variables):
        if variable.expression is None and variable.levels is None:
            position = table.position[table.require(variable.name)]
            if table.plain[position]:
                rows.append(k)
                positions.append(position)
                continue
        x[k] = variable.numbers(table)
    table.copy_numbers(positions, x, rows)
    low, high = x.min(axis=1, initial=np.inf), x.max(axis=1, initial=-np.inf)
    for k in np.flatnonzero(~((low > -LARGEST) & (high < LARGEST))).tolist():
        require_finite(x[k], variables[k].name)
    return x, low, high


def require_finite(values: Floats, name: str) -> None:
    """Refuse infinite and overflowing values. NaN is a missing value, and passes."""
    if (bad := np.abs(values) >= LARGEST).any():
        row = int(np.argmax(bad))
        if np.isinf(values[row]):
            cure = "Drop the row, or set it to NaN"
            raise SpamError(f"{name} is infinite in row {row} (counted from 0). {cure}.")
        raise SpamError(f"{name} has the value {values[row]:g}, beyond {LARGEST:g}. Rescale it.")
