"""Ways to shorten an iteration: Anderson's, Broyden's, and a guess from earlier answers."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from hark_pin._types import Array

_LONGEST_STEP, _WORST_RISE, _RIDGE = 1.0, 2.0, 1e-13
_FURTHEST = 2.0  # A line is followed for at most so many times the step that gave it.


class Anderson:
    """Mixes recent iterates so that their steps cancel.

    Unlike scipy's version it leaves the loop to the caller, who needs each iterate's by-products.
    """

    def __init__(self, memory: int = 6, damping: float = 1.0) -> None:
        self.memory, self.damping = memory, damping
        self._points: list[Array] = []
        self._moves: list[Array] = []

    def propose(self, point: Array, move: Array, unit: Any = 1.0) -> Array:
        """The next iterate, given that plain iteration would go to ``point + move``.

        Moves are compared in some ``unit``, which may differ by entry.
        """
        ahead, scaled = point + self.damping * move, move / unit
        if self._moves and scaled @ scaled > 4.0 * self._moves[-1] @ self._moves[-1]:
            self._points, self._moves = [], []  # The history has led astray.
        points, moves = self._points[-self.memory :], self._moves[-self.memory :]
        self._points, self._moves = [*points, ahead], [*moves, scaled]
        if not points:
            return ahead
        changes = scaled - moves
        products = changes @ changes.T  # Least squares, with a ridge for moves that are in line.
        products.flat[:: len(moves) + 1] = (1.0 + _RIDGE) * products.diagonal() + 1e-300
        mix = np.linalg.solve(products, changes @ scaled)
        return ahead - mix @ (ahead - points)


class Broyden:
    """Proposes each next point, and leaves the loop to the caller, who needs its by-products.

    ``solve`` applies the inverse of the first Jacobian. A point that is much worse than the best
    still corrects that Jacobian, and is then given up for a shorter step.
    """

    def __init__(self, solve: Callable[[Array], Array]) -> None:
        self._solve, self._corrections = solve, list[tuple[Array, Array]]()
        self._accepted: tuple[Array, Array] | None = None
        self._reach, self.least = _LONGEST_STEP, np.inf

    def restart(self) -> Broyden:
        """For a function that is much the same, with what has been learned of its Jacobian."""
        search = Broyden(self._solve)
        search._corrections = list(self._corrections)
        return search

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


class Trail:
    def __init__(self) -> None:
        self._known: dict[float, Array] = {}

    def add(self, position: float, answer: Array) -> None:
        """Only it and the nearest other are kept."""
        self._known.pop(position, None)
        self._known = {x: self._known[x] for x in self._list_nearest(position)[:1]}
        self._known[position] = answer.copy()

    def guess(self, position: float) -> Array | None:
        if len(self._known) < 2:
            return next(iter(self._known.values()), None)
        near, far = self._list_nearest(position)
        share = (position - near) / (far - near)
        share = share if abs(share) <= _FURTHEST else 0.0
        return self._known[near] + share * (self._known[far] - self._known[near])

    def _list_nearest(self, position: float) -> list[float]:
        return sorted(self._known, key=lambda x: abs(x - position))
