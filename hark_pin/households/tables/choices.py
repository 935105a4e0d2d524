"""Steps that make choices: what they do with extra cash, and at the dates of a path."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from hark_pin._types import Array
from hark_pin.households.behaviour import EMPLOYMENT, Arrival, WeightedDistribution
from hark_pin.households.dates import TOTALS, CashResponse, DiscreteBehaviour, Group, Snapshot
from hark_pin.households.demography import Demography
from hark_pin.households.grid import follow_floors
from hark_pin.households.model import Household
from hark_pin.households.moves import Move
from hark_pin.households.tables.at_rest import TableArrival, TableBehaviour
from hark_pin.households.tables.steps import BELOW_FLOOR, FAILED, SHORTFALL, Steps, take_from
from hark_pin.households.utility import LifeSum, Points, Prospects, Utility
from hark_pin.numerics.product_grids import Branches, ProductLottery, Space


class ChoiceBehaviour(TableBehaviour, DiscreteBehaviour):
    """At a date of a path, ``resting`` is the steady state's behaviour.

    The steps into the ``unchanged`` periods are then the same as its own.
    """

    resting: ChoiceBehaviour | None = None
    unchanged: Collection[int] = ()

    def at_date(self, steps: Steps, space: Space, unchanged: Collection[int]) -> ChoiceBehaviour:
        dated = ChoiceBehaviour(self.demography, steps, space)
        dated.resting, dated.unchanged = self, unchanged
        return dated

    @property
    def knows_value(self) -> bool:
        return self.steps.knows_value

    def get_points(self) -> Space:
        return self.space

    def sum_propensities(
        self,
        dists: Sequence[WeightedDistribution],
        mask: Array,
        functions: Callable[[Array], Array],
    ) -> tuple[Array, Array]:
        gridpoints = self.space.gridpoints
        gridpoints = np.concatenate([gridpoints[..., :1], gridpoints], -1)  # a cell for the limit
        cells, is_cut = (len(EMPLOYMENT), gridpoints.shape[-1]), self.steps.is_compiled
        sums = np.zeros((len(dists), len(functions(np.ones(1))), *mask.shape, *cells))
        for entered in self.iterate_intervals(mask) if is_cut else self.iterate_arrivals(mask):
            arrival, node = cast(TableArrival, entered), (entered.period, entered.state)
            employed = self.steps.mark_employed(self._get_period(arrival.left), arrival.branches)
            groups = self.household.get_move(arrival.left).label_employment(employed[0])
            assets = arrival.evaluate("aNrm")
            assets = (assets[:, 1:] + assets[:, :-1]) / 2.0 if is_cut else assets
            cell = gridpoints[node][1:].searchsorted(assets - BELOW_FLOOR)
            places = (groups * cells[1] + cell.clip(max=cells[1] - 1)).ravel()
            values = functions(arrival.calc_mpc() if is_cut else arrival.evaluate("MPC"))
            for dist, by_function in zip(dists, sums):
                mass = np.outer(*arrival.weigh(dist))
                for value, out in zip(values, by_function):
                    weights = (mass * np.where(mass != 0.0, value, 0.0)).ravel()
                    out[node] += np.bincount(places, weights, math.prod(cells)).reshape(cells)
        return gridpoints, sums

    # Extra cash

    def start_from(self, resting: ChoiceBehaviour, demography: Demography) -> ChoiceBehaviour:
        return ChoiceBehaviour(demography, self.steps, resting.space)

    def iterate_recipients(self) -> Iterator[Arrival]:
        return self.iterate_arrivals(np.ones(self.shape[:2], dtype=bool))

    def add_cash(self, arrival: TableArrival, sizes: Array, masses: Array) -> CashResponse:
        space, moved = self.space[arrival.period % self.shape[0]], np.zeros(self.shape[2])
        sums = np.zeros(3)
        for size, mass in zip([0.0, *sizes.tolist()], [-masses.sum(axis=0), *masses]):
            if not mass.any():
                continue
            paid = arrival.behaviour.add_extra_cash(arrival.left, arrival.branches, size)
            landed = ProductLottery(paid, space, capped=False).to_sparse().T @ mass.ravel()
            moved += landed.reshape(self.shape[1:])[arrival.state]
            short = self._measure_gap(paid.outcomes, abs(size))
            sums += [
                (mass * x).sum() for x in (paid.outcomes["cNrm"], paid.outcomes["aNrm"], short)
            ]
        return CashResponse(moved, *sums)

    def _measure_gap(self, outcomes: Mapping[str, Array], unit: float) -> Any:
        """What households lack to stay above their limit: a ``unit``, if the step has failed."""
        return outcomes[SHORTFALL] if SHORTFALL in outcomes else unit * outcomes.get(FAILED, 0.0)

    # Dates

    def _step(self, left: int | None, move: Move, source: Any) -> tuple[Branches, bool]:
        """From a period's space; and whether the branches are the steady state's."""
        resting = self.resting or self
        is_same = resting is self or self.household.get_next_period(left) in self.unchanged
        if is_same and _is_same_space(source, resting._get_sources(left)):
            branches = resting.get_branches(left)
            if np.isclose(branches.routes.weigh(move.markov).sum(), move.markov.sum()):
                return branches, True
        return take_from(self.steps, left, move.markov, source), False

    def _locate(
        self, left: int | None, branches: Branches, is_known: bool, space: Space
    ) -> ProductLottery:
        resting, entered = self.resting or self, self.household.get_next_period(left)
        if is_known and _is_same_space(space[entered], resting.space[entered]):
            return resting.for_degree(1.0).get_lottery(left)
        return ProductLottery(branches, space[entered], capped=False)

    def expect(self, period: int, output: str) -> Array:
        return self.expect_variable(period, self.get_variable(output))

    def get_variable(self, output: str) -> str | None:
        return None if output == "P" else self.aggregated.get(output, output)

    def expect_utility(
        self,
        dated: Household,
        sources: Points | None,
        periods: Array,
        later: Prospects,
        counts: bool,
    ) -> Array:
        utility, found = Utility(1.0 - dated.crra), dict[int, Array]()
        for period in np.unique(periods).tolist():
            left = None if sources is None else period
            source = self.get_newborns(dated.birth)[0] if sources is None else sources[period]
            branches, is_known = self._step(left, move := dated.get_move(left), source)
            lottery = self._locate(left, branches, is_known, cast(Space, later.points))
            whole = self.steps.calc_value(left, branches, utility) if counts else None
            now = self.steps.calc_utility(left, branches, utility) if counts else 0.0
            for n in np.flatnonzero(periods == period).tolist():
                length = later.periods[n, branches.routes.to, None, None]
                if (value := whole) is None:
                    ahead = utility(lottery.interpolate(later.levels[n]).clip(0.0))
                    value = now + length * np.where(length > 0.0, ahead, 0.0)
                life = utility.scale(LifeSum(value, counts + length), branches.growth[..., None])
                found[n] = branches.average(life.value, branches.prob, move.markov)
        return np.array([found[n] for n in range(len(periods))])

    def calc_resources(self, dated: Household, before: Snapshot) -> float:
        if "bNrm" not in self.degrees:
            return 0.0
        flows = map(self._take_steps, self.list_groups(dated, before)[1])
        return sum(flow.add_up(flow.branches.outcomes["bNrm"]) for flow in flows)

    def advance(
        self, dated: Household, before: Snapshot, outputs: Sequence[str]
    ) -> tuple[Snapshot, dict[str, float]]:
        heads, groups = self.list_groups(dated, before)
        flows, mass = list(map(self._take_steps, groups)), np.zeros((len(heads), *self.shape[1:]))
        space, totals = self._lower_floors(flows), dict.fromkeys([*TOTALS, *outputs], 0.0)
        for flow in flows:
            left, outcomes = flow.group.period, flow.branches.outcomes
            lottery = self._locate(left, flow.branches, flow.is_known, space)
            mass[flow.group.ages] += lottery.push(flow.factor, flow.leaving)
            for name in dict.fromkeys(("C", "A", "Y", *outputs)):
                totals[name] += flow.add_up(outcomes[self.get_variable(name) or ""])
            if SHORTFALL in outcomes or FAILED in outcomes:
                totals["gap"] += flow.add_up(
                    self._measure_gap(outcomes, self.household.income_scale)
                )
            if space.others or not self.steps.is_compiled:
                entered = space[self.household.get_next_period(left), flow.branches.routes.to]
                outside = [entered.find_outside(x, outcomes[x], True) for x in space.grids]
                totals["outside"] += flow.add_up(np.any(outside, axis=0))
        totals |= {"P": mass.sum(), "retired": self.add_up_pay(dated, before)[1]}
        return Snapshot(space, mass, heads, before.births), totals

    def _take_steps(self, group: Group) -> _Flow:
        branches, is_known = self._step(group.period, group.move, group.sources)
        leaving = branches.routes.weigh(group.chances) @ group.leaving
        factor = branches.weigh_atoms(1.0, self.demography.trend)
        return _Flow(group, branches, is_known, factor, leaving)

    def _lower_floors(self, flows: Sequence[_Flow]) -> Space:
        """On a path, steps of an agent's own may take the poorest below where they have been."""
        gridpoints = self.space.gridpoints
        for flow in flows if self.resting and not self.steps.is_compiled else ():
            entered = self.household.get_next_period(flow.group.period)
            poorest = flow.branches.outcomes["aNrm"][..., :: gridpoints.shape[-1]].min(axis=(1, 2))
            floors = gridpoints[entered, :, 0].copy()
            np.minimum.at(floors, flow.branches.routes.to, poorest)
            if (floors < gridpoints[entered, :, 0] - BELOW_FLOOR).any():
                gridpoints = gridpoints.copy()
                gridpoints[entered] = follow_floors(
                    gridpoints[entered], floors, self.household.debt_spread
                )
        return (
            self.space
            if gridpoints is self.space.gridpoints
            else self.space.with_gridpoints(gridpoints)
        )


class _Flow(NamedTuple):
    """A group of households, as they take their steps at a date."""

    group: Group
    branches: Branches
    is_known: bool  # whether those are the steady state's
    factor: Array  # [route, atom]
    leaving: Array  # [age, route, point]

    def add_up(self, values: Array) -> float:
        return float(((self.factor[:, None] @ values)[:, 0] * self.leaving.sum(axis=0)).sum())


def _is_same_space(one: Space | None, other: Space | None) -> bool:
    if one is None or other is None:
        return one is other
    return all(map(np.array_equal, one.grids.values(), other.grids.values()))
