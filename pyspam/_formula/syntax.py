"""A formula's text, cut into atoms (names and calls) and combined by formulaic.

formulaic is slow on thousands of terms and cannot read `s(.)`, so it sees only the skeleton of
each summand, with a placeholder for every atom. Equal skeletons are parsed once.
"""

import ast
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from pyspam._common.errors import SpamError

MOST_CHARACTERS = 2_000_000
MOST_DEPTH = 30
MOST_ORDER = 4  # variables in one interaction
MOST_ATOMS = 200  # in one summand that has operators
MOST_PRODUCTS = 20_000  # formed while the operators of a formula are multiplied out

QUOTED = r"""`(?:[^`]|``)*`|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
_TOKEN = re.compile(rf"{QUOTED}|[\w.]+|\*\*|\S")
_PUNCTUATION = re.compile(rf"""{QUOTED}|[-+~,()\[\]{{}}`'"]""")
_ONE_ATOM = re.compile(r"(?!\d)[\w.]+(?:\([^()`'\"]*\))?")


class Summand(NamedTuple):
    """The atoms of one term, and whether it is added or removed."""

    atoms: tuple[str, ...]
    added: bool


def split(text: str, separators: str) -> list[tuple[str, str]]:
    """Cut at separators outside brackets and quotes. Return (separator before, piece) pairs."""
    pieces, depth, start, before = [], 0, 0, ""
    for token in _PUNCTUATION.finditer(text):
        mark = token[0]
        if len(mark) > 1:
            continue
        depth += (mark in "([{") - (mark in ")]}")
        if depth > MOST_DEPTH:
            raise SpamError(f"The formula nests brackets over {MOST_DEPTH} deep. Simplify it.")
        if depth < 0 or mark in "`'\"":
            raise SpamError(f"The formula has an unmatched {mark} in {text[start:][:60]!r}.")
        if depth == 0 and mark in separators:
            pieces.append((before, text[start : token.start()].strip()))
            before, start = mark, token.end()
    if depth:
        raise SpamError(f"The formula has an unclosed bracket in {text[start:][:60]!r}.")
    return [*pieces, (before, text[start:].strip())]


def as_call(atom: str) -> tuple[str, list[str]]:
    """Return the function's name and the arguments' text if `atom` is one call, else ("", [])."""
    name, bracket, rest = atom.partition("(")
    if not (bracket and name.strip().isidentifier() and rest.endswith(")")):
        return "", []
    try:
        return name.strip(), [piece for _, piece in split(rest[:-1], ",") if piece]
    except SpamError:  # the first bracket closes early, as in f(x).g(y)
        return "", []


def parse(formula: str) -> tuple[str, list[Summand]]:
    """Return the response and the summands of the right-hand side, in order."""
    if not isinstance(formula, str):
        raise SpamError(
            f"The formula must be text such as 'y ~ s(x)', not {type(formula).__name__}."
        )
    if len(formula) > MOST_CHARACTERS:
        raise SpamError(f"The formula is over {MOST_CHARACTERS:,} characters long. Use s(.).")
    sides = [side for _, side in split(formula, "~")]
    if len(sides) != 2 or not sides[0]:
        raise SpamError("The formula needs a response, one ~ and terms, as in 'y ~ s(x) + z'.")
    summands, products = [], 0.0
    for piece, skeleton, atoms, added in _pieces(sides[1], True):
        if skeleton == "a0":
            summands.append(Summand((atoms[0],), added))
            continue
        products += _count_products(piece, skeleton)
        if products > MOST_PRODUCTS:
            raise SpamError(
                f"With {piece[:60]!r} the formula multiplies out to over {MOST_PRODUCTS:,} "
                "products. Cross fewer variables."
            )
        for term in _expand(skeleton):
            summands.append(Summand(tuple(atoms[k] for k in term), added))
            if len(term) > MOST_ORDER:
                raise SpamError(
                    f"{':'.join(summands[-1].atoms)} crosses over {MOST_ORDER} variables. "
                    "Cross fewer."
                )
    return sides[0], summands


def _pieces(text: str, positive: bool) -> Iterator[tuple[str, str, list[str], bool]]:
    """Yield the text, skeleton, atoms and sign of each piece of a sum."""
    pieces = split(text, "+-")
    for sign, piece in pieces[1:] if len(pieces) > 1 and not pieces[0][1] else pieces:
        added = positive == (sign != "-")
        if not piece:
            raise SpamError(f"The formula lacks a term after '{sign or '~'}'.")
        if piece in ("0", "1"):
            if (piece == "1") != added:
                written = f"{sign} {piece}".strip()
                raise SpamError(f"The model always has an intercept. Remove '{written}'.")
        elif _ONE_ATOM.fullmatch(piece):
            yield piece, "a0", [piece], added
        elif piece[0] == "(" and as_call("f" + piece)[0]:  # brackets around the whole piece
            yield from _pieces(piece[1:-1], added)
        else:
            yield piece, *_skeleton(piece), added


def _skeleton(piece: str) -> tuple[str, list[str]]:
    """Replace each atom by a placeholder. Return the skeleton and the distinct atoms."""
    marks: list[str | slice] = []
    depth, start = 0, None  # `start` is that of the atom just read
    for token in _TOKEN.finditer(piece):
        mark = token[0]
        if start is not None and (depth or mark[0] in "(."):  # a call, or a method of one
            depth += (mark in "([{") - (mark in ")]}")
            marks[-1] = slice(start, token.end())
        elif (mark[0] in "`._{" or mark[0].isalnum()) and not mark.isdigit():
            depth, start = mark == "{", token.start()
            marks.append(slice(*token.span()))
        else:
            start = None
            marks.append("**" if mark == "^" else mark)
    atoms = list(dict.fromkeys(piece[mark] for mark in marks if isinstance(mark, slice)))
    if len(marks) > 4 * MOST_ATOMS or len(atoms) > MOST_ATOMS:
        raise SpamError(f"{piece[:60]!r} combines over {MOST_ATOMS} variables. Split it up.")
    words = (mark if isinstance(mark, str) else f"a{atoms.index(piece[mark])}" for mark in marks)
    return " ".join(words), atoms


def _count_products(piece: str, skeleton: str) -> float:
    """Return a bound on the products that formulaic would form, without forming them."""

    def count(node: ast.expr) -> float:
        match node:
            case ast.Name():
                return 1.0
            case ast.BinOp(left, ast.Pow(), ast.Constant(int(power))) if power > 0:
                return max(count(left), 2.0) ** min(power, 20)
            case ast.BinOp(left, ast.Add() | ast.Sub() | ast.Div(), right):
                return count(left) + count(right)
            case ast.BinOp(left, ast.MatMult(), right):
                return count(left) * count(right)
            case ast.BinOp(left, ast.Mult(), right):
                return (count(left) + 1.0) * (count(right) + 1.0) - 1.0
        raise SyntaxError

    try:
        if re.fullmatch(r"[a0-9 ()*:/+-]+", skeleton):
            return count(ast.parse(skeleton.replace(":", "@"), mode="eval").body)
    except OverflowError:
        return float("inf")
    except SyntaxError:
        pass
    raise SpamError(
        f"Cannot read {piece[:60]!r} as a term. Put arithmetic in I(), and unusual column names "
        "in backticks."
    )


@lru_cache(256)
def _expand(skeleton: str) -> list[tuple[int, ...]]:
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    try:
        terms = Formula(f"0 + ({skeleton})")
    except (FormulaicError, TypeError) as error:  # an operand that cancels, as in (a - a)/b
        raise SpamError("An operator in the formula has no terms to act on. Remove it.") from error
    return [tuple(int(factor.expr[1:]) for factor in term.factors) for term in terms]
