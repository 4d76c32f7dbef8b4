"""An expression's text as a Python syntax tree, with R's signs and any column name allowed."""

import ast
import re
from collections.abc import Mapping
from functools import partial

from pyspam._common.errors import SpamError
from pyspam._formula.advice import unknown_function
from pyspam._formula.expression import MOST_STEPS
from pyspam._formula.frame import Table
from pyspam._formula.syntax import EXCERPT, QUOTED, unquote

_R_SIGNS = {"^": "**", "!": " not ", "%in%": " in ", "&&": " and ", "||": " or "}
TIGHT_SIGNS = _R_SIGNS | {"&": "&", "|": "|"}
LOOSE_SIGNS = _R_SIGNS | {"&": " and ", "|": " or "}  # which bind less tightly than <, as in R
# These bind more tightly than * in R, so that swapping the sign could change the meaning.
_R_ONLY_SIGNS = {"%%": "%", "%/%": "//"}

_WORD = re.compile(
    rf"{QUOTED}|(?P<name>[\w.]+)(?P<after>\s*\(|\s*=(?!=))?|%(?:in|/)?%|&&|\|\||[\^&|]|!(?!=)"
)
_NUMBER = re.compile(r"[\d.][\d._]*([eE]\d*)?")


def column_named(text: str, table: Table) -> str | None:
    """Return the column that this text names outright: in backticks, or as one word."""
    if re.fullmatch(r"`(?:[^`]|``)*`", text):
        return table.require(unquote(text))
    return text if text in table.position and re.fullmatch(r"[\w.]+", text) else None


class Source:
    """The text of one expression. `hidden` has the column behind each placeholder of its tree."""

    def __init__(self, text: str, table: Table) -> None:
        self._text = text
        self._table = table
        self.hidden: dict[str, str] = {}

    def parse(self, signs: Mapping[str, str]) -> ast.expr:
        """Return the syntax tree, with `signs` replaced first."""
        text = self._text
        is_braced = text.startswith("{") and text.endswith("}")
        python = _WORD.sub(partial(self._as_python, signs), text[1:-1] if is_braced else text)
        try:
            return ast.parse(f"({python})", mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
            raise SpamError(
                f"Cannot read {text[:EXCERPT]!r}. Write it as Python does, and put unusual column "
                "names in backticks."
            ) from error

    def require_plain_membership(self, tree: ast.expr) -> None:
        """Refuse `%in%` beside arithmetic or a comparison, which R would do after it."""
        if "%in%" not in self._text:
            return
        for node in ast.walk(tree):
            if not isinstance(node, ast.Compare) or ast.In not in map(type, node.ops):
                continue
            sides = (node.left, *node.comparators)
            if len(node.ops) > 1 or any(isinstance(side, ast.BinOp) for side in sides):
                raise SpamError(
                    f"In {self._text}: write 'in' for %in%, and brackets to show what it tests, "
                    "as in x * (g in ['a', 'b'])."
                )

    def _as_python(self, signs: Mapping[str, str], found: re.Match[str]) -> str:
        """Replace a sign, or a column's name, which need not be valid Python."""
        word = found[0]
        if word in signs:
            return signs[word]
        if word in _R_ONLY_SIGNS:
            raise SpamError(f"In {self._text}: write {_R_ONLY_SIGNS[word]} for R's {word}.")
        name = found["name"]
        if name is None:  # quoted text
            column = column_named(word, self._table)
            return word if column is None else self._placeholder(column)
        is_keyword = word.endswith("=")
        if is_keyword and name == "na.rm":
            raise SpamError(f"In {self._text}: leave out na.rm=. A summary skips missing values.")
        is_called = word.endswith("(")
        if is_keyword or _NUMBER.fullmatch(name) or (is_called and name.startswith("np.")):
            return word
        column = self._leading_column(name, is_called)
        if column is not None:
            return self._placeholder(column) + word[len(column) :]
        if is_called and name.startswith(("as.", "is.")):  # Python could not even parse these
            raise unknown_function(name, self._text)
        return word

    def _leading_column(self, name: str, is_called: bool) -> str | None:
        """Return the longest start of a dotted name that is a column, short of a called method."""
        parts = name.split(".")[:MOST_STEPS]
        longest = len(parts) - 1 if is_called else len(parts)
        starts = (".".join(parts[:count]) for count in range(longest, 0, -1))
        return next((start for start in starts if start and start in self._table.position), None)

    def _placeholder(self, column: str) -> str:
        placeholder = f"_column{len(self.hidden)}"
        self.hidden[placeholder] = column
        return f" {placeholder}"
