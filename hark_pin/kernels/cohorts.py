"""Follow a cohort through its ages, at several powers of permanent income at once.

No lottery is stored. Each segment collects the moments of the mass that lands in it, and hands them
to its four knots once. A lane is the real or the imaginary part of one power's mass.
"""

import math

import numpy as np

from hark_pin._types import Array
from hark_pin.kernels.cubics import count_rows, fill_basis, find_segment
from hark_pin.kernels.jit import helper, lean_kernel
from hark_pin.kernels.lanes import add_lanes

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
def _land(cash: Array, chance: float, mass: Array, knots: Array, moments: Array) -> None:
    """Add to ``moments[segment, lane, power]``."""
    at, lanes = np.uintp(0), np.uintp(mass.shape[1])
    for i in range(cash.size):
        at = find_segment(knots, cash[i], at)
        t = cash[i] - knots[at]
        terms = chance, chance * t, chance * t * t, chance * t * t * t
        if lanes == 1:  # The loop would double the time.
            add_lanes(moments, at * np.uintp(4), mass[i, 0], terms)
            continue
        for lane in range(lanes):
            add_lanes(moments, (at * lanes + lane) * np.uintp(4), mass[i, lane], terms)


@helper
def _hand_to_knots(moments: Array, first: Array, basis: Array, out: Array) -> None:
    """Fill ``out[lane, knot]``, and empty ``moments``."""
    lanes, count = out.shape
    for lane in range(lanes):
        for k in range(count):
            out[lane, k] = 0.0
    for k in range(count):
        for lane in range(lanes):
            at = lane * count + first[k]
            for power in range(4):
                nodes = (
                    basis[k, power, 0],
                    basis[k, power, 1],
                    basis[k, power, 2],
                    basis[k, power, 3],
                )
                add_lanes(out, at, moments[k, lane, power], nodes)
            for power in range(4):
                moments[k, lane, power] = 0.0


def make_workspace(states: int, count: int, lanes: int) -> tuple[Array, ...]:
    masses, moments = np.empty((states + 2, count, lanes)), np.zeros((count, lanes, 4))
    return masses, moments, np.empty(count, np.int32), np.empty((count, 4, 4)), np.empty(count)


@lean_kernel
def follow(
    moves: int,
    assets: Array,
    exposure: Array,
    cash: Array,
    spacing: Array,
    base: Array,
    excess: Array,
    growth: Array,
    income: Array,
    prob: Array,
    chances: Array,
    trend: float,
    capped: bool,
    powers: Array,
    cohort: Array,
    sums: Array,
    masses: Array,
    moments: Array,
    first: Array,
    basis: Array,
    landings: Array,
) -> None:
    """Move ``cohort[state, lane, knot]`` on from the first period.

    Its mass before each move is added to ``sums[n, period, state, knot, part]``, where
    ``powers[n, part]`` has one part if it is real and two if not. The moves are as in
    `locate`, and the last five arrays are those of `make_workspace`.
    """
    (periods, states, count), lanes, parts = assets.shape, cohort.shape[1], powers.shape[1]
    before, leaving, grown = masses[:states], masses[states], masses[states + 1]
    for age in range(moves):
        now, then = age % periods, (age + 1) % periods
        rows = count_rows(assets[now])
        for state in range(states):
            for lane in range(lanes):
                added = sums[lane // parts, now, state, :, lane % parts]
                for i in range(count):
                    before[state, i, lane] = cohort[state, lane, i]
                    added[i] += cohort[state, lane, i]
        for to in range(states):
            knots = cash[then, to]
            bottom, top = knots[0], knots[-1] if capped else np.inf
            for row in range(rows):
                _gather(before, chances[now, :, to], row if rows > 1 else -1, leaving)
                saved, exposed, grown_by = assets[now, row], exposure[now, row], 0.0
                held = _count_held(leaving, saved)
                for atom in range(prob.shape[2]):
                    if prob[now, to, atom] == 0.0:
                        continue
                    if growth[now, to, atom] != grown_by:
                        grown_by = growth[now, to, atom]
                        _grow(leaving, held, grown_by / trend, powers, grown)
                    fixed, varying = base[now, to] / grown_by, excess[now, to, atom] / grown_by
                    earned = income[now, to, atom]
                    for i in range(held):
                        value = (fixed + exposed[i] * varying) * saved[i] + earned
                        landings[i] = min(max(value, bottom), top)
                    _land(landings[:held], prob[now, to, atom], grown, knots, moments)
            fill_basis(knots, spacing[then, to], first, basis)
            _hand_to_knots(moments, first, basis, cohort[to])
