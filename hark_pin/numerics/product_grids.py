"""Fill the transition operator from any law of motion on a product of grids."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hark_pin._caching import cached_property
from hark_pin._checks import require_memory
from hark_pin._types import Array
from hark_pin.kernels import lottery, product
from hark_pin.numerics.operator import Operator, Spans

FEWER_POINTS = "use fewer grid points, states or shocks"
# With three continuous states, cubics would spread each outcome over 64 knots.
_MOST_CUBIC_AXES = 2


@dataclass(frozen=True, eq=False)
class Space:
    """The grids of the states. The last is the main one, along which knots are numbered first."""

    grids: Mapping[str, Array]
    discrete: frozenset[str] = frozenset()

    @property
    def main(self) -> str:
        return list(self.grids)[-1]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(grid.size for grid in self.grids.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def points(self) -> dict[str, Array]:
        meshes = np.meshgrid(*self.grids.values(), indexing="ij")
        return {name: mesh.ravel() for name, mesh in zip(self.grids, meshes)}

    def find_outside(self, name: str, values: Array, open_top: bool) -> Array:
        """Which values of a state leave its grid. The main one may have an open top."""
        grid = self.grids[name]
        slack = 1e-6 * float(np.diff(grid).max() if grid.size < 3 else grid[2] - grid[0])
        top = np.inf if open_top and name == self.main else grid[-1] + slack
        return (values < grid[0] - slack) | (values > top)

    def with_main(self, knots: Array) -> Space:
        return replace(self, grids={**self.grids, self.main: knots})

    def locate(self, outcomes: Mapping[str, Array], capped: bool) -> tuple[Array, Array]:
        """The lottery along each axis. Unless ``capped``, the main one extends beyond its top."""
        shape = (len(self.grids), *np.broadcast_shapes(*(outcomes[x].shape for x in self.grids)))
        require_memory(36.0 * math.prod(shape), "The transition operator", FEWER_POINTS)
        index, weight = np.empty(shape, dtype=np.int32), np.empty((*shape, 4))
        is_cubic = len(self.grids) - len(self.discrete) <= _MOST_CUBIC_AXES
        one, zero, nothing = np.ones((1, 1)), np.zeros((1, 1)), np.empty((0, 0, 0, 0))
        for axis, (name, grid) in enumerate(self.grids.items()):
            values = np.array(np.broadcast_to(outcomes[name], shape[1:]), float, order="C")
            values, knots = values.reshape(1, -1), grid.astype(float)[None]
            spacing = knots if is_cubic and name not in self.discrete else np.zeros(knots.shape)
            unchanged = (np.zeros(values.shape), one[0], zero, one, zero, nothing, one)
            found = index[axis].reshape(1, 1, 1, -1), weight[axis].reshape(1, 1, 1, -1, 4)
            lottery.locate(values, *unchanged, knots, spacing, capped or name != self.main, *found)
        return index, weight


@dataclass(frozen=True, eq=False)
class Branches:
    """What befalls the households at some points, for each atom of their shocks."""

    prob: Array
    growth: Array  # of permanent income
    outcomes: dict[str, Array]  # [atom, point], or [atom, 1] if the point makes no difference


@dataclass(frozen=True, eq=False)
class Block:
    """The spans from one space to another. Atoms with the same growth are summed already."""

    first: Array  # [layer, point]
    lengths: Array
    growth: Array  # [group]
    data: Array  # [group, entry]

    @classmethod
    def gather(cls, branches: Branches, space: Space, capped: bool) -> Block:
        index, weight = space.locate(branches.outcomes, capped)
        *others, length = space.shape
        strides = np.array([math.prod(others[n + 1 :]) for n in range(len(others))], dtype=np.int64)
        lottery, lines = (index, weight, strides, length), math.prod(others)
        reached = math.prod(int(np.count_nonzero(x, axis=-1).max()) for x in weight[:-1])
        shape = (min(lines, reached * branches.prob.size), index.shape[2])
        require_memory(40.0 * math.prod(shape), "The transition operator", FEWER_POINTS)
        first, end = np.zeros((2, *shape), dtype=np.int64)
        product.measure(*lottery, first, end, np.zeros(lines, dtype=np.int64))
        used = end.any(axis=1)
        first, lengths = first[used], end[used] - first[used]
        # An empty span stands beside the first, so that it widens no band.
        first = np.where(lengths > 0, first, first[0])
        growth, group = np.unique(branches.growth.round(13), return_inverse=True)
        start = np.append(0, lengths.cumsum())
        size = 8.0 * (growth.size + 4) * start[-1]
        require_memory(size, "The transition operator", FEWER_POINTS)
        data, scratch = np.zeros((growth.size, start[-1])), np.zeros(lines, dtype=np.int64)
        product.fill(*lottery, branches.prob, group, first, start, scratch, data)
        return cls(first, lengths, growth, data)

    def weigh(self, power: complex, trend: float) -> Array:
        factor = (self.growth / trend) ** power
        if np.iscomplexobj(factor):  # A mixed product would copy the data as complex numbers.
            return factor.real @ self.data + 1j * (factor.imag @ self.data)
        return factor @ self.data

    def to_sparse(self, power: complex, trend: float, size: int) -> sparse.coo_array:
        """Where a unit of ``p**power`` at each point (column) lands (row)."""
        data, lengths, points = self.weigh(power, trend), self.lengths.ravel(), self.first.shape[1]
        shifts = self.first.ravel() - (lengths.cumsum() - lengths)
        rows = np.arange(data.size) + shifts.repeat(lengths)
        columns = (np.arange(lengths.size) % points).repeat(lengths)
        return sparse.coo_array((data, (rows, columns)), shape=(size, points))


class ProductLottery:
    """One period's blocks, by the exogenous states that are left and entered."""

    def __init__(self, blocks: Mapping[tuple[int, int], Block], states: int, size: int) -> None:
        layers = max(len(block.first) for block in blocks.values())
        first = np.tile(np.arange(size), (states, states, layers, 1))
        lengths = np.zeros(first.shape, dtype=np.int64)
        for pair, block in blocks.items():
            first[pair][: len(block.first)] = block.first
            lengths[pair][: len(block.first)] = block.lengths
        self._blocks = [blocks[pair] for pair in sorted(blocks)]
        self._spans, self._shape = Spans(first, np.append(0, lengths.cumsum())), (states, size)

    def weigh(self, mix: Array, power: complex, trend: float) -> Operator:
        data = np.concatenate([block.weigh(power, trend) for block in self._blocks])
        return Operator(self._spans, data, mix, np.ones(self._shape))
