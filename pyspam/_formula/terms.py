"""From the atoms of a formula to terms, variables and offsets."""

import math
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import pandas as pd

from pyspam._common.errors import SpamError
from pyspam._common.terms import Term
from pyspam._common.text import nearest
from pyspam._formula.frame import Table
from pyspam._formula.levels import (
    MOST_LEVELS,
    is_categorical,
    levels_of,
    refuse_false_factor,
    require_few,
)
from pyspam._formula.numbers import as_numbers, measure_of, tidy
from pyspam._formula.options import OptionReader, Options, split_arguments
from pyspam._formula.syntax import MOST_ORDER, Summand, as_call
from pyspam._formula.variable import Variable, variable_for

_NO_OPTIONS: Options = {}


class _Use(NamedTuple):
    """A variable as written: `role` is "number", "factor" (in C()) or "either"."""

    variable: Variable
    role: str

    @property
    def label(self) -> str:
        return f"C({self.variable.name})" if self.role == "factor" else self.variable.name

    @property
    def key(self) -> tuple[str, bool, str]:
        return self.variable.name, self.variable.expression is None, self.role


class _Entry(NamedTuple):
    """A term as written, before the data is looked at. A dot has no `uses`."""

    label: str
    form: str  # "bare", "offset", or the kind of the term
    uses: tuple[_Use, ...]
    options: Options = _NO_OPTIONS

    @property
    def key(self) -> Hashable:
        """What identifies the term, whatever its options: a:b is b:a."""
        keys = [use.key for use in self.uses]
        return self.form, frozenset(keys) if self.form in ("product", "tensor") else tuple(keys)


class TermReader:
    """Collects `terms`, `variables` and `offsets`, with `.` expanded and removals applied."""

    def __init__(self, table: Table, context: Mapping[str, Any]) -> None:
        self._table, self._context = table, context
        self._written: dict[str, Variable] = {}
        self._resolved: dict[Hashable, int] = {}
        self._rows: dict[Hashable, int] = {}
        self.options = OptionReader(context)
        self.terms: list[Term] = []
        self.variables: list[Variable] = []
        self.offsets: list[Variable] = []

    def read(self, summands: list[Summand], taken: set[str]) -> None:
        """Read the right-hand side. The dot leaves out the columns in `taken`."""
        entries, removed = self._settle(summands)
        taken = taken | removed
        for entry in entries:
            if len(entry.uses) == 1:
                taken.update(entry.uses[0].variable.columns)
        for entry in entries:
            if not entry.uses:
                self._add_rest(entry, taken)
                taken = set(self._table.position)
            elif entry.form == "offset":
                self.offsets.append(entry.uses[0].variable)
            else:
                self._add(entry)
        self._require_distinct_labels()
        if any(entry.form == "product" for entry in entries):
            self._mark_contrasts()

    def _settle(self, summands: list[Summand]) -> tuple[list[_Entry], set[str]]:
        """Return the entries that are left after removals, and the columns taken from the dot."""
        entries: dict[Hashable, _Entry] = {}
        removed: set[str] = set()
        read = [self._entry(a[0]) if len(a) == 1 else self._product(a) for a, _ in summands]
        has_dot = any(not entry.uses for entry in read)
        for entry, (_, added) in zip(read, summands, strict=True):
            key = entry.key
            if added:
                first = entries.setdefault(key, entry)
                if first.options != entry.options:
                    raise SpamError(
                        f"The formula has {entry.label} twice, with different options "
                        f"({dict(first.options)} and {dict(entry.options)}). Keep one."
                    )
                continue
            variable = entry.uses[0].variable if len(entry.uses) == 1 else None
            is_column = variable is not None and variable.expression is None
            if entries.pop(key, None) is None and not (has_dot and is_column):
                labels = [other.label for other in entries.values()]
                raise SpamError(
                    f"Cannot remove {entry.label}: the formula lacks it at that point."
                    f"{nearest(entry.label, labels)}"
                )
            if variable and is_column:
                removed.add(variable.name)
        return list(entries.values()), removed

    def _use(self, text: str, role: str) -> _Use:
        if role == "either" and (call := as_call(text))[0] in ("C", "factor"):
            if len(call[1]) != 1:
                raise SpamError(
                    f"{text} must hold one column or expression. To order the levels, make the "
                    "column categorical."
                )
            text, role = call[1][0], "factor"
        if text == ".":
            raise SpamError("The dot stands only alone or as s(.), without by=. Name the columns.")
        if text not in self._written:
            self._written[text] = variable_for(text, self._table, self._context)
        return _Use(self._written[text], role)

    def _entry(self, atom: str) -> _Entry:
        function, args = as_call(atom)
        if function == "s":
            return self._smooth(atom, *split_arguments(atom, args))
        if function == "ti":
            return self._tensor(atom, *split_arguments(atom, args))
        if function == "offset":
            if len(args) != 1:
                raise SpamError(f"{atom} must hold one column or expression.")
            use = self._use(args[0], "number")
            return _Entry(f"offset({use.label})", "offset", (use,))
        if atom == ".":
            return _Entry(".", "bare", ())
        use = self._use(atom, "either")
        return _Entry(use.label, "bare", (use,))

    def _smooth(self, atom: str, positional: list[str], named: dict[str, str]) -> _Entry:
        if len(positional) == 2:
            df = positional.pop()
            is_column = df in self._table.position and not (df.isdigit() or df in self._context)
            if is_column or df[0] == "`":
                raise SpamError(f"In {atom}: s() takes one variable. For two, add ti(a, b).")
            if "df" in named:
                raise SpamError(f"In {atom}: df is given twice. Keep one.")
            named["df"] = df
        if len(positional) != 1:
            raise SpamError(f"In {atom}: s() takes one variable, then options as in s(x, df=4).")
        by = named.pop("by", None)
        options = self.options.read(atom, named)
        if positional == ["."] and by is None:
            return _Entry("s(.)", "smooth", (), options)
        x = self._use(positional[0], "number")
        if by is None:
            return _Entry(f"s({x.label})", "smooth", (x,), options)
        other = self._use(by, "either")
        return _Entry(f"s({x.label}, by={other.label})", "varying", (x, other), options)

    def _tensor(self, atom: str, positional: list[str], named: dict[str, str]) -> _Entry:
        uses = tuple(self._use(text, "number") for text in positional)
        if "by" in named or not 2 <= len({use.key for use in uses}) == len(uses) <= MOST_ORDER:
            raise SpamError(
                f"In {atom}: ti() takes 2 to {MOST_ORDER} different variables, and no by=. "
                "For one variable, write s()."
            )
        label = f"ti({', '.join(use.label for use in uses)})"
        return _Entry(label, "tensor", uses, self.options.read(atom, named))

    def _product(self, atoms: tuple[str, ...]) -> _Entry:
        if any(as_call(atom)[0] in ("s", "ti", "offset") for atom in atoms):
            raise SpamError(
                f"{':'.join(atoms)} crosses a smooth or an offset. Write s(x, by=g) or ti(a, b)."
            )
        uses = tuple({use.key: use for use in (self._use(a, "either") for a in atoms)}.values())
        return _Entry(":".join(use.label for use in uses), "product" if uses[1:] else "bare", uses)

    def _row(self, use: _Use) -> int:
        """Return the row of `Sample.x` that holds this variable, adding one if need be."""
        if use.key not in self._resolved:
            variable = self._resolve(use)
            key = variable.name, variable.expression is None, variable.levels is None
            row = self._resolved[use.key] = self._rows.setdefault(key, len(self.variables))
            if row == len(self.variables):
                self.variables.append(variable)
        return self._resolved[use.key]

    def _resolve(self, use: _Use) -> Variable:
        """Learn from the data whether a variable is a number, a date or a factor."""
        variable, name = use.variable, use.variable.name
        if use.role != "factor" and variable.expression is None and name in self._table.plain:
            return variable
        series = variable.series(self._table)
        if use.role == "number" and isinstance(series.dtype, pd.CategoricalDtype):
            series = series.astype(object)
        if use.role != "factor":
            series = tidy(series, name)
            if use.role == "number" or not is_categorical(series):
                as_numbers(series, name, measure := measure_of(series))
                return variable._replace(measure=measure)
        levels = levels_of(series, name)
        if use.role == "either":
            refuse_false_factor(series, name, levels)
        require_few(levels, name)
        return variable._replace(levels=levels)

    def _add(self, entry: _Entry) -> None:
        rows = tuple(map(self._row, entry.uses))
        kind: Any = entry.form
        if kind == "bare":
            kind = "linear" if self.variables[rows[0]].levels is None else "factor"
        elif kind == "product":
            cells = math.prod(len(self.variables[row].levels or "1") for row in rows)
            if cells > MOST_LEVELS:
                raise SpamError(
                    f"{entry.label} has {cells:,} combinations of levels. Merge them to "
                    f"{MOST_LEVELS:,} or fewer."
                )
        self.terms.append(Term(entry.label, kind, rows, entry.options))

    def _add_rest(self, dot: _Entry, taken: set[str]) -> None:
        smooth = dot.form == "smooth"
        variables, rows, plain = self.variables, self._rows, self._table.plain
        for name in self._table.position:
            if name in taken:
                continue
            if name in plain:  # the common case, kept to a microsecond or two
                row = rows.setdefault((name, True, True), len(variables))
                if row == len(variables):
                    variables.append(Variable(name))
            else:
                row = self._row(_Use(Variable(name), "either"))
                if variables[row].levels is not None:
                    self.terms.append(Term(name, "factor", (row,), _NO_OPTIONS))
                    continue
            label = f"s({name})" if smooth else name
            self.terms.append(Term(label, "smooth" if smooth else "linear", (row,), dot.options))

    def _require_distinct_labels(self) -> None:
        seen: dict[str, Term] = {}
        for term in self.terms:
            if (first := seen.setdefault(term.label, term)) is not term:
                one, other = (
                    f"a {t.kind} term in "
                    + ", ".join(repr(c) for k in t.variables for c in self.variables[k].columns)
                    for t in (first, term)
                )
                raise SpamError(
                    f"{term.label} labels both {one} and {other}. Rename the column that looks "
                    "like an expression."
                )

    def _mark_contrasts(self) -> None:
        """Flag the variables of each product without which it is also in the model."""
        held = {frozenset(t.variables) for t in self.terms if t.kind not in ("varying", "tensor")}
        shared: dict[tuple[bool, ...], Options] = {}
        for k, term in enumerate(self.terms):
            if term.kind == "product":
                flags = tuple(frozenset(term.variables) - {v} in held for v in term.variables)
                self.terms[k] = term._replace(
                    options=shared.setdefault(flags, {"contrasts": flags})
                )
