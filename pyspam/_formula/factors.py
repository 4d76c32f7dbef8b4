"""Factors that are asked for, as `C(g)` or with a chosen reference level."""

from typing import NamedTuple

from pyspam._common.errors import SpamError
from pyspam._common.text import listing
from pyspam._formula.advice import FACTOR_FUNCTIONS
from pyspam._formula.levels import Levels, first_in_order
from pyspam._formula.options import OptionReader
from pyspam._formula.syntax import as_call, bind_arguments

# The functions for treatment contrasts, and what each calls its reference level.
_TREATMENT = {"contr.treatment": "base", "Treatment": "reference"}


class LevelOrder(NamedTuple):
    """The `reference` level, as a tuple of one or none, and the list given as `levels=`."""

    reference: Levels = ()
    listed: Levels | None = None

    def arrange(self, levels: Levels, label: str, has_all_rows: bool) -> Levels:
        """Return the levels that occur, in this order."""
        shown = listing(map(repr, levels))
        if self.listed is not None:
            levels, n_found = first_in_order(levels, self.listed)
            if n_found < len(levels):
                raise SpamError(f"In {label}: levels= lacks {levels[n_found]!r}. List every level.")
        levels, n_found = first_in_order(levels, self.reference)
        if has_all_rows and n_found < len(self.reference):
            raise SpamError(
                f"In {label}: the reference {self.reference[0]!r} is not a level. Choose from "
                f"{shown}."
            )
        return levels


AS_FOUND = LevelOrder()


def read_factor(text: str, options: OptionReader) -> tuple[str, LevelOrder]:
    """Return the variable's text and the order of its levels, from a call of `C` or `relevel`."""
    if as_call(text).function == "relevel":
        return _read_relevel(text, options)
    arguments = bind_arguments(text, ("x", "contrasts", "levels"))
    if "x" not in arguments:
        raise SpamError(f"{text} must hold one column or expression.")
    reference = _reference(text, arguments.get("contrasts", "Treatment"), options)
    if "levels" not in arguments:
        return arguments["x"], LevelOrder(reference)
    listed = _labels(text, "levels", arguments["levels"], options)
    return arguments["x"], LevelOrder(reference, listed)


def _read_relevel(text: str, options: OptionReader) -> tuple[str, LevelOrder]:
    arguments = bind_arguments(text, ("x", "ref"))
    if len(arguments) != 2:
        raise SpamError(f"{text} needs a factor and its reference, as in relevel(g, ref='b').")
    variable = arguments["x"]
    order = AS_FOUND
    if as_call(variable).function in FACTOR_FUNCTIONS:
        variable, order = read_factor(variable, options)
    return variable, order._replace(reference=_one_label(text, "ref", arguments["ref"], options))


def _reference(text: str, contrasts: str, options: OptionReader) -> Levels:
    if contrasts in _TREATMENT:
        return ()
    function = as_call(contrasts).function
    if function not in _TREATMENT:
        raise SpamError(
            f"In {text}: only treatment contrasts are supported, as in C(g, contr.treatment('b')). "
            "Other contrasts give the same fit, so leave them out. To order the levels, give "
            "levels= by name."
        )
    parameter = _TREATMENT[function]
    arguments = bind_arguments(contrasts, (parameter,))
    return _one_label(text, parameter, arguments[parameter], options) if arguments else ()


def _one_label(text: str, name: str, written: str, options: OptionReader) -> Levels:
    labels = _labels(text, name, written, options)
    if len(labels) != 1:
        raise SpamError(f"In {text}: the reference must be one level.")
    return labels


def _labels(text: str, name: str, written: str, options: OptionReader) -> Levels:
    value = options.values(text, {name: written})[name]
    if hasattr(value, "tolist"):
        value = value.tolist()
    labels = tuple(value) if isinstance(value, tuple | list) else (value,)
    try:
        hash(labels)
    except TypeError as error:
        raise SpamError(f"In {text}: {name}= must hold labels, not {value!r}.") from error
    return labels
