"""Checks of the options of `spam`."""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from pyspam._errors import SpamError, nearest
from pyspam._terms import Floats, Term


def require_count(name: str, value: Any, most: int, least: int = 1) -> None:
    """Refuse anything but a whole number from `least` to `most`."""
    if isinstance(value, bool) or not (isinstance(value, Integral) and least <= int(value) <= most):
        raise SpamError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")


def require_flag(name: str, value: Any) -> None:
    """Refuse anything but True or False."""
    if not isinstance(value, bool | np.bool_):
        raise SpamError(f"{name} must be True or False, not {value!r}.")


def require_positive(name: str, value: Any, below: float = math.inf) -> None:
    """Refuse anything but a number between 0 and `below`."""
    if isinstance(value, bool) or not (isinstance(value, Real) and 0.0 < float(value) < below):
        limit = f" below {below:g}" if below < math.inf else ""
        raise SpamError(f"{name} must be a positive number{limit}, not {value!r}.")


def read_lam(lam: Any) -> Floats:
    """Return the distinct values of λ, largest first."""
    try:
        values = np.atleast_1d(lam).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not values.size or not (np.isfinite(values) & (values >= 0.0)).all():
        raise SpamError(
            f"lam must be a number or a sequence of numbers, none negative, not {lam!r}."
        )
    return np.unique(values)[::-1]


def read_penalty(penalty: Any, terms: Sequence[Term]) -> Floats | None:
    """Return each term's multiplier, or None for √df."""
    if isinstance(penalty, str) and penalty == "df":
        return None
    multipliers = np.ones(len(terms))
    if penalty is None:
        return multipliers
    if not isinstance(penalty, Mapping):
        raise SpamError(f"penalty must be 'df' or a dict such as {{'s(x)': 0}}, not {penalty!r}.")
    position = {term.label: k for k, term in enumerate(terms)}
    for label, value in penalty.items():
        if label not in position:
            raise SpamError(
                f"penalty names {label!r}, which is no term.{nearest(str(label), position)}"
            )
        if not (isinstance(value, Real) and 0.0 <= float(value) < math.inf):
            raise SpamError(f"The penalty of {label} must be finite and 0 or more, not {value!r}.")
        multipliers[position[label]] = float(value)
    return multipliers
