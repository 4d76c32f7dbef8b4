"""The response and the prior weights, checked against the family."""

from typing import Any

import numpy as np
import pandas as pd

from pyspam._errors import SpamError
from pyspam._formula.frame import Table, as_numbers, is_categorical
from pyspam._formula.variable import Variable, levels_of, require_finite
from pyspam._terms import Floats


def _checked(series: pd.Series, name: str, signed: bool = False) -> Floats:
    values = as_numbers(series, name)
    require_finite(values, name)
    if not signed and (values < 0.0).any():
        raise SpamError(f"{name} cannot be negative, but holds {np.nanmin(values):g}. Correct it.")
    return values


def read_weights(weights: Any, table: Table) -> Floats:
    """Return prior weights given as a column's name, an array or a Series."""
    if weights is None:
        return np.ones(len(table))
    if isinstance(weights, str):
        return _checked(table.series(weights), f"weights ({weights})")
    if np.shape(weights) != (len(table),):
        raise SpamError(f"weights must be a column's name, or {len(table)} numbers: one a row.")
    if isinstance(weights, pd.Series) and not weights.index.equals(table.frame.index):
        raise SpamError(
            "The index of weights differs from the data's. Reindex it, or pass an array."
        )
    return _checked(pd.Series(weights), "weights")


def read_response(
    parts: list[Variable], table: Table, family: str, weighted: bool
) -> tuple[Floats, Floats | float, tuple[Any, ...]]:
    """Return the response, the trials of each row, and a binomial's (failure, success) labels."""
    name, series = parts[0].name, parts[0].series(table)
    if len(parts) > 1:
        if family != "binomial" or len(parts) > 2:
            raise SpamError("cbind() takes successes and failures, and needs family='binomial'.")
        successes, failures = (_checked(part.series(table), part.name) for part in parts)
        trials = successes + failures
        return successes / np.where(trials == 0.0, 1.0, trials), trials, (0, 1)
    labelled = is_categorical(series)
    if family != "binomial":
        if labelled and isinstance(label := next(iter(series.dropna()), None), str):
            raise SpamError(
                f"The response {name} holds the text {label!r}. Convert it to numbers, or use "
                "family='binomial' for two labels."
            )
        return _checked(series, name, signed=family == "gaussian"), 1.0, ()
    if not labelled:
        values = _checked(series, name, signed=True)
        if not ((values < 0.0) | (values > 1.0)).any():
            if not weighted and (fractions := values[(values > 0.0) & (values < 1.0)]).size:
                raise SpamError(
                    f"The response {name} holds the proportion {fractions[0]:g}. Give the trial "
                    "counts as weights=, or write cbind(successes, failures)."
                )
            return values, 1.0, (0, 1)
    levels = levels_of(series, name)
    if all(isinstance(level, bool | np.bool_) for level in levels):
        levels = (False, True)
    if len(levels) != 2:
        raise SpamError(
            f"A binomial response needs two labels, but {name} has {len(levels)}: "
            f"{', '.join(map(repr, levels[:5]))}. Recode it as 0 and 1."
        )
    return Variable(name, parts[0].expression, levels).numbers(table), 1.0, levels
