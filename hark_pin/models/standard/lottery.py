"""Where each point lands on each branch of a move, and the operator that this defines."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hark_pin._caching import cached_property
from hark_pin._checks import require_memory
from hark_pin._types import Array
from hark_pin.households.moves import Holdings, Move
from hark_pin.kernels import cohorts, lottery, spans
from hark_pin.numerics.operator import EMPTIEST, Operator, Spans


def move_each(
    masses: Array,
    held: Holdings,
    moves: Move,
    chances: Array,
    trend: float,
    to: tuple[Array, Array],
) -> Array:
    """Where each of several masses of income lands after a move of its own, with no lottery kept.

    ``to`` holds the cash and the assets at the knots. All arrays have a first axis for the mass.
    """
    out, room = np.empty(to[0].shape), cohorts.make_room(masses.shape[-1], to[0].shape[-1])
    weights = chances, trend, False, np.ones((1, 1))
    cohorts.move_each(masses[..., None], (*held, *to), moves.arrays, weights, out[..., None], room)
    return out


@dataclass(frozen=True, eq=False)
class Lottery:
    """Spreads each point over four knots so as to preserve cubics; some weights are negative.

    The weight of a branch is ``mix[from, to] * factor[to, atom]``. Callers choose both, which is
    how one lottery serves every power of permanent income. Atoms that are not ``live`` have no
    entries, and their factor must be zero.
    """

    index: Array
    weight: Array
    live: Array
    knots: int

    @classmethod
    def allocate(cls, assets: Array, move: Move, knots: int) -> Lottery:
        shape = (len(assets), *move.prob.shape, assets.shape[1])
        size = 36.0 * assets.size * move.prob.size
        require_memory(size, "The transition operator", "use fewer grid points, states or shocks")
        live = move.prob > 0.0
        return cls(np.empty(shape, dtype=np.int32), np.empty((*shape, 4)), live, knots)

    @classmethod
    def between(
        cls,
        sources: Holdings,
        move: Move,
        cash: Array,
        assets: Array | None,
        capped: bool = False,
    ) -> Lottery:
        """From ``(assets, exposure)`` to the knots ``cash[to]``, where ``assets`` are saved.

        With no ``assets`` each point goes to two knots, so that the weights are probabilities.
        Beyond the top the mean is preserved, unless mass is ``capped`` there.
        """
        new = cls.allocate(sources.assets, move, cash.shape[1])
        spacing = np.zeros(cash.shape) if assets is None else assets
        lottery.locate(*sources, move.arrays[:5], (cash, spacing), capped, new.index, new.weight)
        return new

    def push(self, mix: Array, factor: Array, mass: Array) -> Array:
        return self.push_each(mix, factor[None], mass[None])[0]

    def push_each(self, mix: Array, factors: Array, masses: Array) -> Array:
        """Push several masses, each with its own factor or all with one."""
        out = np.zeros((len(masses), mix.shape[1], max(self.knots, 4)), dtype=factors.dtype)
        lottery.push(self.index, self.weight, mix, factors, masses, out)
        return out[..., : self.knots] if self.knots < 4 else out

    def to_sparse(self, factor: Array) -> sparse.csr_array:
        """The matrix, to (row) from (column), of a lottery with one state."""
        used = factor[0] != 0.0
        rows = self.index[0, 0, used, :, None] + np.arange(4)
        columns = np.broadcast_to(np.arange(rows.shape[1])[:, None], rows.shape)
        entries = self.weight[0, 0, used] * factor[0, used, None, None]
        kept, shape = entries != 0.0, (self.knots, rows.shape[1])
        return sparse.csr_array((entries[kept], (rows[kept], columns[kept])), shape=shape)

    @cached_property
    def spans(self) -> Spans:
        rows, states, _, count = self.index.shape
        first = np.zeros((rows, states, 1, count), dtype=np.int64)
        start = np.zeros(first.size + 1, dtype=np.int64)
        spans.measure(self.index, self.live, first, start)
        if start[-1] < EMPTIEST * self.weight.size:
            return Spans(first, start)
        first = np.where(self.live[..., None], self.index, 0).astype(np.int64)
        return Spans(first, 4 * np.arange(first.size + 1))

    def weigh(self, mix: Array, factor: Array, row_scale: Array | None = None) -> Operator:
        """The operator of a lottery from a grid to one of the same size."""
        reach = self.spans
        if reach.first.shape[2] > 1:
            weights = np.where(self.live[..., None, None], self.weight, 0.0)
            data = (weights * factor[..., None, None]).ravel()
        else:
            data = np.zeros(reach.start[-1], dtype=factor.dtype)
            spans.merge(self.index, self.weight, factor, reach.first, reach.start, data)
        if row_scale is None:
            row_scale = np.ones((len(mix), self.knots))
        return Operator(reach, data, mix, row_scale)
