"""A preconditioner for a product of grids: the same system on blocks of neighbouring points.

GMRES alone takes about as many steps as households take periods to cross the grid. The small system
is solved exactly, and moves them that far at once.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hark_pin._types import Array
from hark_pin.numerics.operator import Operator

_LEAST_BLOCK, _MOST_BLOCKS, _SHORTEST_AXIS = 3, 6000, 9
_MARGIN = 1e-4  # With no deaths the system is singular, and this one must not be.


class CoarseSystem:
    """It stands in for the inverse of ``shift * I - B``, on points that have some ``shape``."""

    def __init__(self, operator: Operator, shift: float, shape: tuple[int, ...]) -> None:
        states, labels = len(operator.markov), _label_blocks(shape, len(operator.markov))
        self.labels = (labels + (labels.max() + 1) * np.arange(states)[:, None]).ravel()
        ones = np.ones(self.labels.size)
        self.pooling = sparse.csr_array((ones, (self.labels, np.arange(ones.size))))
        self.pulling = operator.pool(labels)
        sizes = sparse.diags_array(shift * (1.0 + _MARGIN) * np.bincount(self.labels))
        self.factors = splu((sizes - self.pooling @ self.pulling).tocsc())

    def solve(self, values: Array) -> Array:
        coarse = self.factors.solve(self.pooling @ values.ravel())
        return values + (self.pulling @ coarse).reshape(values.shape)

    def solve_transposed(self, mass: Array) -> Array:
        coarse = self.factors.solve(self.pulling.T @ mass.ravel(), "T")
        return mass + coarse[self.labels].reshape(mass.shape)


def _label_blocks(shape: tuple[int, ...], states: int) -> Array:
    """The block of each point. A short axis, as of a discrete state, is not pooled."""
    long = [size >= _SHORTEST_AXIS for size in shape]
    needed = (states * math.prod(shape) / _MOST_BLOCKS) ** (1.0 / max(sum(long), 1))
    widths = np.where(long, max(_LEAST_BLOCK, math.ceil(needed)), 1)
    places = np.indices(shape).reshape(len(shape), -1) // widths[:, None]
    return np.ravel_multi_index(tuple(places), tuple(places.max(axis=1) + 1))
