"""Fill the transition operator from a table of where one step leads, on a product of grids."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hark_pin._caching import cached_property
from hark_pin._checks import require_memory
from hark_pin._types import Array
from hark_pin.kernels import product
from hark_pin.numerics.cubics import follow_top
from hark_pin.numerics.operator import EMPTIEST, Operator, Spans

FEWER_POINTS = "use fewer grid points, states or shocks"
# With three continuous states, cubics would spread each outcome over 64 gridpoints.
_MOST_CUBIC_AXES = 2


@dataclass(frozen=True, eq=False)
class Space:
    """The grids of the states. Points are numbered along the main one first.

    Its ``gridpoints`` are ``[period, exogenous state, gridpoint]``, and indexing drops the first
    axis.
    """

    main: str
    gridpoints: Array
    others: Mapping[str, Array] = field(default_factory=dict)
    discrete: frozenset[str] = frozenset()
    amounts: frozenset[str] = frozenset()  # the others that are in the units of the main one

    def __getitem__(self, entry: Any) -> Space:
        return self.with_gridpoints(self.gridpoints[entry])

    def with_gridpoints(self, gridpoints: Array) -> Space:
        return Space(self.main, gridpoints, self.others, self.discrete, self.amounts)

    @property
    def grids(self) -> dict[str, Array]:
        return {**self.others, self.main: self.gridpoints}

    @property
    def shape(self) -> tuple[int, ...]:
        return *map(len, self.others.values()), self.gridpoints.shape[-1]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def points(self) -> dict[str, Array]:
        """Each state at ``[..., point]``."""
        if not self.others:
            return {self.main: self.gridpoints}
        *others, _ = np.meshgrid(*self.others.values(), np.empty(self.shape[-1]), indexing="ij")
        main = np.tile(self.gridpoints, self.size // self.shape[-1])
        found = {
            name: np.broadcast_to(x.ravel(), main.shape) for name, x in zip(self.others, others)
        }
        return found | {self.main: main}

    def find_outside(self, name: str, values: Array, open_top: bool) -> Array:
        """Which ``values[..., atom, point]`` leave their grid. The main may have an open top."""
        grid = self.grids[name][..., None, :]
        slack = 1e-6 * np.ptp(grid[..., :3], axis=-1, keepdims=True)
        top = np.inf if open_top and name == self.main else grid[..., -1:] + slack
        return (values < grid[..., :1] - slack) | (values > top)

    def list_assets(self, periods: Array) -> Array:
        return self.points[self.main][periods]

    def scale(self, factor: float) -> Space:
        others = {
            name: factor * x if name in self.amounts else x for name, x in self.others.items()
        }
        return replace(self, gridpoints=factor * self.gridpoints, others=others)


class Routes(NamedTuple):
    """Pairs of an exogenous state that is left and one that is entered.

    If they are ``shared``, all that are left have the same points and outcomes, and one stands for
    them all.
    """

    rows: Array
    to: Array
    shared: bool = False

    @classmethod
    def of(cls, markov: Array, shared: bool) -> Routes:
        rows, to = np.nonzero(markov.any(axis=0, keepdims=True) if shared else markov)
        return cls(rows.copy(), to.copy(), shared)

    def weigh(self, chances: Array) -> Array:
        """From ``[from, to]`` to ``[route, from]``."""
        by_route = chances.T[self.to]
        return by_route if self.shared else by_route * np.eye(len(chances))[self.rows]


@dataclass(frozen=True, eq=False)
class Branches:
    """What befalls the households at some points, on each route and for each atom of its shocks."""

    routes: Routes
    points: Mapping[str, Array]  # [route, point]
    prob: Array  # [route, atom]
    growth: Array  # of permanent income
    outcomes: dict[str, Array]  # [route, atom, point], with one column if the point does not matter

    def pick(self, route: int) -> Branches:
        own, (rows, to, shared) = slice(route, route + 1), self.routes
        points, outcomes = ({x: y[own] for x, y in z.items()} for z in (self.points, self.outcomes))
        routes = Routes(rows[own], to[own], shared)
        return Branches(routes, points, self.prob[own], self.growth[own], outcomes)

    def weigh_atoms(self, power: complex | Array, trend: float = 1.0) -> Array:
        return self.prob * (self.growth / trend) ** power

    def average(self, values: Array, factor: Array, chances: Array) -> Array:
        """From ``[route, atom, point]`` to ``[from, point]``, by ``chances[from, to]``."""
        out = np.zeros((len(chances), values.shape[2]))
        product.average(values, factor, np.ascontiguousarray(self.routes.weigh(chances)), out)
        return out


class ProductLottery:
    """Where some branches land in the space of the next period.

    Unless it is ``capped``, the main axis goes on beyond its top, and keeps the mean there of its
    state to a ``degree``. If it is ``lenient``, it has cubics across uneven cells too, as
    `interpolate` has.
    """

    def __init__(
        self,
        branches: Branches,
        space: Space,
        capped: bool,
        degree: float = 1.0,
        lenient: bool = False,
    ) -> None:
        self.routes, self.prob, self.growth = branches.routes, branches.prob, branches.growth
        self.states, (*others, length), grids = len(space.gridpoints), space.shape, space.grids
        self.size, landings = length * math.prod(others), [branches.outcomes[x] for x in grids]
        shape = (len(landings), *branches.prob.shape, max(x.shape[2] for x in landings))
        require_memory(36.0 * math.prod(shape), "The transition operator", FEWER_POINTS)
        self.index, self.weight = np.empty(shape, dtype=np.int32), np.empty((*shape, 4))
        is_cubic, to = len(landings) - len(space.discrete) <= _MOST_CUBIC_AXES, self.routes.to
        for axis, (name, values) in enumerate(zip(grids, landings)):
            gridpoints = np.empty((self.states, grids[name].shape[-1]))
            gridpoints[:], is_smooth = grids[name], is_cubic and name not in space.discrete
            spacing = (
                np.arange(gridpoints.size, dtype=float).reshape(gridpoints.shape)
                if lenient
                else gridpoints
            )
            values = values if values.shape == shape[1:] else values.repeat(shape[3], axis=2)
            grid = (
                gridpoints,
                spacing if is_smooth else 0.0 * gridpoints,
                capped or name != space.main,
            )
            found = self.index[axis], self.weight[axis]
            product.locate_on_axis(np.ascontiguousarray(values, float), to, *grid, *found)
        for route in range(0 if capped or degree == 1.0 else to.size):
            follow_top(self.weight[-1, route], values[route], gridpoints[to[route]], degree)
        strides = np.array([math.prod(others[n + 1 :]) for n in range(len(others))], dtype=np.int64)
        self._arrays = self.index, self.weight, strides, length, self.size

    def push(self, factor: Array, masses: Array) -> Array:
        """From ``masses[n, route, point] * factor[route, atom]`` to ``[n, to, gridpoint]``."""
        out = np.zeros((len(masses), self.states, self.size))
        arrays = (np.ascontiguousarray(x) for x in (factor, masses))
        product.spread(self._arrays, self.routes.to, *arrays, out)
        return out

    def interpolate(self, values: Array) -> Array:
        """From ``[to, gridpoint]`` to ``[route, atom, point]``."""
        out = np.empty(self.index.shape[1:])
        product.gather(self._arrays, self.routes.to, np.ascontiguousarray(values), out)
        return out

    def to_sparse(self) -> sparse.csr_array:
        """With a row for each outcome, and a column for each ``[to, gridpoint]``."""
        strides, length = self._arrays[2:4]
        columns = self.size * self.routes.to[:, None, None, None]
        entries = np.ones((1, 1, 1, 1))
        for index, weight, stride in zip(self.index, self.weight, [*(length * strides), 1]):
            reached = stride * (index[..., None] + np.arange(4))
            columns = (columns[..., None] + reached[..., None, :]).reshape(*index.shape, -1)
            entries = (entries[..., None] * weight[..., None, :]).reshape(columns.shape)
        starts, size = np.arange(0, entries.size + 1, entries.shape[-1]), self.states * self.size
        places = np.minimum(columns.ravel(), size - 1)  # A short grid has weights of zero beyond.
        return sparse.csr_array((entries.ravel(), places, starts), shape=(starts.size - 1, size))

    def weigh(self, markov: Array, power: complex, trend: float) -> Operator:
        """It moves ``p**power``, if its points are as many as its gridpoints."""
        if self._is_layered:
            factors = self.prob * (self.growth / trend) ** power
            return self.weigh_each(
                markov, factors[:, None, None, :, None], np.ones((len(markov), self.size))
            )
        spans, growth, data = self._by_growth
        factors = (growth / trend) ** power
        if len(factors) == 1:
            weights = _multiply(factors[0], data)
        else:
            ends = spans.start[:: math.prod(spans.first.shape[2:])][self._list_places(1)]
            weights = np.concatenate(
                list(map(_multiply, factors, np.split(data, ends[1:], axis=1)))
            )
        return Operator(spans, weights, markov, np.ones((len(markov), self.size)))

    def weigh_each(self, markov: Array, scales: Array, row_scale: Array) -> Operator:
        """The operator on several functions at once, with a scale for each outcome.

        ``scales`` is ``[route, k, l, atom, point]``: it pulls function ``l`` into function ``k``.
        The operator's states run by exogenous state, and then by function.
        """
        count, flat = scales.shape[1], scales.reshape(-1, *scales.shape[3:])
        spans, data = self._fill(count, np.zeros(flat.shape[:2], dtype=np.int64), 1, flat)
        markov = markov if count == 1 else markov.repeat(count, axis=0).repeat(count, axis=1)
        return Operator(spans, data[0], markov, row_scale)

    @cached_property
    def _by_growth(self) -> tuple[Spans, Array, Array]:
        """Atoms with the same growth are summed once, for all powers."""
        growth = self.growth.round(13)
        rows = growth[:1] if (growth == growth[0]).all() else growth
        found = [sorted(set(row)) for row in rows.tolist()]
        width, groups = max(map(len, found)), np.empty(growth.shape, dtype=np.int64)
        distinct = np.array([x + x[-1:] * (width - len(x)) for x in found])
        groups[:] = list(map(np.searchsorted, distinct, rows))
        spans, data = self._fill(1, groups, width, self.prob[..., None].copy())
        return spans, distinct, data

    def _list_places(self, count: int) -> Array:
        """The position of each route and pair of functions among an operator's blocks."""
        pair = np.arange(count)
        rows, to = (count * x[:, None] + pair for x in self.routes[:2])
        return (rows[:, :, None] * count * self.states + to[:, None]).ravel()

    def _fill(self, count: int, groups: Array, width: int, scales: Array) -> tuple[Spans, Array]:
        """For so many functions, with the atoms in so wide a set of groups."""
        first, lengths = self._outline
        routes = places = np.arange(len(first))
        shape = (count * (1 if self.routes.shared else self.states), count * self.states)
        if count > 1 or len(first) < math.prod(shape):
            routes, places = routes.repeat(count**2), self._list_places(count)
            # A block that no route fills has empty spans on the diagonal, which widen no band.
            every = np.zeros((2, math.prod(shape), *first.shape[1:]), dtype=np.int64)
            every[0] = np.arange(first.shape[2])
            every[0, places], every[1, places] = first[routes], lengths[routes]
            first, lengths = every
        start = np.zeros(lengths.size + 1, dtype=np.int64)
        lengths.cumsum(out=start[1:])
        require_memory(8.0 * (width + 4) * start[-1], "The transition operator", FEWER_POINTS)
        spans = Spans(first.reshape(*shape, *first.shape[1:]), start)
        if self._is_layered:
            return spans, (self.weight[0, routes] * scales[..., None])[places.argsort()].reshape(
                1, -1
            )
        data = np.zeros((width, start[-1]))
        product.fill_spans(self._arrays, (routes, places, groups, scales), first, start, data)
        return spans, data

    @property
    def _is_layered(self) -> bool:
        """Whether each atom has a span of its own."""
        return len(self.index) == 1 and self._outline[0].shape[1] > 1

    @cached_property
    def _outline(self) -> tuple[Array, Array]:
        """The first gridpoint and the length of each span, as ``[route, layer, point]``."""
        (routes, atoms, points), lines = self.index.shape[1:], self.size // self._arrays[3]
        reached = math.prod(int(np.count_nonzero(x, axis=-1).max()) for x in self.weight[:-1])
        shape = (routes, min(lines, reached * atoms), points)
        require_memory(40.0 * math.prod(shape), "The transition operator", FEWER_POINTS)
        first, end = np.zeros((2, *shape), dtype=np.int64)
        product.measure_lines(*self._arrays[:4], first, end, np.zeros(lines, dtype=np.int64))
        if lines == 1 and (end - first).sum() > EMPTIEST * self.weight.size:
            return self.index[0].astype(np.int64), np.full(self.index.shape[1:], 4)
        if shape[1] == 1:
            return first, end - first
        used = end.any(axis=(0, 2))
        first, lengths = first[:, used], end[:, used] - first[:, used]
        first = np.where(lengths > 0, first, first[:, :1])  # An empty span then widens no band.
        return np.ascontiguousarray(first), lengths


def _multiply(factor: Array, data: Array) -> Array:
    if np.iscomplexobj(factor):  # A mixed product would copy the data as complex numbers.
        return factor.real @ data + 1j * (factor.imag @ data)
    return factor @ data
