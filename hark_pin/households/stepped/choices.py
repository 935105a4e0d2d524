"""Steps that make choices: what they do with extra cash, and at the dates of a path."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hark_pin._types import Array
from hark_pin.households.dates import (
    TOTALS,
    CashResponse,
    DiscreteMovement,
    Group,
    Points,
    Snapshot,
)
from hark_pin.households.demography import Demography
from hark_pin.households.grid import follow_floors
from hark_pin.households.model import Birth, Household
from hark_pin.households.movement import EMPLOYMENT, Arrival, Law, Movement
from hark_pin.households.stepped.movement import (
    FAILED,
    Motion,
    Route,
    SteppedArrival,
    SteppedMovement,
)
from hark_pin.households.utility import Prospects, Utility
from hark_pin.numerics.product_grids import Block, Branches, Space

BUNDLE = "_bundle"  # the outcome that utility is CRRA in, if that is not consumption
_TINY_CASH = 1e-5  # in periods' incomes
BELOW_FLOOR = 1e-8  # Rounding takes nobody further.


class Spaces(tuple[Sequence[Space], ...]):
    """The `Points` of own steps: a space for each period and exogenous state."""

    def list_assets(self, periods: Array) -> Array:
        return np.array([[x.points[x.main] for x in self[period]] for period in periods])

    def scale(self, factor: float) -> Spaces:
        return Spaces([x.with_main(factor * x.grids[x.main]) for x in row] for row in self)


class ChoiceMovement(SteppedMovement, DiscreteMovement):
    """At a date of a path, ``resting`` is the steady state's movement.

    The steps into the ``unchanged`` periods are then the same as its own.
    """

    resting: ChoiceMovement | None = None
    unchanged: Collection[int] = ()
    _is_for_welfare = False

    def __init__(self, demography: Demography, motion: Motion) -> None:
        super().__init__(demography, motion)
        self._matrices: dict[tuple[Any, ...], sparse.csr_array] = {}

    def at_date(self, motion: Motion, unchanged: Collection[int]) -> ChoiceMovement:
        dated = ChoiceMovement(self.demography, motion)
        dated.resting, dated.unchanged = self, unchanged
        return dated

    def for_welfare(self) -> Movement:
        twin = copy(self)
        twin._is_for_welfare = True
        return twin

    def get_outcome(self, route: Route, branches: Branches, variable: str) -> Array:
        outcomes = branches.outcomes
        if variable == "MPC" and variable not in outcomes:
            extra = _TINY_CASH * self.household.income_scale
            return (self.get_branches(route, extra).outcomes["cNrm"] - outcomes["cNrm"]) / extra
        if variable != "cNrm" or not self._is_for_welfare:
            return outcomes[variable]
        return self._get_bundle(branches)

    def _get_bundle(self, branches: Branches) -> Array:
        bundle = branches.outcomes.get(BUNDLE, branches.outcomes["cNrm"])
        # Nobody stays at a limit from which they may starve, but the poorest are counted there.
        starves = (bundle <= 0.0) & (np.arange(bundle.shape[1]) % self.space.shape[-1] == 0)
        return np.where(starves, np.roll(bundle, -1, axis=1), bundle)

    def sum_propensities(
        self, laws: Sequence[Law], mask: Array, functions: Callable[[Array], Array]
    ) -> tuple[Array, Array]:
        knots = self.fold(laws[0].mass)[0]
        knots = np.concatenate([knots[..., :1], knots], axis=-1)  # The first cell is the limit.
        cells = (len(EMPLOYMENT), knots.shape[-1])
        sums = np.zeros((len(laws), len(functions(np.ones(1))), *mask.shape, *cells))
        for arrival in self.iterate_arrivals(mask):
            node, move = (arrival.period, arrival.state), self.household.get_move(arrival.route[0])
            benefits = move.income[arrival.state][~move.employed[arrival.state]]
            kept = (1.0 - self.household.splurge) * arrival.evaluate("TranShk")
            groups = move.label_employment(~np.isin(kept, benefits))
            cell = knots[node][1:].searchsorted(arrival.evaluate("aNrm") - BELOW_FLOOR)
            places = (groups * cells[1] + cell.clip(max=cells[1] - 1)).ravel()
            values = functions(arrival.evaluate("MPC"))
            for law, by_function in zip(laws, sums):
                mass = np.outer(*arrival.weigh(law))
                for value, out in zip(values, by_function):
                    weights = (mass * np.where(mass != 0.0, value, 0.0)).ravel()
                    out[node] += np.bincount(places, weights, math.prod(cells)).reshape(cells)
        return knots, sums

    def start_from(self, resting: ChoiceMovement, demography: Demography) -> ChoiceMovement:
        return ChoiceMovement(demography, replace(self.motion, spaces=resting.motion.spaces))

    def iterate_recipients(self) -> Iterator[Arrival]:
        return self.iterate_arrivals(self._everyone)

    def add_cash(self, arrival: SteppedArrival, sizes: Array, masses: Array) -> CashResponse:
        space, total = (
            self.motion.spaces[arrival.period % self.shape[0]][arrival.state],
            masses.sum(axis=0),
        )
        moved, sums, unpaid = np.zeros(space.size), np.zeros(2), 0.0
        for size, mass in zip([0.0, *sizes.tolist()], [-total, *masses]):
            if not mass.any():
                continue
            outcomes = arrival.movement.get_branches(arrival.route, size).outcomes
            moved += self._locate_each(outcomes, space) @ mass.ravel()
            sums += [(mass * outcomes[x]).sum() for x in ("cNrm", "aNrm")]
            unpaid += abs(size * (mass * outcomes.get(FAILED, 0.0)).sum())
        return CashResponse(moved, sums[0], sums[1], unpaid)

    def _locate_each(self, outcomes: Mapping[str, Array], space: Space) -> sparse.coo_array:
        """With a column for each atom at each point."""
        flat = {x: outcomes[x].reshape(1, -1) for x in space.grids}
        return self._make_matrix(Branches(np.ones(1), np.ones(1), flat), space, trend=1.0)

    def expect_utility(
        self,
        dated: Household,
        sources: Points | None,
        periods: Array,
        later: Prospects,
        counts: bool,
    ) -> Array:
        utility, size = Utility(1.0 - dated.crra), 1 if sources is None else sources[0][0].size
        out = np.zeros((len(periods), 1 if sources is None else dated.states, size))
        for left in np.unique(periods).tolist():
            period, entries = None if sources is None else left, np.flatnonzero(periods == left)
            mix, spaces = dated.get_move(period).mix, later.points[dated.get_next_period(period)]
            for row, to in np.argwhere(mix).tolist():
                route = period, row, to
                branches, is_known = self._step(route, sources and sources[left][row])
                growth, prob = branches.growth[:, None], mix[row, to] * branches.prob
                if counts:
                    cons = self._get_bundle(branches).clip(0.0)
                    out[entries, row] += prob @ utility(growth * cons)
                landings = self._get_landings(route, branches, is_known, spaces[to])
                for n in entries[later.periods[entries, to] > 0.0].tolist():
                    levels = (landings @ later.levels[n, to]).reshape(prob.size, -1)
                    out[n, row] += later.periods[n, to] * prob @ utility(growth * levels.clip(0.0))
        return out

    def _get_landings(
        self, route: Route, branches: Branches, is_known: bool, space: Space
    ) -> sparse.csr_array:
        known = self._get_store(route, is_known, space)
        if (key := (*route, "by atom")) not in known:
            known[key] = self._locate_each(branches.outcomes, space).T.tocsr()
        return known[key]

    def get_points(self) -> Spaces:
        return Spaces(self.motion.spaces)

    def get_newborns(self, birth: Birth) -> tuple[None, Array]:
        return None, np.ones(1)

    def expect(self, period: int, output: str) -> Array:
        return self.expect_variable(period, self._get_variable(output))

    def calc_resources(self, dated: Household, before: Snapshot) -> float:
        if "bNrm" not in self.degrees:
            return 0.0
        flows = self._take_steps(self.list_groups(dated, before)[1])
        return sum(self._add_up(x, x.branches.outcomes["bNrm"]) for x in flows)

    def advance(
        self, dated: Household, before: Snapshot, outputs: Sequence[str]
    ) -> tuple[Snapshot, dict[str, float]]:
        heads, groups = self.list_groups(dated, before)
        flows, mass = list(self._take_steps(groups)), np.zeros((len(heads), *self.shape[1:]))
        spaces, totals = self._lower_floors(flows), dict.fromkeys([*TOTALS, *outputs], 0.0)
        for flow in flows:
            period, to = self.household.get_next_period(flow.route[0]), flow.route[2]
            space, outcomes = spaces[period][to], flow.branches.outcomes
            mass[flow.ages, to] += (self._get_matrix(flow, space) @ flow.mass.T).T
            values = {x: outcomes[self._get_variable(x) or ""] for x in ("C", "A", "L", *outputs)}
            outside = [space.find_outside(x, outcomes[x], open_top=True) for x in space.grids]
            values["outside"] = np.any(outside, axis=0)
            if FAILED in outcomes:
                values["gap"] = self.household.income_scale * outcomes[FAILED]
            for name, x in values.items():
                totals[name] += self._add_up(flow, x)
        totals |= {"P": mass.sum(), "retired": self.add_up_pay(dated, before)[1]}
        return Snapshot(Spaces(spaces), mass, heads, before.births), totals

    def _get_variable(self, output: str) -> str | None:
        return None if output == "P" else self.aggregated.get(output, output)

    def _add_up(self, flow: _Flow, values: Array) -> float:
        atoms = flow.branches.prob * flow.branches.growth / self.demography.trend
        return float((atoms @ values * flow.mass.sum(axis=0)).sum())

    def _take_steps(self, groups: Sequence[Group]) -> Iterator[_Flow]:
        for group in groups:
            for row, to in np.argwhere(group.chances).tolist():
                route, source = (group.period, row, to), group.sources and group.sources[row]
                mass = group.chances[row, to] * group.leaving[:, row]
                yield _Flow(route, group.ages, mass, *self._step(route, source))

    def _step(self, route: Route, source: Any) -> tuple[Branches, bool]:
        """From a space, unless it is birth; and whether the branches are the steady state's."""
        resting, (period, row, _) = self.resting or self, route
        is_same = resting is self or self.household.get_next_period(period) in self.unchanged
        if is_same and (period is None or source is resting.motion.spaces[period][row]):
            return resting.get_branches(route), True
        return self.motion.step(route, source.points if source else {}, 0.0), False

    def _lower_floors(self, flows: Sequence[_Flow]) -> list[list[Space]]:
        """On a path, the steps may take the poorest below where they have ever been."""
        spaces = [list(row) for row in self.motion.spaces]
        for flow in flows if self.resting else ():
            row = spaces[self.household.get_next_period(flow.route[0])]
            space, assets = row[flow.route[2]], flow.branches.outcomes["aNrm"]
            knots = space.grids[space.main]
            if (lowest := assets[:, :: knots.size].min()) < knots[0] - BELOW_FLOOR:
                row[flow.route[2]] = move_floor(space, lowest, self.household.debt_spread)
        return spaces

    def _get_store(self, route: Route, is_known: bool, space: Space) -> dict[Any, sparse.csr_array]:
        """The steady state's matrices, if they apply."""
        resting, (period, _, to) = self.resting or self, route
        usual = resting.motion.spaces[self.household.get_next_period(period)][to]
        return resting._matrices if is_known and space is usual else {}

    def _get_matrix(self, flow: _Flow, space: Space) -> sparse.csr_array:
        known = self._get_store(flow.route, flow.is_known, space)
        if flow.route not in known:
            known[flow.route] = self._make_matrix(
                flow.branches, space, self.demography.trend
            ).tocsr()
        return known[flow.route]

    @staticmethod
    def _make_matrix(branches: Branches, space: Space, trend: float) -> sparse.coo_array:
        return Block.gather(branches, space, capped=False).to_sparse(1.0, trend, space.size)


class _Flow(NamedTuple):
    """The households who take one route at a date."""

    route: Route
    ages: slice  # at which they arrive
    mass: Array  # [age, point]
    branches: Branches
    is_known: bool  # whether those are the steady state's


def move_floor(space: Space, floor: float, kinked: bool) -> Space:
    """The same space, if its floor stays."""
    knots = space.grids[space.main][None]
    moved = follow_floors(knots, np.array([floor]), kinked)
    return space if moved is knots else space.with_main(moved[0])
