"""What to write instead of a function that R, mgcv or formulaic has and an expression lacks."""

import re
from collections.abc import Iterable

from pyspam._common.errors import SpamError
from pyspam._common.text import nearest
from pyspam._formula.syntax import QUOTED

FACTOR_FUNCTIONS = ("C", "factor", "as.factor")
FACTOR_CALLS = (*FACTOR_FUNCTIONS, "relevel")
BASIS_FUNCTIONS = ("poly", "bs", "ns", "cr", "cc")
TERM_FUNCTIONS = ("s", "ti", "offset", "strata", "cbind", "Surv", *FACTOR_FUNCTIONS)

_RANDOM_INTERCEPT = "For a random intercept, write (1 | g) and fit with adaptive_spam."
_OF_TIMES = "For dates and durations leave it out, since they are read as days."
_R_PREFIX = re.compile(rf"{QUOTED}|(?<![\w.])(?P<prefix>[\w.]+(?::::?|\$))(?=[\w.`])")

_INSTEAD = {
    "t2": "Write te(a, b).",
    **dict.fromkeys(("cs", "rcs", "pspline"), "Write s(x, df=4)."),
    **dict.fromkeys(("as.numeric", "as.double"), f"Write I((x).astype(float)). {_OF_TIMES}"),
    **dict.fromkeys(("as.character", "ordered", "as.ordered"), "For a factor, write C(x)."),
    **dict.fromkeys((*BASIS_FUNCTIONS, "te", "relevel", "ar1"), "Make it a term of its own."),
    **dict.fromkeys(("frailty", "frailty.gaussian", "random", "re", "Error"), _RANDOM_INTERCEPT),
    "cluster": (
        "For rows that are not independent, call refit(cov_type='cluster', groups='g'). "
        f"{_RANDOM_INTERCEPT}"
    ),
    **dict.fromkeys(("corAR1", "corCAR1"), "Write ar1(time, by=g), and fit with adaptive_spam."),
    "tt": (
        "For an effect that changes over time, cut the rows as in Surv(start, stop, event). For a "
        "factor whose effect does, write strata(g)."
    ),
    "lo": "Write s(x, bs='ll'), or for two variables te(a, b).",
    "as.integer": f"Write I((x).astype(int)). {_OF_TIMES}",
    "difftime": "Write end - start, which is read as days.",
    "as.logical": "Write I((x).astype(bool)).",
    "is.na": "Write x.isna().",
    "ceiling": "Write ceil(x).",
    "interaction": "As a term, write C(a):C(b). Inside another call, compute it as a column.",
}


def _nested_term(name: str, text: str) -> SpamError:
    """Return the error for a call that is a term, inside an expression."""
    if name in ("cbind", "Surv"):
        return SpamError(f"{name}() is for the response alone, not for {text}. Join terms by +.")
    return SpamError(f"{name}() cannot be inside {text}. Make it a term of its own.")


def unknown_function(name: str, text: str, known: Iterable[str] = ()) -> SpamError:
    """Return the error for a function that is neither in the safe set nor the user's."""
    if name in TERM_FUNCTIONS:
        return _nested_term(name, text)
    if name in _INSTEAD:
        return SpamError(f"{name}() is not supported, in {text}. {_INSTEAD[name]}")
    return SpamError(
        f"The function {name}() in {text} is not defined. Define it, or pass it in "
        f"context=.{nearest(name.removeprefix('np.'), known)}"
    )


def refuse_r_prefix(text: str) -> None:
    """Refuse R's `package::function` and `frame$column`."""
    if "::" not in text and "$" not in text:
        return
    for found in _R_PREFIX.finditer(text):
        if found["prefix"]:
            raise SpamError(
                f"A formula names no package or frame. Leave out {found['prefix']}, or if it is "
                "part of a column's name, put that name in backticks."
            )
