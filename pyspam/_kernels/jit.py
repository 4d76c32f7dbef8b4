"""The decorators that compile kernels. Under `NUMBA_DISABLE_JIT=1` they leave them as Python."""

import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any, TypeVar

import numba
from numba.core import event

from pyspam._common.garbage import collection_paused
from pyspam._common.progress import is_watched
from pyspam._kernels.cache import SOURCE_HASH, KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# NaN and infinity keep their meaning: only the order of sums and products may change.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz"},
    "no_cfunc_wrapper": True,
}
# Without Numba's runtime no array can be made. In return none has its references counted, which on
# a few hundred rows costs as much as the arithmetic, and which is slow to compile.
_WITHOUT_RUNTIME = _OPTIONS | {"_nrt": False}
_FOR_KERNELS_ALONE: dict[str, Any] = _WITHOUT_RUNTIME | {"no_cpython_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and cache it on disk where that is possible."""
    return _cached(function, _WITHOUT_RUNTIME)


def allocating(function: Function) -> Function:
    """Compile a kernel that makes arrays."""
    return _cached(function, _OPTIONS)


def _cached(function: Function, options: dict[str, Any]) -> Function:
    function.__qualname__ += f"_{SOURCE_HASH}"
    compiled: Any = numba.njit(**options)(function)
    if compiled is not function:
        # This is what `cache=True` does, with Numba's own class of cache.
        with suppress(RuntimeError, OSError):  # no folder can be written to
            compiled._cache = KernelCache(function)
    return compiled


def helper(function: Function) -> Function:
    """Compile `function` for kernels alone, without the slow-to-build entry from Python."""
    return numba.njit(**_FOR_KERNELS_ALONE)(function)


def serial(function: Function) -> Function:
    """Compile a helper whose sums keep their order, so that its loops are not vectorised.

    On the half a dozen coefficients of a block that is faster, and quicker to compile.
    """
    options: dict[str, Any] = _FOR_KERNELS_ALONE | {"fastmath": {"contract"}}
    return numba.njit(**options)(function)


def inlined(function: Function) -> Function:
    """Compile `function` as part of its caller, which would otherwise optimise it again."""
    return numba.njit(inline="always", **_OPTIONS)(function)


class _Notice(event.Listener):
    """Explain the wait, once, when a kernel has to be compiled, and shorten it."""

    def __init__(self) -> None:
        self.shown = False
        self._under_way: list[ExitStack] = []  # Numba's lock lets one thread compile at a time

    def on_start(self, compilation: Any) -> None:
        function = compilation.data["dispatcher"].py_func
        module = getattr(function, "__module__", None) or ""
        self._under_way.append(ExitStack())
        if not module.startswith(__package__):
            return
        self._under_way[-1].enter_context(collection_paused())
        if not self.shown and is_watched():
            self.shown = True
            print("pyspam: compiling kernels. Later runs load them from disk.", file=sys.stderr)

    def on_end(self, compilation: Any) -> None:
        if self._under_way:
            self._under_way.pop().close()


_NOTICE = _Notice()
event.register("numba:compile", _NOTICE)
