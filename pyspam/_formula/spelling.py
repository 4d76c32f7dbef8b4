"""Levels that are one word, spelled in two ways."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from pyspam._common.text import listing

# Control codes, the soft hyphen, marks of no width or of direction, variation selectors, the BOM.
_INVISIBLE = (
    "[\x01-\x08\x0e-\x1b\x7f\xad\u034f\u061c\u180e\u200b-\u200f\u202a-\u202e\u2060-\u206f"
    "\ufe00-\ufe0f\ufeff]"
)
_WHOLE = re.compile(r"\s*0*(\d+)(?:\.0*)?\s*")


class _Difference(NamedTuple):
    """A way in which spellings differ, with a function and a pandas `cure` that both remove it."""

    name: str
    remove: Callable[[str], str]
    cure: str
    is_visible: bool


# In the order in which they are removed.
_DIFFERENCES: tuple[_Difference, ...] = (
    _Difference(
        "invisible characters",
        lambda text: re.sub(_INVISIBLE, "", text),
        f".str.replace({_INVISIBLE!a}, '', regex=True)",
        is_visible=False,
    ),
    _Difference(
        "Unicode form",
        lambda text: unicodedata.normalize("NFKC", text),
        ".str.normalize('NFKC')",
        is_visible=False,
    ),
    _Difference(
        "case or spaces",
        lambda text: " ".join(text.lower().split()),
        ".str.lower().str.split().str.join(' ')",
        is_visible=True,
    ),
    _Difference(
        "a trailing full stop",
        lambda text: text.rstrip(". "),
        ".str.rstrip('. ')",
        is_visible=True,
    ),
)


def spelling_notes(factors: Iterable[tuple[str, Sequence[Any]]]) -> list[str]:
    """Return a note on the factors, given by name and levels, that spell a level in two ways."""
    examples: dict[tuple[_Difference, ...], list[str]] = {}
    for name, levels in factors:
        words = [level for level in levels if isinstance(level, str)]
        twins = _twins(words, _DIFFERENCES)
        if not twins:
            continue
        needed = _DIFFERENCES
        for difference in _DIFFERENCES:
            fewer = tuple(each for each in needed if each is not difference)
            if _twins(words, fewer) == twins:
                needed = fewer
        show = repr if all(each.is_visible for each in needed) else ascii
        examples.setdefault(needed, []).append(f"{name} ({' and '.join(map(show, twins[0]))})")
    return [
        f"Levels differ only by {' or '.join(each.name for each in needed)} in {listing(found)}. "
        f"If they mean the same, merge them with {''.join(each.cure for each in needed)}."
        for needed, found in examples.items()
    ]


def other_spelling(value: Any, levels: Sequence[Any]) -> str | None:
    """Return the level that is this value, spelled otherwise."""
    words = [each for each in (value, *levels) if isinstance(each, str)]
    return next((twin for first, twin in _twins(words, _DIFFERENCES) if first == value), None)


def plainest(level: Any) -> str:
    """Return a level as text, without any of those differences. A whole number is its digits."""
    text = str(level)
    whole = _WHOLE.fullmatch(text)
    if whole:
        return whole[1]
    if text.isascii() and text.isalnum():  # as most labels of subjects are
        return text.lower()
    for difference in _DIFFERENCES:
        text = difference.remove(text)
    return text


def _twins(words: list[str], differences: Sequence[_Difference]) -> list[tuple[str, str]]:
    """Return each word that repeats an earlier one but for these differences, after that one."""
    first_spelling: dict[str, str] = {}
    twins = []
    for word in words:
        key = word
        for difference in differences:
            key = difference.remove(key)
        first = first_spelling.setdefault(key, word)
        if first != word:
            twins.append((first, word))
    return twins
