"""Anderson's acceleration of a fixed-point iteration."""

from __future__ import annotations

import numpy as np

from hark_pin._types import Array


class Anderson:
    """Mixes recent iterates so that their steps cancel.

    Unlike scipy's version it leaves the loop to the caller, who needs each iterate's by-products.
    """

    def __init__(self, memory: int = 6, damping: float = 1.0) -> None:
        self.memory, self.damping = memory, damping
        self._points: list[Array] = []
        self._moves: list[Array] = []

    def propose(self, point: Array, move: Array) -> Array:
        """The next iterate, given that plain iteration would go to ``point + move``."""
        if self._moves and np.linalg.norm(move) > 2.0 * np.linalg.norm(self._moves[-1]):
            self._points, self._moves = [], []  # The history has led astray.
        self._points = [*self._points[-self.memory :], point]
        self._moves = [*self._moves[-self.memory :], move]
        points, moves = np.diff(self._points, axis=0).T, np.diff(self._moves, axis=0).T
        mix = np.linalg.lstsq(moves, move, rcond=1e-8)[0] if moves.size else np.zeros(0)
        return point - points @ mix + self.damping * (move - moves @ mix)
