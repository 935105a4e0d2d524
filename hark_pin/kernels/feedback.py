"""Move histograms along a path on which their own mean sets the next step's coefficients."""

import numpy as np

from hark_pin._types import Array
from hark_pin.kernels.cubics import fill_basis, find_segment
from hark_pin.kernels.jit import kernel
from hark_pin.kernels.lottery import push


@kernel
def weigh_nodes(nodes: Array, x: float, weights: Array) -> None:
    """The weights of polynomial interpolation, with ``x`` held inside the nodes' range."""
    x = min(max(x, nodes[0]), nodes[-1])
    for k in range(nodes.size):
        weights[k] = 1.0
        for other in range(nodes.size):
            if other != k:
                weights[k] *= (x - nodes[other]) / (nodes[k] - nodes[other])


@kernel
def _arrive(
    points: Array,
    mass: Array,
    base: float,
    divisor: Array,
    shift: Array,
    scale: float,
    factor: Array,
    knots: Array,
    moments: Array,
) -> None:
    """Move ``mass`` to ``base * points / divisor + scale * shift``, and sum it by segment.

    ``moments[segment]`` gains the mass times each power of its distance into the segment, which
    is all that the segment's lottery depends on.
    """
    for atom in range(factor.size):
        if factor[atom] == 0.0:
            continue
        slope, added, segment = base / divisor[atom], scale * shift[atom], np.intp(0)
        for i in range(points.size):
            value = max(slope * points[i] + added, knots[0])
            segment = find_segment(knots, value, segment)
            k = np.uintp(segment)
            t, moved = value - knots[k], factor[atom] * mass[i]
            moments[k, 0] += moved
            moments[k, 1] += moved * t
            moments[k, 2] += moved * t * t
            moments[k, 3] += moved * t * t * t


@kernel
def follow(
    regimes: Array,
    mean: float,
    terms: tuple[float, float, Array, Array],
    policy: tuple[Array, Array, Array],
    mass: Array,
    spreading: tuple[Array, Array, Array, Array],
    moving: tuple[Array, Array, Array, Array],
    entering: tuple[Array, Array, Array, Array, Array],
    out: Array,
) -> None:
    """Advance ``mass[type, state, knot]`` in place; ``out[t]`` gets its mean point and mean gap.

    With ``x`` the mean point before a date in regime ``z``, points are multiplied by
    ``constant + slopes[z] * x**(exponent - 1)`` and shifts by ``scales[z] * x**exponent``. The
    knots are ``points`` plus ``gaps[type, node, z]`` interpolated at ``log(x)``. Each date applies
    a fixed lottery, then one that depends on ``x``, and then lets new mass enter.
    ``regimes[0]`` is the regime before the first date.
    """
    (exponent, constant, slopes, scales), (nodes, points, gaps) = terms, policy
    index, weight, mixes, factor = spreading
    premium, divisor, shift, chance = moving
    new_points, new_mass, new_divisor, new_shift, new_chance = entering
    types, states, count = mass.shape
    knots, gap, spread = np.empty(count), np.empty(count), np.empty((1, states, count))
    first, basis, moments = np.empty(count, np.int32), np.empty((count, 4, 4)), np.empty((count, 4))
    weights = np.empty(nodes.size)
    for date in range(out.shape[0]):
        if not mean > 0.0:
            return
        before, z = regimes[date], regimes[date + 1]
        gross, scale = constant + slopes[z] * mean ** (exponent - 1.0), scales[z] * mean**exponent
        weigh_nodes(nodes, np.log(mean), weights)
        mean = mean_gap = 0.0
        for k in range(types):
            base, grid = gross * premium[k], points[k]
            spread.fill(0.0)
            push(
                index[k], weight[k], mixes[k, before, z], factor[k : k + 1], mass[k : k + 1], spread
            )
            for state in range(states):
                held = mass[k, state]
                held.fill(0.0)
                gap.fill(0.0)
                moments.fill(0.0)
                for node in range(nodes.size):
                    for i in range(count):
                        gap[i] += weights[node] * gaps[k, node, z, state, i]
                for i in range(count):
                    knots[i] = grid[i] + gap[i]
                old = (grid, spread[0, state], base, divisor[k, state], shift[k, z, state], scale)
                _arrive(*old, chance[k, state], knots, moments)
                new = (new_points[k], new_mass[k, z, state], base, new_divisor[k, state])
                _arrive(*new, new_shift[k, z, state], scale, new_chance[k, state], knots, moments)
                fill_basis(knots, grid, first, basis)
                for i in range(count):
                    for node in range(4):
                        share = 0.0
                        for power in range(4):
                            share += moments[i, power] * basis[i, power, node]
                        held[np.uintp(first[i] + node)] += share
                for i in range(count):
                    mean += held[i] * grid[i]
                    mean_gap += held[i] * gap[i]
        out[date, 0], out[date, 1] = mean, mean_gap
