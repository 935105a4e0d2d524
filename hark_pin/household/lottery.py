"""A linear map between grids, held as a lottery, and its banded form for direct solves."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from hark_pin._types import Array
from hark_pin.household.model import Move
from hark_pin.kernels import band, lottery

# Past these sizes iterating is quicker, or lighter, than factoring.
_MOST_FACTOR_WORK = 3e9
_MOST_BAND_ENTRIES = 4e7


@dataclass(frozen=True, eq=False)
class Lottery:
    """The transition operator: where each point lands, on each branch of a move.

    The weight of a branch is ``mix[from, to] * factor[to, atom]``. Callers choose both, which is
    how one lottery serves every power of permanent income.
    """

    index: Array
    weight: Array
    live: Array
    knots: int

    @classmethod
    def allocate(cls, assets: Array, move: Move, knots: int) -> Lottery:
        shape = (len(assets), *move.prob.shape, assets.shape[1])
        live = move.prob > 0.0
        new = np.empty if live.all() else np.zeros
        return cls(new(shape, dtype=np.int32), new((*shape, 2)), live, knots)

    @classmethod
    def between(
        cls, sources: tuple[Array, Array], move: Move, cash: Array, tail_power: float = 1.0
    ) -> Lottery:
        """From ``(assets, exposure)`` to the knots ``cash[to]``, preserving mean cash."""
        new = cls.allocate(sources[0], move, cash.shape[1])
        lottery.locate(
            *sources, *move.budget, move.prob, cash, float(tail_power), new.index, new.weight
        )
        return new

    def sharpen(self, cash: Array, assets: Array) -> Lottery:
        """Preserve cubics in cash as well, at the price of some negative weights.

        A two-knot lottery adds variance every period, which over a life visibly spreads wealth.
        """
        rising = np.diff(assets) > 0.0
        smooth = np.zeros(rising.shape, dtype=bool)
        smooth[:, 1:-1] = rising[:, :-2] & rising[:, 1:-1] & rising[:, 2:]
        index, cubic = self.index.copy(), np.empty((*self.index.shape, 4))
        lottery.sharpen(index, self.weight, cash, smooth, cubic)
        return Lottery(index, cubic, self.live, self.knots)

    def push(self, mix: Array, factor: Array, mass: Array) -> Array:
        out = np.zeros((mix.shape[1], self.knots), dtype=factor.dtype)
        lottery.push(self.index, self.weight, mix, factor, mass, out)
        return out

    def pull(self, mix: Array, factor: Array, values: Array) -> Array:
        out = np.zeros((mix.shape[0], self.index.shape[-1]))
        lottery.pull(self.index, self.weight, mix, factor, values, out)
        return out

    def to_sparse(self, factor: Array) -> sparse.csr_array:
        """The matrix, to (row) from (column), of a two-knot lottery with one state."""
        used = factor[0] != 0.0
        rows = self.index[0, 0, used, :, None] + np.arange(2)
        columns = np.broadcast_to(np.arange(rows.shape[1])[:, None], rows.shape)
        entries = self.weight[0, 0, used] * factor[0, used, None, None]
        shape = (self.knots, rows.shape[1])
        return sparse.csr_array((entries.ravel(), (rows.ravel(), columns.ravel())), shape=shape)

    @cached_property
    def _profile(self) -> tuple[Array, Array, float]:
        return band.measure_profile(self.index, self.weight.shape[-1], self.live)

    @property
    def band_entries(self) -> int:
        return int(self._profile[1][-1])

    @property
    def is_narrow(self) -> bool:
        return self._profile[2] < _MOST_FACTOR_WORK and self.band_entries < _MOST_BAND_ENTRIES

    def to_band(self, mix: Array, factor: Array, row_scale: Array | None = None) -> Band:
        first, start, _ = self._profile
        if row_scale is None:
            row_scale = np.ones((len(mix), self.knots))
        data = np.zeros(start[-1], dtype=factor.dtype)
        band.assemble(self.index, self.weight, mix, factor, row_scale, first, start, data)
        return Band(first, start, data)


@dataclass(frozen=True, eq=False)
class Band:
    """A square matrix ``B``, from (row) to (column), or the factors of ``shift * I - B``.

    Vectors go in and come out as ``[state, knot]``.
    """

    first: Array
    start: Array
    data: Array

    def factor(self, shift: float = 1.0) -> Band:
        factors = band.factor_shifted(self.first, self.start, self.data, shift)
        return Band(self.first, self.start, factors)

    def solve(self, values: Array) -> Array:
        flat = values.T.flatten()
        band.solve(self.first, self.start, self.data, flat)
        return _by_state(flat, values)

    def solve_transposed(self, mass: Array) -> Array:
        flat = mass.T.flatten()
        band.solve_transposed(self.first, self.start, self.data, flat)
        return _by_state(flat, mass)

    def pull_repeatedly(self, values: Array, count: int) -> Array:
        """The values after no pull, one pull, and so on, as ``[pulls, state, knot]``."""
        out = np.empty((count, values.size))
        out[:1] = values.T.ravel()
        band.list_powers(self.first, self.start, self.data, out)
        return out.reshape(count, *values.shape[::-1]).transpose(0, 2, 1)

    def push_repeatedly(self, mass: Array, times: int) -> tuple[Array, Array]:
        """The sum of the masses before each push, and the mass after the last."""
        total, last = band.sum_powers(self.first, self.start, self.data, mass.T.flatten(), times)
        return _by_state(total, mass), _by_state(last, mass)


def _by_state(flat: Array, like: Array) -> Array:
    return np.ascontiguousarray(flat.reshape(like.shape[::-1]).T)
