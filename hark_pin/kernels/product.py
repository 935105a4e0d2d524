"""Lotteries on a product of grids, and their sums in the spans of the transition operator.

``index[axis, route, atom, point]`` is the first of the four gridpoints that an outcome lands on
along an axis, and ``weight[axis, route, atom, point, :]`` their weights. Gridpoints are numbered
along the last axis first, so each line along it is one span. ``strides`` count lines.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from hark_pin._types import Array
from hark_pin.kernels.cubics import fill_basis, find_segment, weigh_gridpoints
from hark_pin.kernels.jit import helper, kernel

_SCRATCH = 64  # Two further axes reach at most 16 lines, and discrete ones add none.


@kernel
def locate_on_axis(
    values: Array,
    to: Array,
    gridpoints: Array,
    spacing: Array,
    capped: bool,
    index: Array,
    weight: Array,
) -> None:
    """Fill one axis of a lottery: ``values[route]`` land on ``gridpoints[to[route]]``."""
    routes, atoms, count = values.shape
    first = np.empty(gridpoints.shape[1], dtype=np.int32)
    basis = np.empty((gridpoints.shape[1], 4, 4))
    segments, distance, ones = np.empty(count, dtype=np.int32), np.empty(count), np.empty(count)
    for route in range(routes):
        grid, highest = gridpoints[to[route]], gridpoints[to[route], -1] if capped else np.inf
        if route == 0 or to[route] != to[route - 1]:
            fill_basis(grid, spacing[to[route]], first, basis)
        for atom in range(atoms):
            segment = np.uintp(0)
            for i in range(count):
                value = min(max(values[route, atom, i], grid[0]), highest)
                segment = find_segment(grid, value, segment)
                segments[i], distance[i], ones[i] = segment, value - grid[segment], 1.0
            landing, shares = index[route, atom], weight[route, atom]
            weigh_gridpoints(first, basis, segments, distance, ones, landing, shares)


@helper
def _list_lines(
    index: Array, weight: Array, strides: Array, at: Any, lines: Array, shares: Array
) -> int:
    """Fill the lines that one outcome reaches and its share on each; return their number."""
    (route, atom, point), count = at, 1
    lines[0], shares[0] = 0, 1.0
    for axis in range(strides.size):
        end, lowest = count, index[axis, route, atom, point]
        for node in range(4):
            share = weight[axis, route, atom, point, node]
            for n in range(count if share != 0.0 else 0):
                lines[end] = lines[n] + strides[axis] * (lowest + node)
                shares[end] = shares[n] * share
                end += 1
        for n in range(end - count):
            lines[n], shares[n] = lines[count + n], shares[count + n]
        count = end - count
    return count


@kernel
def measure_lines(
    index: Array, weight: Array, strides: Array, length: int, first: Array, end: Array, seen: Array
) -> None:
    """Fill where each ``[route, layer, point]`` starts and ends. All arrive as 0."""
    lines, shares = np.zeros(_SCRATCH, dtype=np.int64), np.ones(_SCRATCH)
    main, (routes, atoms, count) = strides.size, index.shape[1:]
    for route in range(routes):
        for i in range(count):
            layers = 0
            for atom in range(atoms):
                low = index[main, route, atom, i]
                reached = 1
                if main:
                    reached = _list_lines(index, weight, strides, (route, atom, i), lines, shares)
                for n in range(reached):
                    line, origin = lines[n], lines[n] * length
                    if seen[line] == 0:
                        first[route, layers, i] = origin + low
                        seen[line] = layers = layers + 1
                    span = route, seen[line] - 1, i
                    first[span] = min(first[span], origin + low)
                    end[span] = max(end[span], origin + min(low + 4, length))
            for layer in range(layers):
                seen[first[route, layer, i] // length] = 0


@kernel
def fill_spans(lottery: Any, blocks: Any, first: Array, start: Array, data: Array) -> None:
    """Add up the weights of some blocks, each a route's lottery with a scale for every outcome.

    Block ``n`` has the spans ``first[places[n]]``, and its atom goes to ``data[groups[n, atom]]``.
    """
    (index, weight, strides, length, size), (routes, places, groups, scale) = lottery, blocks
    lines, shares = np.zeros(_SCRATCH, dtype=np.int64), np.ones(_SCRATCH)
    main, (layers, count) = strides.size, first.shape[1:]
    origin, by_point = np.empty(size // length, dtype=np.int64), scale.shape[2] > 1
    for block in range(routes.size):
        route, place = routes[block], places[block]
        for i in range(count):
            for layer in range(layers):
                span, gridpoint = (place * layers + layer) * count + i, first[place, layer, i]
                if start[span + 1] > start[span]:
                    origin[gridpoint // length] = start[span] - gridpoint % length
            for atom in range(index.shape[2]):
                low, group = index[main, route, atom, i], groups[block, atom]
                reached = 1
                if main:
                    reached = _list_lines(index, weight, strides, (route, atom, i), lines, shares)
                for n in range(reached):
                    entry = origin[lines[n]] + low
                    factor = scale[block, atom, i * by_point] * shares[n]
                    for node in range(min(4, length)):
                        data[group, entry + node] += factor * weight[main, route, atom, i, node]


@kernel
def spread(lottery: Any, to: Array, factor: Array, masses: Array, out: Array) -> None:
    """Add ``factor[route, atom] * masses[n, route, point]`` to ``out[n, to[route]]``."""
    index, weight, strides, length, _ = lottery
    lines, shares = np.zeros(_SCRATCH, dtype=np.int64), np.ones(_SCRATCH)
    main, (routes, atoms, count) = strides.size, index.shape[1:]
    for route in range(routes):
        for k in range(len(masses)):
            mass, landed = masses[k, route], out[k, to[route]]
            for atom in range(atoms):
                first, weights = index[main, route, atom], weight[main, route, atom]
                for i in range(count if factor[route, atom] != 0.0 else 0):
                    reached = 1
                    if main:
                        reached = _list_lines(
                            index, weight, strides, (route, atom, i), lines, shares
                        )
                    for n in range(reached):
                        gridpoint = lines[n] * length + first[i]
                        share = factor[route, atom] * shares[n] * mass[i]
                        for node in range(min(4, length)):
                            landed[np.uintp(gridpoint + node)] += share * weights[i, node]


@kernel
def gather(lottery: Any, to: Array, values: Array, out: Array) -> None:
    """Fill ``out[route, atom, point]`` with ``values[to[route]]`` where it lands."""
    index, weight, strides, length, _ = lottery
    lines, shares = np.zeros(_SCRATCH, dtype=np.int64), np.ones(_SCRATCH)
    main, (routes, atoms, count) = strides.size, index.shape[1:]
    for route in range(routes):
        for atom in range(atoms):
            for i in range(count):
                total = 0.0
                reached = 1
                if main:
                    reached = _list_lines(index, weight, strides, (route, atom, i), lines, shares)
                for n in range(reached):
                    gridpoint = lines[n] * length + index[main, route, atom, i]
                    for node in range(min(4, length)):
                        share = shares[n] * weight[main, route, atom, i, node]
                        total += share * values[to[route], gridpoint + node]
                out[route, atom, i] = total


@kernel
def average(values: Array, factor: Array, chances: Array, out: Array) -> None:
    """Add ``chances[route, from] * factor[route, atom] * values[route, atom]`` to ``out[from]``.

    What has no weight is left out, since it may be infinite.
    """
    mean = np.empty(values.shape[2])
    for route in range(len(values)):
        for i in range(mean.size):
            mean[i] = 0.0
        for atom in range(factor.shape[1]):
            for i in range(mean.size if factor[route, atom] != 0.0 else 0):
                mean[i] += factor[route, atom] * values[route, atom, i]
        for source in range(len(out)):
            for i in range(mean.size if chances[route, source] != 0.0 else 0):
                out[source, i] += chances[route, source] * mean[i]
