"""The expected utility of the next date and of all that follows it."""

from typing import Any

import numpy as np

from hark_pin._types import Array
from hark_pin.kernels.cubics import count_rows, fill_coefficients, find_segment
from hark_pin.kernels.jit import helper, kernel
from hark_pin.kernels.powers import raise_to_minus


@helper
def _add_utility(amounts: Array, power: float, weight: float, total: Array) -> None:
    """Add a weight times ``amounts**power``, or their log at a power of zero; they are spoilt."""
    if power == 0.0:
        for i in range(amounts.size):
            total[i] += weight * np.log(amounts[i])
        return
    raise_to_minus(amounts, abs(power))
    for i in range(amounts.size):
        total[i] += weight * amounts[i] if power < 0.0 else weight / amounts[i]


@helper
def _lift_zeros(levels: Array, out: Array) -> int:
    """Replace the first zeros by the level after them, and count them."""
    zeros = 0
    while zeros < levels.size - 1 and levels[zeros] == 0.0:
        zeros += 1
    for k in range(levels.size):
        out[k] = levels[max(k, zeros)]
    return zeros


@helper
def _calc_shortfall(cons: float, usual: float, power: float) -> float:
    return np.log(cons / usual) if power == 0.0 else cons**power - usual**power


@helper
def _interpolate(cubics: Array, at: Any, t: float) -> float:
    """A rising function, whose cubic may dip where it bends sharply."""
    value = cubics[at, 0] + t * (cubics[at, 1] + t * (cubics[at, 2] + t * cubics[at, 3]))
    return max(value, 0.5 * cubics[at, 0] + 1e-9 * t)


@kernel
def expect_utility(
    route: tuple[Array, Array],
    held: Any,
    moves: Any,
    ahead: tuple[Array, ...],
    weight: float,
    splurge: float,
    power: float,
    out: Array,
) -> None:
    """Add to ``out[n, from, point]``, for those who move from period ``left[n]`` to ``entered[n]``.

    On arrival they consume what the policy says and ``splurge`` times their income, which counts
    with a ``weight``. What follows is worth consuming ``levels[n, to, gridpoint]`` for
    ``periods[n, to]``. Amounts are over the permanent income before the move.

    A level of zero marks a limit at which households may starve. Utility has a pole there, which
    no cubic follows, so in the cell above it the envelope condition gives the slope.
    """
    (left, entered), (assets, excess_share) = route, held
    base, excess, growth, income, prob, markov, _ = moves
    assets_next, cons_next, levels, periods = ahead
    count, size = assets.shape[2], assets_next.shape[2]
    gridpoints = np.empty(size)
    of_cons, of_levels, lifted = np.empty((size, 4)), np.empty((size, 4)), np.empty(size)
    now, later, total = np.empty(count), np.empty(count), np.empty(count)
    for n in range(len(out)):
        move, then = left[n], entered[n]
        rows = count_rows(assets[move])
        for to in range(markov.shape[2]):
            for k in range(size):
                gridpoints[k] = assets_next[then, to, k] + cons_next[then, to, k]
            fill_coefficients(gridpoints, assets_next[then, to], cons_next[then, to], of_cons)
            fed = _lift_zeros(levels[n, to], lifted)
            fill_coefficients(gridpoints, assets_next[then, to], lifted, of_levels)
            cons, saving = cons_next[then, to], 0.0  # for each unit consumed, in that cell
            if fed > 0 and weight != 0.0 and cons[fed - 1] == 0.0:
                saving = (gridpoints[fed] - gridpoints[fed - 1]) / cons[fed] - 1.0
            for row in range(rows):
                saved, exposed = assets[move, row], excess_share[move, row]
                for i in range(count):
                    total[i] = 0.0
                for atom in range(prob.shape[2]):
                    chance, scale = prob[move, to, atom], growth[move, to, atom]
                    if chance == 0.0:
                        continue
                    fixed, varying = base[move, to] / scale, excess[move, to, atom] / scale
                    earned, at = income[move, to, atom], np.uintp(0)
                    rounding = 1e-12 * (abs(gridpoints[0]) + abs(earned))
                    for i in range(count):
                        cash = (fixed + exposed[i] * varying) * saved[i] + earned
                        cash = cash if cash > gridpoints[0] + rounding else gridpoints[0]
                        at = find_segment(gridpoints, cash, at)
                        now[i] = scale * _interpolate(of_cons, at, cash - gridpoints[at])
                        later[i] = scale * _interpolate(of_levels, at, cash - gridpoints[at])
                        if at < fed:
                            later[i] = scale * lifted[0] if cash > gridpoints[fed - 1] else 0.0
                            if saving > 0.0 and later[i] > 0.0:
                                lost = _calc_shortfall(now[i], scale * cons[fed], power)
                                total[i] += chance * saving * lost
                        now[i] += scale * splurge * earned
                    if weight != 0.0:
                        _add_utility(now, power, chance * weight, total)
                    if periods[n, to] != 0.0:
                        _add_utility(later, power, chance * periods[n, to], total)
                for source in range(markov.shape[1]):
                    if markov[move, source, to] != 0.0 and (rows == 1 or source == row):
                        for i in range(count):
                            out[n, source, i] += markov[move, source, to] * total[i]
