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
def follow(
    regimes: Array,
    exponent: float,
    base_terms: Array,
    shift_terms: Array,
    nodes: Array,
    points: Array,
    gaps: Array,
    mass: Array,
    mixes: Array,
    spread_index: Array,
    spread_weight: Array,
    spread_factor: Array,
    premium: Array,
    divisor: Array,
    shift: Array,
    factor: Array,
    entry_points: Array,
    entry_mass: Array,
    entry_mixes: Array,
    entry_divisor: Array,
    entry_shift: Array,
    entry_factor: Array,
    out: Array,
) -> None:
    """Advance ``mass[type, state, knot]`` in place; ``out[t]`` gets its mean point and mean gap.

    With ``x`` the mean point before a date in regime ``z``, points are multiplied by
    ``base_terms[z, 0] + base_terms[z, 1] * x**(exponent - 1)`` and shifts by
    ``shift_terms[z] * x**exponent``. The knots are ``points`` plus ``gaps[type, node, z]``
    interpolated at ``log(x)``. Each move is a fixed lottery (``spread``), then one that depends
    on the date, then the entry of new mass. ``regimes[0]`` is the regime before the first date.
    """
    types, states, count = mass.shape
    index = np.zeros((1, states, factor.shape[2], count), dtype=np.int32)
    weight = np.zeros((*index.shape, 2))
    entry_index = np.zeros(
        (1, states, entry_factor.shape[2], entry_points.shape[2]), dtype=np.int32
    )
    entry_weight = np.zeros((*entry_index.shape, 2))
    unexposed, no_excess = (
        np.zeros((1, max(count, entry_points.shape[2]))),
        np.zeros((states, max(factor.shape[2], entry_factor.shape[2]))),
    )
    base, shifted, entry_shifted = (
        np.empty(states),
        np.empty(shift.shape[2:]),
        np.empty(entry_shift.shape[2:]),
    )
    knots, gap, spread = (
        np.empty((states, count)),
        np.empty((states, count)),
        np.empty((states, count)),
    )
    staying, mean = np.zeros((states, states)), 0.0
    for state in range(states):
        staying[state, state] = 1.0
    for kind in range(types):
        for state in range(states):
            for i in range(count):
                mean += mass[kind, state, i] * points[kind, 0, i]
    for date in range(regimes.size - 1):
        before, regime = regimes[date], regimes[date + 1]
        power = mean**exponent
        scale, gross = (
            shift_terms[regime] * power,
            base_terms[regime, 0] + base_terms[regime, 1] * power / mean,
        )
        weights = weigh_nodes(nodes, np.log(mean))
        mean = mean_gap = 0.0
        for kind in range(types):
            held = mass[kind]
            for state in range(states):
                base[state] = gross * premium[kind]
                for atom in range(shifted.shape[1]):
                    shifted[state, atom] = scale * shift[kind, regime, state, atom]
                for atom in range(entry_shifted.shape[1]):
                    entry_shifted[state, atom] = scale * entry_shift[kind, regime, state, atom]
                for i in range(count):
                    gap[state, i] = spread[state, i] = 0.0
                for node in range(nodes.size):
                    for i in range(count):
                        gap[state, i] += weights[node] * gaps[kind, node, regime, state, i]
                for i in range(count):
                    knots[state, i] = points[kind, 0, i] + gap[state, i]
            push(
                spread_index[kind],
                spread_weight[kind],
                mixes[kind, before, regime],
                spread_factor[kind],
                held,
                spread,
            )
            for state in range(states):
                for i in range(count):
                    held[state, i] = 0.0
            locate(
                points[kind],
                unexposed,
                base,
                no_excess,
                divisor[kind],
                shifted,
                factor[kind],
                knots,
                1.0,
                index,
                weight,
            )
            push(index, weight, staying, factor[kind], spread, held)
            locate(
                entry_points[kind],
                unexposed,
                base,
                no_excess,
                entry_divisor[kind],
                entry_shifted,
                entry_factor[kind],
                knots,
                1.0,
                entry_index,
                entry_weight,
            )
            push(
                entry_index,
                entry_weight,
                entry_mixes[regime],
                entry_factor[kind],
                entry_mass[kind],
                held,
            )
            for state in range(states):
                for i in range(count):
                    mean += held[state, i] * points[kind, 0, i]
                    mean_gap += held[state, i] * gap[state, i]
        out[date, 0], out[date, 1] = mean, mean_gap
        if not mean > 0.0:
            for later in range(date + 1, out.shape[0]):
                out[later, 0], out[later, 1] = mean, mean_gap
            return
