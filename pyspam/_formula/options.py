"""The arguments of `s()` and `ti()`."""

import re
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

from pyspam._common.errors import SpamError
from pyspam._formula.compiler import Compiler
from pyspam._formula.frame import Table

Options = Mapping[str, Any]

_KEYWORD = re.compile(r"(\w+)\s*=(?!=)\s*(.*)", re.DOTALL)


def split_arguments(atom: str, args: list[str]) -> tuple[list[str], dict[str, str]]:
    """Return the text of the positional arguments, and of the named ones."""
    positional, named = [], {}
    for arg in args:
        keyword = _KEYWORD.fullmatch(arg)
        if keyword and keyword[2] and keyword[1] not in named:
            named[keyword[1]] = keyword[2]
        elif keyword or named:
            raise SpamError(f"In {atom}: {arg!r} is repeated, or lacks a name or a value.")
        else:
            positional.append(arg)
    return positional, named


class OptionReader:
    """Evaluates options, once for each way of writing them.

    `smoothers` holds the callable values by their text, under which they are saved.
    """

    def __init__(self, context: Mapping[str, Any]) -> None:
        self._context = context
        self._known: dict[frozenset[tuple[str, str]], Options] = {}
        self.smoothers: dict[str, Callable[..., Any]] = {}

    def read(self, atom: str, named: dict[str, str]) -> Options:
        """Return the values, with mgcv's `k` turned into `df`."""
        key = frozenset(named.items())
        if key not in self._known:
            try:
                options = {name: self._value(name, text) for name, text in named.items()}
                if "k" in options:
                    if "df" in options:
                        raise SpamError("Give only one of df= and k=, which is df + 1.")
                    options["df"] = _one_less(options.pop("k"))
            except SpamError as error:
                raise SpamError(f"In {atom}: {error}") from error
            self._known[key] = options
        return self._known[key]

    def _value(self, name: str, text: str) -> Any:
        if text.isdecimal() and len(text) < 10:
            return int(text)
        is_name = text.isidentifier() and text not in ("None", "True", "False", "pi")
        if is_name and text not in self._context:
            raise SpamError(f"{text} is not defined. Put text in quotes: {name}='{text}'.")
        value = Compiler(text, Table({}), self._context).expression().root.value
        value = tuple(value) if isinstance(value, list) else value
        return self.smoothers.setdefault(text, value) if callable(value) else value


def _one_less(k: Any) -> Any:
    if isinstance(k, tuple):
        return tuple(map(_one_less, k))
    if isinstance(k, bool) or not isinstance(k, Real):
        raise SpamError(f"k= must be a number, not {k!r}.")
    return k + -1
