"""The endogenous-grid step, and the two recursions that bound a consumption function.

Each recursion fills ``out[period, state]`` from the last period to the first. It is ``given`` what
follows each period; or in one row what follows the last, and then goes round again until nothing
changes, at most ``rounds`` times.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from hark_pin._types import Array
from hark_pin.kernels.cubics import (
    count_rows,
    fill_basis,
    fill_coefficients,
    find_segment,
    weigh_gridpoints,
)
from hark_pin.kernels.jit import helper, kernel, lean_kernel
from hark_pin.kernels.powers import raise_to_minus

# Stands in for the infinite consumption of someone who does not value tomorrow.
LARGEST_RATIO = 1e15


def make_workspace(count: int, size: int) -> tuple[Array, ...]:
    """For steps to so many points, from so many gridpoints."""
    longest = max(count, size)
    lines, places = np.empty((7, longest)), np.empty((2, longest), dtype=np.int32)
    return lines, places, np.empty((size, 4, 4)), np.empty((size, 4))


@helper
def _scale_to_derivative(gridpoints: Array, first: Array, basis: Array, cubics: Array) -> None:
    """Turn the basis into the derivative of consumption in its gridpoints, at fixed savings.

    More consumption at a gridpoint also moves that gridpoint to more cash, which takes back the
    slope.
    """
    for k in range(gridpoints.size):
        for node in range(4):
            t = gridpoints[first[k] + node] - gridpoints[k]
            kept = 1.0 - cubics[k, 1] - t * (2.0 * cubics[k, 2] + 3.0 * t * cubics[k, 3])
            for power in range(4):
                basis[k, power, node] *= kept


@helper
def consume(
    cash: Array,
    starving: float,
    gridpoints: Array,
    cubics: Array,
    cons: Array,
    distance: Array,
    segments: Array,
) -> None:
    """Fill ``cons``, and where each level of cash lies among the gridpoints.

    Rounding leaves cash on either side of the first gridpoint, so up to ``starving`` nothing is
    eaten.
    """
    at = np.uintp(0)
    for i in range(cash.size):
        at = find_segment(gridpoints, cash[i], at)
        t = cash[i] - gridpoints[at]
        eaten = cubics[at, 0] + t * (cubics[at, 1] + t * (cubics[at, 2] + t * cubics[at, 3]))
        # On a rough guess a cubic may dip, and zero consumption would then spread.
        least = 0.5 * cubics[at, 0] + 1e-9 * t
        cons[i] = (eaten if eaten > least else least) if cash[i] > starving else 0.0
        distance[i], segments[i] = t, at


@helper
def _fit_consumption(assets: Array, cons: Array, top_mpc: float, sloped: bool, room: Any) -> None:
    """Fill the room's gridpoints of cash, and its cubics of consumption in cash.

    If they are to be ``sloped``, its basis becomes their derivative in the gridpoints.
    """
    lines, places, basis, cubics = room
    gridpoints, first = lines[6, : cons.size], places[0, : cons.size]
    for k in range(cons.size):
        gridpoints[k] = assets[k] + cons[k]
    fill_coefficients(gridpoints, assets, cons, cubics)
    if top_mpc > 0.0:  # A slope that tends to zero is still far from it here.
        cubics[-1, 1] = top_mpc
    if sloped:
        fill_basis(gridpoints, assets, first, basis)
        if top_mpc > 0.0:
            basis[-1, 1, 2] = basis[-1, 1, 3] = 0.0
        _scale_to_derivative(gridpoints, first, basis, cubics)


@helper
def _choose_units(
    saved: Array, gridpoints: Array, cons: Array, income: Array, per_unit: Array
) -> None:
    """Consumption is measured against a similar amount, so that no CRRA overflows its power."""
    ample, segment = 1.0, np.uintp(0)
    for k in range(income.size):
        ample = max(ample, income.flat[k] + 1.0)
    for i in range(saved.size):
        spare = saved[i] - saved[0]
        segment = find_segment(gridpoints, spare + gridpoints[2], segment)
        per_unit[i] = 1.0 / min(cons[max(segment, np.uintp(2))], spare + ample)


@helper
def _invert(discount: float, crra: float, per_unit: Array, expected: Array, cons: Array) -> None:
    """``c = (discount * expected)**(-1 / crra)``; ``expected`` becomes ``c`` over itself."""
    for i in range(cons.size):
        cons[i] = discount * expected[i]
    raise_to_minus(cons, 1.0 / crra)
    for i in range(cons.size):
        # An infinite expectation means that some outcome leaves nothing to eat.
        has_means = (abs(expected[i]) < np.inf) & (i > 0)
        chosen = min(cons[i], LARGEST_RATIO) / per_unit[i]
        cons[i] = chosen if has_means else 0.0
        expected[i] = chosen / expected[i] if has_means else 0.0


@lean_kernel
def invert_euler(
    held: Any, moves: Any, crra: float, ahead: Any, derivative: Any, out: Array, room: Any
) -> None:
    """Fill ``out[n, state, i]`` with the consumption that makes ``held.assets[n, row, i]`` best.

    With ``m' = R a / G + y``, the Euler equation is ``c**-crra = discount E[R (G c'(m'))**-crra]``.
    Step ``n`` makes move ``n`` of the cycle, to the choices ``ahead[n]``. The last is taken first,
    so those may be a view of ``out``. One entry of gridpoints may serve all steps. The first point
    is the limit, at which nothing is consumed.

    The ``derivative`` is a lottery's index and weights, and the scale of its rows. Unless they are
    empty, they are filled with the first step's derivative in ``c'`` at fixed savings.
    """
    (index, weight, expected), (lines, places, basis, cubics) = derivative, room
    count, (cycle, sources, states) = out.shape[2], moves.markov.shape
    per_unit, value, cash = lines[0, :count], lines[1, :count], lines[2, :count]
    cons, marginal, distance = lines[3, :count], lines[4, :count], lines[5, :count]
    gridpoints, first, segments = lines[6, : ahead.cons.shape[2]], places[0], places[1, :count]
    for n in range(len(out) - 1, -1, -1):
        move, assets = n % cycle, held.assets[n % len(held.assets)]
        shares, rows = held.excess_share[n % len(held.excess_share)], count_rows(assets)
        for k in range(expected.size):
            expected.flat[k] = 0.0
        for to in range(states):
            later, kept = ahead.cons[n, to], ahead.assets[n % len(ahead.assets), to]
            _fit_consumption(kept, later, ahead.top_mpc[n, to], index.size > 0, room)
            if to == 0:
                _choose_units(assets[0], gridpoints, later, moves.income[move], per_unit)
            for row in range(rows):
                saved, exposed, safe = assets[row], shares[row], moves.gross[move, to]
                for i in range(count):
                    value[i] = 0.0
                for atom in range(moves.prob.shape[2]):
                    chance, premium = moves.prob[move, to, atom], moves.excess[move, to, atom]
                    if chance == 0.0:
                        continue
                    growth, earned = moves.growth[move, to, atom], moves.income[move, to, atom]
                    fixed, varying = safe / growth, premium / growth
                    for i in range(count):  # m' = R a / G + y
                        cash[i] = (fixed + exposed[i] * varying) * saved[i] + earned
                    starving = gridpoints[0] + 1e-12 * (abs(gridpoints[0]) + abs(earned))
                    consume(cash, starving, gridpoints, cubics, cons, distance, segments)
                    for i in range(count):
                        marginal[i] = cons[i] * per_unit[i] * growth
                    raise_to_minus(marginal, crra)
                    for i in range(count):  # R (G c')**-crra
                        marginal[i] *= safe + exposed[i] * premium
                        value[i] += chance * marginal[i]
                    if index.size > 0:
                        landing, parts = index[row, to, atom], weight[row, to, atom]
                        for i in range(count):
                            sensitivity = marginal[i] / cons[i]
                            marginal[i] = sensitivity if abs(sensitivity) < np.inf else 0.0
                        weigh_gridpoints(first, basis, segments, distance, marginal, landing, parts)
                for source in range(row, sources, rows):
                    chance = moves.markov[move, source, to]
                    for i in range(count if chance != 0.0 else 0):
                        expected[source, i] += chance * value[i]
        for source in range(sources):
            _invert(moves.discount[move, source], crra, per_unit, expected[source], out[n, source])


@lean_kernel
def measure_change(assets: Array, old: Array, new: Array, depth: float) -> float:
    """The largest relative change in consumption; infinite if the new is no consumption function.

    Cash must rise from gridpoint to gridpoint, and only the two gridpoints at the limit may consume
    nothing. ``depth`` times the limit is added to the consumption that changes are measured
    against.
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


@kernel
def iterate_floor(
    given: Array,
    returns: Array,
    growth: Array,
    income: Array,
    prob: Array,
    markov: Array,
    limit: Array,
    rounds: int,
    out: Array,
) -> None:
    """The lowest assets from which tomorrow's cash surely reaches tomorrow's floor.

    The first of ``returns`` that puts no floor above zero applies, or else the last.
    """
    (cycle, sources, states), atoms = markov.shape, prob.shape[2]
    needed, first, later = np.empty(states), np.empty(states), given[-1].copy()
    for _ in range(rounds):
        for state in range(states):
            first[state] = later[state]
        for period in range(len(out) - 1, -1, -1):
            move = period % cycle
            for state in range(states if len(given) > 1 else 0):
                later[state] = given[period, state]
            for rate in range(len(returns)):
                for to in range(states):
                    needed[to] = -np.inf
                    for atom in range(atoms):
                        if prob[move, to, atom] > 0.0:
                            gap = (later[to] - income[move, to, atom]) * growth[move, to, atom]
                            needed[to] = max(needed[to], gap / returns[rate, move, to, atom])
                in_debt = True
                for source in range(sources):
                    floor = limit[move]
                    for to in range(states):
                        if markov[move, source, to] != 0.0:
                            floor = max(floor, needed[to])
                    out[period, source], in_debt = floor, in_debt and floor <= 0.0
                if in_debt:
                    break
            settled = True
            for state in range(sources):
                later[state] = out[period, state]
                settled = settled and later[state] == first[state]
        if settled:
            break


@kernel
def iterate_slope(given: Array, patience: Array, crra: float, rounds: int, out: Array) -> None:
    """Step back by ``1 / k = 1 + (patience @ k_next ** -crra) ** (1 / crra)``, from zeros."""
    states = given.shape[1]
    scaled, first, later = np.empty(states), np.empty(states), given[-1].copy()
    for _ in range(rounds):
        for state in range(states):
            first[state] = later[state]
        for period in range(len(out) - 1, -1, -1):
            smallest, largest, change = 1.0, 0.0, 0.0
            for to in range(states):
                later[to] = given[period, to] if len(given) > 1 else later[to]
                smallest, largest = min(smallest, later[to]), max(largest, later[to])
            if (
                largest == 0.0
            ):  # If they will never consume a share of their wealth, they do not now.
                continue
            for to in range(states):
                scaled[to] = (smallest / later[to]) ** crra
            for source in range(states):
                total = 0.0
                for to in range(states):
                    total += patience[period % len(patience), source, to] * scaled[to]
                slope = max(smallest / (smallest + total ** (1.0 / crra)), 1e-300)
                out[period, source] = later[source] = slope
                change = max(change, abs(slope / first[source] - 1.0))
        if change < 1e-14:
            break
