"""Lotteries that spread points over knots, and their action on a mass.

A lottery is ``index[row, to, atom, i]``, the first of four knots of state ``to`` that point ``i``
lands on, with ``weight[row, to, atom, i, :]`` on them. There is one row if all source states
share their points, and one for each source state otherwise. ``mix[from, to]`` and
``factor[to, atom]`` scale each branch.
"""

from typing import Any

import numpy as np

from hark_pin._types import Array
from hark_pin.kernels.cubics import fill_basis, find_segment, weigh_knots
from hark_pin.kernels.jit import kernel


@kernel
def locate(
    assets: Array, exposure: Array, move: Any, to: Any, capped: bool, index: Array, weight: Array
) -> None:
    """Fill the lottery of ``(gross + exposure * excess) * assets / growth + income``.

    Beyond the last knot the weights preserve the mean, or pile mass there if ``capped``.
    """
    (gross, excess, growth, income, prob), (knots, spacing) = move, to
    rows, states, atoms, count = index.shape
    first, basis = np.empty(knots.shape[1], dtype=np.int32), np.empty((knots.shape[1], 4, 4))
    segments, distance, ones = np.empty(count, dtype=np.int32), np.empty(count), np.empty(count)
    for to in range(states):
        grid = knots[to]
        fill_basis(grid, spacing[to], first, basis)
        bottom, top = grid[0], grid[-1] if capped else np.inf
        for row in range(rows):
            for atom in range(atoms):
                if prob[to, atom] == 0.0:
                    continue
                fixed, varying = gross[to] / growth[to, atom], excess[to, atom] / growth[to, atom]
                earned, segment = income[to, atom], np.uintp(0)  # A literal would compile twice.
                for i in range(count):
                    value = (fixed + exposure[row, i] * varying) * assets[row, i] + earned
                    value = min(max(value, bottom), top)
                    segment = find_segment(grid, value, segment)
                    segments[i], distance[i], ones[i] = segment, value - grid[segment], 1.0
                landing, shares = index[row, to, atom], weight[row, to, atom]
                weigh_knots(first, basis, segments, distance, ones, landing, shares)


@kernel
def push(
    index: Array, weight: Array, mix: Array, factors: Array, masses: Array, out: Array
) -> None:
    """Add to ``out[n, to, knot]`` the mass that arrives from ``masses[n, from, i]``."""
    rows, states, atoms, count = index.shape
    leaving = np.empty(count, dtype=out.dtype)
    for n in range(len(masses)):
        factor, mass = factors[n % len(factors)], masses[n]
        for row in range(rows):
            for to in range(states):
                for i in range(count):
                    leaving[i] = 0.0
                for source in range(mix.shape[0]):
                    scale = mix[source, to]
                    if scale != 0.0 and (rows == 1 or source == row):
                        for i in range(count):
                            leaving[i] += scale * mass[source, i]
                arriving = out[n, to]
                for atom in range(atoms):
                    branch = factor[to, atom]
                    if branch == 0.0:
                        continue
                    landing, shares = index[row, to, atom], weight[row, to, atom]
                    for i in range(count):
                        moved, knot = branch * leaving[i], np.uintp(landing[i])
                        for node in range(4):
                            arriving[knot + np.uintp(node)] += moved * shares[i, node]
