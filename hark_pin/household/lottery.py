"""Where each point lands on each branch of a move, and the operator that this defines."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from hark_pin._checks import require_memory
from hark_pin._types import Array
from hark_pin.household.model import Holdings, Move
from hark_pin.kernels import lottery, spans

_PUSHES_AT_ONCE = 64
_EMPTIEST = 3
_FULLEST_SPARSE = 0.05  # Dense products are about twenty times as quick for each entry.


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
        lottery.locate(
            *sources, *move.budget, move.prob, cash, spacing, capped, new.index, new.weight
        )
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
        if start[-1] < _EMPTIEST * self.weight.size:
            return Spans(first, start)
        # On a fine grid the atoms land far apart, and summing them would mostly add zeros.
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


@dataclass(frozen=True, eq=False)
class Spans:
    """The run of knots that each point reaches, as ``[row, to, layer, point]``, and its storage."""

    first: Array
    start: Array


@dataclass(frozen=True, eq=False)
class Operator:
    """The transition operator, on arrays ``[state, knot]``. Only pulls use ``row_scale``."""

    spans: Spans
    data: Array
    mix: Array
    row_scale: Array

    def pull_repeatedly(self, values: Array, count: int, added: Array | None = None) -> Array:
        """The values after no pull, one pull, and so on, as ``[pulls, state, knot]``.

        ``added[k]`` joins the result of pull ``k + 1``, in the rows whose scale is not zero.
        """
        out = np.zeros((count, *values.shape))
        out[:1] = values
        if added is not None:
            np.divide(added, self.row_scale, out=out[1:], where=self.row_scale != 0.0)
        spans.pull(self.spans.first, self.spans.start, self.data, self.mix, self.row_scale, out)
        return out

    def pull(self, values: Array) -> Array:
        return self.pull_repeatedly(values, 2)[1]

    def pull_each(self, values: Array) -> Array:
        """Pull many ``[..., state, knot]`` at once, as products of matrices."""
        rows, states, _, count = self.spans.first.shape
        columns = values.reshape(-1, states, values.shape[-1])
        out = np.zeros((len(columns), len(self.mix), count))
        for (row, to), block in zip(np.ndindex(rows, states), self._blocks):
            sources = slice(None) if rows == 1 else slice(row, row + 1)
            out[:, sources] += self.mix[sources, to, None] * (block @ columns[:, to].T).T[:, None]
        return (out * self.row_scale).reshape(*values.shape[:-2], len(self.mix), count)

    @cached_property
    def _blocks(self) -> list[Array | sparse.csr_array]:
        """For each ``[row, to]``, the matrix from points to knots, with its layers summed."""
        layers, count = self.spans.first.shape[2:]
        start, size = self.spans.start, layers * count
        lengths = np.diff(start)
        knots = np.arange(start[-1]) + np.repeat(self.spans.first.ravel() - start[:-1], lengths)
        points = np.repeat(np.arange(lengths.size) % count, lengths)
        blocks = []
        for entries in map(slice, start[:-1:size], start[size::size]):
            places = points[entries], knots[entries]
            block = sparse.coo_array((self.data[entries], places), (count, count))
            is_dense = block.nnz > _FULLEST_SPARSE * count**2
            blocks.append(block.toarray() if is_dense else block.tocsr())
        return blocks

    def push(self, mass: Array) -> Array:
        return self.list_pushes(mass, 1)[1]

    def push_repeatedly(self, mass: Array, times: int) -> tuple[Array, Array]:
        """The sum of the masses before each push, and the mass after the last."""
        total = np.zeros_like(mass)
        for done in range(0, times, _PUSHES_AT_ONCE):
            masses = self.list_pushes(mass, min(_PUSHES_AT_ONCE, times - done))
            total, mass = total + masses[:-1].sum(axis=0), masses[-1]
        return total, mass

    def list_pushes(self, mass: Array, times: int) -> Array:
        out = np.zeros((times + 1, *mass.shape), dtype=self.data.dtype)
        out[0] = mass
        spans.push(self.spans.first, self.spans.start, self.data, self.mix, out)
        return out
