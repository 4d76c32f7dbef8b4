"""What the kernels need and Numba cannot express, written as LLVM instructions."""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8  # the values that `convolve_lanes` computes at once


def _lanes_at(context: Any, builder: Any, kind: Any, array: Any, at: Any, count: int) -> Any:
    """Return a pointer to `array[at : at + count]` as one vector."""
    target = context.make_array(kind)(context, builder, array)
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, at, target.nitems)
        cgutils.do_boundscheck(context, builder, builder.add(at, at.type(count - 1)), target.nitems)
    lanes = ir.VectorType(ir.DoubleType(), count)
    return builder.bitcast(builder.gep(target.data, [at]), lanes.as_pointer())


def _add_lanes(_: Any, array: Any, at: Any, values: Any) -> Any:
    """Do `array[at : at + len(values)] += values` as one SIMD addition.

    Numba vectorises loops only, and a scatter by cell is not a loop that it can vectorise.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = _lanes_at(context, builder, array, args[0], args[1], len(values))
        vector = ir.VectorType(ir.DoubleType(), len(values))(ir.Undefined)
        for k in range(len(values)):
            value = builder.extract_value(args[2], k)
            vector = builder.insert_element(vector, value, ir.IntType(32)(k))
        builder.store(builder.fadd(builder.load(pointer, align=8), vector), pointer, align=8)

    return numba.void(array, at, values), generate


def _convolve_lanes(_: Any, x: Any, at: Any, taps: Any, reach: Any) -> Any:
    """Return Σ taps[k]·(x[g + k] + x[g - k]), then Σ k·taps[k]·(x[g + k] - x[g - k]).

    k runs from 1 to `reach`, and each sum comes for the `LANES` values of g from `at` on. Both stay
    in registers, whereas Numba's loops over a few dozen nodes spend their time starting and ending.
    """
    result = numba.types.UniTuple(numba.float64, 2 * LANES)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes, index = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)
        zeros, ones, fused = lanes([0.0] * LANES), lanes([1.0] * LANES), ["contract"]
        even, odd, distance = (cgutils.alloca_once_value(builder, zeros) for _ in range(3))
        with cgutils.for_range(builder, args[3]) as loop:
            k = builder.add(loop.index, loop.index.type(1))
            right, left = (
                builder.load(_lanes_at(context, builder, x, args[0], place, LANES), align=8)
                for place in (builder.add(args[1], k), builder.sub(args[1], k))
            )
            tap = builder.load(_lanes_at(context, builder, taps, args[2], k, 1), align=8)
            tap = builder.shuffle_vector(tap, tap, ir.VectorType(index, LANES)([0] * LANES))
            builder.store(builder.fadd(builder.load(distance), ones), distance)
            for total, weight, pair in (
                (even, tap, builder.fadd(right, left)),
                (odd, builder.fmul(tap, builder.load(distance)), builder.fsub(right, left)),
            ):
                product = builder.fmul(weight, pair, flags=fused)
                builder.store(builder.fadd(builder.load(total), product, flags=fused), total)
        sums = builder.load(even), builder.load(odd)
        values = [builder.extract_element(each, index(k)) for each in sums for k in range(LANES)]
        return context.make_tuple(builder, result, values)

    return result(x, numba.intp, taps, numba.intp), generate


def _borrow(_: Any, values: Any) -> Any:
    """Return a tuple with all its arrays unowned. They are valid while the caller's are.

    Numba counts references atomically at every slice and call, which on a few hundred rows costs
    as much as the arithmetic. It skips that for an array without an owner.
    """

    def disown(context: Any, builder: Any, kind: Any, value: Any) -> Any:
        if isinstance(kind, numba.types.Array):
            at = context.data_model_manager[kind].get_field_position("meminfo")
            return builder.insert_value(value, value.type.elements[at](None), at)
        for k, member in enumerate(getattr(kind, "types", ())):
            part = disown(context, builder, member, builder.extract_value(value, k))
            value = builder.insert_value(value, part, k)
        return value

    return values(values), lambda context, builder, _, args: disown(
        context, builder, values, args[0]
    )


add_lanes: Any = intrinsic(_add_lanes)
convolve_lanes: Any = intrinsic(_convolve_lanes)
borrow: Any = intrinsic(_borrow)
