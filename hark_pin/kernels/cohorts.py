"""Follow a cohort through its ages, at several powers of permanent income at once.

No lottery is stored. Each segment collects the moments of the mass that lands in it, and hands them
to its four gridpoints once. A lane is the real or the imaginary part of one power's mass. There is
one lane, or they come in groups of `WIDEST`.
"""

import math
from typing import Any

import numpy as np

from hark_pin._types import Array
from hark_pin.kernels.cubics import count_rows, fill_basis, find_segment, spread_moments
from hark_pin.kernels.jit import helper, lean_kernel
from hark_pin.kernels.lanes import WIDEST, add_lanes, make_aligned, read_lanes

# Points above which a cohort has less than this share of its heads and wealth are not moved.
_NOBODY = 1e-22


@helper
def _count_held(mass: Array, assets: Array) -> int:
    """The points up to the last that matters."""
    everyone = 0.0
    for i in range(assets.size):
        everyone += abs(mass[i, 0])
    for i in range(assets.size - 1, -1, -1):
        if not abs(mass[i, 0]) * (1.0 + assets[i] - assets[0]) <= _NOBODY * everyone:
            return i + 1
    return 0


@helper
def _gather(masses: Array, chances: Array, only: int, out: Array) -> None:
    """Add up what leaves each state, or ``only`` one if that is not negative."""
    for j in range(out.size):
        out.flat[j] = 0.0
    for source in range(len(masses)):
        chance, mass = chances[source], masses[source]
        if chance != 0.0 and (only < 0 or only == source):
            for j in range(out.size):
                out.flat[j] += chance * mass.flat[j]


@helper
def _grow(mass: Array, held: int, growth: float, powers: Array, out: Array) -> None:
    """Multiply each power's mass by ``growth`` to that power."""
    log = math.log(growth)
    if powers.shape[1] == 1:
        for lane in range(len(powers)):
            size = math.exp(powers[lane, 0] * log)
            for i in range(held):
                out[i, lane] = size * mass[i, lane]
        return
    for n in range(len(powers)):
        size, angle = math.exp(powers[n, 0] * log), powers[n, 1] * log
        real, imaginary = size * math.cos(angle), size * math.sin(angle)
        for i in range(held):
            out[i, 2 * n] = real * mass[i, 2 * n] - imaginary * mass[i, 2 * n + 1]
            out[i, 2 * n + 1] = real * mass[i, 2 * n + 1] + imaginary * mass[i, 2 * n]


@helper
def _land(cash: Array, chance: float, mass: Array, gridpoints: Array, moments: Array) -> None:
    """Add to ``moments[segment, power, lane]``."""
    at, lanes = np.uintp(0), mass.shape[1]
    for i in range(cash.size):
        at = find_segment(gridpoints, cash[i], at)
        t, origin = cash[i] - gridpoints[at], 4 * np.intp(at)
        terms = chance, chance * t, chance * t * t, chance * t * t * t
        if lanes == 1:
            add_lanes(moments, origin, mass[i, 0], terms)
            continue
        for lane in range(0, lanes, WIDEST):
            group = read_lanes(mass, i * lanes + lane)
            for power in range(4):
                add_lanes(moments, (origin + power) * lanes + lane, terms[power], group)


@helper
def _hand_to_gridpoints(moments: Array, first: Array, basis: Array, out: Array) -> None:
    """Add to ``out[gridpoint, lane]``, and empty ``moments``. One basis serves many lanes."""
    count, lanes = out.shape
    for k in range(count):
        for lane in range(0, lanes, WIDEST):
            at = 4 * k * lanes + lane
            level, slope = read_lanes(moments, at), read_lanes(moments, at + lanes)
            square, cube = read_lanes(moments, at + 2 * lanes), read_lanes(moments, at + 3 * lanes)
            for node in range(4):
                to, shares = (first[k] + node) * lanes + lane, basis[k, :, node]
                a, b, c, d = shares[0], shares[1], shares[2], shares[3]
                add_lanes(out, to, a, level)
                add_lanes(out, to, b, slope)
                add_lanes(out, to, c, square)
                add_lanes(out, to, d, cube)
    for j in range(moments.size):
        moments.flat[j] = 0.0


def make_workspace(states: int, count: int, parts: int) -> tuple[Array, ...]:
    """For so many real and imaginary parts. The first array is for the cohort."""
    lanes = 1 if parts == 1 else WIDEST * math.ceil(parts / WIDEST)
    masses = make_aligned(states, count, lanes), make_aligned(states + 2, count, lanes)
    basis = np.empty(count, np.int32), np.empty((count, 4, 4))
    return *masses, make_aligned(count, 4, lanes), *basis, np.empty(count)


@helper
def _move(
    before: Array, gridpoints: Any, moves: Any, at: Any, weights: Any, out: Array, room: Any
) -> None:
    """Add to ``out[to, gridpoint, lane]`` where one move takes ``before[from, point, lane]``.

    It is ``at`` two entries of the stacks: those of the period that is left, and that entered.
    """
    (now, then), (spare, moments, first, basis, landings) = at, room
    assets = gridpoints[0][now % len(gridpoints[0])]  # One entry may serve for all.
    excess_share = gridpoints[1][now % len(gridpoints[1])]
    cash, spacing = gridpoints[2][then], gridpoints[3][then % len(gridpoints[3])]
    base, excess, growth = moves.gross[now], moves.excess[now], moves.growth[now]
    income, prob, chances = moves.income[now], moves.prob[now], weights[0][now]
    trend, capped, powers = weights[1:]
    leaving, grown, rows = spare[0], spare[1], count_rows(assets)
    for to in range(len(cash)):
        grid = cash[to]
        bottom, top = grid[0], grid[-1] if capped else np.inf
        for row in range(rows):
            _gather(before, chances[:, to], row if rows > 1 else -1, leaving)
            saved, exposed, grown_by = assets[row], excess_share[row], 0.0
            held = _count_held(leaving, saved)
            for atom in range(prob.shape[1]):
                if prob[to, atom] == 0.0:
                    continue
                if growth[to, atom] != grown_by:
                    grown_by = growth[to, atom]
                    _grow(leaving, held, grown_by / trend, powers, grown)
                fixed, varying = base[to] / grown_by, excess[to, atom] / grown_by
                earned = income[to, atom]
                for i in range(held):
                    value = (fixed + exposed[i] * varying) * saved[i] + earned
                    landings[i] = min(max(value, bottom), top)
                _land(landings[:held], prob[to, atom], grown, grid, moments)
        if out.shape[2] == 1:
            spread_moments(grid, spacing[to], moments[:, :, 0], out[to, :, 0])
        else:
            fill_basis(grid, spacing[to], first, basis)
            _hand_to_gridpoints(moments, first, basis, out[to])


@lean_kernel
def follow(
    ages: int, gridpoints: Any, moves: Any, weights: Any, sums: Array, cohort: Array, room: Any
) -> None:
    """Move ``cohort[state, gridpoint, lane]`` on from the first period, through so many ages.

    ``gridpoints`` are the assets, the excess share, the cash and the spacing. ``weights`` are the
    chances of the states, the trend, whether the top is capped, and ``powers[n, part]``, which has
    one part if it is real and two if not. The mass before each move is added to
    ``sums[n, period, state, gridpoint, part]``. ``room`` is the rest of `make_workspace`.
    """
    (periods, states, count), powers = gridpoints[0].shape, weights[3]
    before, rest, parts = room[0][:states], (room[0][states:], *room[1:]), powers.shape[1]
    for age in range(ages):
        now, then = age % periods, (age + 1) % periods
        for j in range(cohort.size):
            before.flat[j], cohort.flat[j] = cohort.flat[j], 0.0
        for state in range(states):
            for n in range(len(powers)):
                added, lane = sums[n, now, state], np.uintp(n * parts)
                for i in range(count):
                    added[i, 0] += before[state, i, lane]
                    if parts == 2:
                        added[i, 1] += before[state, i, lane + np.uintp(1)]
        _move(before, gridpoints, moves, (now, then), weights, cohort, rest)


def make_room(points: int, gridpoints: int) -> tuple[Array, ...]:
    """For `move_each`, from so many points to so many gridpoints."""
    return make_aligned(2, points, 1), *make_workspace(0, gridpoints, 1)[2:5], np.empty(points)


@lean_kernel
def move_each(
    masses: Array, gridpoints: Any, moves: Any, weights: Any, out: Array, room: Any
) -> None:
    """Add to ``out[n]`` where move ``n`` takes ``masses[n]``, which may be ``out[n - 1]``."""
    for n in range(len(masses)):
        _move(masses[n], gridpoints, moves, (n, n), weights, out[n], room)
