"""Find where a function crosses zero: from a guess if it rises, and else by a scan."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from hark_pin._types import Array

_INTERPOLATIONS = 8  # before Brent's method takes over
# A sign change that leaves a larger value than this is a jump, and no root.
_MOST_AT_ROOT = 0.02
_SATURATED, _HALVINGS_OF_A_JUMP = 0.999, 8
_MOST_DIPS = 3
# Excess supply beyond this is nine times the demand, or a ninth of it.
_FAR = 0.8


@dataclass(frozen=True)
class Root:
    x: float  # the best point that was tried
    value: float
    slope: float
    bracketed: bool
    evaluations: int
    aim: float | None = None  # a better point, if the search stopped short of its tolerance


def find_root(
    function: Callable[[float], float],
    guess: float,
    slope: float,
    tolerance: float,
    bounds: tuple[float, float],
    width: float = 0.0,
    near_enough: float = 0.0,
) -> Root:
    """Stop when ``|function| <= tolerance``, or when the bracket is narrower than ``width``.

    Values of plus or minus one say only that the root lies below or above. A value under
    ``near_enough`` also stops the search, if it can then aim at the root from both sides.
    """
    search = _Search(function, tolerance, width)
    bracket, aim = search.find_bracket(guess, slope, bounds), None
    if bracket is not None:
        aim = search.narrow(*bracket, near_enough)
    best = search.list_best()[0]
    slope = search.measure_slope() or slope
    return Root(best, search.seen[best], slope, bracket is not None, len(search.seen), aim)


class _Search:
    def __init__(self, function: Callable[[float], float], tolerance: float, width: float) -> None:
        self.function, self.tolerance, self.width = function, tolerance, width
        self.seen: dict[float, float] = {}

    def evaluate(self, x: float) -> float:
        if x not in self.seen:
            self.seen[x] = self.function(x)
        return 0.0 if abs(self.seen[x]) <= self.tolerance else self.seen[x]

    def list_best(self) -> list[float]:
        return sorted(self.seen, key=lambda x: abs(self.seen[x]))

    def find_bracket(
        self, guess: float, slope: float, bounds: tuple[float, float]
    ) -> tuple[float, float] | None:
        near = min(max(guess, bounds[0]), bounds[1])
        if self.evaluate(near) == 0.0:
            return near, near
        step = -self.seen[near] / slope
        for attempt in range(60):
            far = min(max(near + step, bounds[0]), bounds[1])
            if far == near:
                break
            if self.evaluate(far) * self.seen[near] <= 0.0:
                return near, far
            gain = 1.0 - self.seen[far] / self.seen[near]
            aim = self._interpolate(self.list_best())[0]
            ahead = (aim - far) / step if gain > 0.5 else math.nan
            if not ahead > 0.0:
                # Aim a little past the secant's root, and further each time that falls short.
                past = 1.0 + 1e-3 * 10.0**attempt
                ahead = past * (1.0 - gain) / gain if gain > 0.0 else math.inf
            near, step = far, step * min(ahead, 3.0)
        return None

    def narrow(self, one: float, other: float, near_enough: float) -> float | None:
        """Close in on the root in a bracket; or return where it should be, if that is enough."""
        if self.evaluate(other) == 0.0:
            return None
        for _ in range(_INTERPOLATIONS):
            low, high = sorted((one, other))
            least, most = sorted(abs(self.seen[x]) for x in (one, other))
            aim = self._interpolate(self.list_best())[0]
            if most == 1.0 and not low < aim < high:
                aim = one + (other - one) * abs(self.seen[one]) / (least + most)
            if not low + self.width < aim < high - self.width:
                break
            if least <= near_enough and most < 1.0 and len(self.seen) > 2:
                return aim
            if (value := self.evaluate(aim)) == 0.0:
                return None
            one, other = (aim, other) if value * self.seen[one] > 0.0 else (one, aim)
            if abs(value) > 0.9 * least and most < 1.0:
                break
        brentq(self.evaluate, one, other, xtol=self.width or 1e-15, maxiter=200, disp=False)
        return None

    def measure_slope(self) -> float | None:
        """From the neighbours that are close, but clear of rounding and sampling noise."""
        best, *others = self.list_best()
        clear = [
            x
            for x in sorted(others, key=lambda x: abs(x - best))
            if abs(self.seen[x] - self.seen[best]) > 10.0 * self.tolerance
            and abs(x - best) > 10.0 * self.width
        ]
        if not clear:
            return None
        secant = (self.seen[clear[0]] - self.seen[best]) / (clear[0] - best)
        if not 0.0 < secant < math.inf:
            return None
        curved = self._interpolate([best, *clear])[1]
        return curved if 0.5 < curved / secant < 2.0 else secant

    def _interpolate(self, points: list[float]) -> tuple[float, float]:
        """The root, and the slope there, of a ratio of two lines through the first three points.

        Excess supply has about that shape, since supply has a pole. Two points give a line.
        """
        known = [(x, self.seen[x]) for x in points if abs(self.seen[x]) < 1.0][:3]
        if len(known) < 2:
            return math.nan, math.nan
        (x, value), *others = known
        chords = [(y - value) / (at - x) for at, y in others]
        try:
            bend = (
                0.0 if len(others) == 1 else (chords[1] - chords[0]) / (others[1][1] - others[0][1])
            )
            chord = chords[0] - bend * others[0][1]  # from the first point to the root
            return x - value / chord, chord**2 / (chord + bend * value)
        except (ZeroDivisionError, OverflowError):
            return math.nan, math.nan


def compare(supply: float, demand: float, scale: float = 0.0) -> float:
    """Excess supply squeezed between minus one and one; about half the relative gap.

    A demand that may be zero needs a ``scale`` to judge the gap against.
    """
    return (supply - demand) / (abs(supply) + abs(demand) + scale)


class Bracket(NamedTuple):
    low: float
    high: float
    values: tuple[float, float]

    @property
    def rises(self) -> bool:
        return self.values[1] > self.values[0]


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
    return [Bracket(low, high, (values[low], values[high])) for low, high in pairs]


def find_roots(
    function: Callable[[float], float], brackets: list[Bracket], known: float | None
) -> dict[float, bool]:
    """Each root, and whether the function rises there. A ``known`` one needs no search."""
    roots = {}
    for bracket in brackets:
        is_known = known is not None and bracket.low <= known <= bracket.high
        if (root := known if is_known else _find_within(function, bracket)) is not None:
            roots[root] = bracket.rises
    return roots


def _find_within(function: Callable[[float], float], bracket: Bracket) -> float | None:
    """Unless the function only jumps there, as where a tax comes to take all wages."""
    (low, high, _), values = bracket, dict(zip(bracket[:2], bracket.values))
    for _halving in range(_HALVINGS_OF_A_JUMP):
        if min(abs(values[low]), abs(values[high])) < _SATURATED:
            root = brentq(lambda x: values.get(x) or function(x), low, high, xtol=1e-9, disp=False)
            return root if abs(function(root)) < _MOST_AT_ROOT else None
        middle = (low + high) / 2.0
        values[middle] = function(middle)
        low, high = (middle, high) if (values[middle] > 0.0) != bracket.rises else (low, middle)
    return None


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
