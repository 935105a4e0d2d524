"""Arithmetic on a few neighbouring numbers in one instruction, which numba does not find alone."""

import math
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from hark_pin._types import Array
from hark_pin.kernels.jit import helper

WIDEST = 8  # floats in one instruction, and in one line of the cache


def _add_in_python(target: Any, at: int, scale: complex, values: tuple[complex, ...]) -> None:
    """Add ``scale`` times the values to a contiguous array, from a flat position on."""
    target.reshape(-1)[int(at) :][: len(values)] += [scale * value for value in values]


def _make_vector(builder: Any, numbers: list[Any]) -> Any:
    vector = ir.Constant(ir.VectorType(ir.DoubleType(), len(numbers)), None)
    for lane, number in enumerate(numbers):
        vector = builder.insert_element(vector, number, cgutils.int32_t(lane))
    return vector


def _list_products(builder: Any, scale: Any, values: list[Any]) -> list[tuple[Any, list[Any]]]:
    """Real factors and the real lanes that they multiply. A complex number takes two lanes."""
    if scale.type == ir.DoubleType():
        return [(scale, values)]
    (real, imaginary), *pairs = (cgutils.unpack_tuple(builder, x, 2) for x in (scale, *values))
    turned = [part for x, y in pairs for part in (builder.fneg(y), x)]
    return [(real, [part for pair in pairs for part in pair]), (imaginary, turned)]


@intrinsic
def _add_as_vector(_: Any, target: Any, at: Any, scale: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, position, factor, parts = arguments
        products = _list_products(builder, factor, cgutils.unpack_tuple(builder, parts))
        kind = ir.VectorType(ir.DoubleType(), len(products[0][1]))
        data = context.make_array(target)(context, builder, array).data
        place = builder.bitcast(builder.gep(data, [position]), kind.as_pointer())
        total = builder.load(place, align=8)
        for number, lanes in products:
            pair = (_make_vector(builder, x) for x in ([number] * len(lanes), lanes))
            total = builder.fadd(total, builder.fmul(*pair, flags=["contract"]), flags=["contract"])
        builder.store(total, place, align=8)
        return context.get_dummy_value()

    if target.dtype not in (types.float64, types.complex128) or target.layout != "C":
        return None
    lanes = types.UniTuple(target.dtype, len(values))
    return types.void(target, types.uintp, target.dtype, lanes), generate


add_lanes: Any = _add_in_python if numba.config.DISABLE_JIT else _add_as_vector  # type: ignore[attr-defined]


@helper
def read_lanes(source: Array, at: int) -> tuple[Any, ...]:
    """`WIDEST` numbers of a contiguous array, from a flat position on."""
    x, k = source.flat, np.intp(np.uint32(at))  # The compiler then knows that it is not negative.
    return x[k], x[k + 1], x[k + 2], x[k + 3], x[k + 4], x[k + 5], x[k + 6], x[k + 7]


def make_aligned(*shape: int) -> Array:
    """Zeros that start a line of the cache. Lanes that straddle two take twice as long."""
    room = np.zeros(math.prod(shape) + WIDEST)
    first = -room.ctypes.data // room.itemsize % WIDEST
    return room[first : first - WIDEST].reshape(shape)
