"""Uniform spreads of a parameter over types, and the search for the one that fits best."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial

from hark_pin._types import Array

USUAL_TYPES = 7
_LEAST, _FIRST, _MOST = 1e-5, (0.002, 0.005), 0.3
# Far out, one type holds everything and the fit is flat, so the search must not leap there.
_LONGEST_STEP = 2.5
_TOLERANCE, _MOST_TRIALS = 1e-2, 25


def make_midpoints(count: int) -> Array:
    """The equiprobable points of the uniform law from minus one to one."""
    return (2.0 * np.arange(count) + 1.0) / count - 1.0


@dataclass(frozen=True, eq=False)
class Spread:
    """Types' values as ``centre + width * pattern``."""

    centre: float
    width: float
    pattern: Array

    @classmethod
    def read(cls, values: Array, pattern: Array | None = None) -> Spread:
        """``pattern`` is the one that they were made with, if there is one for each."""
        pattern = make_midpoints(values.size) if pattern is None else pattern
        centre = float(values.min() + values.max()) / 2.0
        width = float(np.ptp(values) / (np.ptp(pattern) or 1.0))
        return cls(centre, width, (values - centre) / width if width else pattern)

    @property
    def values(self) -> Array:
        return self.centre + self.width * self.pattern


def interpolate_nearby(known: dict[float, Array], x: float) -> Array:
    """The coefficients, in the distance from ``x``, of the parabola through the nearest three."""
    near = sorted(known, key=lambda other: abs(other - x))[:3]
    return polynomial.polyfit(np.array(near) - x, [known[other] for other in near], len(near) - 1)


def find_best_width(find_gaps: Callable[[float], Array]) -> tuple[float, Array]:
    """The width with the least sum of squared gaps, and their slopes there.

    Each trial solves every type several times. Interpolating the gaps themselves needs a third
    of the trials that scipy's scalar minimisers make on their sum of squares.
    """
    tried = {width: find_gaps(width) for width in _FIRST}
    for _ in range(_MOST_TRIALS):
        best = min(tried, key=lambda x: float(tried[x] @ tried[x]))
        low = max((x for x in tried if x < best), default=_LEAST)
        high = min((x for x in tried if x > best), default=min(_LONGEST_STEP * best, _MOST))
        terms, widths = interpolate_nearby(tried, best), np.linspace(low, high, 4001)
        width = float(widths[np.square(polynomial.polyval(widths - best, terms)).sum(0).argmin()])
        if abs(width - best) <= _TOLERANCE * best and len(tried) > 2:
            break
        # The parabola misleads where it points at a width that was tried and found worse.
        if min(abs(width - x) for x in tried) <= _TOLERANCE * best:
            width = (best + (low if width < best else high)) / 2.0
        tried[width] = find_gaps(width)
    return (width if width > 2.0 * _LEAST else 0.0), terms[1]
