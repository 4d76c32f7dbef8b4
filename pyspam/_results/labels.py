"""Names and levels as they are shown."""

from pyspam._formula import Variable

MISSING = "(missing)"


def level_names(variable: Variable) -> list[str]:
    """Return a factor's levels as text."""
    return [MISSING if level is None else str(level) for level in variable.levels or ()]
