"""Spread points, or evenly spread mass, over the gridpoints of a grid.

A lottery is ``index[row, to, atom, i]``, the first of four gridpoints of state ``to`` that point
``i`` lands on, with ``weight[row, to, atom, i, :]`` on them. There is one row if all source states
share their points, and one for each source state otherwise. ``markov[from, to]`` and
``factor[to, atom]`` scale each branch.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from hark_pin._types import Array
from hark_pin.kernels.cubics import fill_basis, find_segment, spread_moments, weigh_gridpoints
from hark_pin.kernels.jit import kernel
from hark_pin.kernels.lanes import add_lanes


@kernel
def locate(
    assets: Array,
    excess_share: Array,
    move: Any,
    to: Any,
    capped: bool,
    index: Array,
    weight: Array,
) -> None:
    """Fill the lottery of ``(gross + excess_share * excess) * assets / growth + income``.

    Beyond the last gridpoint the weights preserve the mean, or pile mass there if ``capped``.
    """
    (gross, excess, growth, income, prob), (gridpoints, spacing) = move, to
    rows, states, atoms, count = index.shape
    first = np.empty(gridpoints.shape[1], dtype=np.int32)
    basis = np.empty((gridpoints.shape[1], 4, 4))
    segments, distance, ones = np.empty(count, dtype=np.int32), np.empty(count), np.empty(count)
    for to in range(states):
        grid = gridpoints[to]
        fill_basis(grid, spacing[to], first, basis)
        bottom, top = grid[0], grid[-1] if capped else np.inf
        for row in range(rows):
            for atom in range(atoms):
                if prob[to, atom] == 0.0:
                    continue
                fixed, varying = gross[to] / growth[to, atom], excess[to, atom] / growth[to, atom]
                earned, segment = income[to, atom], np.uintp(0)  # A literal would compile twice.
                for i in range(count):
                    value = (fixed + excess_share[row, i] * varying) * assets[row, i] + earned
                    value = min(max(value, bottom), top)
                    segment = find_segment(grid, value, segment)
                    segments[i], distance[i], ones[i] = segment, value - grid[segment], 1.0
                landing, shares = index[row, to, atom], weight[row, to, atom]
                weigh_gridpoints(first, basis, segments, distance, ones, landing, shares)


@kernel
def push(
    index: Array, weight: Array, markov: Array, factors: Array, masses: Array, out: Array
) -> None:
    """Add to ``out[n, to, gridpoint]`` the mass that arrives from ``masses[n, from, i]``."""
    rows, states, atoms, count = index.shape
    leaving = np.empty(count, dtype=out.dtype)
    for n in range(len(masses)):
        factor, mass = factors[n % len(factors)], masses[n]
        for row in range(rows):
            for to in range(states):
                for i in range(count):
                    leaving[i] = 0.0
                for source in range(markov.shape[0]):
                    scale = markov[source, to]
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
                        moved, gridpoint = branch * leaving[i], np.uintp(landing[i])
                        for node in range(4):
                            arriving[gridpoint + np.uintp(node)] += moved * shares[i, node]


@kernel
def pour(
    edges: Array, mass: Array, chances: Array, groups: Array, gridpoints: Array, out: Array
) -> None:
    """Spread ``chances[atom] * mass[j]`` between ``edges[atom, j]`` and the next edge.

    ``out[groups[atom], cell]`` gains the mass, and the mass times its distance into the cell.
    """
    one, last = np.uintp(1), np.uintp(gridpoints.size - 1)
    for atom in range(len(edges)):
        if chances[atom] == 0.0:
            continue
        sums, cell = out[groups[atom]], np.uintp(0)
        for j in range(mass.size):
            amount = chances[atom] * mass[j]
            if abs(amount) < 1e-18:
                continue
            low = max(min(edges[atom, j], edges[atom, j + 1]), gridpoints[0])
            high = max(edges[atom, j], edges[atom, j + 1], low)
            cell = find_segment(gridpoints, low, cell)
            while cell < last and gridpoints[cell + one] < high:
                end = gridpoints[cell + one]
                part = amount * (end - low) / (high - low)
                sums[cell, 0] += part
                sums[cell, 1] += part * (0.5 * (low + end) - gridpoints[cell])
                amount, low, cell = amount - part, end, cell + one
            sums[cell, 0] += amount
            sums[cell, 1] += amount * (0.5 * (low + high) - gridpoints[cell])


@kernel
def add_cash(
    cash: Array, sizes: Array, masses: Array, gridpoints: Array, spacing: Array, out: Array
) -> float:
    """Add to ``out`` how ``masses[size, atom, i]`` move if that size is added to ``cash[atom, i]``.

    It returns what would have to come from below the first gridpoint.
    """
    moments, short = np.zeros((gridpoints.size, 4)), 0.0
    staying = np.empty(cash.shape[1])
    for atom in range(len(cash)):
        staying[:] = 0.0
        for n in range(len(sizes) + 1):
            size, mass = (sizes[n], masses[n, atom]) if n < len(sizes) else (0.0, staying)
            at = np.uintp(0)
            for i in range(mass.size):
                value, moving = cash[atom, i] + size, mass[i]
                at = find_segment(gridpoints, value, at)
                t = max(value - gridpoints[at], 0.0)
                add_lanes(moments, at * np.uintp(4), moving, (1.0, t, t * t, t * t * t))
                short += moving * max(gridpoints[0] - value, 0.0)
                staying[i] -= moving
    spread_moments(gridpoints, spacing, moments, out)
    return short
