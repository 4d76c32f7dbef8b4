"""Something computed from columns, as a tree of safe operations and the user's functions."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyspam._common.errors import SpamError
from pyspam._formula.frame import Table
from pyspam._formula.numbers import tidy
from pyspam._formula.safe import OPERATIONS, SEE_MISSING

MOST_STEPS = 100  # the depth of a tree


class Node(NamedTuple):
    """A "column" or "constant", or a call of a "safe" or "user" function that `value` names.

    The last of `args` are passed by the names in `keywords`.
    """

    kind: str
    value: Any
    args: tuple["Node", ...] = ()
    keywords: tuple[str, ...] = ()

    def walk(self) -> Iterator["Node"]:
        """Yield this node and all below it."""
        yield self
        for arg in self.args:
            yield from arg.walk()

    def columns(self) -> list[str]:
        """Return the columns that are read."""
        return list(dict.fromkeys(node.value for node in self.walk() if node.kind == "column"))


def call(function: Callable[..., Any], args: list[Any], keywords: tuple[str, ...]) -> Any:
    """Call a function, passing the last arguments by name."""
    count = len(args) - len(keywords)
    with np.errstate(all="ignore"):
        return function(*args[:count], **dict(zip(keywords, args[count:], strict=True)))


@dataclass(frozen=True)
class Expression:
    """A tree in which all but the columns was fixed at the fit, so that rows are independent."""

    text: str
    root: Node
    functions: Mapping[str, Callable[..., Any]]

    def series(self, table: Table) -> pd.Series:
        """Return one value a row, which is missing only where an input is."""
        columns = self._columns(table)
        filled = {
            name
            for node in self.root.walk()
            if node.kind == "user" or (node.kind == "safe" and node.value in SEE_MISSING)
            for name in node.columns()
        }
        usable, complete = np.ones((2, len(table)), bool)
        for name, column in columns.items():
            present = column.notna().to_numpy()
            complete &= present
            usable &= present | (name in filled)
        rows = np.flatnonzero(usable)
        if not rows.size:
            return pd.Series(np.full(len(table), np.nan))
        values = self._compute(columns, rows).set_axis(rows)
        if (undefined := values.isna().to_numpy() & complete[rows]).any():
            row = rows[np.argmax(undefined)]
            inputs = ", ".join(f"{name} = {column[row]}" for name, column in columns.items())
            raise SpamError(f"{self.text} is not defined where {inputs}. Drop or recode such rows.")
        return values.reindex(pd.RangeIndex(len(table)))

    def require_row_wise(self, table: Table) -> None:
        """Refuse a user's function, such as a rank, whose value at a row depends on other rows."""
        whole = self.series(table).dropna()
        columns = self._columns(table)
        for expected in (whole.iloc[::-3].iloc[:100], whole.iloc[:1]) if len(whole) else ():
            found = self._compute(columns, expected.index.to_numpy())
            if found.dtype.kind == expected.dtype.kind == "f":
                same = np.allclose(found, expected, 1e-6, 0.0)
            else:
                same = found.notna().all() and found.tolist() == expected.tolist()
            if not same:
                raise SpamError(
                    f"{self.text} depends on the other rows, so predictions would change with the "
                    "batch. Compute it as a column first."
                )

    def whole(self, table: Table) -> Any:
        """Return the value on all rows, whatever its shape."""
        return self._value(self._columns(table), np.arange(len(table)))

    def summary(self, table: Table) -> Any:
        """Return the value if it is one for all rows, and otherwise None."""
        value = self.whole(table) if len(table) else None
        if value is not None and pd.api.types.is_scalar(value) and pd.isna(value):
            columns = self._columns(table)
            complete = np.logical_and.reduce([column.notna() for column in columns.values()])
            value = self._value(columns, np.flatnonzero(complete))
        return value if pd.api.types.is_scalar(value) else None

    def _columns(self, table: Table) -> dict[str, pd.Series]:
        """Return the columns read. Whole numbers and periods stay as they are."""
        columns = {name: table.series(name) for name in self.root.columns()}
        for name, column in columns.items():
            if column.dtype.kind in "iu" and not column.hasnans:
                columns[name] = pd.Series(column.to_numpy())
            elif not isinstance(column.dtype, pd.PeriodDtype):
                columns[name] = tidy(column, name)
        return columns

    def _compute(self, columns: dict[str, pd.Series], rows: np.ndarray) -> pd.Series:
        values = self._value(columns, rows)
        if not isinstance(values, pd.Series) or len(values) != len(rows):
            raise SpamError(
                f"{self.text} must give one value for each row, but gives shape "
                f"{np.shape(values)} for {len(rows)} rows. Compute it as a column first."
            )
        return values

    def _value(self, columns: dict[str, pd.Series], rows: np.ndarray) -> Any:
        def value(node: Node) -> Any:
            if node.kind == "constant":
                return node.value
            if node.kind == "column":  # a copy, which a user's function may change
                return columns[node.value].take(rows).reset_index(drop=True)
            function = (OPERATIONS if node.kind == "safe" else self.functions)[node.value]
            args = [value(arg) for arg in node.args]
            result = call(function, args, node.keywords)
            is_column = hasattr(result, "__len__") and node.value not in ("[list]", "[tuple]")
            is_column = is_column and np.shape(result) == rows.shape
            if not is_column:
                return result
            result = pd.Series(result).reset_index(drop=True)
            if node.kind == "safe" and node.value not in SEE_MISSING:
                # A comparison would turn a missing value into False.
                for arg in args[:1] if node.value in ("where", "ifelse") else args:
                    if isinstance(arg, pd.Series) and arg.hasnans:
                        result = result.mask(arg.isna())
            return result

        try:
            return value(self.root)
        except SpamError:
            raise
        except Exception as error:  # a user's function may raise anything
            raise SpamError(f"Cannot compute {self.text}: {error!r}.") from error
