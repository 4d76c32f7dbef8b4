"""A spec as plain data, and back. Loading looks names up in fixed tables, and runs nothing."""

import datetime
import math
from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from pyspam._common.errors import SpamError
from pyspam._common.terms import Term
from pyspam._formula.expression import MOST_STEPS, Expression, Node
from pyspam._formula.levels import plain
from pyspam._formula.numbers import Measure, zone_name
from pyspam._formula.response import Outcome
from pyspam._formula.safe import OPERATIONS
from pyspam._formula.variable import Variable
from pyspam._model.families import FAMILIES

_KINDS = ("smooth", "linear", "factor", "varying", "tensor", "product")


def _split_instant(value: datetime.datetime) -> list[Any]:
    return [value.isoformat(), value.tzinfo and zone_name(value.tzinfo)]


def _join_instant(text: str, zone: str | None) -> pd.Timestamp:
    return pd.Timestamp(text).tz_convert(zone) if zone else pd.Timestamp(text)


# tag: (type, value to parts, parts to value). A subclass comes before its base.
_TYPES: dict[str, tuple[Any, Callable[[Any], Any], Callable[..., Any]]] = {
    "float": (float, lambda v: [repr(v)], float),
    "tuple": (tuple, list, lambda *items: items),
    "list": (list, list, lambda *items: list(items)),
    "array": (np.ndarray, lambda v: [v.tolist()], np.array),
    "dict": (dict, lambda v: list(v.items()), lambda *items: dict(items)),
    "bytes": (bytes, lambda v: [v.hex()], bytes.fromhex),
    "decimal": (Decimal, lambda v: [str(v)], Decimal),
    "instant": (datetime.datetime, _split_instant, _join_instant),
    "date": (datetime.date, lambda v: [v.isoformat()], datetime.date.fromisoformat),
    "time": (datetime.time, lambda v: [v.isoformat()], datetime.time.fromisoformat),
    "duration": (datetime.timedelta, lambda v: [pd.Timedelta(v).isoformat()], pd.Timedelta),
    "interval": (pd.Interval, lambda v: [v.left, v.right, v.closed], pd.Interval),
    "period": (pd.Period, lambda v: [v.start_time, v.freqstr], pd.Period),
}


def _pack(value: Any) -> Any:
    value = plain(value)
    if isinstance(value, str | int | None) or (isinstance(value, float) and math.isfinite(value)):
        return value
    for tag, (kind, split, _) in _TYPES.items():
        if isinstance(value, kind):
            return [tag, *map(_pack, split(value))]
    raise SpamError(
        f"Cannot save {value!r}, a {type(value).__name__}. Use numbers, text or dates as levels "
        "and constants, or use pickle."
    )


def _unpack(data: Any) -> Any:
    return _TYPES[data[0]][2](*map(_unpack, data[1:])) if isinstance(data, list) else data


def _dump_node(node: Node) -> list[Any]:
    if node.kind == "user" and node.value[0] in ".[":
        raise SpamError(
            f"Cannot save a formula that uses {node.value}, which is outside the safe set. Put it "
            "in a function of your own, or compute it as a column."
        )
    return [node.kind, _pack(node.value), list(map(_dump_node, node.args)), list(node.keywords)]


def _dump_variable(variable: Variable) -> dict[str, Any]:
    data: dict[str, Any] = {"name": variable.name}
    if variable.expression is not None:
        data["expression"] = _dump_node(variable.expression.root)
    if variable.levels is not None:
        data["levels"] = list(map(_pack, variable.levels))
    if variable.unit:
        data["measure"] = list(variable.measure)
    return data


def dump(
    terms: list[Term],
    variables: list[Variable],
    outcome: Outcome,
    offsets: list[Variable],
    smoothers: Mapping[str, Callable[..., Any]],
    **texts: str | bool | None,
) -> dict[str, Any]:
    """Return the fields of a spec as plain data. Shared options are stored once."""
    names = {id(function): name for name, function in smoothers.items()}
    shared = {id(term.options): term.options for term in terms}
    place = {key: k for k, key in enumerate(shared)}
    return {
        **texts,
        "family": outcome.family.name,
        "response": list(map(_dump_variable, outcome.parts)),
        "offsets": list(map(_dump_variable, offsets)),
        "variables": list(map(_dump_variable, variables)),
        "options": [
            {k: {"function": names[id(v)]} if callable(v) else _pack(v) for k, v in each.items()}
            for each in shared.values()
        ],
        "terms": [[t.label, t.kind, list(t.variables), place[id(t.options)]] for t in terms],
    }


def _require(valid: bool, what: Any) -> None:
    if not valid:
        raise ValueError(f"{what!r} is not allowed")


def _function(name: str, context: Mapping[str, Any]) -> Callable[..., Any]:
    _require(isinstance(name, str), name)
    if not callable(context.get(name)):
        raise SpamError(
            f"The model uses your function {name}, which is not saved with it. Load it with "
            f"context={{{name!r}: ...}}."
        )
    return context[name]


def _load_node(data: list[Any], depth: int = 0) -> Node:
    kind, value, args, keywords = data
    _require(depth <= 2 * MOST_STEPS, "so deep an expression")  # scale() adds steps of its own
    _require(kind in ("constant", "column", "safe", "user"), kind)
    _require(kind == "constant" or isinstance(value, str), value)
    _require(kind != "safe" or value in OPERATIONS, value)
    args = tuple(_load_node(arg, depth + 1) for arg in args)
    return Node(kind, _unpack(value), args, tuple(keywords))


def _load_variable(data: Mapping[str, Any], context: Mapping[str, Any]) -> Variable:
    name, expression = data["name"], None
    _require(isinstance(name, str), name)
    if "expression" in data:
        root = _load_node(data["expression"])
        _require(bool(root.columns()), name)
        functions = {n.value: _function(n.value, context) for n in root.walk() if n.kind == "user"}
        expression = Expression(name, root, functions)
    levels = tuple(map(_unpack, data["levels"])) if "levels" in data else None
    measure = Measure(*data.get("measure", ()))
    _require(measure.kind in ("number", "date", "duration"), measure.kind)
    return Variable(name, expression, levels, measure)


def load(data: Mapping[str, Any], context: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fields of a spec from what `dump` made of them."""
    smoothers: dict[str, Callable[..., Any]] = {}

    def option(value: Any) -> Any:
        if not isinstance(value, dict):
            return _unpack(value)
        return smoothers.setdefault(value["function"], _function(value["function"], context))

    variables, parts, offsets = (
        [_load_variable(each, context) for each in data[key]]
        for key in ("variables", "response", "offsets")
    )
    options = [{key: option(value) for key, value in each.items()} for each in data["options"]]
    terms = [Term(label, kind, tuple(v), options[k]) for label, kind, v, k in data["terms"]]
    known = range(len(variables))
    for term in terms:
        _require(term.kind in _KINDS and all(k in known for k in term.variables), term.label)
    _require(len(parts) in (1, 2), data["response"])
    return {
        **{key: data[key] for key in ("formula", "weights", "has_weights", "na_action")},
        "terms": terms,
        "variables": variables,
        "outcome": Outcome(FAMILIES[data["family"]], tuple(parts)),
        "offsets": offsets,
        "smoothers": smoothers,
    }
