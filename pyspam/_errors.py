"""The errors and warnings that pyspam raises."""

import sys
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from pathlib import Path
from types import FrameType

_PACKAGE = str(Path(__file__).parent / "_")[:-1]


class SpamError(ValueError):
    """Input that cannot be fitted or predicted. The message names the cause and the cure."""

    __module__ = "pyspam"


class SpamWarning(UserWarning):
    """A result that needs care, such as a step that did not converge."""

    __module__ = "pyspam"


def warn(message: str) -> None:
    """Issue a `SpamWarning` that points at the user's line, however deep the call is."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SpamWarning, stacklevel=level)


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Raise a `SpamError` unless the option has one of the allowed values."""
    if not (isinstance(value, str) and value in choices):
        raise SpamError(
            f"{name}={value!r} is not known. Choose from {', '.join(map(repr, choices))}."
        )


def nearest(name: str, known: Iterable[str]) -> str:
    """Return a sentence that suggests the known name closest to a misspelt one, if any is close."""
    folded = {other.casefold(): other for other in known}
    close = get_close_matches(name.casefold(), folded, 1)
    return f" Did you mean {folded[close[0]]!r}?" if close else ""


@contextmanager
def needing(package: str, extra: str) -> Iterator[None]:
    """Explain how to get an optional package, if importing it fails."""
    try:
        yield
    except ImportError as error:
        raise ImportError(
            f"This needs {package}, from pyspam's extra {extra!r} ({error}). Run: "
            f"pip install --upgrade '{package}'"
        ) from error
