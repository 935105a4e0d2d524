"""The operator and the outcomes of a stationary population, from its table of branches."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, replace
from operator import methodcaller
from typing import Any, cast

import numpy as np

from hark_pin._progress import tick
from hark_pin._types import Array
from hark_pin.errors import InvalidInputError, UnsupportedModelError
from hark_pin.households.behaviour import (
    Arrival,
    Behaviour,
    Inspection,
    WeightedDistribution,
    name_levels,
)
from hark_pin.households.demography import Demography
from hark_pin.households.model import Birth, Household
from hark_pin.households.tables.steps import (
    FAILED,
    ZERO_SURVIVAL,
    Steps,
    has_room,
    spare_the_starving,
    take_from,
)
from hark_pin.numerics.densities import Atoms, Lines, add_up_jumps, measure_jumps
from hark_pin.numerics.linear_systems import Resolvent
from hark_pin.numerics.operator import Operator
from hark_pin.numerics.product_grids import Branches, ProductLottery, Space

# Mass that piles up at an edge stays for a while, so a small flow across it can matter.
_MOST_LEAVING, _MOST_OF_A_MOMENT = 1e-4, 1e-3
_MANY_ATOMS = 200
_TINY_CASH = 1e-5  # in periods' incomes


@dataclass(eq=False)
class TableArrival(Arrival):
    """Everyone who takes one route. With ``lines``, the points are the edges of their intervals."""

    behaviour: TableBehaviour
    left: int | None
    branches: Branches
    lines: Lines | Atoms | None = None
    is_interpolated: bool = False  # whether the branches are still those of the gridpoints

    def __post_init__(self) -> None:
        self.period = self.behaviour.household.get_next_period(self.left)
        self.state = int(self.branches.routes.to[0])

    @property
    def shape(self) -> tuple[int, ...]:
        return self.branches.prob.size, 2 if self.lines is None else self.lines.size

    def evaluate(self, variable: str) -> Array:
        values = self.behaviour.get_outcome(self.left, self.branches, variable)[0]
        return cast(Lines, self.lines).interpolate(values) if self.is_interpolated else values

    def calc_mpc(self) -> Array:
        if self.is_interpolated or self.lines is None:
            return super().calc_mpc()
        # A chord is the exact mean of an MPC that jumps.
        cash, cons = (np.diff(self.evaluate(x)) for x in ("bNrm", "cNrm"))
        is_wide = cash > _TINY_CASH * self.behaviour.household.income_scale
        chords = self.behaviour.household.add_splurge(cons / np.where(is_wide, cash, 1.0))
        return np.where(is_wide, chords, super().calc_mpc())

    def weigh(self, dist: WeightedDistribution) -> tuple[Array, Array]:
        demography, routes = self.behaviour.demography, self.branches.routes
        powers = np.asarray(dist.power)[..., None]
        atoms = self.branches.weigh_atoms(powers[..., None], demography.trend)[..., 0, :]
        if self.left is None:
            birth = demography.household.birth
            share = demography.calc_newborn_mass(powers) * birth.move.markov[0, self.state]
            points = share * self.behaviour.get_newborns(birth)[1]
        else:
            chances = demography.weigh_states(demography.household.moves[self.left]) / dist.radius
            points = routes.weigh(chances)[0] @ dist.movers[..., self.left, :, :]
        return atoms, points if self.lines is None else self.lines.spread(points)


class TableBehaviour(Behaviour):
    """Households end each period in the ``space``."""

    def __init__(self, demography: Demography, steps: Steps, space: Space) -> None:
        super().__init__(demography, space.size)
        self.steps, self.space = steps, space
        self.name = steps.name
        self.limitations = (steps.limitation,)
        self.exogenous = steps.exogenous
        self.degrees, self.levels = steps.degrees, name_levels(steps.degrees)
        self.solved_up_to, self._is_for_welfare = steps.solved_up_to, False
        self._periods = list(range(self.household.periods))  # those that the steps know them by
        self._branches: dict[int | None, Branches] = {}
        self._lotteries: dict[tuple[int | None, float], ProductLottery] = {}
        self._jump_errors: dict[str, float] = {}

    def get_newborns(self, birth: Birth) -> tuple[Space | None, Array]:
        return self.steps.list_newborns(birth)

    def _get_sources(self, left: int | None) -> Space | None:
        return self.get_newborns(self.household.birth)[0] if left is None else self.space[left]

    def _get_period(self, left: int | None) -> int | None:
        return None if left is None else self._periods[left]

    def get_branches(self, left: int | None) -> Branches:
        if (period := self._get_period(left)) in self._branches:
            return self._branches[period]
        markov = self.household.get_move(left).markov
        return self.keep(period, take_from(self.steps, period, markov, self._get_sources(left)))

    def keep(self, left: int | None, branches: Branches) -> Branches:
        """Remember a period's branches, if there is room."""
        if has_room(self._branches, branches):
            self._branches[left] = branches
        return branches

    def add_extra_cash(self, left: int | None, branches: Branches, size: float) -> Branches:
        paid = self.steps.take(self._get_period(left), branches.routes, branches.points, size)
        if paid.prob.shape == branches.prob.shape:
            return paid
        # A route that was picked from a table keeps the atoms that padded it there.
        atoms = np.arange(branches.prob.shape[1]).clip(max=paid.prob.shape[1] - 1)
        return replace(branches, outcomes={name: x[:, atoms] for name, x in paid.outcomes.items()})

    def get_outcome(self, left: int | None, branches: Branches, variable: str) -> Array:
        if variable == "MPC" and variable not in branches.outcomes:
            extra = _TINY_CASH * self.household.income_scale
            richer = self.add_extra_cash(left, branches, extra)
            return (richer.outcomes["cNrm"] - branches.outcomes["cNrm"]) / extra
        if variable == "cNrm" and self._is_for_welfare:
            bundle = self.steps.calc_bundle(self._get_period(left), branches)
            return spare_the_starving(branches, bundle, bundle / self.household.income_scale)
        return branches.outcomes[variable]

    def for_welfare(self) -> Behaviour:
        twin = cast(TableBehaviour, copy(super().for_welfare()))
        twin._is_for_welfare = True
        return twin

    def unroll(self, household: Household, periods: Array) -> TableBehaviour:
        assert self.demography.top_mpc is not None
        demography, twin = Demography(household, self.demography.top_mpc[periods]), copy(self)
        Behaviour.__init__(twin, demography, self.space.size)
        twin.space, twin._periods, twin._jump_errors = self.space[periods], periods.tolist(), {}
        return twin

    # The operator

    def _is_open(self, degree: float) -> bool:
        """Whether the lotteries keep that power of wealth beyond the top, or else cap it."""
        follows_power = degree > 0.0 and self.steps.is_compiled
        return self.steps.open_top and (degree == 1.0 or follows_power)

    def get_lottery(self, left: int | None) -> ProductLottery:
        is_open = self._is_open(self.degree)
        if (key := (self._get_period(left), is_open * self.degree)) not in self._lotteries:
            space = self.space[self.household.get_next_period(left)]
            lottery = ProductLottery(self.get_branches(left), space, not is_open, self.degree)
            if self.household.periods > 1 and key[0] not in self._branches:  # There is no room.
                return lottery
            self._lotteries[key] = lottery
        return self._lotteries[key]

    def make_operator(self, period: int, power: complex) -> Operator:
        markov = self.demography.weigh_states(self.household.moves[period])
        return self.get_lottery(period).weigh(markov, power, self.demography.trend)

    def place_newborns(self, power: complex) -> Array:
        birth, lottery = self.household.birth, self.get_lottery(None)
        masses = (lottery.routes.weigh(birth.move.markov) * self.get_newborns(birth)[1])[None]
        factor = self.get_branches(None).weigh_atoms(power, self.demography.trend)
        mass = lottery.push(factor.real, masses)[0]
        return mass + 1j * lottery.push(factor.imag, masses)[0] if np.iscomplexobj(factor) else mass

    def follow_cohorts(self, powers: Array, cohorts: Array, moves: int) -> tuple[Array, Array]:
        """One real power needs no operator."""
        if powers.size > 1 or np.iscomplexobj(powers) or moves >= self.household.periods:
            return super().follow_cohorts(powers, cohorts, moves)
        sums = np.zeros((1, *self.shape))
        for age, move in enumerate(self.household.moves[:moves]):
            lottery, sums[:, age] = self.get_lottery(age), cohorts
            leaving = lottery.routes.weigh(self.demography.weigh_states(move)) @ cohorts
            factor = lottery.prob * (lottery.growth / self.demography.trend) ** powers[0]
            cohorts = lottery.push(factor, leaving)
            tick()
        return sums, cohorts

    def make_system(self, cycle: list[Operator], shift: float = 1.0) -> Resolvent:
        return Resolvent(cycle, self._get_scale, shift, grids=self.space.shape)

    def _get_scale(self) -> Array:
        if not self.steps.open_top or self.degree <= 0.0:
            return np.ones(self.shape[1:])
        wealth = self.space.points[self.space.main][0]
        return self._scale_by_wealth(wealth - wealth[:, :1])

    # Outcomes

    def expect_variable(self, period: int, variable: str | None) -> Array:
        """What a unit of income at each ``[state, point]`` adds to a variable's next sum."""
        branches = self.get_branches(period)
        factor = branches.weigh_atoms(1.0, self.demography.trend)
        values = np.ones((*factor.shape, 1)) if variable is None else branches.outcomes[variable]
        chances = self.demography.weigh_states(self.household.moves[period])
        return branches.average(values, factor, chances) + np.zeros(self.shape[1:])

    def _list_departures(self) -> list[int | None]:
        return [*[None] * (not self.household.immortal), *range(self.household.moving_periods)]

    def iterate_arrivals(self, mask: Array, pieces: int = 0) -> Iterator[TableArrival]:
        for left in self._list_departures():
            if (wanted := mask[self.household.get_next_period(left)]).any():
                table = self.get_branches(left)
                for route in np.flatnonzero(wanted[table.routes.to]).tolist():
                    yield self._make_arrival(left, table.pick(route), pieces)
                    tick()

    def _make_arrival(self, left: int | None, branches: Branches, pieces: int) -> TableArrival:
        if not (pieces and branches.points):
            return TableArrival(self, left, branches)
        if left is None:
            lines: Lines | Atoms = Atoms(branches.points[self.space.main][0])
        else:
            cuts = 1 if branches.prob.size > _MANY_ATOMS else pieces
            lines = Lines(self.space[left, branches.routes.rows[0]], cuts, self.steps.open_top)
        if not self.steps.is_compiled:
            return TableArrival(self, left, branches, lines, is_interpolated=True)
        edges = {name: lines.interpolate(x) for name, x in branches.points.items()}
        at_edges = self.steps.take(self._get_period(left), branches.routes, edges)
        return TableArrival(self, left, at_edges, lines)

    def add_up(self, dist: WeightedDistribution, variable: str | None) -> Array:
        if variable == self.space.main and self._is_open(dist.degree):
            return np.einsum("tsk,tsk->ts", dist.mass, self.space.points[variable])
        if variable is None or variable not in self.degrees:
            return super().add_up(dist, variable)
        sums, demography = np.zeros(self.shape[:2]), self.demography
        for left in self._list_departures():
            branches, move = self.get_branches(left), self.household.get_move(left)
            if left is None:
                born = demography.calc_newborn_mass(dist.power) * branches.routes.weigh(move.markov)
                leaving = born * self.get_newborns(self.household.birth)[1]
            else:
                chances = demography.weigh_states(move) / dist.radius
                leaving = branches.routes.weigh(chances) @ dist.movers[left]
            atoms = branches.weigh_atoms(dist.power, demography.trend)[:, None]
            means = (atoms @ self.get_outcome(left, branches, variable))[:, 0]
            by_state = np.bincount(branches.routes.to, (means * leaving).sum(axis=1), sums.shape[1])
            sums[self.household.get_next_period(left)] += by_state
        return sums

    def fold(self, mass: Array) -> tuple[Array, Array]:
        gridpoints = self.space.gridpoints.astype(float)
        return gridpoints, mass.reshape(*gridpoints.shape[:2], -1, gridpoints.shape[2]).sum(axis=2)

    def calc_capital_income(self, dist: WeightedDistribution) -> float:
        return self.demography.calc_level(1.0) * float(self.add_up(dist, "bNrm").sum())

    # Accuracy

    def check_sum(
        self, dist: WeightedDistribution, mask: Array, function: Callable[[Arrival], Array]
    ) -> None:
        for state in self._list_leaky(dist):
            if (share := self._measure_leak(dist, mask, function, state)) > _MOST_OF_A_MOMENT:
                self._refuse_leak(state, f"{share:.2%} of this statistic comes from")

    def _list_leaky(self, dist: WeightedDistribution) -> list[str]:
        """The states whose grids households may leave."""
        keeps_main = self.steps.is_compiled and (self._is_open(dist.degree) or dist.degree <= 0.0)
        return list(self.space.others if keeps_main else self.space.grids)

    def inspect(self, dist: WeightedDistribution, top_is_given: bool) -> Inspection:
        worst, everyone = 0.0, np.ones(self.shape[:2], dtype=bool)
        self._require_numbers(dist)
        for state in self._list_leaky(dist):
            sizes = methodcaller("evaluate", state), lambda _: 1.0
            share = max(self._measure_leak(dist, everyone, size, state) for size in sizes)
            if (worst := max(worst, share)) > _MOST_LEAVING:
                self._refuse_leak(state, f"{share:.2%} of income, or of {state}, belongs to")
        gridpoints, mass = self.fold(dist.mass)
        held = self.demography.calc_level(1.0) * mass * np.abs(gridpoints)
        beyond = held[gridpoints - gridpoints[..., :1] >= self.solved_up_to].sum()
        return Inspection(held.sum(), max(beyond, worst * held.sum()), beyond)

    def _measure_leak(
        self,
        dist: WeightedDistribution,
        mask: Array,
        function: Callable[[Arrival], Any],
        state: str,
    ) -> float:
        """The share of a sum that is due to those who land outside a state's grid."""
        leaked = whole = 0.0
        for arrival in self.iterate_arrivals(mask):
            atoms, points = arrival.weigh(dist)
            sizes = np.nan_to_num(np.abs(function(arrival)), posinf=0.0) * np.ones((atoms.size, 1))
            whole += float((atoms @ sizes * points).sum())
            space = self.space[arrival.period, arrival.state]
            outside = space.find_outside(state, arrival.evaluate(state), self._is_open(dist.degree))
            if outside.any():
                leaked += float((atoms @ (sizes * outside) * points).sum())
        return leaked / (whole or 1.0)

    def _refuse_leak(self, state: str, share: str) -> None:
        grid = self.space[0, 0].grids[state]
        is_ours = self.steps.open_top and state == self.space.main
        raise InvalidInputError(
            f"{share} households who leave the grid of {state}, from {grid[0]:g} to {grid[-1]:g}. "
            f"{'Raise aGridMax' if is_ours else 'Widen that grid'}; "
            "if that does not help, the moment may be infinite."
        )

    def _require_numbers(self, dist: WeightedDistribution) -> None:
        if not any(FAILED in self.get_branches(x).outcomes for x in self._list_departures()):
            return
        failed = 0.0
        for arrival in self.iterate_arrivals(np.ones(self.shape[:2], dtype=bool)):
            if FAILED in arrival.branches.outcomes:
                atoms, points = arrival.weigh(dist)
                failed += abs(float((atoms @ arrival.evaluate(FAILED) * points).sum()))
        # Cubic weights put a trace of mass at the lowest points, even if nobody reaches them.
        if (share := failed / dist.mass.sum()) > _MOST_LEAVING:
            raise UnsupportedModelError(
                f"The steps of this {self.name} give NaN for {share:.2%} of households. That "
                "happens when cash falls below the lowest that the solution covers; solve the "
                f"model that the steps simulate. {ZERO_SURVIVAL}"
            )

    def calc_jump_error(self, dist: WeightedDistribution, variable: str) -> float:
        if self.steps.is_compiled:  # Choices that meet first-order conditions make none.
            return 0.0
        if variable not in self._jump_errors:
            ahead = self._add_up_future(variable)
            parts = [
                measure_jumps(self.space[node], ahead[node], dist.movers[node])
                for node in np.ndindex(self.shape[:2])
            ]
            self._jump_errors[variable] = add_up_jumps(parts) / dist.mass.sum()
        return self._jump_errors[variable]

    def _add_up_future(self, variable: str) -> Array:
        """What a unit of income at each point adds to a variable's sum, over all later periods."""
        household, values = self.household, np.zeros(self.shape)
        for period in range(household.moving_periods):
            values[period] = self.expect_variable(period, variable)
        ends = (household.max_age or math.inf) <= household.periods
        moves = range((household.max_age or 0) - 1 if ends else household.periods)
        cycle, flows = [self.make_operator(period, 1.0) for period in moves], values.copy()

        def walk_back(later: Array) -> Array:
            for period in reversed(moves):
                later = values[period] = flows[period] + cycle[period].pull(later)
            return later

        first = walk_back(np.zeros(self.shape[1:]))
        if not ends:
            # A last age acts roughly as a chance of death, and the immortal need a little.
            shift = 1.0 + len(cycle) / (household.max_age or 1e4)
            system = Resolvent(
                cycle, lambda: 1.0 / self._get_scale(), shift, grids=self.space.shape
            )
            walk_back(system.solve(first, 1e-6))
        return values
