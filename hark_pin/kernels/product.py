"""Lotteries on a product of grids, summed into the spans of the transition operator.

``index[axis, atom, point]`` is the first of the four knots that an outcome lands on along an axis,
and ``weight[axis, atom, point, :]`` their weights. Knots are numbered along the last axis first, so
each line along it is one span. ``strides`` count lines.
"""

import numpy as np

from hark_pin._types import Array
from hark_pin.kernels.jit import kernel

_SCRATCH = 64  # Two further axes reach at most 16 lines, and discrete ones add none.


@kernel
def _list_lines(
    index: Array, weight: Array, strides: Array, atom: int, point: int, lines: Array, shares: Array
) -> int:
    """Fill the lines that one outcome reaches and its share on each; return their number."""
    count, lines[0], shares[0] = 1, 0, 1.0
    for axis in range(strides.size):
        end = count
        for node in range(4):
            share = weight[axis, atom, point, node]
            if share != 0.0:
                for n in range(count):
                    lines[end] = lines[n] + strides[axis] * (index[axis, atom, point] + node)
                    shares[end] = shares[n] * share
                    end += 1
        for n in range(end - count):
            lines[n], shares[n] = lines[count + n], shares[count + n]
        count = end - count
    return count


@kernel
def measure(
    index: Array, weight: Array, strides: Array, length: int, first: Array, end: Array, seen: Array
) -> None:
    """Fill the knots at which each ``[layer, point]`` starts and ends. All arrive as zeros."""
    lines, shares = np.empty(_SCRATCH, dtype=np.int64), np.empty(_SCRATCH)
    for point in range(index.shape[2]):
        layers = 0
        for atom in range(index.shape[1]):
            low = index[-1, atom, point]
            high = min(low + 4, length)
            for n in range(_list_lines(index, weight, strides, atom, point, lines, shares)):
                line, origin = lines[n], lines[n] * length
                if seen[line] == 0:
                    first[layers, point] = origin + low
                    seen[line] = layers = layers + 1
                layer = seen[line] - 1
                first[layer, point] = min(first[layer, point], origin + low)
                end[layer, point] = max(end[layer, point], origin + high)
        for layer in range(layers):
            seen[first[layer, point] // length] = 0


@kernel
def fill(
    index: Array,
    weight: Array,
    strides: Array,
    length: int,
    prob: Array,
    group: Array,
    first: Array,
    start: Array,
    origin: Array,
    data: Array,
) -> None:
    """Add each atom's weights, times its probability, to ``data[group]``. ``origin`` is scratch."""
    lines, shares = np.empty(_SCRATCH, dtype=np.int64), np.empty(_SCRATCH)
    layers, count = first.shape
    for point in range(count):
        for layer in range(layers):
            span, knot = layer * count + point, first[layer, point]
            if start[span + 1] > start[span]:
                origin[knot // length] = start[span] - knot % length
        for atom in range(index.shape[1]):
            low, out = index[-1, atom, point], data[group[atom]]
            for n in range(_list_lines(index, weight, strides, atom, point, lines, shares)):
                entry, scale = origin[lines[n]] + low, prob[atom] * shares[n]
                for node in range(min(4, length)):
                    out[entry + node] += scale * weight[-1, atom, point, node]
