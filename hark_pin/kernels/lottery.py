"""Lotteries that spread points between knots, and their action on vectors.

A lottery is ``index[row, to, atom, i]``, the first knot of state ``to`` that point ``i`` lands
on, with ``weight[row, to, atom, i, :]`` on that knot and the following ones. There is one row if
all source states share their points, and one for each source state otherwise. ``mix[from, to]``
and ``factor[to, atom]`` scale each branch.
"""

from typing import Any

import numpy as np

from hark_pin._types import Array
from hark_pin.kernels.jit import kernel


@kernel
def find_segment(knots: Array, value: float, guess: Any) -> Any:
    """Walk from a guess to the segment that holds a value, or to the nearest one."""
    segment, one, last = np.uintp(guess), np.uintp(1), np.uintp(knots.size - 2)
    if value < knots[segment]:  # Rare: callers' values mostly rise.
        segment = np.uintp(0)
    while segment < last and knots[segment + one] <= value:
        segment += one
    return np.intp(segment)


@kernel
def locate(
    points: Array,
    exposure: Array,
    base: Array,
    excess: Array,
    divisor: Array,
    shift: Array,
    prob: Array,
    knots: Array,
    tail_power: float,
    index: Array,
    weight: Array,
) -> None:
    """Fill the two-knot lottery of ``(base + exposure * excess) * point / divisor + shift``.

    Beyond the last knot the weights preserve ``value ** tail_power``; zero piles mass there.
    """
    rows, states, atoms, count = index.shape
    for to in range(states):
        grid = knots[to]
        bottom, top = grid[0], grid[-1]
        for row in range(rows):
            for atom in range(atoms):
                if prob[to, atom] == 0.0:
                    continue
                fixed = base[to] / divisor[to, atom]
                varying = excess[to, atom] / divisor[to, atom]
                added = shift[to, atom]
                first, shares = index[row, to, atom], weight[row, to, atom]
                segment = np.intp(0)  # A literal would compile the search a second time.
                for i in range(count):
                    value = (fixed + exposure[row, i] * varying) * points[row, i] + added
                    value = max(value, bottom)
                    segment = find_segment(grid, value, segment)
                    left, right = grid[np.uintp(segment)], grid[np.uintp(segment + 1)]
                    if value <= top or tail_power == 1.0:
                        upper = (value - left) / (right - left)
                    elif tail_power == 0.0:
                        upper = 1.0
                    else:
                        upper = ((value / left) ** tail_power - 1.0) / (
                            (right / left) ** tail_power - 1.0
                        )
                    first[i] = segment
                    shares[i, 0] = 1.0 - upper
                    shares[i, 1] = upper


@kernel
def sharpen(index: Array, weight: Array, knots: Array, smooth: Array, cubic: Array) -> None:
    """Spread a two-knot lottery over four knots so that it preserves cubics.

    ``index`` is changed in place. Segments that are not ``smooth`` keep their two knots.
    """
    rows, states, atoms, count = index.shape
    for row in range(rows):
        for to in range(states):
            grid = knots[to]
            for atom in range(atoms):
                for i in range(count):
                    segment, upper = index[row, to, atom, i], weight[row, to, atom, i, 1]
                    first = min(max(segment - 1, 0), grid.size - 4)
                    index[row, to, atom, i] = first
                    shares = cubic[row, to, atom, i]
                    if not smooth[to, segment]:
                        for node in range(4):
                            shares[node] = 0.0
                        shares[segment - first] = 1.0 - upper
                        shares[segment - first + 1] = upper
                        continue
                    value = grid[segment] + upper * (grid[segment + 1] - grid[segment])
                    for node in range(4):
                        above, below = 1.0, 1.0
                        for other in range(4):
                            if other != node:
                                above *= value - grid[first + other]
                                below *= grid[first + node] - grid[first + other]
                        shares[node] = above / below


@kernel
def push(index: Array, weight: Array, mix: Array, factor: Array, mass: Array, out: Array) -> None:
    """Add to ``out[to, knot]`` the mass that arrives from ``mass[from, i]``."""
    rows, states, atoms, count, width = weight.shape
    leaving = np.empty(count, dtype=out.dtype)
    one = np.uintp(1)
    for row in range(rows):
        for to in range(states):
            for i in range(count):
                leaving[i] = 0.0
            for source in range(mix.shape[0]):
                scale = mix[source, to]
                if scale != 0.0 and (rows == 1 or source == row):
                    for i in range(count):
                        leaving[i] += scale * mass[source, i]
            arriving = out[to]
            for atom in range(atoms):
                branch = factor[to, atom]
                if branch == 0.0:
                    continue
                first, shares = index[row, to, atom], weight[row, to, atom]
                if width == 2:
                    for i in range(count):
                        moved, knot = branch * leaving[i], np.uintp(first[i])
                        arriving[knot] += moved * shares[i, 0]
                        arriving[knot + one] += moved * shares[i, 1]
                else:
                    for i in range(count):
                        moved = branch * leaving[i]
                        for node in range(4):
                            arriving[np.uintp(first[i] + node)] += moved * shares[i, node]


@kernel
def pull(index: Array, weight: Array, mix: Array, factor: Array, values: Array, out: Array) -> None:
    """Add to ``out[from, i]`` the weighted sum of ``values[to, knot]``; two-knot lotteries only."""
    rows, states, atoms, count = index.shape
    expected = np.empty(count)
    one = np.uintp(1)
    for row in range(rows):
        for to in range(states):
            for i in range(count):
                expected[i] = 0.0
            ahead = values[to]
            for atom in range(atoms):
                branch = factor[to, atom]
                if branch == 0.0:
                    continue
                first, shares = index[row, to, atom], weight[row, to, atom]
                for i in range(count):
                    knot = np.uintp(first[i])
                    expected[i] += branch * (
                        shares[i, 0] * ahead[knot] + shares[i, 1] * ahead[knot + one]
                    )
            for source in range(mix.shape[0]):
                scale = mix[source, to]
                if scale != 0.0 and (rows == 1 or source == row):
                    for i in range(count):
                        out[source, i] += scale * expected[i]
