"""Hiding the operands of a formula from formulaic's parser, behind placeholders.

An operand is a name, a call, an expression in braces or a random term. formulaic would take `s(.)`,
`log(class)` or `s(F.Undergrad)` for Python and fail, and it would respell the others, which are our
labels.
"""

import re
from typing import NamedTuple

from pyspam._common.errors import SpamError
from pyspam._formula.syntax import BRACKET_DEPTH, EXCERPT, QUOTED, bar_sides

_TOKEN = re.compile(rf"{QUOTED}|[\w.]+|\*\*|%in%|\S")
_OPERAND_START = re.compile(r"[\w`.{]")
_SIGNS = ("+", "-", "*", "**", "^", ":", "/", "(", ")", ".")


class Skeleton(NamedTuple):
    """A sum of terms in which `v0`, `v1`, ... stand for `operands`. The dot stays as it is."""

    text: str
    operands: list[str]
    n_tokens: int


def placeholder(number: int) -> str:
    """Return the name that stands for this operand."""
    return f"v{number}"


def operand_number(name: str) -> int:
    """Return the number of the operand that a placeholder stands for."""
    return int(name[1:])


def hide_operands(text: str) -> Skeleton:
    """Return the skeleton of a sum of terms. Equal operands get the same placeholder."""
    numbers: dict[str, int] = {}
    words = []
    for token in _tokens(text):
        if token in _SIGNS or token.isdecimal():
            words.append(token)
        elif token == "%in%" and not re.search(r"%in%\s*(c\s*\(|\[)", text):
            words.append(":")  # its meaning in R; formulaic would add a main effect
        elif _OPERAND_START.match(token) or bar_sides(token):
            words.append(placeholder(numbers.setdefault(token, len(numbers))))
        elif token == "|":
            raise SpamError(
                "A random term goes in brackets, as in x + (1 | g). A logical 'or' goes in I()."
            )
        else:
            raise unreadable(text)
    return Skeleton(" ".join(words), list(numbers), len(words))


def unreadable(text: str) -> SpamError:
    """Return the error for text that is no sum of terms."""
    return SpamError(
        f"Cannot read {text[:EXCERPT]!r} as terms. Put arithmetic and comparisons in I(), and "
        "unusual column names in backticks."
    )


def _tokens(text: str) -> list[str]:
    """Cut the text into signs, whole numbers and operands."""
    spans: list[tuple[int, int]] = []
    depth = 0
    in_operand = False
    for found in _TOKEN.finditer(text):
        token = found[0]
        # A bracket or a dot after an operand goes on with it, as a call or a method.
        if in_operand and (depth > 0 or token[0] in "(."):
            depth += BRACKET_DEPTH.get(token, 0)
            spans[-1] = (spans[-1][0], found.end())
            continue
        in_operand = bool(_OPERAND_START.match(token)) and not token.isdecimal()
        depth = 1 if token == "{" else 0
        spans.append(found.span())
    if "|" in text:
        spans = _with_random_terms_whole(text, spans)
    return [text[start:end] for start, end in spans]


def _with_random_terms_whole(text: str, spans: list[tuple[int, int]]) -> list[tuple[int, int]]:
    joined: list[tuple[int, int]] = []
    opened = []  # where in `joined` the brackets are that have not been closed
    for start, end in spans:
        joined.append((start, end))
        if text[start:end] == "(":
            opened.append(len(joined) - 1)
        elif text[start:end] == ")" and opened:
            first = opened.pop()
            if bar_sides(text[joined[first][0] : end]):
                joined[first:] = [(joined[first][0], end)]
    return joined
