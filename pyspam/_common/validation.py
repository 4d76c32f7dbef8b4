"""Checks of single arguments, each of which raises a `SpamError` that names the argument."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from pyspam._common.errors import SpamError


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


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse anything but one of the allowed words."""
    if not (isinstance(value, str) and value in choices):
        allowed = ", ".join(map(repr, choices))
        raise SpamError(f"{name}={value!r} is not known. Choose from {allowed}.")
