"""From an expression's text to its tree. Nothing is passed to `eval`, least of all a name."""

import ast
import copy
import datetime
import operator
from collections.abc import Callable, Mapping
from functools import partial, reduce
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from pyspam._common.errors import SpamError
from pyspam._common.text import nearest
from pyspam._common.validation import require_count
from pyspam._formula import safe
from pyspam._formula.advice import TERM_FUNCTIONS, unknown_function
from pyspam._formula.categories import categorical_types, with_categories, with_fitted_order
from pyspam._formula.durations import ONE_DAY, is_duration, needs_days
from pyspam._formula.expression import LIST, MOST_STEPS, TUPLE, Evaluation, Expression, Node, call
from pyspam._formula.frame import Table
from pyspam._formula.levels import MOST_LEVELS, plain
from pyspam._formula.names import is_callers, look_up, without_numpy
from pyspam._formula.numbers import tidy, zone_name
from pyspam._formula.source import LOOSE_SIGNS, TIGHT_SIGNS, Source
from pyspam._formula.syntax import EXCERPT

NAMED_CONSTANTS = {"pi": np.pi, "Inf": np.inf, "TRUE": True, "FALSE": False}
_TYPE_NAMES = (*safe.CASTS, "str")
_STANDARDISERS = ("center", "scale", "standardize")
_OUR_FUNCTIONS = (*safe.FUNCTIONS, *safe.SUMMARIES, *_STANDARDISERS, "Q", "c")

Nodes = tuple[Node, ...]
Keywords = tuple[str, ...]


def _constant(value: Any) -> Node:
    """Return a constant that later changes in the caller's scope cannot reach."""
    if isinstance(value, tuple):
        value = tuple(map(plain, value))
    elif isinstance(value, list | set | frozenset | range):
        value = list(map(plain, value))
    elif isinstance(value, dict | np.ndarray):
        value = copy.copy(value)
    elif isinstance(value, datetime.date):
        value = pd.Timestamp(value)
    elif isinstance(value, datetime.timedelta):
        value = pd.Timedelta(value)
    return Node("constant", plain(value))


def _are_constant(args: Nodes) -> bool:
    return all(arg.kind == "constant" for arg in args)


def _is_safe(name: str, args: Nodes, keywords: Keywords) -> bool:
    """Return whether the safe set has this operation, in a form that takes these arguments."""
    if name not in safe.OPERATIONS or not safe.accepts(name, len(args), keywords):
        return False
    if name == ".astype":
        return args[1].value in safe.CASTS
    return name != ".map" or type(args[1].value) is dict


def _as_list(*items: Any) -> list[Any]:
    return list(items)


def _as_tuple(*items: Any) -> tuple[Any, ...]:
    return items


def _use_member(path: str, value: Any, /, *args: Any, **keywords: Any) -> Any:
    """Return an attribute such as ".a.b", or call a method such as ".a.b()"."""
    member = operator.attrgetter(path.removesuffix("()")[1:])(value)
    return member(*args, **keywords) if path.endswith("()") else member


def _split_attributes(node: ast.expr) -> tuple[ast.expr, str]:
    """Split x.a.b into x and ".a.b"."""
    path = ""
    while isinstance(node, ast.Attribute):
        path = f".{node.attr}{path}"
        node = node.value
    return node, path


class Compiler:
    """Builds the tree of one text, computing at once every part that holds no row."""

    def __init__(self, text: str, table: Table, context: Mapping[str, Any]) -> None:
        self._text = text
        self._table = table
        self._context = context
        self._source = Source(text, table)
        self._functions: dict[str, Callable[..., Any]] = {}
        self._depth = 0

    def expression(self) -> Expression:
        """Return the compiled text. Its root is a constant if it reads no column."""
        try:
            tree = self._source.parse(TIGHT_SIGNS)
            if any(map(self._needs_loose_signs, ast.walk(tree))):
                tree = self._source.parse(LOOSE_SIGNS)
            self._source.require_plain_membership(tree)
            return Expression(self._text, self._build(tree), self._functions)
        except SpamError:
            raise
        except Exception as error:  # a user's function may raise anything
            raise SpamError(f"Cannot compute {self._text}: {error!r}.") from error

    def _needs_loose_signs(self, node: ast.AST) -> bool:
        """Return whether Python's grouping makes no sense here, as in a > 0 & b > 0."""
        if not isinstance(node, ast.Compare):
            return False
        for side in (node.left, *node.comparators):
            if not (isinstance(side, ast.BinOp) and isinstance(side.op, ast.BitAnd | ast.BitOr)):
                continue
            if len(node.ops) > 1:
                return True
            kinds = {self._kind_of(self._build(part)) for part in (side.left, side.right)}
            if kinds not in ({"integer"}, {"boolean"}):
                return True
        return False

    def _evaluation(self, node: Node) -> Evaluation:
        return Evaluation(Expression(self._text, node, self._functions), self._table)

    def _kind_of(self, node: Node) -> str:
        return safe.kind_of(self._evaluation(node).whole())

    # Syntax

    def _build(self, node: ast.expr) -> Node:
        self._depth += 1
        if self._depth > MOST_STEPS:
            raise SpamError(
                f"{self._text[:EXCERPT]!r} chains over {MOST_STEPS} operations. Compute it as a "
                "column."
            )
        built = self._translate(node)
        self._depth -= 1
        return built

    def _translate(self, node: ast.expr) -> Node:
        match node:
            case ast.Constant():
                return _constant(node.value)
            case ast.List() | ast.Set():
                return self._user_call(LIST, _as_list, tuple(map(self._build, node.elts)))
            case ast.Tuple():
                return self._user_call(TUPLE, _as_tuple, tuple(map(self._build, node.elts)))
            case ast.Dict():
                pairs = zip(node.keys, node.values, strict=True)
                return _constant({self._fixed(key): self._fixed(value) for key, value in pairs})
            case ast.Subscript():
                args = (self._build(node.value), self._build(node.slice))
                return self._unless_data(self._user_call("[]", operator.getitem, args), node)
            case ast.Name() | ast.Attribute():
                return self._name(node)
            case ast.Call():
                return self._call(node)
            case ast.BinOp():
                return self._operator(node.op, self._build(node.left), self._build(node.right))
            case ast.UnaryOp():
                return self._operator(node.op, self._build(node.operand))
            case ast.BoolOp() if self._depth + len(node.values) <= MOST_STEPS:
                return reduce(partial(self._operator, node.op), map(self._build, node.values))
            case ast.Compare() if self._depth + len(node.ops) <= MOST_STEPS:
                sides = [self._build(side) for side in (node.left, *node.comparators)]
                tests = map(self._operator, node.ops, sides, sides[1:])
                return reduce(partial(self._operator, ast.And()), tests)
        raise self._not_allowed("syntax")

    def _not_allowed(self, what: str) -> SpamError:
        return SpamError(
            f"{self._text} uses {what} that a formula does not allow. Compute it as a column "
            f"first, or in a function of your own.{nearest(self._text, self._table.position)}"
        )

    def _fixed(self, node: ast.expr | None) -> Any:
        built = None if node is None else self._build(node)
        if built is None or built.kind != "constant":
            raise self._not_allowed("a column in a dict")
        return built.value

    # The safe set

    def _operator(self, sign: ast.AST, *args: Node) -> Node:
        name = "Plus" if isinstance(sign, ast.Add) else type(sign).__name__.removeprefix("Bit")
        if name not in safe.OPERATORS:
            raise self._not_allowed("an operator")
        if name == "Invert" and self._kind_of(args[0]) == "boolean":
            name = "Not"  # which also holds if new data has 0 and 1 for its truth values
        return self._safe_call(name, args)

    def _safe_call(self, name: str, args: Nodes, keywords: Keywords = ()) -> Node:
        if _are_constant(args):
            return _constant(call(safe.OPERATIONS[name], [arg.value for arg in args], keywords))
        if any(map(self._reads_times, args)):
            args = self._with_days(name, args)
        if name in safe.USE_ORDER or name == ".cat.codes":
            args = tuple(map(self._with_fitted_order, args))
        return Node("comparison" if name in safe.COMPARISONS else "safe", name, args, keywords)

    def _reads_times(self, node: Node) -> bool:
        others = (name for name in node.columns() if name not in self._table.plain)
        return any(tidy(self._table.series(name), name).dtype.kind in "Mm" for name in others)

    def _present_kind_of(self, node: Node) -> str:
        return safe.kind_of(self._evaluation(node).where_complete())

    def _with_days(self, name: str, args: Nodes) -> Nodes:
        """Return the arguments, with durations as days if the operation needs numbers."""
        kinds = list(map(self._present_kind_of, args))
        if not (any(map(is_duration, kinds)) and needs_days(name, kinds)):
            return args
        return tuple(map(self._in_days, args))

    def _in_days(self, node: Node) -> Node:
        if not is_duration(self._present_kind_of(node)):
            return node
        return self._safe_call("Div", (node, _constant(ONE_DAY)))

    def _with_fitted_order(self, node: Node) -> Node:
        if self._table.plain.issuperset(node.columns()):
            return node
        values = self._evaluation(node).whole()
        if not isinstance(values, pd.Series):
            return node
        return with_fitted_order(node, values, self._table)

    def _summary(self, name: str, args: Nodes, keywords: Keywords) -> Node:
        """Replace a summary of the training rows by its value."""
        if not args or not args[0].columns() or not _are_constant(args[1:]):
            raise SpamError(
                f"{name}() in {self._text} summarises one column. To compare row by row, use "
                "minimum() or maximum()."
            )
        self._require_whole(name)
        x = pd.Series(self._evaluation(args[0]).whole()).dropna()
        if name in safe.SUMMARIES:
            values = [name, tidy(x, self._text), *(arg.value for arg in args[1:])]
            return _constant(call(safe.summarise, values, keywords))
        if len(args) > 1:
            raise SpamError(f"{name}() in {self._text} takes one argument. Remove the others.")
        with np.errstate(all="ignore"):
            centre = x.mean()
            spread = x.std()
        centred = Node("safe", "Sub", (args[0], _constant(centre)))
        if name == "center" or not spread:
            return centred
        return Node("safe", "Div", (centred, _constant(spread)))

    def _cut(self, args: Nodes, keywords: Keywords) -> Node:
        if not safe.accepts("cut", len(args), keywords):
            raise SpamError(f"In {self._text}: cut() takes x, breaks and right=, and no labels.")
        x, breaks, *others = args
        x = self._in_days(x)
        if self._kind_of(x).startswith(("date", "time", "period")):
            raise SpamError(
                f"In {self._text}: cut() takes numbers. For dates, try x.dt.year, "
                "or x - min(x) for their days."
            )
        if type(breaks.value) is int:
            breaks = self._even_breaks(x, breaks.value)
        elif isinstance(breaks.value, pd.Series):  # quantiles
            breaks = _constant(self._in_days(breaks).value.tolist())
        return self._safe_call("cut", (x, breaks, *others), keywords)

    def _even_breaks(self, node: Node, count: int) -> Node:
        """Return the ends of equal intervals of the training range. The outer two run on."""
        require_count(f"In {self._text}, the number of intervals", count, MOST_LEVELS, least=2)
        self._require_whole("A number of intervals")
        low, high = (self._summary(name, (node,), ()).value for name in ("min", "max"))
        inner = np.unique(np.linspace(low, high, count + 1)[1:-1])
        return _constant([-np.inf, *inner, np.inf])

    def _require_whole(self, name: str) -> None:
        if not self._table.is_whole:
            raise SpamError(
                f"{name} in {self._text} summarises a column, which is not supported on a Dask "
                "frame. Compute the value first."
            )

    # Names

    def _name(self, node: ast.expr) -> Node:
        name = self._free_name(node)
        if name:
            return self._from_context(name, node)
        if isinstance(node, ast.Name):
            return self._column(self._source.hidden[node.id])
        root, path = _split_attributes(node)
        if path in safe.ATTRIBUTES:
            return self._safe_call(path, (self._build(root),))
        return self._member(path, (self._build(root),))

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
        root, path = _split_attributes(node)
        if isinstance(root, ast.Name) and root.id not in self._source.hidden:
            return root.id + path
        return None

    def _from_context(self, name: str, node: ast.expr) -> Node:
        """Return the constant that a name stands for, or else report it as a missing column."""
        value = look_up(name, self._context)
        # Beside columns, a function or module that is not called is a column gone astray.
        if len(self._table) and (callable(value) or isinstance(value, ModuleType)):
            return self._column(name)
        if value is not None:
            return self._unless_data(Node("constant", value), node)
        if name in NAMED_CONSTANTS:
            return _constant(NAMED_CONSTANTS[name])
        if name in _TYPE_NAMES:
            return _constant(name)
        if name in self._context:
            return _constant(None)
        return self._column(name)

    def _unless_data(self, built: Node, node: ast.expr) -> Node:
        """Return the built node, unless it is a constant that really holds a value for each row."""
        if built.kind != "constant":
            return built
        value = built.value
        is_array = isinstance(value, np.ndarray | list)
        has_each_row = is_array and len(self._table) and np.shape(value)[:1] == (len(self._table),)
        if has_each_row or isinstance(value, pd.Series | pd.DataFrame):
            name = ast.unparse(node)
            raise SpamError(
                f"{name!r} is not a column of the data, so it could not be used to predict. "
                f"Add it as a column.{nearest(name, self._table.position)}"
            )
        return _constant(value)

    # Calls

    def _call(self, node: ast.Call) -> Node:
        name = self._free_name(node.func)
        function = self._users_function(name) if name else None
        if any(keyword.arg is None for keyword in node.keywords):
            raise self._not_allowed("syntax")
        keywords = tuple(str(keyword.arg) for keyword in node.keywords)
        written = [*node.args, *(keyword.value for keyword in node.keywords)]
        if name and function is None:
            return self._our_function(name, tuple(map(self._build, written)), keywords)
        args = tuple(map(self._argument, written))
        if name and function is not None:
            return self._unless_data(self._user_call(name, function, args, keywords), node)
        root, path = _split_attributes(node.func)
        return self._method(path, (self._build(root), *args), keywords)

    def _users_function(self, name: str) -> Callable[..., Any] | None:
        """Return the user's function of this name, or None for one of ours."""
        function = look_up(name, self._context)
        if is_callers(name, self._context):
            return function
        if without_numpy(name) in _OUR_FUNCTIONS:
            return None
        if callable(function) and name not in TERM_FUNCTIONS:  # a library's, such as np.sinc
            return function
        raise unknown_function(name, self._text, _OUR_FUNCTIONS)

    def _our_function(self, written: str, args: Nodes, keywords: Keywords) -> Node:
        name = without_numpy(written)
        if written == "log" and len(args) == 2:
            return self._safe_call("log to base", args, keywords)
        if name == "c":  # R's vector
            return self._user_call(LIST, _as_list, args, keywords)
        if name == "cut":
            return self._cut(args, keywords)
        if name == "Q" and len(args) == 1 and _are_constant(args):
            return self._column(str(args[0].value))
        if name in safe.FUNCTIONS and (_is_safe(name, args, keywords) or not hasattr(np, name)):
            return self._safe_call(name, args, keywords)
        # With axis= a mean runs across columns, and so is no summary.
        if name in safe.FUNCTIONS or ("axis" in keywords and hasattr(np, name)):
            return self._user_call(f"np.{name}", getattr(np, name), args, keywords)
        return self._summary(name, args, keywords)

    def _method(self, path: str, args: Nodes, keywords: Keywords) -> Node:
        if path in safe.SUMMARIES:
            return self._summary(path, args, keywords)
        if _is_safe(path, args, keywords):
            return self._safe_call(path, args, keywords)
        return self._member(f"{path}()", args, keywords)

    def _argument(self, node: ast.expr) -> Node:
        """Return an argument that may be a function, as in x.apply(f)."""
        name = self._free_name(node) or ""
        function = look_up(name, self._context)
        if function is None and name in safe.FUNCTIONS:
            function = getattr(np, name, None)
        return _constant(function) if callable(function) else self._build(node)

    def _member(self, path: str, args: Nodes, keywords: Keywords = ()) -> Node:
        """Return an attribute or a method call that is outside the safe set."""
        if "._" in path:
            raise self._not_allowed(f"a private attribute ({path})")
        return self._user_call(path, partial(_use_member, path), args, keywords)

    def _user_call(
        self, name: str, function: Callable[..., Any], args: Nodes, keywords: Keywords = ()
    ) -> Node:
        """Return a call of code that a saved model cannot hold, or its value if that is fixed."""
        if _are_constant(args):
            return _constant(call(function, [arg.value for arg in args], keywords))
        self._functions[name] = function
        node = Node("user", name, tuple(map(self._with_fitted_categories, args)), keywords)
        summary = self._evaluation(node).summary()
        if summary is None:
            return node
        self._require_whole(name)
        return _constant(summary)

    def _with_fitted_categories(self, node: Node) -> Node:
        """Return a column with its categories fixed, since unknown code may read their codes."""
        dtypes = categorical_types(node, self._table) if node.kind == "column" else []
        return with_categories(node, dtypes[0], bool(dtypes[0].ordered)) if dtypes else node
