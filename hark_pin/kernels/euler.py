"""The endogenous-grid step."""

import numpy as np

from hark_pin._types import Array
from hark_pin.kernels.cubics import fill_basis, fill_coefficients, find_segment
from hark_pin.kernels.jit import kernel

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
def _scale_to_derivative(knots: Array, first: Array, basis: Array, cubics: Array) -> None:
    """Turn the basis into the derivative of consumption in its knots, at fixed savings.

    More consumption at a knot also moves that knot to more cash, which takes back the slope.
    """
    for k in range(knots.size):
        for node in range(4):
            t = knots[first[k] + node] - knots[k]
            kept = 1.0 - cubics[k, 1] - t * (2.0 * cubics[k, 2] + 3.0 * t * cubics[k, 3])
            for power in range(4):
                basis[k, power, node] *= kept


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
    assets_next: Array,
    cons_next: Array,
    top_slope: Array,
    index: Array,
    weight: Array,
    out: Array,
    total: Array,
) -> None:
    """Fill ``out[state, i]`` with the consumption that makes ``assets[row, i]`` optimal.

    Unless ``index`` is empty, it and ``weight`` are filled with the derivative with respect to
    ``cons_next`` at fixed savings, laid out as a lottery; ``total``, zero on entry, ends
    as the scale of its rows.
    """
    rows, count = assets.shape
    sources, states = mix.shape
    size, differentiate = assets_next.shape[1], index.size > 0
    unit, value = np.empty(count), np.empty(count)
    cons, marginal = np.empty(count), np.empty(count)
    knots, first = np.empty(size), np.empty(size, dtype=np.int32)
    basis, cubics = np.empty((size, 4, 4)), np.empty((size, 4))
    # Consumption is measured against a similar amount, so no CRRA overflows its power.
    segment, ample = np.intp(0), 1.0
    for earned in income.flat:  # Array reductions are slow to compile.
        ample = max(ample, earned + 1.0)
    for to in range(states):
        for k in range(size):
            knots[k] = assets_next[to, k] + cons_next[to, k]
        for i in range(count if to == 0 else 0):
            spare = assets[0, i] - assets[0, 0]
            segment = find_segment(knots, spare + knots[2], segment)
            unit[i] = min(cons_next[0, max(segment, 2)], spare + ample)
        fill_basis(knots, assets_next[to], first, basis)
        fill_coefficients(first, basis, cons_next[to], cubics)
        cubics[-1, 1], basis[-1, 1, 2], basis[-1, 1, 3] = top_slope[to], 0.0, 0.0
        if differentiate:
            _scale_to_derivative(knots, first, basis, cubics)
        for row in range(rows):
            for i in range(count):
                value[i] = 0.0
            for atom in range(prob.shape[1]):
                if prob[to, atom] == 0.0:
                    continue
                scale, earned = growth[to, atom], income[to, atom]
                fixed, varying = base[to] / scale, excess[to, atom] / scale
                starving = knots[0] + 1e-12 * (abs(knots[0]) + abs(earned))
                segment = np.intp(0)
                for i in range(count):
                    cash = (fixed + exposure[row, i] * varying) * assets[row, i] + earned
                    segment = find_segment(knots, cash, segment)
                    at = np.uintp(segment)
                    t = cash - knots[at]
                    high = cubics[at, 2] + t * cubics[at, 3]
                    eaten = cubics[at, 0] + t * (cubics[at, 1] + t * high)
                    # On a rough guess a cubic may dip, and zero consumption would then spread.
                    least = 0.5 * cubics[at, 0] + 1e-9 * t
                    cons[i] = 0.0 if cash <= starving else max(eaten, least)
                    if differentiate:
                        index[row, to, atom, i] = first[at]
                        for node in range(4):
                            high = basis[at, 2, node] + t * basis[at, 3, node]
                            share = basis[at, 0, node] + t * (basis[at, 1, node] + t * high)
                            weight[row, to, atom, i, node] = share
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
                        sensitivity = sensitivity if sensitivity < np.inf else 0.0
                        for node in range(4):
                            shares[i, node] *= sensitivity
            for source in range(sources):
                chance = mix[source, to]
                if chance != 0.0 and (rows == 1 or source == row):
                    for i in range(count):
                        total[source, i] += chance * value[i]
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


@kernel
def measure_change(assets: Array, old: Array, new: Array, depth: float) -> float:
    """The largest relative change in consumption; infinite if the new is no consumption function.

    Cash must rise from knot to knot, and only the two knots at the limit may consume nothing.
    ``depth`` times the limit is added to the consumption that changes are measured against.
    """
    largest = 0.0
    for state in range(len(assets)):
        rounding = depth * abs(assets[state, 0]) + 1e-300
        for i in range(1, assets.shape[1]):
            cons = new[state, i]
            rise = assets[state, i] - assets[state, i - 1] + cons - new[state, i - 1]
            if not (rise >= -1e-12 * cons and (cons > 0.0 or (cons == 0.0 and i == 1))):
                return np.inf
            largest = max(largest, abs(cons - old[state, i]) / (cons + rounding))
    return largest
