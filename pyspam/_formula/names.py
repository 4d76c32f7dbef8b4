"""Whose function a name calls: ours, or the caller's.

The caller's wins, so that a name which we add cannot change the meaning of a program. Whatever
gives a called name a meaning of ours must ask here first.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pyspam._formula.syntax import Call, as_call

# No caller's function has ever been reached by these names. The list must never grow.
_RESERVED = ("s", "ti", "C", "factor", "as.factor", "offset", "cbind", "I", "Q")
# Their `bs` or `Surv` means what ours does, and is in scope for the sake of another model.
_FORMULA_LIBRARIES = ("formulaic", "patsy", "lifelines", "sksurv", "rpy2")


def without_numpy(name: str) -> str:
    """Return "log" for "np.log"."""
    return name.removeprefix("np.").removeprefix("numpy.")


def look_up(name: str, context: Mapping[str, Any]) -> Any:
    """Return what a dotted name is in the context, or None."""
    if name in context:
        return context[name]
    root, *attributes = name.split(".")
    value = context.get(root, np if root == "np" else None)
    for attribute in attributes:
        value = None if attribute.startswith("_") else getattr(value, attribute, None)
    return value


def is_callers(name: str, context: Mapping[str, Any]) -> bool:
    """Return whether the caller has a function of this name that takes the place of ours."""
    function = None if name in _RESERVED else look_up(name, context)
    if not callable(function):
        return False
    short = without_numpy(name)
    package = str(getattr(function, "__module__", None)).partition(".")[0]
    # `from math import log` is not meant to replace the log of a column, and could not.
    is_for_scalars = package == "math" or function is min or function is max
    is_namesake = function is getattr(np, short, None) or (
        package == "builtins" and getattr(function, "__name__", None) == short
    )
    return not (is_for_scalars or is_namesake or package in _FORMULA_LIBRARIES)


def our_call(text: str, context: Mapping[str, Any]) -> Call:
    """Return the call that the text is. One of the caller's function counts as no call."""
    call = as_call(text)
    return Call("", []) if call.function and is_callers(call.function, context) else call
