"""The bases of formulaic and R, such as `poly(x, 2)` and `ns(x, 4)`, as options of a smooth.

Each function returns the options under which our smooth and the intercept together span what the
original and the intercept do. Our `df` never counts the constant, whereas theirs may.
"""

from collections.abc import Callable
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from pyspam._common.errors import SpamError
from pyspam._common.validation import require_flag

Arguments = dict[str, Any]

_CUBIC = 3
_BOUNDS: tuple[str, ...] = ("lower_bound", "upper_bound")


class BasisFunction(NamedTuple):
    """The names of a function's arguments in order, and the way from their values to options."""

    parameters: tuple[str, ...]
    to_options: Callable[[Arguments], Arguments]


def smooth_options(function: str, arguments: Arguments) -> Arguments:
    """Return the options of the smooth that stands for a call of one of `BASES`."""
    given = {name: value for name, value in arguments.items() if value is not None}
    if "extrapolation" in given:
        raise SpamError("Remove extrapolation=. The fit's own extrapolate= holds for every smooth.")
    if "df" in given and "knots" in given:
        raise SpamError("Give only one of df= and knots=.")
    return BASES[function].to_options(given) | _knot_options(given)


def _polynomial(given: Arguments) -> Arguments:
    # raw=True changes the columns but not their span.
    return {"bs": "poly", "df": _whole_number("degree", given.get("degree", 1), least=1)}


def _b_spline(given: Arguments) -> Arguments:
    degree = _whole_number("degree", given.get("degree", _CUBIC), least=0)
    options = {"bs": "bs", "degree": degree}
    if "knots" in given:
        return options
    if "df" not in given:
        return options | {"df": degree}
    return options | _df(given, max(degree, 1), _has_intercept(given))


def _natural_spline(given: Arguments) -> Arguments:
    if "knots" in given:
        return {"bs": "cr"}
    if "df" not in given:
        return {"bs": "cr", "df": 1}
    return {"bs": "cr"} | _df(given, 1, _has_intercept(given))


def _regression_spline(given: Arguments) -> Arguments:
    return {"bs": "cr", "spacing": "distinct"} | _cardinal_df(given)


def _cyclic_spline(given: Arguments) -> Arguments:
    return {"bs": "cc"} | _cardinal_df(given)


def _cardinal_df(given: Arguments) -> Arguments:
    """Return the df of `cr` or `cc`, whose columns span the constant unless they are centred."""
    constraints = given.get("constraints")
    if constraints is not None and not (isinstance(constraints, str) and constraints == "center"):
        raise SpamError("constraints= can only be 'center'.")
    if "knots" in given:
        return {}
    if "df" not in given:
        raise SpamError("Give df= or knots=.")
    return _df(given, 1, spans_constant=constraints is None)


def _df(given: Arguments, least: int, spans_constant: bool) -> Arguments:
    constant = 1 if spans_constant else 0
    return {"df": _whole_number("df", given["df"], least + constant) - constant}


def _has_intercept(given: Arguments) -> bool:
    name = "intercept" if "intercept" in given else "include_intercept"
    flag = given.get(name, False)
    require_flag(name, flag)
    return bool(flag)


def _knot_options(given: Arguments) -> Arguments:
    options = {name: given[name] for name in _BOUNDS if name in given}
    if "Boundary.knots" in given:
        ends = _as_tuple(given["Boundary.knots"])
        if len(ends) != 2:
            raise SpamError("Boundary.knots= must be two numbers.")
        options["lower_bound"] = ends[0]
        options["upper_bound"] = ends[1]
    if "knots" in given:
        options["knots"] = _as_tuple(given["knots"])
    return options


def _as_tuple(value: Any) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else tuple(np.ravel(value).tolist())


def _whole_number(name: str, value: Any, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise SpamError(f"{name}= must be a whole number, {least} or more, not {value!r}.")
    return int(value)


_R_ONLY = ("intercept", "Boundary.knots")
_CARDINAL = ("x", "df", "knots", *_BOUNDS, "constraints", "extrapolation")
BASES = {
    "poly": BasisFunction(("x", "degree", "raw"), _polynomial),
    "bs": BasisFunction(
        ("x", "df", "knots", "degree", "include_intercept", *_BOUNDS, "extrapolation", *_R_ONLY),
        _b_spline,
    ),
    "ns": BasisFunction(("x", "df", "knots", *_R_ONLY), _natural_spline),
    "cr": BasisFunction(_CARDINAL, _regression_spline),
    "cc": BasisFunction(_CARDINAL, _cyclic_spline),
}
