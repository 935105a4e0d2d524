"""The endogenous-grid step, and the two small recursions that bound it."""

import numpy as np

from hark_pin._types import Array
from hark_pin.kernels.jit import kernel
from hark_pin.kernels.lottery import find_segment

# Stands in for the infinite consumption of someone who does not value tomorrow.
_LARGEST_RATIO = 1e15


@kernel
def _raise_to_minus(values: Array, power: float) -> None:
    """Overwrite ``values`` with ``values ** -power``; the general case is ten times slower."""
    if power == 1.0:
        for i in range(values.size):
            values[i] = 1.0 / values[i]
    elif power == 2.0:
        for i in range(values.size):
            values[i] = 1.0 / (values[i] * values[i])
    elif power == 0.5:
        for i in range(values.size):
            values[i] = 1.0 / np.sqrt(values[i])
    else:
        for i in range(values.size):
            values[i] = values[i] ** -power


@kernel
def invert_euler(
    assets: Array,
    exposure: Array,
    base: Array,
    excess: Array,
    growth: Array,
    income: Array,
    prob: Array,
    mix: Array,
    discount: Array,
    crra: float,
    cash_next: Array,
    cons_next: Array,
    top_slope: Array,
    index: Array,
    weight: Array,
) -> tuple[Array, Array]:
    """Return the consumption ``[state, i]`` that makes ``assets[row, i]`` optimal.

    Unless ``index`` is empty, it and ``weight`` are filled with the derivative with respect to
    ``cons_next`` at fixed savings, laid out as a lottery; the second result scales its rows.
    """
    rows, count = assets.shape
    sources, states = mix.shape
    differentiate = index.size > 0
    total = np.zeros((sources, count))
    unit, value = np.empty(count), np.empty(count)
    cons, marginal = np.empty(count), np.empty(count)
    # Consumption is measured against a similar amount, so no CRRA overflows its power.
    segment, ample = np.intp(0), 1.0
    for earned in income.flat:  # Array reductions are slow to compile.
        ample = max(ample, earned + 1.0)
    for i in range(count):
        spare = assets[0, i] - assets[0, 0]
        segment = find_segment(cash_next[0], spare + cash_next[0, 2], segment)
        unit[i] = min(cons_next[0, max(segment, 2)], spare + ample)
    for to in range(states):
        knots, levels = cash_next[to], cons_next[to]
        slopes = np.empty(knots.size - 1)
        for i in range(slopes.size):
            gap = knots[i + 1] - knots[i]
            slopes[i] = (levels[i + 1] - levels[i]) / gap if gap > 0.0 else 1.0
        for row in range(rows):
            for i in range(count):
                value[i] = 0.0
            for atom in range(prob.shape[1]):
                if prob[to, atom] == 0.0:
                    continue
                scale, earned = growth[to, atom], income[to, atom]
                fixed, varying = base[to] / scale, excess[to, atom] / scale
                starving = knots[0] + 1e-11 * (abs(knots[0]) + abs(earned))
                segment = np.intp(0)
                for i in range(count):
                    cash = (fixed + exposure[row, i] * varying) * assets[row, i] + earned
                    segment = find_segment(knots, cash, segment)
                    at = np.uintp(segment)
                    slope, upper = slopes[at], cash - knots[at]
                    cons[i] = levels[at] + slope * upper
                    if cash > knots[-1]:
                        slope, upper = top_slope[to], knots[-1] - knots[-2]
                        cons[i] = levels[-1] + slope * (cash - knots[-1])
                    elif cash <= starving:
                        cons[i] = 0.0
                    if differentiate:
                        upper /= knots[np.uintp(segment + 1)] - knots[at]
                        index[row, to, atom, i] = segment
                        weight[row, to, atom, i, 0] = (1.0 - upper) * (1.0 - slope)
                        weight[row, to, atom, i, 1] = upper * (1.0 - slope)
                for i in range(count):
                    marginal[i] = cons[i] * scale / unit[i]
                _raise_to_minus(marginal, crra)
                for i in range(count):
                    marginal[i] *= base[to] + exposure[row, i] * excess[to, atom]
                    value[i] += prob[to, atom] * marginal[i]
                if differentiate:
                    shares = weight[row, to, atom]
                    for i in range(count):
                        sensitivity = marginal[i] / cons[i]
                        finite = sensitivity < np.inf
                        shares[i, 0] = shares[i, 0] * sensitivity if finite else 0.0
                        shares[i, 1] = shares[i, 1] * sensitivity if finite else 0.0
            for source in range(sources):
                chance = mix[source, to]
                if chance != 0.0 and (rows == 1 or source == row):
                    for i in range(count):
                        total[source, i] += chance * value[i]
    out = np.empty((sources, count))
    for source in range(sources):
        for i in range(count):
            out[source, i] = discount[source] * total[source, i]
        _raise_to_minus(out[source], 1.0 / crra)
        for i in range(count):
            if abs(total[source, i]) < np.inf:
                out[source, i] = min(out[source, i], _LARGEST_RATIO) * unit[i]
                total[source, i] = out[source, i] / total[source, i]
            else:  # Some outcome leaves nothing to eat.
                out[source, i], total[source, i] = 0.0, 0.0
    return out, total


@kernel
def iterate_floor(
    floor: Array,
    gross: Array,
    growth: Array,
    income: Array,
    prob: Array,
    mix: Array,
    least: float,
    steps: int,
) -> Array:
    """Step back the lowest assets from which tomorrow's cash surely reaches ``floor``."""
    sources, states = mix.shape
    for _ in range(steps):
        earlier = np.empty(sources)
        for source in range(sources):
            earlier[source] = least
        for to in range(states):
            needed = -np.inf
            for atom in range(prob.shape[1]):
                if prob[to, atom] > 0.0:
                    gap = floor[to] - income[to, atom]
                    needed = max(needed, gap * growth[to, atom] / gross[to, atom])
            for source in range(sources):
                if mix[source, to] != 0.0:
                    earlier[source] = max(earlier[source], needed)
        settled = True
        for source in range(sources):
            settled = settled and earlier[source] == floor[source]
        floor = earlier
        if settled:
            break
    return floor


@kernel
def iterate_slope(slope: Array, patience: Array, crra: float, steps: int) -> Array:
    """Step back ``1 / k = 1 + (patience @ k_next ** -crra) ** (1 / crra)``."""
    for _ in range(steps):
        smallest = 1.0
        for value in slope:
            smallest = min(smallest, value)
        earlier, change = np.empty(slope.size), 0.0
        for source in range(slope.size):
            total = 0.0
            for to in range(slope.size):
                total += patience[source, to] * (smallest / slope[to]) ** crra
            earlier[source] = max(smallest / (smallest + total ** (1.0 / crra)), 1e-300)
            change = max(change, abs(earlier[source] / slope[source] - 1.0))
        slope = earlier
        if change < 1e-14:
            break
    return slope
