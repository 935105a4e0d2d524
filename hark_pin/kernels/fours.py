"""Arithmetic on four neighbouring numbers in one instruction, which numba does not find alone."""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

_FOUR = ir.VectorType(ir.DoubleType(), 4)


def _add_four(target: Any, at: int, scale: float, values: tuple[float, ...]) -> None:
    """Add ``scale`` times four values to a contiguous array of floats, from a flat position on."""
    target.reshape(-1)[int(at) : int(at) + 4] += [scale * value for value in values]


@intrinsic
def _add_as_vector(_: Any, target: Any, at: Any, scale: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, position, factor, parts = arguments
        factors = addends = ir.Constant(_FOUR, None)
        for lane, part in enumerate(cgutils.unpack_tuple(builder, parts, 4)):
            factors = builder.insert_element(factors, factor, cgutils.int32_t(lane))
            addends = builder.insert_element(addends, part, cgutils.int32_t(lane))
        data = context.make_array(target)(context, builder, array).data
        place = builder.bitcast(builder.gep(data, [position]), _FOUR.as_pointer())
        product = builder.fmul(factors, addends, flags=["contract"])
        total = builder.fadd(builder.load(place, align=8), product, flags=["contract"])
        builder.store(total, place, align=8)
        return context.get_dummy_value()

    if target.dtype != types.float64 or target.layout != "C":
        return None
    return types.void(
        target, types.uintp, types.float64, types.UniTuple(types.float64, 4)
    ), generate


add_four = _add_four if numba.config.DISABLE_JIT else _add_as_vector  # type: ignore[attr-defined]
