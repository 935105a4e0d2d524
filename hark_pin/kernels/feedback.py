"""Move histograms along a path on which their own mean sets the next step's coefficients."""

import numpy as np

from hark_pin._types import Array
from hark_pin.kernels.jit import kernel
from hark_pin.kernels.lottery import locate, push


@kernel
def weigh_nodes(nodes: Array, x: float) -> Array:
    """The weights of polynomial interpolation, with ``x`` held inside the nodes' range."""
    x = min(max(x, nodes[0]), nodes[-1])
    weights = np.empty(nodes.size)
    for k in range(nodes.size):
        weights[k] = 1.0
        for other in range(nodes.size):
            if other != k:
                weights[k] *= (x - nodes[other]) / (nodes[k] - nodes[other])
    return weights


@kernel
def _arrive(
    points: Array,
    mass: Array,
    mix: Array,
    base: float,
    divisor: Array,
    shift: Array,
    scale: float,
    factor: Array,
    knots: Array,
    out: Array,
) -> None:
    """Add ``mass`` to ``out``, moved to ``base * points / divisor + scale * shift``."""
    states, atoms = factor.shape
    index = np.empty((1, states, atoms, points.shape[1]), dtype=np.int32)
    weight = np.empty((1, states, atoms, points.shape[1], 2))
    bases, shifts, no_excess = np.empty(states), np.empty(shift.shape), np.empty(shift.shape)
    for state in range(states):
        bases[state] = base
        for atom in range(atoms):
            shifts[state, atom], no_excess[state, atom] = scale * shift[state, atom], 0.0
    # With no excess return the exposure does not matter, so the points stand in for it.
    locate(points, points, bases, no_excess, divisor, shifts, factor, knots, 1.0, index, weight)
    push(index, weight, mix, factor, mass, out)


@kernel
def follow(
    regimes: Array,
    mean: float,
    terms: tuple[float, float, Array, Array],
    policy: tuple[Array, Array, Array],
    mass: Array,
    spreading: tuple[Array, Array, Array, Array],
    moving: tuple[Array, Array, Array, Array, Array],
    entering: tuple[Array, Array, Array, Array, Array, Array],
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
    staying, premium, divisor, shift, chance = moving
    new_points, new_mass, new_mixes, new_divisor, new_shift, new_chance = entering
    types, states, count = mass.shape
    shape = (states, count)
    knots, gap, spread = np.empty(shape), np.empty(shape), np.empty(shape)
    for date in range(out.shape[0]):
        if not mean > 0.0:
            return
        before, z = regimes[date], regimes[date + 1]
        gross, scale = constant + slopes[z] * mean ** (exponent - 1.0), scales[z] * mean**exponent
        weights = weigh_nodes(nodes, np.log(mean))
        mean = mean_gap = 0.0
        for k in range(types):
            held, base = mass[k], gross * premium[k]
            for state in range(states):
                for i in range(count):
                    gap[state, i] = spread[state, i] = 0.0
                for node in range(nodes.size):
                    for i in range(count):
                        gap[state, i] += weights[node] * gaps[k, node, z, state, i]
            push(index[k], weight[k], mixes[k, before, z], factor[k], held, spread)
            for state in range(states):
                for i in range(count):
                    knots[state, i], held[state, i] = points[k, 0, i] + gap[state, i], 0.0
            old = (points[k], spread, staying, base, divisor[k], shift[k, z], scale, chance[k])
            _arrive(*old, knots, held)
            new = (new_points[k], new_mass[k], new_mixes[z], base, new_divisor[k], new_shift[k, z])
            _arrive(*new, scale, new_chance[k], knots, held)
            for state in range(states):
                for i in range(count):
                    mean += held[state, i] * points[k, 0, i]
                    mean_gap += held[state, i] * gap[state, i]
        out[date, 0], out[date, 1] = mean, mean_gap
