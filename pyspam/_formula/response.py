"""The response and the prior weights, checked against the family."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyspam._errors import SpamError
from pyspam._formula.frame import Table
from pyspam._formula.levels import Levels, is_categorical, levels_of
from pyspam._formula.numbers import as_numbers, require_finite, tidy
from pyspam._formula.syntax import as_call
from pyspam._formula.variable import Variable, variable_for
from pyspam._terms import UNSEEN, Floats


class Outcome(NamedTuple):
    """The left-hand side: one variable, with levels if it holds labels, or the two of cbind()."""

    family: str
    parts: tuple[Variable, ...]

    @property
    def name(self) -> str:
        """The response as it is displayed."""
        names = ", ".join(part.name for part in self.parts)
        return f"cbind({names})" if len(self.parts) > 1 else names

    def values(self, table: Table) -> tuple[Floats, Floats | float]:
        """Return the response and the number of trials of each row."""
        part = self.parts[0]
        if len(self.parts) > 1:
            successes, failures = (_checked(p.series(table), p.name) for p in self.parts)
            trials = successes + failures
            return successes / np.where(trials == 0.0, 1.0, trials), np.nan_to_num(trials)
        if part.levels is not None:
            y = part.numbers(table)
            bad, allowed = y == UNSEEN, " or ".join(map(repr, part.levels))
        else:
            y = _checked(part.series(table), part.name, signed=self.family == "gaussian")
            bad, allowed = (y > 1.0) & (self.family == "binomial"), "from 0 to 1"
        if bad.any():
            value = part.series(table)[bad].tolist()[0]
            raise SpamError(
                f"The response {part.name} must be {allowed}, not {value!r}. Recode it."
            )
        return y, 1.0


def read_outcome(
    text: str, table: Table, context: Mapping[str, Any], family: str, weighted: bool
) -> Outcome:
    """Work out how the left-hand side is to be read."""
    function, args = as_call(text)
    if function == "cbind":
        if family != "binomial" or len(args) != 2:
            raise SpamError("cbind() takes successes and failures, and needs family='binomial'.")
        return Outcome(family, tuple(variable_for(arg, table, context) for arg in args))
    if function in ("C", "factor") and len(args) == 1 and family == "binomial":
        text = args[0]
    variable = variable_for(text, table, context)
    if family == "binomial":
        return relabelled(Outcome(family, (variable,)), table, weighted)
    series = tidy(variable.series(table), variable.name)
    if is_categorical(series):
        words = [level for level in levels_of(series, variable.name) if isinstance(level, str)]
        if words:
            word = words[int(np.argmax(pd.isna(pd.to_numeric(words, errors="coerce"))))]
            raise SpamError(
                f"The response {variable.name} holds the text {word!r}. Convert it to numbers, or "
                "use family='binomial' for two labels."
            )
    return Outcome(family, (variable,))


def relabelled(outcome: Outcome, table: Table, weighted: bool) -> Outcome:
    """Return a binomial outcome with the labels that these rows have."""
    if outcome.family != "binomial" or len(outcome.parts) > 1:
        return outcome
    (part,) = outcome.parts
    labels = _labels(part.series(table), part.name, weighted)
    return outcome._replace(parts=(part._replace(levels=labels),))


def _labels(series: pd.Series, name: str, weighted: bool) -> Levels | None:
    """Return a binomial's (failure, success) labels, or None for 0/1 and proportions."""
    if not is_categorical(tidy(series, name)):
        values = _checked(series, name, signed=True)
        if not ((values < 0.0) | (values > 1.0)).any():
            if not weighted and (fractions := values[(values > 0.0) & (values < 1.0)]).size:
                raise SpamError(
                    f"The response {name} holds the proportion {fractions[0]:g}. Give the trial "
                    "counts as weights=, or write cbind(successes, failures)."
                )
            return None
    levels = levels_of(series, name)
    if len(levels) > 2:
        raise SpamError(
            f"A binomial response needs two labels, but {name} has {len(levels)}: "
            f"{', '.join(map(repr, levels[:5]))}. Recode it as 0 and 1."
        )
    if len(levels) == 2:
        return levels
    if isinstance(series.dtype, pd.CategoricalDtype) and len(series.cat.categories) == 2:
        return tuple(series.cat.categories.tolist())
    # The other label of a constant response is unknown, so the one label stands for both.
    return (False, True) if all(isinstance(level, bool) for level in levels) else levels * 2


def _checked(series: pd.Series, name: str, signed: bool = False) -> Floats:
    values = as_numbers(series, name)
    require_finite(values, name)
    if not signed and (values < 0.0).any():
        raise SpamError(f"{name} cannot be negative, but holds {np.nanmin(values):g}. Correct it.")
    return values


def weights_column(weights: Any) -> str | None:
    """Return the column that `weights` names, if it is a name."""
    return str(weights) if isinstance(weights, str | int | np.integer) else None


def read_weights(weights: Any, table: Table) -> Floats:
    """Return prior weights given as a column's name, an array or a Series."""
    if weights is None:
        return np.ones(len(table))
    if (column := weights_column(weights)) is not None:
        return _checked(table.series(column), f"weights ({column})")
    try:
        fits = np.shape(weights) == (len(table),)
    except ValueError:  # a ragged list
        fits = False
    if not fits:
        raise SpamError(f"weights must be a column's name, or {len(table)} numbers: one a row.")
    if not isinstance(weights, pd.Series):
        weights = pd.Series(np.asanyarray(weights))
    elif not weights.index.equals(table.frame.index):
        raise SpamError(
            "The index of weights differs from the data's. Reindex it, or pass an array."
        )
    return _checked(weights.reset_index(drop=True), "weights")
