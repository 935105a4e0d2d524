"""Find where a rising, bounded function crosses zero, starting from a guess."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from scipy.optimize import brentq


@dataclass(frozen=True)
class Root:
    x: float
    value: float
    slope: float
    bracketed: bool
    evaluations: int


def find_root(
    function: Callable[[float], float],
    guess: float,
    slope: float,
    tolerance: float,
    bounds: tuple[float, float],
    width: float = 0.0,
) -> Root:
    """Stop when ``|function| <= tolerance``, or when the bracket is narrower than ``width``.

    Values of plus or minus one say only that the root lies below or above.
    """
    seen: dict[float, float] = {}

    def evaluate(x: float) -> float:
        if x not in seen:
            seen[x] = function(x)
        return 0.0 if abs(seen[x]) <= tolerance else seen[x]

    near = min(max(guess, bounds[0]), bounds[1])
    bracketed, step = evaluate(near) == 0.0, -seen[near] / slope
    for attempt in range(60):
        far = min(max(near + step, bounds[0]), bounds[1])
        if bracketed or far == near:
            break
        if evaluate(far) * seen[near] <= 0.0:
            bracketed = True
            if evaluate(far) != 0.0:
                brentq(evaluate, near, far, xtol=width or 1e-15, maxiter=200, disp=False)
            break
        # Aim a little past the secant's root, and further each time that falls short.
        gain = 1.0 - seen[far] / seen[near]
        step *= min((1.0 + 1e-3 * 10.0**attempt) * (1.0 - gain) / gain, 3.0) if gain > 0.0 else 3.0
        near = far
    best = min(seen, key=lambda x: abs(seen[x]))
    # A neighbour that is close, but clear of rounding and sampling noise, gives the slope.
    others = [
        x
        for x in seen
        if abs(seen[x] - seen[best]) > 10.0 * tolerance and abs(x - best) > 10 * width
    ]
    other = min(others, key=lambda x: abs(x - best), default=None)
    if (
        other is not None
        and 0.0 < (secant := (seen[other] - seen[best]) / (other - best)) < math.inf
    ):
        slope = secant
    return Root(best, seen[best], slope, bracketed, len(seen))


def compare(supply: float, demand: float, scale: float = 0.0) -> float:
    """Excess supply squeezed between minus one and one; about half the relative gap.

    A demand that may be zero needs a ``scale`` to judge the gap against.
    """
    return (supply - demand) / (abs(supply) + abs(demand) + scale)
