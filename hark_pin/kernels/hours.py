"""The hours of households who arrive with some wealth, given their consumption function.

Hours are ``scale * c**-power``. They add to cash, which in turn sets consumption ``c``.
"""

import numpy as np

from hark_pin._types import Array
from hark_pin.kernels.cubics import fill_basis, fill_coefficients, find_segment
from hark_pin.kernels.jit import helper, kernel
from hark_pin.kernels.powers import raise_to_minus

# Steps converge quadratically, so a last one of this relative size leaves only rounding.
_LAST_STEP, _MOST_STEPS = 1e-7, 200


@helper
def _bracket(
    unearned: Array,
    reward: float,
    power: float,
    knots: Array,
    cons: Array,
    effort: Array,
    at: int,
    segments: Array,
    distance: Array,
) -> int:
    """Fill the segment that each lands in, and a first guess of how far into it."""
    last, hand_to_mouth = knots.size - 1, reward ** (1.0 / (1.0 + power))
    for i in range(unearned.size):
        while at > 0 and knots[at] - reward * effort[at] > unearned[i]:
            at -= 1
        while at < last and knots[at + 1] - reward * effort[at + 1] <= unearned[i]:
            at += 1
        width, spare = knots[at + 1] - knots[at] if at < last else np.inf, unearned[i] - knots[at]
        if cons[at] > 0.0:
            fall = reward * (effort[at] - effort[min(at + 1, last)])
            distance[i] = (spare + reward * effort[at]) / (1.0 + fall / width)
        else:
            distance[i] = min(max(spare, 0.0) + hand_to_mouth, width)
        segments[i] = at
    return at


@helper
def _step_hours(
    unearned: Array,
    reward: float,
    power: float,
    knots: Array,
    cubics: Array,
    segments: Array,
    distance: Array,
    lines: Array,
    count: int,
) -> int:
    """One step of Newton's on the budget of the first so many; how many may still move.

    ``lines`` receives earnings, their fall for a unit more of consumption, and the slope of
    consumption in cash.
    """
    earned, fall, slope, moving = lines[0, :count], lines[1], lines[2], 0
    for i in range(count):
        terms, t = cubics[segments[i]], distance[i]
        cons = terms[0] + t * (terms[1] + t * (terms[2] + t * terms[3]))
        earned[i] = fall[i] = max(cons, 0.5 * terms[0] + 1e-9 * t)
        slope[i] = max(terms[1] + t * (2.0 * terms[2] + 3.0 * t * terms[3]), 0.0)
    raise_to_minus(earned, power)
    for i in range(count):
        at, t, cons = segments[i], distance[i], fall[i]
        pay = min(reward * earned[i], 1e150)
        fall[i] = power * pay / cons
        step = (unearned[i] - knots[at] - t + pay) / (1.0 + slope[i] * fall[i])
        width = knots[at + 1] - knots[at] if at < knots.size - 1 else np.inf
        # Hours are infinite where nothing is consumed, so such an end is only approached.
        distance[i] = min(max(t + step, 0.0 if cubics[at, 0] > 0.0 else 0.5 * t), width)
        earned[i] = pay - fall[i] * slope[i] * (distance[i] - t)
        if abs(distance[i] - t) * slope[i] * (1.0 + power) > _LAST_STEP * cons:
            moving = i + 1
    return moving


@kernel
def find_earnings(
    unearned: Array,
    rewards: Array,
    power: float,
    knots: Array,
    spacing: Array,
    cons: Array,
    out: Array,
) -> None:
    """Fill ``out[:, row, to, atom, i]`` with the ``lines`` of `_step_hours`, from zeros.

    ``rewards[to, atom]`` are the earnings at a consumption of one, and ``cons[to]`` is consumption
    at the ``knots`` of cash.
    """
    (rows, states, atoms, count), size = unearned.shape, knots.shape[1]
    first, basis, cubics = np.empty(size, np.int32), np.empty((size, 4, 4)), np.empty((size, 4))
    effort, segments = np.empty(size), np.empty(count, np.intp)
    distance, lines = np.empty(count), np.empty((3, count))
    for to in range(states):
        fill_basis(knots[to], spacing[to], first, basis)
        fill_coefficients(first, basis, cons[to], cubics)
        for k in range(size):
            effort[k] = cons[to, k]
        raise_to_minus(effort, power)
        at = np.intp(size // 2)
        for row in range(rows):
            for atom in range(atoms):
                if not rewards[to, atom] > 0.0:
                    continue
                job = unearned[row, to, atom], rewards[to, atom], power, knots[to]
                at, moving = _bracket(*job, cons[to], effort, at, segments, distance), count
                for _ in range(_MOST_STEPS):
                    moving = _step_hours(*job, cubics, segments, distance, lines, moving)
                    if moving == 0:
                        break
                for line in range(3):
                    for i in range(count):
                        out[line, row, to, atom, i] = lines[line, i]


@kernel
def shift_landings(
    landings: Array,
    falls: Array,
    knots: Array,
    spacing: Array,
    cons: Array,
    out: Array,
    sums: Array,
) -> None:
    """What hours add to `shift_knots`: more consumption at a knot means less work near it.

    ``falls[0]`` is each landing's mass times its fall in earnings for a unit more of consumption at
    given cash. ``sums[n, j]`` receives the like change for ``falls[n]``, for a unit at knot ``j``.
    """
    size = knots.size
    first, basis, cubics = np.empty(size, np.int32), np.empty((size, 4, 4)), np.empty((size, 4))
    fill_basis(knots, spacing, first, basis)
    fill_coefficients(first, basis, cons, cubics)
    at = np.uintp(0)
    for i in range(landings.size):
        at = find_segment(knots, landings[i], at)
        t, terms, start = max(landings[i] - knots[at], 0.0), basis[at], first[at]
        for moved in range(4):
            # The knot also moves to more cash, which takes back the slope.
            x = knots[start + moved] - knots[at]
            kept = 1.0 - cubics[at, 1] - x * (2.0 * cubics[at, 2] + 3.0 * x * cubics[at, 3])
            high = terms[2, moved] + t * terms[3, moved]
            change = kept * (terms[0, moved] + t * (terms[1, moved] + t * high))
            for n in range(len(falls)):
                sums[n, start + moved] -= falls[n, i] * change
            for node in range(4):
                tilt = terms[1, node] + t * (2.0 * terms[2, node] + 3.0 * t * terms[3, node])
                out[start + node, 3 + moved - node] -= falls[0, i] * change * tilt
