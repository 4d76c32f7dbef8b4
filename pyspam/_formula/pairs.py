"""The columns of a response such as `Surv(start, stop, event)` or `cbind(successes, failures)`."""

import re

from pyspam._common.errors import SpamError
from pyspam._formula.syntax import as_call, split_arguments

_SURV_PARAMETERS = ("time", "time2", "event", "type")  # as in R, whose `origin` we lack


def pair_arguments(text: str) -> list[str]:
    """Return the text of each column."""
    function, arguments = as_call(text)
    parsed = [split_arguments(text, [argument]) for argument in arguments]
    if function == "Surv":
        return _times_and_event(text, parsed)
    if len(arguments) != 2:
        raise SpamError(
            f"{text} must hold two columns, the successes and the failures. For several classes, "
            "give each trial a row with its label, and use family='multinomial'."
        )
    # In R a name here is only the title of a column.
    return [each for positional, named in parsed for each in (*positional, *named.values())]


def _times_and_event(text: str, parsed: list[tuple[list[str], dict[str, str]]]) -> list[str]:
    # As in R, the arguments without a name fill the places that the others leave.
    bound = {name: value for _, named in parsed for name, value in named.items()}
    free = [name for name in _SURV_PARAMETERS if name not in bound]
    bound.update(zip(free, (each for positional, _ in parsed for each in positional), strict=False))
    if len(bound) < len(parsed) or not set(bound) <= set(_SURV_PARAMETERS) or "time" not in bound:
        raise SpamError(f"In {text}: Surv() takes time, time2 and event, each once.")
    kind = bound.pop("type", "right").strip("'\"")
    time = bound.pop("time")
    if kind not in ("right", "counting"):
        raise SpamError(
            f"In {text}: type={kind!r} is not supported. Times must be right-censored, with one "
            "kind of event, as in Surv(time, event)."
        )
    *stop, event = [bound[name] for name in _SURV_PARAMETERS if name in bound] or ["1"]
    if stop and time == "0":  # every row is at risk from the beginning
        time = stop.pop()
    times = [time, *stop]
    if event in ("1", "TRUE", "True"):
        raise SpamError(
            f"{text} needs a column that is 1 for an event and 0 for a censored row. If no row is "
            f"censored, write Surv({', '.join(times)}, {_bracketed(times[-1])} >= 0)."
        )
    return [*times, event]


def _bracketed(text: str) -> str:
    return text if re.fullmatch(r"[\w.]+|`[^`]*`", text) else f"({text})"
