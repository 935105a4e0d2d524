"""Anderson's acceleration of a fixed-point iteration."""

from __future__ import annotations

from typing import Any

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
        mix = np.linalg.lstsq((scaled - moves).T, scaled, rcond=1e-8)[0]
        return ahead - mix @ (ahead - points)
