"""The endogenous-grid step."""

from typing import Any

import numpy as np

from hark_pin._types import Array
from hark_pin.kernels.cubics import (
    count_rows,
    fill_basis,
    fill_coefficients,
    find_segment,
    weigh_knots,
)
from hark_pin.kernels.jit import helper, lean_kernel
from hark_pin.kernels.powers import raise_to_minus

# Stands in for the infinite consumption of someone who does not value tomorrow.
LARGEST_RATIO = 1e15


def make_workspace(count: int, size: int) -> tuple[Array, ...]:
    """For steps to so many points, from so many knots."""
    longest = max(count, size)
    lines, places = np.empty((7, longest)), np.empty((2, longest), dtype=np.int32)
    return lines, places, np.empty((size, 4, 4)), np.empty((size, 4))


@helper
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


@helper
def consume(
    cash: Array,
    starving: float,
    knots: Array,
    cubics: Array,
    cons: Array,
    distance: Array,
    segments: Array,
) -> None:
    """Fill ``cons``, and where each level of cash lies among the knots.

    Rounding leaves cash on either side of the first knot, so up to ``starving`` nothing is eaten.
    """
    at = np.uintp(0)
    for i in range(cash.size):
        at = find_segment(knots, cash[i], at)
        t = cash[i] - knots[at]
        eaten = cubics[at, 0] + t * (cubics[at, 1] + t * (cubics[at, 2] + t * cubics[at, 3]))
        # On a rough guess a cubic may dip, and zero consumption would then spread.
        least = 0.5 * cubics[at, 0] + 1e-9 * t
        cons[i] = (eaten if eaten > least else least) if cash[i] > starving else 0.0
        distance[i], segments[i] = t, at


@lean_kernel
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
    extra: Array,
    assets_next: Array,
    cons_next: Array,
    top_slope: Array,
    index: Array,
    weight: Array,
    out: Array,
    total: Array,
    lines: Array,
    places: Array,
    basis: Array,
    cubics: Array,
) -> None:
    """Fill ``out[n, state, i]`` with the consumption that makes ``assets[n, row, i]`` optimal.

    Step ``n`` makes move ``n`` of the cycle. The last is taken first, so ``cons_next``
    may be a view of ``out``. The first point is the limit, at which nothing is consumed.
    Unless ``extra[row, to, atom, i]`` is empty, it is added to the income of a single step.

    Unless ``index`` is empty, it and ``weight`` are filled with the first step's derivative with
    respect to ``cons_next`` at fixed savings, laid out as a lottery; ``total`` ends as the scale of
    its rows. The last four arrays are those of `make_workspace`.
    """
    count, size, differentiate = assets.shape[2], assets_next.shape[2], index.size > 0
    cycle, sources, states = mix.shape
    per_unit, value, cash = lines[0, :count], lines[1, :count], lines[2, :count]
    cons, marginal, distance = lines[3, :count], lines[4, :count], lines[5, :count]
    knots, first, segments = lines[6, :size], places[0, :size], places[1, :count]
    for n in range(len(out) - 1, -1, -1):
        move, rows, ample = n % cycle, count_rows(assets[n]), 1.0
        for to in range(states):
            for atom in range(prob.shape[2]):
                ample = max(ample, income[move, to, atom] + 1.0)
        for source in range(sources):
            for i in range(count):
                total[source, i] = 0.0
        for to in range(states):
            for k in range(size):
                knots[k] = assets_next[n, to, k] + cons_next[n, to, k]
            # Consumption is measured against a similar amount, so no CRRA overflows its power.
            segment: Any = np.uintp(0)
            for i in range(count if to == 0 else 0):
                spare = assets[n, 0, i] - assets[n, 0, 0]
                segment = find_segment(knots, spare + knots[2], segment)
                per_unit[i] = 1.0 / min(cons_next[n, 0, max(segment, np.uintp(2))], spare + ample)
            fill_basis(knots, assets_next[n, to], first, basis)
            fill_coefficients(first, basis, cons_next[n, to], cubics)
            if top_slope[n, to] > 0.0:  # A slope that tends to zero is still far from it here.
                cubics[-1, 1], basis[-1, 1, 2], basis[-1, 1, 3] = top_slope[n, to], 0.0, 0.0
            if differentiate:
                _scale_to_derivative(knots, first, basis, cubics)
            for row in range(rows):
                saved, exposed, safe = assets[n, row], exposure[n, row], base[move, to]
                for i in range(count):
                    value[i] = 0.0
                for atom in range(prob.shape[2]):
                    chance, premium = prob[move, to, atom], excess[move, to, atom]
                    if chance == 0.0:
                        continue
                    scale, earned = growth[move, to, atom], income[move, to, atom]
                    fixed, varying = safe / scale, premium / scale
                    for i in range(count):
                        cash[i] = (fixed + exposed[i] * varying) * saved[i] + earned
                    for i in range(count if extra.size > 0 else 0):
                        cash[i] += extra[row, to, atom, i]
                    starving = knots[0] + 1e-12 * (abs(knots[0]) + abs(earned))
                    consume(cash, starving, knots, cubics, cons, distance, segments)
                    for i in range(count):
                        marginal[i] = cons[i] * per_unit[i] * scale
                    raise_to_minus(marginal, crra)
                    for i in range(count):
                        marginal[i] *= safe + exposed[i] * premium
                        value[i] += chance * marginal[i]
                    if differentiate:
                        landing, shares = index[row, to, atom], weight[row, to, atom]
                        for i in range(count):
                            sensitivity = marginal[i] / cons[i]
                            marginal[i] = sensitivity if abs(sensitivity) < np.inf else 0.0
                        weigh_knots(first, basis, segments, distance, marginal, landing, shares)
                for source in range(sources):
                    chance = mix[move, source, to]
                    if chance != 0.0 and (rows == 1 or source == row):
                        for i in range(count):
                            total[source, i] += chance * value[i]
        for source in range(sources):
            for i in range(count):
                cons[i] = discount[move, source] * total[source, i]
            raise_to_minus(cons, 1.0 / crra)
            for i in range(count):
                # An infinite total means that some outcome leaves nothing to eat.
                has_means = (abs(total[source, i]) < np.inf) & (i > 0)
                chosen = min(cons[i], LARGEST_RATIO) / per_unit[i]
                out[n, source, i] = chosen if has_means else 0.0
                total[source, i] = chosen / total[source, i] if has_means else 0.0


@lean_kernel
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
