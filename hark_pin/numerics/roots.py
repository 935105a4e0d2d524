"""Find where a rising, bounded function crosses zero, starting from a guess."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from scipy.optimize import brentq

_INTERPOLATIONS = 8  # before Brent's method takes over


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
            gain, aim = (
                1.0 - self.seen[far] / self.seen[near],
                self._interpolate(self.list_best())[0],
            )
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
