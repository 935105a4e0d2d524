"""The loop that takes a declared model's step, and the interpolation that such steps use."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from hark_pin._types import Array
from hark_pin.kernels.cubics import WIDEST_KNOT_RATIO
from hark_pin.kernels.jit import helper, lean_kernel
from hark_pin.kernels.powers import raise_to_minus

# The first fields of a step's parameters.
RFREE, SPREAD, GROWTH = range(3)
# `compile_step` makes a copy of the loop in which these are one model's.
step: Any = None
make_plan: Any = None


def take_steps(
    plans: Array, to: Array, records: Array, points: Array, cash: float, scratch: Any, out: Array
) -> None:
    """Fill ``out[output, route, atom, point]``. The last output is the bank balance.

    A route has the plan ``plans[:, to[route]]``, the parameters and shocks ``records[route,
    atom]``, and the states ``points[:, route]``, of which assets are the last. ``scratch`` holds
    three records, each also as a row of numbers: the state, the parameters, and the outputs.
    """
    state, state_row, p, p_row, found, found_row = scratch
    for route in range(to.size):
        plan = make_plan(plans, to[route])
        for atom in range(records.shape[1]):
            for k in range(p_row.size):
                p_row[k] = records[route, atom, k]
            safe, spread, growth = p_row[RFREE], p_row[SPREAD], p_row[GROWTH]
            for i in range(points.shape[2]):
                for k in range(len(points)):
                    state_row[k] = points[k, route, i]
                assets = state_row[len(points) - 1]
                p_row[RFREE] = safe + spread if assets < 0.0 else safe
                state_row[len(points)] = balance = p_row[RFREE] * assets / growth + cash
                for k in range(found_row.size):
                    found_row[k] = np.nan
                step(plan, state[0], p[0], p[0], found[0])
                for k in range(found_row.size):
                    out[k, route, atom, i] = found_row[k]
                out[found_row.size, route, atom, i] = balance


@helper
def _place(xs: Array, tilt: float, by: Array | None, k: Any) -> float:
    return xs[np.uintp(k)] if by is None else xs[np.uintp(k)] + tilt * by[np.uintp(k)]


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
    low, width = 0, last
    while width > 1:
        half = width >> 1
        low += half * (_place(xs, tilt, by, low + half) <= x)
        width -= half
    x0, x1 = _place(xs, tilt, by, low), _place(xs, tilt, by, low + 1)
    y0, y1 = ys[np.uintp(low)], ys[np.uintp(low + 1)]
    slope = (y1 - y0) / (x1 - x0)
    line = y0 + (x - x0) * slope
    if x >= x1:
        return line
    # Two more points: one on each side, or else two on the side that has no kink.
    for near, far in ((low - 1, low + 2), (low + 2, low + 3), (low - 1, low - 2)):
        if min(near, far) < 0 or max(near, far) > last:
            continue
        x2, x3 = _place(xs, tilt, by, near), _place(xs, tilt, by, far)
        y2, y3, inner = ys[np.uintp(near)], ys[np.uintp(far)], far - 1 if far > low else far + 1
        beside = (x0 - x2, y0 - y2) if near < low else (x2 - x1, y2 - y1)
        beyond = x3 - _place(xs, tilt, by, inner), y3 - ys[np.uintp(inner)]
        neighbour = x1 - x0 if inner == low + 1 else beside[0]
        if _is_smooth(x1 - x0, beside) and _is_smooth(neighbour, beyond):
            bend = ((y2 - y1) / (x2 - x1) - slope) / (x2 - x0)
            other = ((y3 - y1) / (x3 - x1) - slope) / (x3 - x0)
            value = line + (x - x0) * (x - x1) * (bend + (x - x2) * (other - bend) / (x3 - x2))
            return min(max(value, min(y0, y1)), max(y0, y1))
    return line


@helper
def _is_smooth(width: float, cell: tuple[float, float]) -> bool:
    run, rise = abs(cell[0]), abs(cell[1])
    return (run < WIDEST_KNOT_RATIO * width) & (width < WIDEST_KNOT_RATIO * run) & (rise > 1e-200)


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
