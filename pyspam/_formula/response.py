"""The response and the prior weights. What a response may hold is for its family to say."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyspam._common.arrays import Floats
from pyspam._common.errors import SpamError
from pyspam._common.terms import UNSEEN, Sample
from pyspam._formula.advice import BASIS_FUNCTIONS, FACTOR_CALLS, TERM_FUNCTIONS
from pyspam._formula.factors import AS_FOUND, LevelOrder, read_factor
from pyspam._formula.frame import Table
from pyspam._formula.levels import Levels, is_categorical, levels_of, require_few
from pyspam._formula.names import our_call
from pyspam._formula.numbers import NUMBER, Measure, as_numbers, measure_of, require_finite, tidy
from pyspam._formula.options import OptionReader
from pyspam._formula.pairs import pair_arguments
from pyspam._formula.syntax import as_call
from pyspam._formula.variable import Variable, variable_for
from pyspam._model.families import FAMILIES, Family
from pyspam._model.families.base import Response, numbers_within


@dataclass(frozen=True)
class _Column:
    """A Series as a family reads it: see `ResponseColumn`."""

    name: str
    series: pd.Series
    measure: Measure = NUMBER

    @property
    def is_categorical(self) -> bool:
        return is_categorical(tidy(self.series, self.name))

    def numbers(self) -> Floats:
        values = as_numbers(self.series, self.name, self.measure, is_term=False)
        require_finite(values, self.name)
        return values

    def levels(self, unused: bool = False) -> Levels:
        if unused and isinstance(self.series.dtype, pd.CategoricalDtype):
            return tuple(self.series.cat.categories.tolist())
        return levels_of(self.series, self.name)


class Outcome(NamedTuple):
    """The left-hand side: one variable, with levels if it holds labels, or several as in Surv().

    `strata` are the factors of any `strata()`, which divide a survival response's risk sets.
    """

    family: Family
    parts: tuple[Variable, ...]
    strata: tuple[Variable, ...] = ()

    @property
    def name(self) -> str:
        """The response as it is displayed."""
        names = ", ".join(part.name for part in self.parts)
        return f"{self.family.pair_function}({names})" if len(self.parts) > 1 else names

    def values(self, table: Table) -> Response:
        """Return the response as numbers."""
        first = self.parts[0]
        if first.levels is None:
            columns = [_Column(part.name, part.series(table), part.measure) for part in self.parts]
            return self.family.read_response([*columns])
        codes = first.numbers(table)
        if (codes == UNSEEN).any():
            value = first.series(table)[codes == UNSEEN].tolist()[0]
            allowed = " or ".join(map(repr, first.levels))
            raise SpamError(
                f"The response {first.name} must be {allowed}, not {value!r}. Recode it."
            )
        return Response(codes)

    def stratum_codes(self, table: Table) -> Floats:
        """Return the code of each row's combination of the strata, and NaN where one is missing."""
        codes = np.zeros(len(table))
        for variable in self.strata:
            own = variable.numbers(table)
            if (own == UNSEEN).any():
                value = variable.series(table)[own == UNSEEN].tolist()[0]
                raise SpamError(
                    f"{variable.name} has the stratum {value!r}, which the fitted rows did not "
                    "have, so its baseline hazard is unknown. Recode it, or drop its rows."
                )
            codes = codes * len(variable.levels or ()) + own
        return codes

    def with_strata_of(self, table: Table) -> "Outcome":
        """Return the outcome with the strata that these rows have."""
        strata = []
        for variable in self.strata:
            levels = levels_of(variable.series(table), variable.name)
            require_few(levels, variable.name)
            strata.append(variable._replace(levels=levels))
        return self._replace(strata=tuple(strata))

    def require_fittable(self, sample: Sample) -> None:
        """Refuse rows that the family cannot fit."""
        self.family.require_fittable(self.name, sample, self.parts[0].levels)

    def with_labels_of(self, table: Table, has_weights: bool) -> "Outcome":
        """Return the outcome with the labels that these rows have, if its family takes labels."""
        if len(self.parts) > 1:
            return self
        (part,) = self.parts
        column = _Column(part.name, part.series(table), part.measure)
        labels = self.family.response_labels(column, has_weights)
        family = self.family if labels is None else self.family.with_labels(labels)
        return Outcome(family, (part._replace(levels=labels),))


def read_outcome(
    text: str, table: Table, context: Mapping[str, Any], family: Family, has_weights: bool
) -> Outcome:
    """Work out how the left-hand side is to be read."""
    # The call that a family needs can mean nothing else, whatever has that name in the context.
    if as_call(text).function == family.pair_function:
        return _read_pair(text, table, context, family)
    function = our_call(text, context).function
    if family.has_risk_sets:
        raise SpamError(
            f"family={family.name!r} needs a time and an event, as in Surv(time, event) ~ s(x), "
            f"not {text}."
        )
    families = [
        repr(name)
        for name, each in FAMILIES.items()
        if each.pair_function == function or (each.has_classes and function in FACTOR_CALLS)
    ]
    if families and not (family.has_classes and function in FACTOR_CALLS):
        cure = " For several measurements, fit one at a time." if function == "cbind" else ""
        raise SpamError(
            f"The response {text} needs family={' or '.join(families)}, not {family.name!r}.{cure}"
        )
    inner, order = text, AS_FOUND
    if function in FACTOR_CALLS:
        inner, order = read_factor(text, OptionReader(context, table.position))
    part = _read_part(inner, table, context)
    outcome = Outcome(family, (part if family.has_classes else part.measured(table),))
    outcome = outcome.with_labels_of(table, has_weights)
    return outcome if order == AS_FOUND else _in_order(outcome, order, text, table)


def _read_part(text: str, table: Table, context: Mapping[str, Any]) -> Variable:
    function = our_call(text, context).function
    if function in (*TERM_FUNCTIONS, *BASIS_FUNCTIONS, *FACTOR_CALLS, "te"):
        raise SpamError(f"The response cannot hold {text}. Write the column without {function}().")
    return variable_for(text, table, context)


def _read_pair(text: str, table: Table, context: Mapping[str, Any], family: Family) -> Outcome:
    *leading, last = (_read_part(each, table, context) for each in pair_arguments(text))
    if family.has_risk_sets:
        leading = [part.measured(table) for part in leading]
    dates = [part for part in leading if part.measure.kind == "date"]
    if dates:
        origin = "start" if len(leading) == 1 else "origin"
        cured = [
            f"{part.written} - {origin}" if part in dates else part.written for part in leading
        ]
        raise SpamError(
            f"In {text}: {dates[0].name} holds dates, and the time must count from each row's "
            f"{origin}. Subtract that, as in Surv({', '.join(cured)}, {last.written})."
        )
    return Outcome(family, (*leading, last))


def _in_order(outcome: Outcome, order: LevelOrder, text: str, table: Table) -> Outcome:
    """Return the outcome with its classes in the order that `relevel()` or `levels=` asks for."""
    (part,) = outcome.parts
    labels = part.levels
    if labels is None:
        if not set(levels_of(part.series(table), part.name)) <= {0, 1}:
            raise SpamError(f"In {text}: proportions have no levels. Write {part.written} alone.")
        labels = (0, 1)
    labels = order.arrange(labels, text, table.is_whole)
    return outcome._replace(parts=(part._replace(levels=labels),))


def weights_column(weights: Any) -> str | None:
    """Return the column that `weights` names, if it is a name."""
    return str(weights) if isinstance(weights, str | int | np.integer) else None


def read_weights(weights: Any, table: Table) -> Floats:
    """Return prior weights given as a column's name, an array or a Series."""
    if weights is None:
        return np.ones(len(table))
    name = weights_column(weights)
    label = "weights" if name is None else f"weights ({name})"
    series = _as_series(weights, table) if name is None else table.series(name)
    measure = measure_of(tidy(series, label))
    column = _Column(label, series, measure if measure.kind == "duration" else NUMBER)
    return numbers_within(column, 0.0, np.inf)


def _as_series(weights: Any, table: Table) -> pd.Series:
    try:
        has_one_a_row = np.shape(weights) == (len(table),)
    except ValueError:  # a ragged list
        has_one_a_row = False
    if not has_one_a_row:
        raise SpamError(f"weights must be a column's name, or {len(table)} numbers: one a row.")
    if not isinstance(weights, pd.Series):
        return pd.Series(np.asanyarray(weights))
    if not weights.index.equals(table.frame.index):
        raise SpamError(
            "The index of weights differs from the data's. Reindex it, or pass an array."
        )
    return weights.reset_index(drop=True)
