"""Names and levels as they are shown, and the terms that a label stands for."""

import re
from typing import Any

from pyspam._common.errors import SpamError
from pyspam._common.terms import Term
from pyspam._common.text import listing, nearest
from pyspam._formula import Variable

MISSING = "(missing)"


def level_names(variable: Variable) -> list[str]:
    """Return a factor's levels as text."""
    return [MISSING if level is None else str(level) for level in variable.levels or ()]


def terms_named(label: Any, terms: list[Term], shown: list[int]) -> list[int]:
    """Return the term with this label among those `shown`, or all of them that make up a surface.

    Spaces in the label do not matter. The result is never empty.
    """
    exact = [k for k in shown if terms[k].label == label]
    wanted = str(label).replace(" ", "")
    alike = [k for k in shown if terms[k].label.replace(" ", "") == wanted]
    found = exact or alike[:1] or _parts_of_surface(wanted, terms, shown)
    if not found:
        labels = [terms[k].label for k in shown]
        hint = nearest(str(label), labels) or f" Those are: {listing(labels) or 'none'}."
        raise SpamError(f"{label!r} is not a selected term.{hint}")
    return found


def _parts_of_surface(wanted: str, terms: list[Term], shown: list[int]) -> list[int]:
    as_interaction = re.sub(r"^(te|s)\(", "ti(", wanted)
    if as_interaction == wanted:
        return []
    wholes = [term for term in terms if term.label.replace(" ", "") == as_interaction]
    variables = set(wholes[0].variables if wholes else ())
    return [
        k
        for k in shown
        if terms[k].kind in ("smooth", "tensor") and variables.issuperset(terms[k].variables)
    ]
