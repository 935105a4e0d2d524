"""Broyden's method for a system of equations, from a Jacobian that is only roughly right."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from hark_pin._types import Array

_LONGEST_STEP, _WORST_RISE = 1.0, 2.0


class Broyden:
    """Proposes each next point, and leaves the loop to the caller, who needs its by-products.

    ``solve`` applies the inverse of the first Jacobian. A point that is much worse than the best
    still corrects that Jacobian, and is then given up for a shorter step.
    """

    def __init__(self, solve: Callable[[Array], Array]) -> None:
        self._solve, self._corrections = solve, list[tuple[Array, Array]]()
        self._accepted: tuple[Array, Array] | None = None
        self._reach, self.least = _LONGEST_STEP, np.inf

    def propose(self, point: Array, gaps: Array) -> Array:
        """The gaps may be NaN, if the point has none."""
        size = float(np.linalg.norm(gaps))
        if self._accepted is not None and np.isfinite(size):
            self._correct(point - self._accepted[0], gaps - self._accepted[1])
        if self._accepted is None or size < _WORST_RISE * self.least:
            self._accepted, self.least = (point, gaps), min(size, self.least)
            self._reach = min(2.0 * self._reach, _LONGEST_STEP)
        else:
            self._reach = np.abs(point - self._accepted[0]).max() / 2.0
        step = -self._invert(self._accepted[1])
        return self._accepted[0] + step * min(1.0, self._reach / np.abs(step).max())

    def _invert(self, gaps: Array) -> Array:
        step = self._solve(gaps)
        for correction, direction in self._corrections:
            step = step + correction * (direction @ step)
        return step

    def _correct(self, step: Array, change: Array) -> None:
        expected = self._invert(change)
        if abs(overlap := step @ expected) > 1e-8 * np.linalg.norm(step) * np.linalg.norm(expected):
            self._corrections.append(((step - expected) / overlap, step))
