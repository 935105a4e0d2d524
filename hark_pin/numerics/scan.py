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


class Crossing(NamedTuple):
    x: float
    rises: bool


def find_crossings(
    function: Callable[[float], float], points: Array, known: float | None = None
) -> list[Crossing]:
    """Each root that the points show, or that lies in a dip between them, in rising order.

    A root that is ``known`` is not searched for again.
    """
    values = {x: function(x) for x in points.tolist()}
    for low, high, sign in _list_dips(values):
        dip = minimize_scalar(
            lambda x, sign=sign: sign * function(x),
            bounds=(low, high),
            options={"xatol": 1e-3 * (high - low)},
        )
        values[float(dip.x)] = sign * dip.fun
    ordered, crossings = sorted(values), []
    for low, high in zip(ordered, ordered[1:]):
        if values[low] * values[high] > 0.0:
            continue
        if known is not None and low <= known <= high:
            crossings.append(Crossing(known, values[high] > values[low]))
        elif abs(function(x := brentq(function, low, high, xtol=1e-9, disp=False))) < _MOST_AT_ROOT:
            crossings.append(Crossing(x, values[high] > values[low]))
    return crossings


def _list_dips(values: dict[float, float]) -> list[tuple[float, float, float]]:
    """The stretches in which the function comes nearest to zero and turns back."""
    points, dips = list(values), []
    for low, middle, high in zip(points, points[1:], points[2:]):
        sign = float(np.sign(values[middle]))
        if 0.0 < sign * values[middle] < min(sign * values[low], sign * values[high]):
            dips.append((abs(values[middle]), low, high, sign))
    return [dip[1:] for dip in sorted(dips)[:_MOST_DIPS]]
