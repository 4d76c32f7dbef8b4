"""How kernels are compiled and cached."""

import sys
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from llvmlite import ir
from numba.core import cgutils, event
from numba.extending import intrinsic

from pyspam._progress import is_watched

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


def _add_lanes(_: Any, array: Any, at: Any, values: Any) -> Any:
    """Do `array[at : at + len(values)] += values` as one SIMD addition.

    Numba vectorises loops only, and a scatter by cell is not a loop that it can vectorise.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        target = context.make_array(array)(context, builder, args[0])
        if context.enable_boundscheck:
            last = builder.add(args[1], args[1].type(len(values) - 1))
            cgutils.do_boundscheck(context, builder, last, target.nitems)
        lanes = ir.VectorType(ir.DoubleType(), len(values))
        vector = lanes(ir.Undefined)
        for k in range(len(values)):
            value = builder.extract_value(args[2], k)
            vector = builder.insert_element(vector, value, ir.IntType(32)(k))
        pointer = builder.bitcast(builder.gep(target.data, [args[1]]), lanes.as_pointer())
        builder.store(builder.fadd(builder.load(pointer, align=8), vector), pointer, align=8)

    return numba.void(array, at, values), generate


add_lanes: Any = intrinsic(_add_lanes)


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


event.register("numba:compile", _Notice())
