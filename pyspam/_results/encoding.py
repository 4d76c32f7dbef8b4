"""Text for a standard output that is not UTF-8, as on Windows when it is redirected."""

import sys
import unicodedata

# A symbol of several characters comes before its parts.
_SPELLINGS = {
    "σ̂²": "sigma^2",
    "χ²": "chi^2",
    "²": "^2",
    "λ": "lambda",  # Unicode's name for it is "lamda"
    "≤": "<=",
    "≥": ">=",
    "−": "-",
    "×": "x",
    "√": "sqrt ",
}


def printable(text: str) -> str:
    """Return the text with whatever standard output cannot encode spelt in ASCII.

    The result may be longer, so call this before aligning or wrapping.
    """
    if _can_print(text):
        return text
    for symbol, spelling in _SPELLINGS.items():
        if not _can_print(symbol):
            text = text.replace(symbol, spelling)
    return "".join(each if _can_print(each) else _in_ascii(each) for each in text)


def _can_print(text: str) -> bool:
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    try:
        text.encode(encoding)
    except (UnicodeError, LookupError):
        return text.isascii()
    return True


def _in_ascii(character: str) -> str:
    """Return a letter without its accent, a Greek letter's name, or else Python's escape."""
    base = unicodedata.normalize("NFD", character)[0]
    if base.isascii() and base.isalpha():
        return base
    match unicodedata.name(base, "").split():
        case ["GREEK", "SMALL", "LETTER", name]:
            return name.lower()
        case ["GREEK", "CAPITAL", "LETTER", name]:
            return name.capitalize()
    return character.encode("ascii", "backslashreplace").decode()
