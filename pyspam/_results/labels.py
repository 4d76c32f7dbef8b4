"""Names and levels as they are shown."""

from pyspam._formula import Variable


def plain(text: object) -> str:
    """Return text on one line."""
    return " ".join(str(text).split())


def short(text: object, width: int) -> str:
    """Return text on one line of this width at most. The end stays: it tells names apart."""
    text = plain(text)
    return text if len(text) <= width else f"{text[: width - 9]}...{text[-6:]}"


def level_names(variable: Variable) -> list[str]:
    """Return a factor's levels as text."""
    return ["(missing)" if level is None else str(level) for level in variable.levels or ()]
