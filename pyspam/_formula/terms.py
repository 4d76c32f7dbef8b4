"""From written terms to the terms, variables and offsets of a model."""

import math
from collections.abc import Hashable
from typing import Any

import pandas as pd

from pyspam._common.errors import SpamError
from pyspam._common.terms import Term
from pyspam._common.text import nearest
from pyspam._formula.factors import AS_FOUND
from pyspam._formula.frame import Table
from pyspam._formula.levels import (
    MOST_LEVELS,
    is_categorical,
    levels_of,
    refuse_false_factor,
    require_few,
)
from pyspam._formula.numbers import as_numbers, measure_of, tidy
from pyspam._formula.operands import NO_OPTIONS, Operand, WrittenTerm
from pyspam._formula.options import Options
from pyspam._formula.variable import Variable


def apply_removals(signed: list[tuple[WrittenTerm, bool]]) -> tuple[list[WrittenTerm], set[str]]:
    """Return the terms that the minus signs leave, and the columns that they take from the dot."""
    kept: dict[Hashable, WrittenTerm] = {}
    removed_columns: set[str] = set()
    has_dot = any(term.from_dot or not term.operands for term, _ in signed)
    for term, is_added in signed:
        if is_added:
            _keep_once(term, kept)
            continue
        variable = term.operands[0].variable if len(term.operands) == 1 else None
        is_column = variable is not None and variable.expression is None
        was_there = kept.pop(term.key, None) is not None
        if not (was_there or term.is_implied or (has_dot and is_column)):
            hint = nearest(term.label, [other.label for other in kept.values()])
            raise SpamError(
                f"Cannot remove {term.label}: the formula lacks it at that point.{hint}"
            )
        if variable is not None and is_column and not term.from_dot:
            removed_columns.add(variable.name)
    return list(kept.values()), removed_columns


def _keep_once(term: WrittenTerm, kept: dict[Hashable, WrittenTerm]) -> None:
    key = term.key
    first = kept.setdefault(key, term)
    if first is term or term.is_implied:
        return
    if first.is_implied:
        kept[key] = term
        return
    if first.options != term.options:
        raise SpamError(
            f"The formula has {term.label} twice, with different options "
            f"({dict(first.options)} and {dict(term.options)}). Keep one."
        )
    if first.from_dot and not term.from_dot:  # what is named stays, whatever the dot leaves out
        kept[key] = term


class TermBuilder:
    """Collects `terms`, `variables`, `offsets`, `strata` and `series`, and learns the variables."""

    def __init__(self, table: Table) -> None:
        self._table = table
        # The index in `variables` of each operand, and of each way of encoding a variable.
        self._by_operand: dict[Hashable, int] = {}
        self._by_encoding: dict[Hashable, int] = {}
        self.terms: list[Term] = []
        self.variables: list[Variable] = []
        self.offsets: list[Variable] = []
        self.strata: list[Variable] = []
        self.series: tuple[int, ...] = ()

    def build(self, written: list[WrittenTerm], excluded: set[str]) -> None:
        """Add the terms. No dot stands for a column in `excluded`, or one with another role."""
        named = [term for term in written if len(term.operands) == 1 and not term.from_dot]
        roles = [term for term in written if term.form in ("offset", "strata", "ar1")]
        groups = [each for term in written for each in term.operands if each.role == "group"]
        excluded = (
            excluded
            | _columns_of(roles)
            | {name for each in groups for name in each.variable.columns}
        )
        has_main_effect = excluded | _columns_of(named)
        has_lone_dot = any(not term.operands for term in written)
        for term in written:
            if not term.operands:
                self._add_other_columns(term, has_main_effect)
                has_main_effect = set(self._table.position)
            elif term.form == "offset":
                self.offsets.append(term.operands[0].variable.measured(self._table))
            elif term.form == "strata":
                self.strata.extend(operand.variable for operand in term.operands)
            elif term.form == "ar1":
                if self.series:
                    raise SpamError(
                        f"The noise has one series, and {term.label} is a second. Keep one."
                    )
                self.series = tuple(map(self._index, term.operands))
            elif term.from_dot and len(term.operands) == 1:
                if not has_lone_dot and has_main_effect.isdisjoint(term.from_dot):
                    self._add(term)
            elif excluded.isdisjoint(term.from_dot):
                self._add(term)
        self._require_distinct_labels()
        if any(term.form == "product" for term in written):
            self._mark_contrasts()

    def _add(self, term: WrittenTerm) -> None:
        indices = tuple(map(self._index, term.operands))
        kind: Any = term.form
        if kind == "bare":
            kind = "linear" if self.variables[indices[0]].levels is None else "factor"
        elif kind == "basis":
            kind = "smooth"
        elif kind == "random":
            are_dates = tuple(self.variables[k].measure.kind == "date" for k in indices)
            if any(are_dates):
                term = term._replace(options={**term.options, "dates": are_dates})
        elif kind == "product":
            counts = (len(self.variables[k].levels or ()) for k in indices)
            combinations = math.prod(max(count, 1) for count in counts)
            if combinations > MOST_LEVELS:
                raise SpamError(
                    f"{term.label} has {combinations:,} combinations of levels. Merge them to "
                    f"{MOST_LEVELS:,} or fewer."
                )
        self.terms.append(Term(term.label, kind, indices, term.options))

    def _add_other_columns(self, dot: WrittenTerm, taken: set[str]) -> None:
        """Add a term for each column that `.` or `s(.)` stands for."""
        for name in self._table.position:
            if name in taken:
                continue
            if name in self._table.plain:  # the common case, kept to a microsecond or two
                index = self._store(Variable(name), (name, True, None))
            else:
                index = self._index(Operand(Variable(name), "either", name))
            if self.variables[index].levels is not None:
                self.terms.append(Term(name, "factor", (index,), NO_OPTIONS))
            elif dot.form == "smooth":
                self.terms.append(Term(f"s({name})", "smooth", (index,), dot.options))
            else:
                self.terms.append(Term(name, "linear", (index,), NO_OPTIONS))

    def _index(self, operand: Operand) -> int:
        """Return the index of an operand's variable. `g` and `C(g)` share one if g is text."""
        key = operand.key
        if key not in self._by_operand:
            variable = self._learn(operand)
            order = None if variable.levels is None else operand.order
            encoding = (variable.name, variable.expression is None, order)
            self._by_operand[key] = self._store(variable, encoding)
        return self._by_operand[key]

    def _store(self, variable: Variable, encoding: Hashable) -> int:
        index = self._by_encoding.setdefault(encoding, len(self.variables))
        if index == len(self.variables):
            self.variables.append(variable)
        return index

    def _learn(self, operand: Operand) -> Variable:
        """Learn from the data whether a variable is a number, a date or a factor."""
        variable = operand.variable
        name = variable.name
        is_factor = operand.role in ("factor", "group")
        if not is_factor and variable.expression is None and name in self._table.plain:
            return variable
        series = variable.series(self._table)
        if operand.role == "number" and isinstance(series.dtype, pd.CategoricalDtype):
            series = series.astype(object)
        if not is_factor:
            series = tidy(series, name)
            if operand.role == "number" or not is_categorical(series):
                measure = measure_of(series)
                as_numbers(series, name, measure)  # refuses what is no number
                return variable._replace(measure=measure)
        levels = levels_of(series, name)
        if operand.role == "either":
            refuse_false_factor(series, variable.written, levels)
        if operand.role != "group":
            require_few(levels, name)
        if operand.order != AS_FOUND:
            levels = operand.order.arrange(levels, operand.label, self._table.is_whole)
        return variable._replace(levels=levels)

    def _require_distinct_labels(self) -> None:
        if len({term.label for term in self.terms}) == len(self.terms):
            return
        seen: dict[str, Term] = {}
        for term in self.terms:
            first = seen.setdefault(term.label, term)
            if first is not term:
                raise SpamError(
                    f"{term.label} labels both {self._describe(first)} and {self._describe(term)}. "
                    "Keep one, or rename a column that looks like an expression."
                )

    def _describe(self, term: Term) -> str:
        columns = [column for k in term.variables for column in self.variables[k].columns]
        return f"a {term.kind} term in {', '.join(map(repr, columns))}"

    def _mark_contrasts(self) -> None:
        """Flag the variables of each product without which it is also in the model, as R does."""
        in_model = {
            frozenset(term.variables)
            for term in self.terms
            if term.kind not in ("varying", "tensor", "random")
        }
        shared: dict[tuple[bool, ...], Options] = {}
        for position, term in enumerate(self.terms):
            if term.kind == "product":
                flags = tuple(frozenset(term.variables) - {k} in in_model for k in term.variables)
                options = shared.setdefault(flags, {"contrasts": flags})
                self.terms[position] = term._replace(options=options)


def _columns_of(terms: list[WrittenTerm]) -> set[str]:
    operands = (operand for term in terms for operand in term.operands)
    return {column for operand in operands for column in operand.variable.columns}
