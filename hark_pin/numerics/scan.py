"""Look for every crossing of a function that need not rise."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from hark_pin._types import Array

# A sign change that leaves a larger value than this is a jump, and no root.
_MOST_AT_ROOT = 0.02
_MOST_DIPS = 3
# Excess supply beyond this is nine times the demand, or a ninth of it.
_FAR = 0.8


class Bracket(NamedTuple):
    low: float
    high: float
    rises: bool


def find_brackets(function: Callable[[float], float], points: Array) -> list[Bracket]:
    """Around each change of sign that the points show, or that lies in a dip between them."""
    values = _sample(function, points.tolist())
    for low, high, sign in _list_dips(values):
        dip = minimize_scalar(
            lambda x, sign=sign: sign * function(x),
            bounds=(low, high),
            options={"xatol": 1e-3 * (high - low)},
        )
        values[float(dip.x)] = sign * dip.fun
    ordered = sorted(values)
    pairs = [pair for pair in zip(ordered, ordered[1:]) if values[pair[0]] * values[pair[1]] <= 0.0]
    return [Bracket(low, high, values[high] > values[low]) for low, high in pairs]


def find_roots(
    function: Callable[[float], float], brackets: list[Bracket], known: float | None
) -> dict[float, bool]:
    """Each root, and whether the function rises there. A ``known`` one needs no search."""
    roots = {}
    for low, high, rises in brackets:
        if known is not None and low <= known <= high:
            roots[known] = rises
        elif abs(function(x := brentq(function, low, high, xtol=1e-9, disp=False))) < _MOST_AT_ROOT:
            roots[x] = rises
    return roots


def _sample(function: Callable[[float], float], points: list[float]) -> dict[float, float]:
    """Every other point is left out where both of its neighbours are far to one side of zero.

    A value of plus or minus one gives only a sign, and so says nothing of the distance.
    """
    values = {x: function(x) for x in dict.fromkeys([*points[::2], points[-1]])}
    for low, middle, high in zip(points[::2], points[1::2], points[2::2]):
        is_far = all(_FAR < abs(values[x]) < 1.0 for x in (low, high))
        if not (is_far and values[low] * values[high] > 0.0):
            values[middle] = function(middle)
    return dict(sorted(values.items()))


def _list_dips(values: dict[float, float]) -> list[tuple[float, float, float]]:
    """The stretches in which the function comes nearest to zero and turns back."""
    points, dips = list(values), []
    for low, middle, high in zip(points, points[1:], points[2:]):
        sign = float(np.sign(values[middle]))
        if 0.0 < sign * values[middle] < min(sign * values[low], sign * values[high]):
            dips.append((abs(values[middle]), low, high, sign))
    return [dip[1:] for dip in sorted(dips)[:_MOST_DIPS]]
