"""A formula's text, cut into atoms (names and calls) and combined by formulaic.

formulaic is slow on thousands of terms and cannot read `s(.)`, so it sees only the skeleton of
each summand, with a placeholder for every atom. Equal skeletons are parsed once.
"""

import re
from functools import lru_cache
from typing import NamedTuple

from pyspam._errors import SpamError

MOST_CHARACTERS = 2_000_000
MOST_DEPTH = 30
MOST_ATOMS_IN_A_PRODUCT = 12

QUOTED = r"""`(?:[^`]|``)*`|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
_TOKEN = re.compile(rf"{QUOTED}|[\w.]+|\*\*|\S")


class Summand(NamedTuple):
    """The atoms of one term (none for the intercept), and whether it is added or removed."""

    atoms: tuple[str, ...]
    added: bool


def split(text: str, separators: str) -> list[tuple[str, str]]:
    """Cut at separators outside brackets and quotes. Return (separator before, piece) pairs."""
    pieces, depth, start, before = [], 0, 0, ""
    for token in _TOKEN.finditer(text):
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


def _skeleton(piece: str) -> tuple[str, list[str]]:
    """Replace each atom by a placeholder. Return the skeleton and the atoms."""
    marks: list[str] = []
    spans: list[tuple[int, int]] = []
    depth, after_atom = 0, False
    for token in _TOKEN.finditer(piece):
        mark = token[0]
        if depth or (mark == "(" and after_atom):
            depth += (mark in "([{") - (mark in ")]}")
            spans[-1] = spans[-1][0], token.end()
        elif after_atom and mark[0] == ".":  # a method of a call or of a quoted name
            spans[-1] = spans[-1][0], token.end()
        elif after_atom := (mark[0] in "`._{" or mark[0].isalnum()) and not mark.isdigit():
            marks.append(f"a{len(spans)}")
            spans.append(token.span())
            depth = mark == "{"
        else:
            marks.append(mark)
    return " ".join(marks), [piece[start:end] for start, end in spans]


@lru_cache(256)
def _expand(skeleton: str) -> list[tuple[int, ...]]:
    from formulaic import Formula

    parsed = Formula(f"0 + ({skeleton})", _ordering="none")
    return [tuple(int(factor.expr[1:]) for factor in term.factors) for term in parsed]


def parse(formula: str) -> tuple[str, list[Summand]]:
    """Return the response and the summands of the right-hand side, in order."""
    from formulaic.errors import FormulaicError

    if not isinstance(formula, str):
        raise SpamError(
            f"The formula must be text such as 'y ~ s(x)', not {type(formula).__name__}."
        )
    if len(formula) > MOST_CHARACTERS:
        raise SpamError(f"The formula is over {MOST_CHARACTERS:,} characters long. Use s(.).")
    pieces = split(formula, "~+-")
    tildes = [k for k, (before, _) in enumerate(pieces) if before == "~"]
    if len(tildes) != 1 or not pieces[tildes[0] - 1][1]:
        raise SpamError("The formula needs a response, one ~ and terms, as in 'y ~ s(x) + z'.")
    response = " ".join(" ".join(pair) for pair in pieces[: tildes[0]]).strip()
    right = pieces[tildes[0] :]
    summands = []
    for sign, piece in right[1:] if len(right) > 1 and not right[0][1] else right:
        if piece in ("0", "1"):
            if (piece == "1") == (sign == "-"):
                raise SpamError(f"The model always has an intercept. Remove '{sign} {piece}'.")
            continue
        if not piece:
            raise SpamError(f"The formula lacks a term after '{sign}'.")
        skeleton, atoms = _skeleton(piece)
        if len(atoms) > MOST_ATOMS_IN_A_PRODUCT and re.search(r"[*^]", skeleton):
            raise SpamError(f"{piece[:60]!r} crosses over {MOST_ATOMS_IN_A_PRODUCT} variables.")
        try:
            terms = _expand(skeleton)
        except (FormulaicError, ValueError, AttributeError, IndexError) as error:
            raise SpamError(
                f"Cannot read {piece!r} as a term. Put arithmetic in I(), and unusual column "
                "names in backticks."
            ) from error
        summands += [Summand(tuple(atoms[k] for k in term), sign != "-") for term in terms]
    return response, summands


def as_call(atom: str) -> tuple[str, list[str]]:
    """Return the function's name and the arguments' text if `atom` is one call, else ("", [])."""
    name, bracket, rest = atom.partition("(")
    if not (bracket and name.strip().isidentifier() and rest.endswith(")")):
        return "", []
    try:
        return name.strip(), [piece for _, piece in split(rest[:-1], ",") if piece]
    except SpamError:  # the first bracket closes early, as in f(x).g(y)
        return "", []
