"""How kernels are compiled and cached."""

import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.extending import register_jitable

from pyspam._common.progress import is_watched

Function = TypeVar("Function", bound=Callable[..., Any])

# NaN and infinity keep their meaning: only the order of sums and products may change.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
}
_SOURCES = zlib.crc32(b"".join(p.read_bytes() for p in sorted(Path(__file__).parent.glob("*.py"))))


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and cache it on disk where that is possible."""
    # Numba's cache watches only the function's own file, and would keep a stale callee.
    function.__qualname__ += f"_{_SOURCES:08x}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no writable cache directory
        return numba.njit(**_OPTIONS)(function)


def helper(function: Function) -> Function:
    """Compile `function` for kernels alone, without the slow-to-build entry from Python.

    One that both kernels and helpers call is compiled twice, and is better made a kernel.
    """
    return register_jitable(**_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Compile `function` as part of its caller, which would otherwise optimise it again."""
    return numba.njit(inline="always", **_OPTIONS)(function)


class _Notice(event.Listener):
    """Explain the wait, once, when a kernel has to be compiled."""

    shown = False

    def on_start(self, happening: Any) -> None:
        module = getattr(happening.data["dispatcher"].py_func, "__module__", None) or ""
        if module.startswith(__package__) and not self.shown and is_watched():
            self.shown = True
            print("pyspam: compiling kernels. Later runs load them from disk.", file=sys.stderr)

    def on_end(self, happening: Any) -> None:
        pass


_NOTICE = _Notice()
event.register("numba:compile", _NOTICE)
