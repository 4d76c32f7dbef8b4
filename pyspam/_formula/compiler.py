"""From an expression's text to its tree. Nothing is passed to `eval`, least of all a name."""

import ast
import copy
import datetime
import inspect
import operator
import re
from collections.abc import Callable, Mapping
from functools import partial, reduce
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from pyspam._common.errors import SpamError
from pyspam._common.text import nearest
from pyspam._formula import safe
from pyspam._formula.expression import MOST_STEPS, Expression, Node, call
from pyspam._formula.frame import Table
from pyspam._formula.levels import plain
from pyspam._formula.numbers import tidy, zone_name
from pyspam._formula.syntax import QUOTED

_SIGNS = {"^": "**", "!": " not ", "&": "&", "|": "|"}
_LOOSE_SIGNS = _SIGNS | {"&": " and ", "|": " or "}  # which bind less tightly than <, as in R
_WORD = re.compile(rf"{QUOTED}|([\w.]+)(\s*\(|\s*=(?!=))?|[\^&|]|!(?!=)")
_NUMBER = re.compile(r"[\d.][\d._]*([eE]\d*)?")
_CONSTANTS_AND_TYPES = {"pi": np.pi} | {name: name for name in ("float", "int", "bool", "str")}
_CURES = {
    "poly": "Write s(x, bs='poly', df=3).",
    "cc": "Write s(x, bs='cc').",
    "te": "Write s(a) + s(b) + ti(a, b).",
    **dict.fromkeys(("bs", "cr", "ns", "cs"), "Write s(x, df=4)."),
}
_TERMS = ("s", "ti", "C", "factor", "offset", "cbind")
_STANDARDISERS = ("center", "scale", "standardize")


def column_named(text: str, table: Table) -> str | None:
    """Return the column that this text names outright: in backticks, or as one word."""
    if len(text) > 1 and text[0] == text[-1] == "`" and "`" not in text[1:-1].replace("``", ""):
        return table.require(text[1:-1].replace("``", "`"))
    return text if text in table.position and re.fullmatch(r"[\w.]+", text) else None


def _constant(value: Any) -> Node:
    """Return a constant that later changes in the caller's scope cannot reach."""
    if isinstance(value, list | tuple | set | frozenset | range):
        value = (tuple if isinstance(value, tuple) else list)(map(plain, value))
    elif isinstance(value, dict | np.ndarray):
        value = copy.copy(value)
    elif isinstance(value, datetime.date):
        value = pd.Timestamp(value)
    elif isinstance(value, datetime.timedelta):
        value = pd.Timedelta(value)
    return Node("constant", plain(value))


def _is_safe(name: str, args: tuple[Node, ...], keywords: tuple[str, ...]) -> bool:
    """Return whether the safe set has this operation, in a form that takes these arguments."""
    if name not in safe.OPERATIONS:
        return False
    try:
        call(inspect.signature(safe.OPERATIONS[name]).bind, list(args), keywords)
    except TypeError:
        return False
    if name == ".astype":
        return args[1].value in ("float", "int", "bool")
    return name != ".map" or type(args[1].value) is dict


def _as_list(*items: Any) -> list[Any]:
    return list(items)


def _as_tuple(*items: Any) -> tuple[Any, ...]:
    return items


def _use_member(path: str, value: Any, /, *args: Any, **keywords: Any) -> Any:
    member = operator.attrgetter(path.removesuffix("()")[1:])(value)
    return member(*args, **keywords) if path.endswith("()") else member


def _chain(node: ast.expr) -> tuple[ast.expr, str]:
    """Split x.a.b into x and ".a.b"."""
    path = ""
    while isinstance(node, ast.Attribute):
        path, node = f".{node.attr}{path}", node.value
    return node, path


class Compiler:
    """Builds the tree of one text, computing at once every part that holds no row."""

    def __init__(self, text: str, table: Table, context: Mapping[str, Any]) -> None:
        self._text, self._table, self._context = text, table, context
        self._hidden: dict[str, str] = {}
        self._functions: dict[str, Callable[..., Any]] = {}
        self._depth = 0

    def expression(self) -> Expression:
        """Return the compiled text. Its root is a constant if it reads no column."""
        text = self._text
        try:
            tree = self._parse(_SIGNS)
            if any(map(self._needs_loose_signs, ast.walk(tree))):
                tree = self._parse(_LOOSE_SIGNS)
            return Expression(text, self._build(tree), self._functions)
        except SpamError:
            raise
        except Exception as error:  # a user's function may raise anything
            raise SpamError(f"Cannot compute {text}: {error!r}.") from error

    def _parse(self, signs: Mapping[str, str]) -> ast.expr:
        text = self._text
        source = _WORD.sub(
            partial(self._hide, signs), text[1:-1] if text[0] + text[-1] == "{}" else text
        )
        try:
            return ast.parse(f"({source})", mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            raise SpamError(
                f"Cannot read {text[:60]!r}. Put unusual column names in backticks."
            ) from error

    def _needs_loose_signs(self, node: ast.AST) -> bool:
        """Return whether Python's grouping makes no sense here, as in a > 0 & b > 0."""
        if not isinstance(node, ast.Compare):
            return False
        for side in (node.left, *node.comparators):
            if isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr):
                if len(node.ops) > 1:
                    return True
                parts = (self._value(self._build(part)) for part in (side.left, side.right))
                if {safe.kind_of(part) for part in parts} not in ({"integer"}, {"boolean"}):
                    return True
        return False

    def _value(self, node: Node) -> Any:
        return Expression(self._text, node, self._functions).whole(self._table)

    def _hide(self, signs: Mapping[str, str], word: re.Match[str]) -> str:
        """Replace a column's name, which need not be valid Python, by a placeholder."""
        name, after = word[1], word[2] or ""
        if word[0] in signs:
            return signs[word[0]]
        if name is None:
            column, tail = column_named(word[0], self._table), ""
        elif _NUMBER.fullmatch(name) or "=" in after or (after and name.startswith("np.")):
            return word[0]
        else:
            # The longest run of dotted parts that is a column, short of a name that is called.
            parts = name.split(".")[:MOST_STEPS]
            heads = (".".join(parts[:k]) for k in range(len(parts) - bool(after), 0, -1))
            column = next((head for head in heads if head and head in self._table.position), None)
            tail = word[0][len(column or "") :]
        if column is None:
            return word[0]
        placeholder = f"_column{len(self._hidden)}"
        self._hidden[placeholder] = column
        return f" {placeholder}{tail}"

    def _build(self, node: ast.expr) -> Node:
        self._depth += 1
        if self._depth > MOST_STEPS:
            raise SpamError(
                f"{self._text[:60]!r} chains over {MOST_STEPS} operations. Compute it as a column."
            )
        built = self._translate(node)
        self._depth -= 1
        return built

    def _translate(self, node: ast.expr) -> Node:
        match node:
            case ast.Constant():
                return _constant(node.value)
            case ast.List() | ast.Tuple() | ast.Set():
                items = tuple(map(self._build, node.elts))
                pack = _as_tuple if isinstance(node, ast.Tuple) else _as_list
                return self._foreign(f"[{pack.__name__[4:]}]", pack, items)
            case ast.Dict():
                pairs = zip(node.keys, node.values, strict=True)
                return _constant({self._fixed(key): self._fixed(value) for key, value in pairs})
            case ast.Subscript():
                pair = self._build(node.value), self._build(node.slice)
                built = self._foreign("[]", operator.getitem, pair)
                return self._outside(built.value, node) if built.kind == "constant" else built
            case ast.Name() | ast.Attribute():
                return self._name(node)
            case ast.Call():
                return self._call(node)
            case ast.BinOp():
                return self._operate(node.op, self._build(node.left), self._build(node.right))
            case ast.UnaryOp():
                return self._operate(node.op, self._build(node.operand))
            case ast.BoolOp() if self._depth + len(node.values) <= MOST_STEPS:
                return reduce(partial(self._operate, node.op), map(self._build, node.values))
            case ast.Compare() if self._depth + len(node.ops) <= MOST_STEPS:
                sides = [self._build(side) for side in (node.left, *node.comparators)]
                tests = (self._operate(op, *sides[k : k + 2]) for k, op in enumerate(node.ops))
                return reduce(partial(self._operate, ast.And()), tests)
        raise self._unsafe("syntax")

    def _unsafe(self, what: str) -> SpamError:
        return SpamError(
            f"{self._text} uses {what} that a formula does not allow. Compute it as a column "
            f"first, or in a function of your own.{nearest(self._text, self._table.position)}"
        )

    def _fixed(self, node: ast.expr | None) -> Any:
        if node is None or (built := self._build(node)).kind != "constant":
            raise self._unsafe("a column in a dict")
        return built.value

    def _operate(self, sign: ast.AST, *args: Node) -> Node:
        if (name := type(sign).__name__.removeprefix("Bit")) not in safe.OPERATORS:
            raise self._unsafe("an operator")
        return self._apply(Node("safe", name, args))

    def _apply(self, node: Node) -> Node:
        if any(arg.kind != "constant" for arg in node.args):
            return node
        function = safe.OPERATIONS[node.value]
        return _constant(call(function, [arg.value for arg in node.args], node.keywords))

    def _column(self, name: str) -> Node:
        node = Node("column", self._table.require(name))
        if name in self._table.plain:
            return node
        # The hour of an instant depends on the zone, so new data is moved to the fitted one.
        zone = getattr(tidy(self._table.series(name), name).dtype, "tz", None)
        if zone and zone_name(zone):
            return Node("safe", ".dt.tz_convert", (node, _constant(zone_name(zone))))
        return node

    def _free_name(self, node: ast.expr) -> str | None:
        """Return the dotted name that this node is, unless it starts with a column."""
        root, path = _chain(node)
        return (
            root.id + path if isinstance(root, ast.Name) and root.id not in self._hidden else None
        )

    def _look_up(self, name: str) -> Any:
        """Return what a dotted name is in the context, or None."""
        if name in self._context:
            return self._context[name]
        root, *attributes = name.split(".")
        value = self._context.get(root, np if root == "np" else None)
        for attribute in attributes:
            value = None if attribute.startswith("_") else getattr(value, attribute, None)
        return value

    def _outside(self, value: Any, node: ast.expr) -> Node:
        """Return a value from the context as a constant, unless it is really data."""
        if isinstance(value, pd.Series | pd.DataFrame) or (
            isinstance(value, np.ndarray | list) and np.shape(value)[:1] == (len(self._table),)
        ):
            name = ast.unparse(node)
            raise SpamError(
                f"{name!r} is not a column of the data, so it could not be used to predict. "
                f"Add it as a column.{nearest(name, self._table.position)}"
            )
        return _constant(value)

    def _name(self, node: ast.expr) -> Node:
        if name := self._free_name(node):
            value = self._look_up(name)
            # Beside columns, a function or module that is not called is a column gone astray.
            if len(self._table) and (callable(value) or isinstance(value, ModuleType)):
                return self._column(name)
            if value is not None:
                return self._outside(value, node)
            if name in _CONSTANTS_AND_TYPES:
                return _constant(_CONSTANTS_AND_TYPES[name])
            if name in self._context:
                return _constant(None)
            return self._column(name)
        root, path = _chain(node)
        if isinstance(node, ast.Name):
            return self._column(self._hidden[node.id])
        if path not in safe.ATTRIBUTES:
            return self._member(path, (self._build(root),))
        return self._apply(Node("safe", path, (self._build(root),)))

    def _call(self, node: ast.Call) -> Node:
        name = self._free_name(node.func)
        own = self._own_function(name) if name else None
        if any(keyword.arg is None for keyword in node.keywords):
            raise self._unsafe("syntax")
        keywords = tuple(str(keyword.arg) for keyword in node.keywords)
        build = self._build if name and not own else self._argument
        args = tuple(map(build, [*node.args, *(keyword.value for keyword in node.keywords)]))
        if name and own:
            built = self._foreign(name, own, args, keywords)
            return self._outside(built.value, node) if built.kind == "constant" else built
        if name is None:
            root, name = _chain(node.func)
            if not (
                name in safe.REDUCTIONS or _is_safe(name, (Node("column", ""), *args), keywords)
            ):
                return self._member(f"{name}()", (self._build(root), *args), keywords)
            args = (self._build(root), *args)
        name = name.removeprefix("np.").removeprefix("numpy.")
        if name in safe.OPERATIONS:
            if hasattr(np, name) and not _is_safe(name, args, keywords):
                return self._foreign(f"np.{name}", getattr(np, name), args, keywords)
            return self._apply(Node("safe", name, args, keywords))
        if name == "Q" and [arg.kind for arg in args] == ["constant"]:
            return self._column(str(args[0].value))
        if "axis" in keywords and hasattr(np, name):  # across columns, and so no summary
            return self._foreign(f"np.{name}", getattr(np, name), args, keywords)
        return self._freeze(name, args, keywords)

    def _argument(self, node: ast.expr) -> Node:
        """Return an argument that may be a function, as in x.apply(f)."""
        name = self._free_name(node) or ""
        function = self._look_up(name)
        if function is None and name in safe.FUNCTIONS:
            function = getattr(np, name, None)
        return _constant(function) if callable(function) else self._build(node)

    def _member(self, path: str, args: tuple[Node, ...], keywords: tuple[str, ...] = ()) -> Node:
        """Return an attribute or a method call that is outside the safe set."""
        if "._" in path:
            raise self._unsafe(f"a private attribute ({path})")
        return self._foreign(path, partial(_use_member, path), args, keywords)

    def _foreign(
        self,
        name: str,
        function: Callable[..., Any],
        args: tuple[Node, ...],
        keywords: tuple[str, ...] = (),
    ) -> Node:
        """Return a call of code that a saved model cannot hold, or its value if that is fixed."""
        if all(arg.kind == "constant" for arg in args):
            return _constant(call(function, [arg.value for arg in args], keywords))
        self._functions[name] = function
        node = Node("user", name, args, keywords)
        summary = Expression(self._text, node, self._functions).summary(self._table)
        if summary is None:
            return node
        self._require_whole(name)
        return _constant(summary)

    def _require_whole(self, name: str) -> None:
        if not self._table.is_whole:
            raise SpamError(
                f"{name} in {self._text} summarises a column, which is not supported on a Dask "
                "frame. Compute the value first."
            )

    def _own_function(self, name: str) -> Callable[..., Any] | None:
        """Return the user's function of this name, or None for one of ours."""
        if name in _TERMS:
            raise SpamError(f"{name}() cannot be inside {self._text}. Make it a term of its own.")
        short = name.removeprefix("np.").removeprefix("numpy.")
        ours = [*safe.FUNCTIONS, *safe.REDUCTIONS, *_STANDARDISERS, "Q"]
        function = self._look_up(name)
        # `from math import log` is not meant to replace the log of a column.
        standard = function is getattr(np, short, None) or (
            getattr(function, "__module__", None) in ("math", "builtins")
        )
        if short in ours and (standard or name in ("I", "Q") or not callable(function)):
            return None
        if callable(function):
            return function
        if name in _CURES:
            raise SpamError(f"{name}() is not supported, in {self._text}. {_CURES[name]}")
        raise SpamError(
            f"The function {name}() in {self._text} is not defined. Define it, or pass it in "
            f"context=.{nearest(short, ours)}"
        )

    def _freeze(self, name: str, args: tuple[Node, ...], keywords: tuple[str, ...]) -> Node:
        """Replace a summary of the training rows by its value."""
        if not args or not args[0].columns() or any(arg.kind != "constant" for arg in args[1:]):
            cure = "To compare row by row, use minimum() or maximum()."
            raise SpamError(f"{name}() in {self._text} summarises one column. {cure}")
        self._require_whole(name)
        x = pd.Series(self._value(args[0])).dropna()
        if name in safe.REDUCTIONS:
            values = [name, tidy(x, self._text), *(arg.value for arg in args[1:])]
            return _constant(call(safe.reduce_column, values, keywords))
        if len(args) > 1:
            raise SpamError(f"{name}() in {self._text} takes one argument. Remove the others.")
        with np.errstate(all="ignore"):
            centre, spread = x.mean(), x.std()
        centred = Node("safe", "Sub", (args[0], _constant(centre)))
        if name == "center" or not spread:
            return centred
        return Node("safe", "Div", (centred, _constant(spread)))
