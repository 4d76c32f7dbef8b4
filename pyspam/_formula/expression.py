"""Expressions in a formula. They are walked as trees, and no column name is ever evaluated."""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from pyspam._errors import SpamError, nearest
from pyspam._formula.frame import Table
from pyspam._formula.syntax import QUOTED

_NUMPY = """abs sqrt cbrt square exp expm1 log log2 log10 log1p sin cos tan arcsin arccos arctan
    sinh cosh tanh arcsinh floor ceil round sign minimum maximum clip where power isin"""
_BUILT_IN: dict[str, Any] = {name: getattr(np, name) for name in _NUMPY.split()} | {
    "I": lambda x: x,
    "pi": np.pi,
    "np": np,
    "pmin": np.minimum,
    "pmax": np.maximum,
    "ifelse": np.where,
    "mean": np.nanmean,
    "median": np.nanmedian,
    "sd": lambda x: x.std(),
}
_STANDARDISERS = ("center", "scale")
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: lambda a, b: (a * 1.0) ** b,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.And: operator.and_,
    ast.Or: operator.or_,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Invert: operator.invert,
    ast.Not: np.logical_not,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_WORD = re.compile(rf"{QUOTED}|(?<![\w.])(?!\d)[\w.]+(\s*(?:\(|=(?!=)))?|\^")


def column_named(text: str, table: Table) -> str | None:
    """Return the column that this text names outright: in backticks, or as one word."""
    if len(text) > 1 and text[0] == text[-1] == "`" and "`" not in text[1:-1].replace("``", ""):
        return table.require(text[1:-1].replace("``", "`"))
    return text if text in table.position and re.fullmatch(r"[\w.]+", text) else None


class Expression:
    """Something computed from columns, with all else fixed when the model is fitted.

    Every part that holds no row, such as `x.mean()` or a name from the caller's scope, is replaced
    by its value on first use. A prediction then never depends on the other rows beside it.
    """

    def __init__(self, text: str, table: Table, context: Mapping[str, Any]) -> None:
        self.text = text
        self.columns: list[str] = []
        self._fixed: dict[ast.AST, Any] = {}
        self._learned: dict[ast.AST, tuple[float, float]] = {}

        def hide(word: re.Match[str]) -> str:
            if word[0] == "^":
                return "**"
            name, tail = word[0], ""
            column = None if word[1] else column_named(name, table)
            while column is None and "." in name and name[0] not in "'\"":  # as in x.mean()
                name, dot, method = name.rpartition(".")
                column, tail = column_named(name, table), dot + method + tail
            if column is None:
                return word[0]
            self.columns.append(column)
            return f"__column{len(self.columns) - 1}{tail}"

        source = _WORD.sub(hide, text[1:-1] if text[0] == "{" else text)
        try:
            self._tree = ast.parse(f"({source})", mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            raise SpamError(
                f"Cannot read {text!r}. Put unusual column names in backticks."
            ) from error
        for node in ast.walk(self._tree):
            if isinstance(node, ast.Name) and not node.id.startswith("__column"):
                self._look_up(node, table, context)

    def _look_up(self, node: ast.Name, table: Table, context: Mapping[str, Any]) -> None:
        name = node.id
        if (
            name in ("bs", "cr", "cc", "poly", "ns", "te", "ti", "s", "offset")
            and name not in context
        ):
            cure = "Write a smooth as a term of its own: s(x), or s(x, bs='poly', df=3)."
            raise SpamError(f"{name}() cannot be used as in {self.text!r}. {cure}")
        # A variable of the caller's that happens to be called `log` or `scale` is not the function.
        is_called = re.search(rf"\b{name}\s*\(", self.text)
        if name in context and (callable(context[name]) or not is_called):
            self._fixed[node] = context[name]
        elif name in _BUILT_IN or name in _STANDARDISERS:
            self._fixed[node] = _BUILT_IN.get(name, name)
        elif is_called:
            raise SpamError(f"The function {name}() in {self.text!r} is not defined.")
        else:
            table.require(self.text if re.fullmatch(r"[\w.]+", self.text) else name)
        if isinstance(self._fixed.get(node), pd.Series | pd.DataFrame) or (
            isinstance(self._fixed[node], np.ndarray) and self._fixed[node].size == len(table) > 1
        ):
            raise SpamError(
                f"{name!r} is not a column of the data, so it could not be used to predict. "
                f"Add it as a column.{nearest(name, table.position)}"
            )

    def value(self, table: Table | None = None) -> Any:
        """Return the expression's value on the rows of `table`."""
        columns = [table.series(name) for name in self.columns] if table is not None else []
        try:
            with np.errstate(all="ignore"):
                return self._walk(self._tree, columns)
        except SpamError:
            raise
        except Exception as error:
            raise SpamError(f"Cannot compute {self.text}: {error!r}.") from error

    def series(self, table: Table) -> pd.Series:
        """Return one value a row, missing exactly where an input is missing."""
        value = self.value(table)
        if np.shape(value) != (len(table),):
            raise SpamError(f"{self.text} must give one value for each row of the data.")
        series = pd.Series(value).reset_index(drop=True)
        absent = reduce(np.logical_or, (table.series(name).isna() for name in self.columns), False)
        if (undefined := series.isna() & ~np.asarray(absent)).any():
            row = int(np.argmax(undefined))
            inputs = ", ".join(f"{name} = {table.series(name)[row]}" for name in self.columns)
            raise SpamError(f"{self.text} is not defined where {inputs}. Drop or recode such rows.")
        # A comparison would turn a missing value into False; a function may be there to fill it.
        compares = any(isinstance(node, ast.Compare) for node in ast.walk(self._tree))
        return series.convert_dtypes().mask(absent) if compares and np.any(absent) else series

    def require_row_wise(self, table: Table, whole: pd.Series) -> None:
        """Refuse an expression, such as a rank, whose value at a row depends on other rows."""
        rows = np.arange(len(table))[::-3][:100]
        part, expected = self.series(table.take(rows, self.columns)), whole.iloc[rows]
        for a, b in zip(
            part[part.notna().to_numpy()], expected[part.notna().to_numpy()], strict=True
        ):
            if pd.isna(b) or not (np.isclose(a, b, 1e-9, 0.0) if isinstance(a, float) else a == b):
                raise SpamError(
                    f"{self.text} depends on the other rows, so predictions would change with the "
                    "batch. Compute it as a column first."
                )

    def _walk(self, node: ast.AST, columns: list[pd.Series]) -> Any:
        if node in self._fixed:
            return self._fixed[node]
        value = self._compute(node, lambda child: self._walk(child, columns), columns)
        if np.isscalar(value) or isinstance(value, pd.Timestamp | pd.Timedelta):
            self._fixed[node] = value
        return value

    def _compute(
        self, node: ast.AST, walk: Callable[[ast.AST], Any], columns: list[pd.Series]
    ) -> Any:
        match node:
            case ast.Constant():
                return node.value
            case ast.Name():
                return columns[int(node.id.removeprefix("__column"))]
            case ast.List() | ast.Tuple():
                return [walk(item) for item in node.elts]
            case ast.Subscript():
                return walk(node.value)[walk(node.slice)]
            case ast.Attribute() if not node.attr.startswith("_"):
                return getattr(walk(node.value), node.attr)
            case ast.BinOp():
                return _OPERATORS[type(node.op)](walk(node.left), walk(node.right))
            case ast.UnaryOp():
                return _OPERATORS[type(node.op)](walk(node.operand))
            case ast.BoolOp():
                return reduce(_OPERATORS[type(node.op)], map(walk, node.values))
            case ast.Compare():
                sides = [walk(side) for side in (node.left, *node.comparators)]
                tests = (_OPERATORS[type(op)](*sides[k : k + 2]) for k, op in enumerate(node.ops))
                return reduce(operator.and_, tests)
            case ast.Call():
                function, args = walk(node.func), [walk(arg) for arg in node.args]
                if isinstance(function, str):
                    (x,) = args
                    spread = x.std() if function == "scale" else 1.0
                    centre, spread = self._learned.setdefault(node, (x.mean(), spread))
                    return (x - centre) / spread
                return function(*args, **{str(k.arg): walk(k.value) for k in node.keywords})
        raise SpamError(f"{self.text} uses syntax that a formula does not allow. Use a function.")
