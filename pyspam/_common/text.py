"""Names and lists as they are shown in messages, tables and figures."""

from collections.abc import Iterable
from difflib import get_close_matches

_KEPT_END = 6  # characters; names in a series, such as gene_1041, differ at the end


def listing(items: Iterable[str], most: int = 5) -> str:
    """Return the first few items, and a count of the others."""
    items = list(items)
    shown = ", ".join(items[:most])
    if len(items) <= most:
        return shown
    return f"{shown} and {len(items) - most:,} more"


def nearest(name: str, known: Iterable[str]) -> str:
    """Return a sentence that suggests the known name closest to a misspelt one, if any is close."""
    folded = {other.casefold(): other for other in known}
    close = get_close_matches(name.casefold(), folded, 1)
    return f" Did you mean {folded[close[0]]!r}?" if close else ""


def one_line(text: object) -> str:
    """Return text on one line, with a replacement mark for each control character."""
    words = " ".join(str(text).split())
    return "".join(character if character.isprintable() else "?" for character in words)


def shortened(text: object, width: int) -> str:
    """Return text on one line of this width at most, cut in the middle if need be."""
    line = one_line(text)
    if len(line) <= width:
        return line
    return f"{line[: width - _KEPT_END - 3]}...{line[-_KEPT_END:]}"
