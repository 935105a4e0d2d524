"""Guess the answer to the next of a run of problems that differ in one number."""

from __future__ import annotations

from hark_pin._types import Array

_FURTHEST = 2.0  # A line is followed for at most so many times the step that gave it.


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
