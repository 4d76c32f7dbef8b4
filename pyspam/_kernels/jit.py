"""The decorators that compile kernels. Under `NUMBA_DISABLE_JIT=1` they leave them as Python."""

import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.extending import register_jitable

from pyspam._common.progress import is_watched
from pyspam._kernels.cache import SOURCE_HASH, KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# NaN and infinity keep their meaning: only the order of sums and products may change.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
}


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and cache it on disk where that is possible."""
    function.__qualname__ += f"_{SOURCE_HASH}"
    compiled: Any = numba.njit(**_OPTIONS)(function)
    if compiled is not function:
        # This is what `cache=True` does, with Numba's own class of cache.
        with suppress(RuntimeError, OSError):  # no folder can be written to
            compiled._cache = KernelCache(function)
    return compiled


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

    def on_start(self, compilation: Any) -> None:
        function = compilation.data["dispatcher"].py_func
        module = getattr(function, "__module__", None) or ""
        if module.startswith(__package__) and not self.shown and is_watched():
            self.shown = True
            print("pyspam: compiling kernels. Later runs load them from disk.", file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        """Do nothing. Numba requires a listener to have this method."""


_NOTICE = _Notice()
event.register("numba:compile", _NOTICE)
