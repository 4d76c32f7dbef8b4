"""From the atoms of a formula to terms, variables and offsets."""

import re
from collections.abc import Mapping
from typing import Any

from pyspam._errors import SpamError, nearest
from pyspam._formula.expression import Expression, column_named
from pyspam._formula.frame import Table, is_categorical
from pyspam._formula.syntax import Summand, as_call
from pyspam._formula.variable import Variable, levels_of, refuse_false_factor
from pyspam._smoothers import check_options
from pyspam._terms import Term

_KEYWORD = re.compile(r"(\w+)\s*=(?!=)\s*(.*)", re.DOTALL)
_NO_OPTIONS: Mapping[str, Any] = {}


class TermReader:
    """Collects `terms`, `variables` and `offsets`, with `.` expanded and removals applied."""

    def __init__(self, table: Table, context: Mapping[str, Any]) -> None:
        self._table, self._context = table, context
        self._options: dict[tuple[str, ...], Mapping[str, Any]] = {}
        self._rows: dict[tuple[str, bool], int] = {}
        self.terms: dict[str, Term] = {}
        self.variables: list[Variable] = []
        self.offsets: list[Variable] = []

    def variable(self, text: str) -> Variable:
        """Return the column or expression that this text stands for, as a number."""
        name, args = as_call(text)
        if name == "Q" and len(args) == 1:
            return Variable(self._table.require(args[0][1:-1]))
        if (column := column_named(text, self._table)) is not None:
            return Variable(self._table.require(column))
        expression = Expression(text, self._table, self._context)
        if not expression.columns:
            if text.isidentifier():
                self._table.require(text)
            raise SpamError(f"{text} uses no column of the data.")
        expression.require_row_wise(self._table, expression.series(self._table))
        return Variable(" ".join(text.replace("`", "").split()), expression)

    def read(self, summands: list[Summand], taken: set[str]) -> None:
        """Read the right-hand side. The dot leaves out the columns in `taken`."""
        entries = []
        for atoms, added in summands:
            if len(atoms) > 1:
                raise SpamError(
                    f"Interactions such as {':'.join(atoms)} are not supported. For the product "
                    f"of numbers write I({' * '.join(atoms)})."
                )
            entries.append((added, *self._entry(atoms[0])))
        has_dot = any(variable is None for _, _, variable, _ in entries)
        written = {_label(form, v) for added, form, v, _ in entries if added and v is not None}
        removed = {_label(form, v) for added, form, v, _ in entries if not added and v is not None}
        for added, form, variable, _ in entries:
            if not added and (
                variable is None
                or not (_label(form, variable) in written or (has_dot and not variable.expression))
            ):
                label = _label(form, variable) if variable else "."
                raise SpamError(
                    f"Cannot remove {label}: the formula lacks it.{nearest(label, written)}"
                )
            taken.update(variable.columns if variable else ())
        for added, form, variable, options in entries:
            if variable is None:
                self._add_rest(form, options, taken)
            elif added and _label(form, variable) not in removed:
                self._add(form, variable, options)

    def _entry(self, atom: str) -> tuple[str, Variable | None, Mapping[str, Any]]:
        """Return an atom's form ("s", "C", "offset" or ""), variable (None for `.`) and options."""
        form, args = as_call(atom)
        form = "C" if form == "factor" else form
        if form not in ("s", "C", "offset"):
            form, args = "", [atom]
        if (
            not args
            or (form != "s" and len(args) > 1)
            or (args[0] == "." and form not in ("s", ""))
        ):
            raise SpamError(f"{atom} must hold one column or expression.")
        try:
            options = self._read_options(tuple(args[1:])) if form == "s" else _NO_OPTIONS
        except SpamError as error:
            raise SpamError(f"In {atom}: {error}") from error
        return form, None if args[0] == "." else self.variable(args[0]), options

    def _read_options(self, args: tuple[str, ...]) -> Mapping[str, Any]:
        if args not in self._options:
            written = {}
            for k, arg in enumerate(args):
                keyword = _KEYWORD.fullmatch(arg)
                name, text = keyword.groups() if keyword else ("df", arg)
                if name in written or not text or (not keyword and k > 0):
                    raise SpamError(f"{arg!r} is repeated, or lacks a name or a value.")
                if name == "by" or (
                    not keyword and arg in self._table.position and not arg.isdigit()
                ):
                    raise SpamError("A smooth takes one variable, and no by=.")
                if (
                    text.isidentifier()
                    and text not in self._context
                    and text not in ("None", "True", "False")
                ):
                    raise SpamError(f"{text} is not defined. Put text in quotes: {name}='{text}'.")
                written[name] = Expression(text, Table({}), self._context).value()
            self._options[args] = check_options(written)
        return self._options[args]

    def _add_rest(self, form: str, options: Mapping[str, Any], taken: set[str]) -> None:
        table = self._table
        rest = [name for name in table.position if name not in taken]
        taken.update(rest)
        for name in rest:
            if table.plain[table.position[name]] or not is_categorical(table.series(name)):
                self._add(form, Variable(name), options)
            else:
                self._add("", Variable(name), _NO_OPTIONS)

    def _add(self, form: str, variable: Variable, options: Mapping[str, Any]) -> None:
        if form == "offset":
            self.offsets.append(variable)
            return
        table, label = self._table, _label(form, variable)
        is_plain = variable.expression is None and table.plain[table.position[variable.name]]
        if form == "C" or (not form and not is_plain and is_categorical(variable.series(table))):
            series = variable.series(table)
            variable.levels = levels_of(series, variable.name)
            if not form and series.dtype != "category":
                refuse_false_factor(variable.name, variable.levels, len(table))
        is_factor = variable.levels is not None
        row = self._rows.setdefault((variable.name, is_factor), len(self.variables))
        if row == len(self.variables):
            self.variables.append(variable)
        elif self.variables[row].columns != variable.columns:
            raise SpamError(
                f"{variable.name} is both a column and an expression. Rename the column."
            )
        term = Term(
            label, "smooth" if form == "s" else "factor" if is_factor else "linear", row, options
        )
        if self.terms.setdefault(label, term) != term:
            raise SpamError(f"The formula has {label} twice, with different options. Keep one.")


def _label(form: str, variable: Variable) -> str:
    return f"{form}({variable.name})" if form else variable.name
