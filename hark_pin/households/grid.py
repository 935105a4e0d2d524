"""Where the gridpoints of end-of-period assets go."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hark_pin._caching import cached_property
from hark_pin._checks import require_memory
from hark_pin._types import Array
from hark_pin.errors import UnsupportedModelError
from hark_pin.households.demography import Demography
from hark_pin.households.model import Household, Policy

TOLERANCE = 1e-4
# The top is chosen for this many gridpoints, and moves out with more.
_USUAL_COUNT = 100
_LOWEST_TOP, _HIGHEST_TOP = 1e4, 1e8  # in periods' incomes
# The weights in the index of the distances to the limit and, for debtors, to zero.
_AT_LIMIT, _AT_ZERO = 0.5, 0.6
# Gridpoints per unit of the index, where nobody is and where the MPC bends, against the mode's one.
_EMPTY, _BENDING = 0.1, 0.15
_BLUR = 0.35  # in units of the index
_WARP_POINTS = 120
_AT_KINKS = 0.55  # the share of the gridpoints that follow them, in a grid that does
# The most that this may multiply the gridpoints in any place. A banded solve costs nearly its cube.
_MOST_CROWDING = 8.0

_SAME_FLOOR = 1e-11


@dataclass(frozen=True)
class GridRequest:
    """What the user asked for; ``None`` leaves the choice to the model."""

    count: int | None = None
    top: float | None = None
    tolerance: float = TOLERANCE

    def as_tuple(self) -> tuple[int | None, float | None, float]:
        return self.count, self.top, self.tolerance


@dataclass(frozen=True, eq=False)
class Grid:
    """Gridpoints that are even in a smooth index, since cubics need like cells side by side.

    Going up from the borrowing limit, cells are even up to ``edge``, widen slowly up to a
    period's ``income``, and geometrically after that. With debt they narrow again around zero.
    The shape changes continuously with the parameters.
    """

    count: int
    edge: float
    income: float
    top: float
    top_is_given: bool
    lowest_floor: float
    kinked: bool
    warp: tuple[Array, Array] | None = None  # from that index to one that follows the households
    _offsets: dict[float, Array] = field(default_factory=dict, init=False)
    _sizes: dict[int, Grid] = field(default_factory=dict, init=False)

    @classmethod
    def fit(
        cls, household: Household, floors: Array, top_mpc: Array, count: int, top: float | None
    ) -> Grid:
        """The shape that suits a household, before anything is known of its distribution."""
        income, lowest = household.income_scale, min(float(floors.min()), 0.0)
        reach = top or _choose_top(household, top_mpc) + 100.0 * (
            household.birth.assets[-1] - lowest
        )
        edge = min(_measure_edge(household, floors), income)
        return cls(count, edge, income, float(reach), bool(top), lowest, household.debt_spread)

    def resize(self, count: int) -> Grid:
        if count != self.count and count not in self._sizes:
            self._sizes[count] = replace(self, count=count)
        return self._sizes.get(count, self)

    def follow(self, policy: Policy, mass: Array) -> Grid:
        """Move points to where a rough policy's households and wealth are, and its MPC bends."""
        places, position = self._locate(policy)
        wealth = np.abs(mass * policy.assets)
        held = np.abs(mass) / np.abs(mass).sum() + 0.5 * wealth / (wealth.sum() or 1.0)
        crowding = _blur(position, held, places[1])
        bending = _blur(position[..., 2:-1], _measure_bends(policy), places[1])
        # Errors are least with gridpoints in proportion to a low power of what they must resolve.
        density = _EMPTY + np.cbrt(crowding / crowding.max()) + _BENDING * np.sqrt(bending)
        return self._warp_by(places, density)

    def follow_kinks(self, policy: Policy, roughness: Array) -> Grid:
        """Move some gridpoints to where the MPC jumps, as `measure_roughness` finds it.

        The grid stays as it is if they would be too crowded, as when most households are rich.
        """
        plain = replace(self, warp=None)
        places, position = plain._locate(policy)
        usual = np.ones(places.size)
        if self.warp is not None:
            usual = np.gradient(np.interp(places, *self.warp))
        rough = _blur(position[..., 2:-1], roughness, places[1])
        density = (1.0 - _AT_KINKS) * usual / usual.mean() + _AT_KINKS * rough / rough.mean()
        if (density / usual).max() * usual.mean() > _MOST_CROWDING:
            return self
        return plain._warp_by(places, density)

    def _locate(self, policy: Policy) -> tuple[Array, Array]:
        """Even steps in the index, and how many of them lie below each of a policy's gridpoints."""
        floors = np.minimum(policy.assets[..., :1], 0.0)
        top = float(self._calc_index(np.array(self._reach), self.lowest_floor))
        places = _space_evenly(0.0, top, _WARP_POINTS)
        return places, self._calc_index(policy.assets - policy.assets[..., :1], floors) / places[1]

    def _warp_by(self, places: Array, density: Array) -> Grid:
        warped = np.append(0.0, (density[1:] + density[:-1]).cumsum()) * places[1] / 2.0
        far = 100.0
        warp = (
            np.append(places, places[-1] + far),
            np.append(warped, warped[-1] + far * density[-1]),
        )
        return replace(self, warp=warp)

    def place(self, household: Household, floors: Array) -> tuple[Array, Array]:
        """Assets and excess shares as ``[period, state, point]``. The first two are the limit."""
        size = float(self.count) * (100.0 * household.moves[0].prob.size + 80.0 * floors.size)
        require_memory(size, f"A grid of {self.count:,} points", "lower aGridCount")
        assets = np.empty((*floors.shape, self.count))
        excess_share = np.full(assets.shape, household.rich_excess_share)
        for floor in set(floors.ravel().tolist()):
            nodes = floors == floor
            if self.kinked and floor < 0.0 < floor + self._reach:
                assets[nodes], indebted = self._place_around_kink(floor)
                excess_share[nodes, :indebted] = 1.0
            else:
                assets[nodes] = floor + self.get_offsets(floor)
        return assets, excess_share

    def get_offsets(self, floor: float = 0.0) -> Array:
        """The distances of the gridpoints from a limit."""
        if (floor := min(floor, 0.0)) not in self._offsets:
            offsets = np.concatenate([[0.0], self._space(0.0, self._reach, self.count - 1, floor)])
            self._offsets.clear()
            self._offsets[floor] = offsets
        return self._offsets[floor]

    @property
    def _reach(self) -> float:
        """A finer grid also reaches further, so that comparing two shows what the top cuts off."""
        return self.top if self.top_is_given else self.top * self.count / _USUAL_COUNT

    @property
    def _near_zero(self) -> float:
        """The width of the stretch around zero assets in which a debtor's cells narrow."""
        return self.income * (0.1 if self.kinked else 2.0)

    @cached_property
    def _gridpoints_in_debt(self) -> int:
        floor = self.lowest_floor
        at_zero, at_top = self._calc_index(np.array([-floor, self._reach]), floor)
        return min(max(round(at_zero / at_top * self.count), 4), self.count - 4)

    def _place_around_kink(self, floor: float) -> tuple[Array, int]:
        """Two gridpoints are at zero: one reached at the borrowing rate, one at the saving rate."""
        indebted = self._gridpoints_in_debt
        debts = floor + self._space(0.0, -floor, indebted - 1, floor)
        savings = floor + self._space(-floor, self._reach, self.count - indebted, floor)
        return np.concatenate([[floor], debts, savings]), indebted

    def _calc_index(self, distance: Array, floor: Any) -> Array:
        index = _AT_LIMIT * np.log1p(distance / self.edge)
        index += (1.0 - _AT_LIMIT) * np.log1p(distance / self.income)
        if self.lowest_floor < 0.0:
            near = self._near_zero

            def around_zero(assets: Array) -> Array:
                return np.arcsinh(assets / near) - np.arcsinh(assets / (near - floor))

            index += _AT_ZERO * (around_zero(floor + distance) - around_zero(floor))
        return index if self.warp is None else np.interp(index, *self.warp)

    def _space(self, low: float, high: float, count: int, floor: float) -> Array:
        """Distances from ``low`` to ``high`` that are even in the index."""
        logs = self._sample_logs(low, high, floor)
        index = self._calc_index(self.edge * np.expm1(logs), floor)
        wanted = _space_evenly(index[0], index[-1], count)
        # Reading the table again for what was missed removes most of its roughness.
        found = self._calc_index(self.edge * np.expm1(np.interp(wanted, index, logs)), floor)
        distances = self.edge * np.expm1(np.interp(2.0 * wanted - found, index, logs))
        distances[0], distances[-1] = low, high
        return distances

    def _sample_logs(self, low: float, high: float, floor: float) -> Array:
        """The distances, in logs, at which the index is tabulated."""
        first, last = math.log1p(low / self.edge), math.log1p(high / self.edge)
        if floor == 0.0:
            return _space_evenly(first, last, 300)
        # Seen from a deep limit, the stretch around zero is too narrow for even logs to find.
        ends = np.arcsinh((floor + np.array([low, high])) / self._near_zero)
        around_zero = self._near_zero * np.sinh(np.linspace(ends[0], ends[1], 1000)[1:-1]) - floor
        return np.union1d(np.linspace(first, last, 1000), np.log1p(around_zero / self.edge))


def follow_floors(gridpoints: Array, floors: Array, kinked: bool) -> Array:
    """Points ``[..., state, gridpoint]`` move with the limit; at a kink, only those in debt."""
    floors, resting = floors[..., None], gridpoints[..., :1]
    each: dict[str, Any] = {"axis": -2, "keepdims": True}  # Each period moves as a whole.
    has_moved = np.abs(floors - resting).max(**each) > _SAME_FLOOR * np.abs(resting).max(**each)
    if not has_moved.any():
        return gridpoints
    moved = floors + (gridpoints - resting)
    if kinked and (has_debt := has_moved & (np.minimum(floors, resting).min(**each) < 0.0)).any():
        if (crosses := has_debt & (np.maximum(floors, resting) >= 0.0)).any():
            old, new = (np.broadcast_to(x, crosses.shape)[crosses][0] for x in (resting, floors))
            raise UnsupportedModelError(
                f"The borrowing limit moves from {old:g} to {new:g}, which adds or removes the "
                "kink in the interest rate. Keep BoroCnstArt on one side of zero."
            )
        debts = gridpoints / np.where(resting < 0.0, resting, 1.0) * floors
        moved = np.where(has_debt, np.where(gridpoints < 0.0, debts, gridpoints), moved)
    return np.where(has_moved, moved, gridpoints)


def cross_kink(gridpoints: Array, floor: float) -> tuple[Array, Array]:
    """As many gridpoints, and which are in debt, for a kinked rate whose limit has crossed zero."""
    offsets, indebted = gridpoints - gridpoints[0], max(gridpoints.size // 8, 4)
    if floor >= 0.0:
        return floor + offsets, np.zeros(gridpoints.size)
    debts = floor * (1.0 - np.append(0.0, _space_evenly(0.0, 1.0, indebted - 1) ** 2))
    places = _space_evenly(1.0, gridpoints.size - 1.0, gridpoints.size - indebted)
    savings = np.interp(places, np.arange(gridpoints.size), offsets)
    return np.append(debts, savings), 1.0 * (np.arange(gridpoints.size) < indebted)


def _space_evenly(first: float, last: float, count: int) -> Array:
    """numpy's ``linspace``, whose checks take five times as long as this."""
    return first + (last - first) / (count - 1) * np.arange(count)


def _blur(position: Array, amounts: Array, step: float) -> Array:
    """A smooth density of amounts, at points ``step`` apart; ``position`` counts those steps."""
    position = np.minimum(position.ravel(), _WARP_POINTS - 1.5)
    below = position.astype(int)
    upper = amounts.ravel() * (position - below)
    binned = np.bincount(below, amounts.ravel() - upper, _WARP_POINTS)
    binned += np.bincount(below + 1, upper, _WARP_POINTS)
    kernel = np.exp(-0.5 * (np.arange(1 - _WARP_POINTS, _WARP_POINTS) * step / _BLUR) ** 2)
    inside = np.convolve(np.ones(_WARP_POINTS), kernel, "valid")
    return np.convolve(binned, kernel, "valid") / (inside * step)


def _measure_bends(policy: Policy) -> Array:
    """The change in the log of the MPC at each inner gridpoint, per period and state."""
    mpc = np.diff(policy.cons[..., 1:]) / np.maximum(np.diff(policy.cash[..., 1:]), 1e-300)
    return np.abs(np.diff(np.log(mpc.clip(1e-6, 1.0)))) / policy.top_mpc.size


def measure_roughness(policy: Policy, mass: Array) -> Array:
    """At each inner gridpoint, the jumps in the MPC that fall in cells.

    They are weighted by the households there, and are a share of the mean MPC, or of the mean
    propensity to save if that is less. A third difference is near zero on a smooth curve.
    """
    saved, spent = np.diff(policy.assets[..., 1:]), np.diff(policy.cons[..., 1:])
    mpc, held = spent / np.maximum(saved + spent, 1e-300), np.abs(mass)
    # A kink that has its own gridpoints does no harm.
    jumps = np.nan_to_num(np.abs(np.diff(np.where(saved > 0.0, mpc, np.nan), 3)))
    jumps = np.concatenate([jumps[..., :1], jumps, jumps[..., -1:]], axis=-1)
    mean = held[..., :2].sum() + (held[..., 2:] * mpc).sum()
    return jumps * held[..., 2:-1] / max(min(mean, held.sum() - mean), 1e-3 * mean)


def _measure_edge(household: Household, floors: Array) -> float:
    """How close to the limit consumption still bends: about what the worst outcome leaves."""
    # Over a long life a sample of the periods tells as much.
    periods = np.arange(0, len(floors), len(floors) // 16 + 1)
    income = household.income_scale
    stack = household.beliefs.stack
    moves = periods % household.periods
    gross, excess, growth, earned, prob, markov = (x[moves] for x in stack.arrays[:6])
    floor, ahead = floors[periods].max(axis=1)[:, None, None], floors[(periods + 1) % len(floors)]
    excess_share = np.where(household.debt_spread & (floor < 0.0), 1.0, household.rich_excess_share)
    left = (gross[..., None] + excess_share * excess) * floor / growth + earned - ahead[..., None]
    chance = np.maximum(prob * np.abs(markov).sum(axis=1)[..., None] / household.states, 1e-30)
    bend = 0.3 * np.maximum(left, 0.0) + 0.03 * income * chance ** (1.0 / household.crra)
    # A long spell of a tiny income takes households all the way down to it.
    is_lasting = (left > 1e-9 * income) & (markov.diagonal(0, 1, 2)[..., None] * prob > 0.5)
    edge = np.where(is_lasting, np.minimum(bend, left), bend)[prob > 0.0].min()
    return float(max(edge, 1e-7 * (income + 10.0 * np.abs(floors).max())))


def _choose_top(household: Household, top_mpc: Array) -> float:
    """The nearer mean assets are to being infinite, the further out wealth lies."""
    margin = 1.0 - Demography(household, top_mpc[: household.periods]).calc_factor(1.0, 1.0)
    top = 30.0 / max(margin, 1e-9) ** 1.5
    if household.cycles == 0 and household.rates is None:
        top = max(top, 30.0 * 1e5 ** (1.0 / max(_measure_fading(household, top_mpc), 0.5)))
    return household.income_scale * min(max(top, _LOWEST_TOP), _HIGHEST_TOP)


def _measure_fading(household: Household, top_mpc: Array) -> float:
    """The power of the top at which its effect on everyone's consumption fades.

    It is the distance between the two roots of the Euler equation linearised for the very rich,
    who look far up the grid if their MPC is small beside their permanent risk.
    """
    move, mpc = household.beliefs[0], min(float(top_mpc.mean()), 0.5)
    logs = np.log(move.growth / ((1.0 - mpc) * move.gross[:, None]))
    means = (move.prob * logs).sum(axis=1, keepdims=True)
    variance = (move.prob * (logs - means) ** 2).sum() / len(means)
    if variance < 1e-12:
        return math.inf
    return 2.0 * math.sqrt(means.mean() ** 2 + 2.0 * variance * mpc) / variance
