"""What to write instead of a function that R, mgcv or formulaic has and an expression lacks."""

import re
from collections.abc import Iterable

from pyspam._common.errors import SpamError
from pyspam._common.text import nearest
from pyspam._formula.syntax import QUOTED, as_call, split_arguments

FACTOR_FUNCTIONS = ("C", "factor", "as.factor")
FACTOR_CALLS = (*FACTOR_FUNCTIONS, "relevel")
BASIS_FUNCTIONS = ("poly", "bs", "ns", "cr", "cc")
TERM_FUNCTIONS = ("s", "ti", "offset", "strata", "cbind", "Surv", *FACTOR_FUNCTIONS)

_RANDOM_INTERCEPT = 'For a random intercept, write s(g, bs="re") and fit with adaptive_spam.'
_SLOPES = "Random slopes are not supported. For a slope in x at each level of g, write x:C(g)."
_OF_TIMES = "For dates and durations leave it out, since they are read as days."
_CELLS = "For an effect of each pair of levels of g and h, write C(g):C(h)."
_CROSSED = re.compile(r"[\w.]+\s*:")
_R_PREFIX = re.compile(rf"{QUOTED}|(?<![\w.])(?P<prefix>[\w.]+(?::::?|\$))(?=[\w.`])")

_INSTEAD = {
    "t2": "Write te(a, b).",
    **dict.fromkeys(("cs", "rcs", "pspline"), "Write s(x, df=4)."),
    **dict.fromkeys(("as.numeric", "as.double"), f"Write I((x).astype(float)). {_OF_TIMES}"),
    **dict.fromkeys(("as.character", "ordered", "as.ordered"), "For a factor, write C(x)."),
    **dict.fromkeys((*BASIS_FUNCTIONS, "te", "relevel"), "Make it a term of its own."),
    **dict.fromkeys(("frailty", "frailty.gaussian", "random", "re", "Error"), _RANDOM_INTERCEPT),
    "cluster": f"Standard errors take the rows to be independent. {_RANDOM_INTERCEPT}",
    "tt": "An effect cannot change over time. For a factor whose effect does, write strata(g).",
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


def refuse_random_effect(text: str) -> None:
    """Refuse a call of `s`, `te` or `ti` that is one of mgcv's random slopes or curves."""
    if "bs" not in text:
        return
    function, arguments = as_call(text)
    positional, named = split_arguments(text, arguments)
    smoothers = re.findall(r"""['"](\w+)['"]""", named.get("bs", ""))
    if "fs" in smoothers or "sz" in smoothers or ("re" in smoothers and function != "s"):
        raise SpamError(
            f"In {text}: random curves and factor smooths are not supported. For a curve in x at "
            "each level of g, write s(x, by=C(g)) + C(g)."
        )
    if "re" in smoothers and (len(positional) > 1 or "by" in named or _CROSSED.match(arguments[0])):
        raise SpamError(f"In {text}: bs='re' takes one variable. {_SLOPES} {_CELLS}")


def bar_error(text: str) -> SpamError:
    """Return the error for a sum of terms that holds a |, most likely as in lme4."""
    found = re.search(r"\(((?:[^()|]|\([^()|]*\))*)\|+((?:[^()|]|\([^()|]*\))*)\)", text)
    effects, group = (found[1].strip(), found[2].strip()) if found else ("1", "g")
    if as_call(group).function in FACTOR_FUNCTIONS:
        group = group[group.index("(") + 1 : -1]
    is_nested = re.search("[:/]", group) and "`" not in group
    if is_nested:
        group = "g"
    intercept = (
        f'For the random intercept (1|{group}), write s({group}, bs="re") and fit with '
        f"adaptive_spam. For a fixed effect of each level, write C({group})."
    )
    others = [*([_CELLS] if is_nested else []), *([_SLOPES] if effects != "1" else [])]
    advice = " ".join([*others, intercept])
    return SpamError(f"A formula has no operator |. {advice} A logical 'or' goes in I().")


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
