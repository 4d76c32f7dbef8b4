"""What to write instead of a function that R, mgcv or formulaic has and an expression lacks."""

from collections.abc import Iterable

from pyspam._common.errors import SpamError
from pyspam._common.text import nearest

FACTOR_FUNCTIONS = ("C", "factor", "as.factor")
BASIS_FUNCTIONS = ("poly", "bs", "ns", "cr", "cc")
TERM_FUNCTIONS = ("s", "ti", "offset", "strata", "cbind", "Surv", *FACTOR_FUNCTIONS)

_INSTEAD = {
    "t2": "Write te(a, b).",
    **dict.fromkeys(("cs", "rcs", "pspline"), "Write s(x, df=4)."),
    **dict.fromkeys(("as.numeric", "as.double"), "Write I((x).astype(float))."),
    **dict.fromkeys(("as.character", "ordered", "as.ordered"), "For a factor, write C(x)."),
    **dict.fromkeys((*BASIS_FUNCTIONS, "te", "relevel"), "Make it a term of its own."),
    **dict.fromkeys(("cluster", "frailty"), "For a baseline hazard a group, write strata(g)."),
    "lo": "Write s(x, bs='ll'), or for two variables te(a, b).",
    "as.integer": "Write I((x).astype(int)).",
    "as.logical": "Write I((x).astype(bool)).",
    "is.na": "Write x.isna().",
    "ceiling": "Write ceil(x).",
    "interaction": "Write a:b.",
}


def nested_term(name: str, text: str) -> SpamError:
    """Return the error for a call that is a term, inside an expression."""
    if name in ("cbind", "Surv"):
        return SpamError(f"{name}() is for the response alone, not for {text}. Join terms by +.")
    return SpamError(f"{name}() cannot be inside {text}. Make it a term of its own.")


def unknown_function(name: str, text: str, known: Iterable[str] = ()) -> SpamError:
    """Return the error for a function that is neither in the safe set nor the user's."""
    if name in TERM_FUNCTIONS:
        return nested_term(name, text)
    if name in _INSTEAD:
        return SpamError(f"{name}() is not supported, in {text}. {_INSTEAD[name]}")
    return SpamError(
        f"The function {name}() in {text} is not defined. Define it, or pass it in "
        f"context=.{nearest(name.removeprefix('np.'), known)}"
    )
