"""The loop that takes a declared model's step, and the interpolation that such steps use."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from hark_pin._types import Array
from hark_pin.kernels.cubics import WIDEST_GRIDPOINT_RATIO
from hark_pin.kernels.jit import helper, lean_kernel
from hark_pin.kernels.powers import raise_to_minus

Point = tuple[float, float]
# The first fields of a step's parameters.
RFREE, SPREAD, GROWTH = range(3)
# `compile_step` makes a copy of the loop in which these are one model's.
step: Any = None
make_plan: Any = None
STATES = FIELDS = OUTPUTS = 0  # As constants, they unroll the short loops.


def take_steps(
    plans: Array,
    to: Array,
    records: Array,
    points: Array,
    cash: float,
    scratch: Any,
    row: Array,
    out: Array,
) -> None:
    """Fill ``out[output, route, atom, point]``. The last output is the bank balance.

    A route has the plan ``plans[:, to[route]]``, the parameters and shocks ``records[route,
    atom]``, and the states ``points[:, route]``, of which assets are the last. ``scratch`` holds
    the step's three records, and ``row`` is the same memory as numbers.
    """
    state, p, found = scratch[0].state, scratch[0].p, scratch[0].out
    p_at, found_at = STATES + 1, STATES + 1 + FIELDS
    for route in range(to.size):
        plan = make_plan(plans, to[route])
        for atom in range(records.shape[1]):
            for k in range(FIELDS):
                row[p_at + k] = records[route, atom, k]
            safe, spread, growth = row[p_at + RFREE], row[p_at + SPREAD], row[p_at + GROWTH]
            for i in range(points.shape[2]):
                for k in range(STATES):
                    row[k] = points[k, route, i]
                assets = row[STATES - 1]
                row[p_at + RFREE] = gross = safe + spread if assets < 0.0 else safe
                row[STATES] = balance = gross * assets / growth + cash
                for k in range(OUTPUTS):
                    row[found_at + k] = np.nan
                step(plan, state, p, p, found)
                for k in range(OUTPUTS):
                    out[k, route, atom, i] = row[found_at + k]
                out[OUTPUTS, route, atom, i] = balance


@helper
def raise_to(base: float, power: float) -> float:
    """What ``**`` means in a step. The powers of the usual CRRAs then take a tenth of the time."""
    size = abs(power)
    if size == 0.5:
        found = math.sqrt(base)
    elif size == 1.0:
        found = base
    elif size == 2.0:
        found = base * base
    elif size == 3.0:
        found = base * base * base
    else:
        return base**power
    return found if power > 0.0 else 1.0 / found


@helper
def _place(xs: Array, tilt: float, by: Array | None, k: Any) -> float:
    return xs[np.uintp(k)] if by is None else xs[np.uintp(k)] + tilt * by[np.uintp(k)]


@helper
def _get_point(xs: Array, ys: Array, tilt: float, by: Array | None, k: Any) -> Point:
    return _place(xs, tilt, by, k), ys[np.uintp(k)]


@lean_kernel
def interpolate(
    x: float, xs: Array, ys: Array, tilt: float = 0.0, by: Array | None = None
) -> float:
    """The value at ``x`` of the curve through some points, for use in a model's ``step``.

    Between the points it is a cubic. Below the first it is ``ys[0]``, as assets are where a
    borrowing limit binds. Above the last it is a straight line. A cubic never reaches across two
    points with the same ``xs`` or the same ``ys``, which mark a kink.

    Parameters
    ----------
    x : float
    xs, ys : array
        The points. ``xs`` must not fall.
    tilt : float
    by : array, optional
        The points stand at ``xs + tilt * by`` instead. That serves an endogenous grid that depends
        on a shock.

    Examples
    --------
    >>> import numpy as np
    >>> from hark_pin import interpolate
    >>> interpolate(1.5, np.arange(4.0), np.arange(4.0) ** 2)
    2.25
    """
    last = xs.size - 1
    if not x > _place(xs, tilt, by, 0):
        return ys[0] if x == x else x
    low, high = 0, last
    while high - low > 1:  # Neighbours take the same turns, which the processor foresees.
        middle = (low + high) >> 1
        if _place(xs, tilt, by, middle) <= x:
            low = middle
        else:
            high = middle
    first, second = _get_point(xs, ys, tilt, by, low), _get_point(xs, ys, tilt, by, high)
    if x >= second[0]:
        return _join(x, first, second)
    # Two more points: one on each side, or else two on the side that has no kink.
    for lowest in (low - 1, low, low - 2):
        if lowest < 0 or lowest + 3 > last:
            continue
        a, b = _get_point(xs, ys, tilt, by, lowest), _get_point(xs, ys, tilt, by, lowest + 1)
        c, d = _get_point(xs, ys, tilt, by, lowest + 2), _get_point(xs, ys, tilt, by, lowest + 3)
        if _is_smooth(a, b, c, lowest == low) & _is_smooth(d, c, b, lowest + 2 == low):
            if lowest == low:  # A sum that starts far from ``x`` would round a small value away.
                a, b = b, a
            least, most = min(first[1], second[1]), max(first[1], second[1])
            return min(max(_evaluate_cubic(x, a, b, c, d), least), most)
    return _join(x, first, second)


@helper
def _join(x: float, a: Point, b: Point) -> float:
    return a[1] + (x - a[0]) * (b[1] - a[1]) / (b[0] - a[0])


@helper
def _evaluate_cubic(x: float, a: Point, b: Point, c: Point, d: Point) -> float:
    """By Newton's divided differences."""
    ab, bc = (b[1] - a[1]) / (b[0] - a[0]), (c[1] - b[1]) / (c[0] - b[0])
    cd = (d[1] - c[1]) / (d[0] - c[0])
    abc, bcd = (bc - ab) * (1.0 / (c[0] - a[0])), (cd - bc) * (1.0 / (d[0] - b[0]))
    abcd = (bcd - abc) * (1.0 / (d[0] - a[0]))
    return b[1] + (x - b[0]) * (bc + (x - c[0]) * (abc + (x - a[0]) * abcd))


@helper
def _is_smooth(outer: Point, near: Point, far: Point, is_own: bool) -> bool:
    """Whether an outer cell is about as wide as the middle one, and the one that is added rises."""
    run, width = abs(near[0] - outer[0]), abs(far[0] - near[0])
    rise = abs(far[1] - near[1]) if is_own else abs(near[1] - outer[1])
    return (
        (run < WIDEST_GRIDPOINT_RATIO * width)
        & (width < WIDEST_GRIDPOINT_RATIO * run)
        & (rise > 1e-200)
    )


@lean_kernel
def raise_rows(values: Array, powers: Array) -> None:
    """Raise ``values[state, name]`` to ``powers[name]``. Negative values keep their sign."""
    for state in range(len(values)):
        for name in range(powers.size):
            row, power, least = values[state, name], powers[name], np.inf
            for i in range(row.size):
                least = min(least, row[i])
            for i in range(row.size if least < 0.0 else 0):
                row[i] = math.copysign(abs(row[i]) ** power, row[i])
            if least >= 0.0 and power != 1.0:
                raise_to_minus(row, abs(power))
                for i in range(row.size if power > 0.0 else 0):
                    row[i] = 1.0 / row[i]


@lean_kernel
def measure_move(old: Array, new: Array, degrees: Array, rounding: float) -> float:
    """The largest relative change in ``[state and name, point]``.

    It is infinite if an amount has no value, or has changed its sign.
    """
    largest = 0.0
    for row in range(len(new)):
        for i in range(new.shape[1]):
            change = abs(new[row, i] - old[row, i]) / (abs(new[row, i]) + rounding)
            crosses = new[row, i] * old[row, i] < 0.0 and degrees[row % degrees.size] != 0.0
            if crosses or not change < np.inf:
                return np.inf
            largest = max(largest, change)
    return largest


@lean_kernel
def divide_changes(old: Array, new: Array, step: Array, factor: Array, at: int, out: Array) -> None:
    """``out[route, at] = factor * (new - old) / step``; or zero, as for those who have nothing."""
    for route in range(len(old)):
        for atom in range(old.shape[1]):
            for i in range(old.shape[2]):
                change = new[route, atom, i] - old[route, atom, i]
                slope = factor[route, atom] * change / step[route, atom, i]
                out[route, at, atom, i] = slope if abs(slope) < np.inf else 0.0


@lean_kernel
def count_below(values: Array, least: float) -> int:
    """Those of a contiguous array that are under a bound, or infinite, or NaN."""
    count, flat = 0, values.flat
    for i in range(values.size):
        count += not ((flat[i] >= least) & (flat[i] < np.inf))
    return count
