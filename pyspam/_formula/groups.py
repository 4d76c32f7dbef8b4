"""Random terms as lme4 and mgcv write them.

A random term's operands are its slopes, and then the factors whose cells are its groups. Its
options are `bs` ("re" or "fs"), the number of those `groups`, `intercept`, and any `df`.
If a slope is in a date, `dates` has a flag for each variable.
"""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from pyspam._common.errors import SpamError
from pyspam._common.validation import require_count
from pyspam._formula.frame import Table
from pyspam._formula.levels import is_categorical
from pyspam._formula.numbers import tidy
from pyspam._formula.operands import Operand, WrittenTerm
from pyspam._formula.options import Options
from pyspam._formula.syntax import as_label, bar_sides, split

ReadOperand = Callable[[str], Operand]

_MOST_CURVE_DF = 30  # for each level
_NOT_A_SLOPE = re.compile(r"(s|te|ti|poly|bs|ns|cr|cc|offset)\s*\(")


def read_bar(text: str, read: ReadOperand) -> list[WrittenTerm]:
    """Return the terms of `(effects | groups)`. Several come of `||`, and of `a/b`."""
    left, bar, right = bar_sides(text) or ("", "", "")
    has_intercept, slopes = _read_effects(text, left, read)
    if bar == "|":
        effects = [(as_label(left), has_intercept, slopes)]
    else:
        effects = [("1", True, ())] * has_intercept
        effects += [(f"0 + {slope.label}", False, (slope,)) for slope in slopes]
    terms = []
    for groups in _nestings(text, right, read):
        name = ":".join(group.label for group in groups)
        for shown, intercept, own in effects:
            terms.append(_random(f"({shown} | {name})", own, groups, intercept=intercept))
    return terms


def _read_effects(text: str, left: str, read: ReadOperand) -> tuple[bool, tuple[Operand, ...]]:
    has_intercept = True
    slopes = {}
    for sign, piece in split(left, "+-"):
        if piece in ("0", "1"):
            has_intercept = (piece == "1") != (sign == "-")
        elif sign == "-" or len(split(piece, ":*/^<>=&")) > 1 or _NOT_A_SLOPE.match(piece):
            raise SpamError(
                f"In {text}: a level's effects are a sum of columns, as in (1 + x | g). Write a "
                "product or a power as I(a * b), and a curve for each level as s(x, g, bs='fs'). A "
                "logical 'or' goes in I() too."
            )
        elif piece:
            slope = read(piece)
            slopes[slope.key] = slope
    if not (left and (has_intercept or slopes)):
        raise SpamError(f"{text} gives its levels no effect. For an intercept, write (1 | g).")
    return has_intercept, tuple(slopes.values())


def _nestings(text: str, right: str, read: ReadOperand) -> list[tuple[Operand, ...]]:
    """Return the factors of each grouping: a/b stands for a, and for a:b."""
    pieces = split(right, ":/")
    if not all(piece.text for piece in pieces) or len(split(right, "+-*|")) > 1:
        raise SpamError(
            f"In {text}: the groups are g, g:h for the cells of two factors, or g/h for h within "
            "g. For crossed groups, write (1 | g) + (1 | h)."
        )
    factors = [read(piece.text) for piece in pieces]
    ends = [k for k, piece in enumerate(pieces) if piece.separator == "/"]
    return [tuple(factors[:end]) for end in [*ends, len(pieces)]]


def _random(
    label: str, slopes: tuple[Operand, ...], groups: tuple[Operand, ...], **options: Any
) -> WrittenTerm:
    operands = (*slopes, *(group._replace(role="group") for group in groups))
    if len({operand.variable.name for operand in operands}) < len(operands):
        raise SpamError(f"{label} has a variable twice. A slope must vary within its groups.")
    return WrittenTerm(label, "random", operands, {"bs": "re", "groups": len(groups), **options})


def read_mgcv(text: str, arguments: list[str], options: Options, read: ReadOperand) -> WrittenTerm:
    """Return `s(..., bs="re")` or `bs="fs"`, whose groups `with_groups_found` is to find."""
    operands = tuple(read(piece.text) for each in arguments for piece in split(each, ":"))
    is_curve = options["bs"] == "fs"
    if set(options) - {"bs", "df" if is_curve else "bs"} or (is_curve and len(operands) != 2):
        takes = "a number, a factor and k=" if is_curve else "variables, and no other option"
        raise SpamError(f"In {text}: bs={options['bs']!r} takes {takes}.")
    if "df" in options:
        require_count(f"In {text}: df (which is k - 1)", options["df"], _MOST_CURVE_DF, least=2)
    label = f"s({', '.join(operand.label for operand in operands)})"
    return WrittenTerm(label, "random", operands, options)


def with_groups_found(terms: list[WrittenTerm], table: Table) -> list[WrittenTerm]:
    """Return the terms, with the groups of those in mgcv's spelling told from their slopes.

    R knows its factors, but here subjects are often numbered. A column of whole numbers makes the
    groups if another term takes it so, or else if it is the last that no other term takes as a
    number.
    """
    is_open = [term.form == "random" and "groups" not in term.options for term in terms]
    if not any(is_open):
        return terms
    as_group = {
        operand.variable.name
        for term in terms
        for operand in term.operands
        if operand.role == "group" or (term.form == "random" and len(term.operands) == 1)
    }
    as_number = {
        operand.variable.name
        for term in terms
        for operand in term.operands
        if term.form != "random" or ("groups" in term.options and operand.role != "group")
    }

    def found(term: WrittenTerm) -> WrittenTerm:
        groups = [each for each in term.operands if _is_factor(each, table)]
        if term.options["bs"] == "re" or not groups:
            groups = [
                each for each in term.operands if each in groups or each.variable.name in as_group
            ]
        if not groups:
            last = max(reversed(term.operands), key=lambda each: _is_label(each, table, as_number))
            groups = [last]
        slopes = tuple(each._replace(role="number") for each in term.operands if each not in groups)
        if len(slopes) > 1 or (term.options["bs"] == "fs" and not slopes):
            raise SpamError(
                f"{term.label} takes one number beside its groups. Write a product as I(a * b), "
                "and a numbered factor as C(g)."
            )
        has_intercept = term.options["bs"] == "fs" or not slopes
        return _random(term.label, slopes, tuple(groups), intercept=has_intercept, **term.options)

    return [found(term) if own else term for term, own in zip(terms, is_open, strict=True)]


def _is_factor(operand: Operand, table: Table) -> bool:
    variable = operand.variable
    return operand.role == "factor" or is_categorical(tidy(variable.series(table), variable.name))


def _is_label(operand: Operand, table: Table, as_number: set[str]) -> tuple[bool, bool]:
    """Return the signs that a numeric variable only names its groups, the stronger first."""
    values = operand.variable.measured(table).numbers(table)
    return not np.nansum(values % 1.0), operand.variable.name not in as_number
