"""The arguments that give λ and its multipliers."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from pyspam._common.arrays import Floats
from pyspam._common.errors import SpamError
from pyspam._common.terms import Term
from pyspam._common.text import nearest


def is_by_df(penalty: Any) -> bool:
    """Return whether `penalty` asks for √df."""
    return isinstance(penalty, str) and penalty == "df"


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


def read_penalty(penalty: Any, terms: Sequence[Term]) -> Floats:
    """Return each term's multiplier, which is 1 unless `penalty` names it."""
    multipliers = np.ones(len(terms))
    if penalty is None or is_by_df(penalty):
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
