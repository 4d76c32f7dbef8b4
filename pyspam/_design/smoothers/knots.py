"""Knots that a spline's options ask for, as formulaic and R place them."""

from numbers import Real
from typing import Any

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._common.errors import SpamError
from pyspam._design.smoothers.basis import Options

OPTIONS = ("knots", "lower_bound", "upper_bound")
SPACINGS = ("rows", "distinct")  # whose quantiles the inner knots are
_LARGEST = 1e60  # as for the data, since the kernels cube distances and square the result


def are_given(options: Options) -> bool:
    """Return whether the options fix any knot."""
    return any(name in options for name in OPTIONS)


def require_bound(name: str, value: Any) -> None:
    """Refuse anything but a finite number."""
    if not _is_finite(value):
        raise SpamError(f"{name}= must be a number, not {value!r}.")


def require_knots(name: str, value: Any) -> None:
    """Refuse anything but a tuple of finite numbers."""
    if not (isinstance(value, tuple) and all(map(_is_finite, value))):
        raise SpamError(
            f"{name}= must be a list of numbers, not {value!r}. A date counts as days since 1970."
        )


def _is_finite(value: Any) -> bool:
    number: Any = value
    return isinstance(value, Real) and not isinstance(value, bool) and abs(number) <= _LARGEST


def require_within_bounds(x: Floats, options: Options) -> None:
    """Refuse values beyond the outer knots that the options give."""
    if x.min() < options.get("lower_bound", -np.inf) or x.max() > options.get(
        "upper_bound", np.inf
    ):
        raise SpamError(
            f"The values run from {x.min():g} to {x.max():g}, beyond the bounds given. Widen the "
            "bounds, or leave them out."
        )


def asked_knots(x: Floats, n_inner: int, options: Options, spacing: str) -> Floats:
    """Return the outer knots with the inner ones between them, which may repeat.

    The inner knots are those of the options, or else `n_inner` even quantiles. Any that is not
    strictly inside is left out: a fold, or the rows of a refit, may not reach it.
    """
    low = float(options.get("lower_bound", x.min()))
    high = float(options.get("upper_bound", x.max()))
    inside = x[(low <= x) & (x <= high)]
    if low >= high or not inside.size:
        raise SpamError(f"The bounds {low:g} and {high:g} hold no range of the values. Widen them.")
    if "knots" in options:
        inner = np.sort(np.array(options["knots"], np.float64))
    else:
        values = np.unique(inside) if spacing == "distinct" else inside
        inner = np.quantile(values, np.linspace(0.0, 1.0, n_inner + 2)[1:-1])
    return np.concatenate([[low], inner[(low < inner) & (inner < high)], [high]])
