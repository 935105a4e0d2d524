"""The population of any model that scales, from where one step takes each point of its grids."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hark_pin._progress import tick
from hark_pin._types import Array
from hark_pin.distribution.cross_section import Entry
from hark_pin.distribution.stationary import Law, LawSolver
from hark_pin.errors import UnsupportedModelError, _warn
from hark_pin.households.demography import Growth
from hark_pin.households.model import Household
from hark_pin.households.movement import GridPopulation, Lines
from hark_pin.numerics.jumps import add_up_jumps, measure_jumps
from hark_pin.numerics.linear_systems import Resolvent
from hark_pin.numerics.operator import Operator
from hark_pin.numerics.product_grids import Block, Branches, ProductLottery, Space

# The period left, or None for birth; the exogenous state left; and the one entered.
Route = tuple[int | None, int, int]
Step = Callable[[Route, Mapping[str, Array]], Branches]
ZERO_SURVIVAL = (
    "HARK's solvers can give NaN where LivPrb is 0: put 1e-12 there, and end the life with T_age."
)
FAILED = "_failed"  # an outcome that is one where the step gave no number
# Mass that piles up at an edge stays for a while, so a small flow across it can matter.
_MOST_LEAVING, _MOST_OF_A_MOMENT = 1e-4, 1e-3
_MOST_BYTES_KEPT, _MANY_ATOMS = 2**28, 200


@dataclass(frozen=True, eq=False)
class Motion:
    """A law of motion, and the space that households end each ``[period][state]`` in."""

    step: Step
    spaces: Sequence[Sequence[Space]]
    name: str
    degrees: Mapping[str, int]
    open_top: bool = False  # whether the main state is wealth, which grows linearly above its grid
    solved_up_to: float = math.inf


def list_routes(household: Household) -> Iterator[Route]:
    if not household.immortal:
        yield from ((None, 0, to) for to in np.flatnonzero(household.birth.move.mix[0]).tolist())
    last = min(household.periods, (household.max_age or household.periods + 1) - 1)
    for period, move in enumerate(household.moves[:last]):
        yield from ((period, row, to) for row, to in np.argwhere(move.mix).tolist())


def get_arrival_period(household: Household, route: Route) -> int:
    return 0 if route[0] is None else (route[0] + 1) % household.periods


class SteppedArrival(Entry):
    """Everyone who takes one route. Newborns come from a single point."""

    def __init__(
        self, population: SteppedPopulation, route: Route, branches: Branches, lines: Lines | None
    ) -> None:
        self.population, self.state = population, route[2]
        self.period = get_arrival_period(population.household, route)
        self._route, self._branches, self._lines = route, branches, lines

    @property
    def shape(self) -> tuple[int, ...]:
        return self._branches.prob.size, 2 if self._lines is None else self._lines.size

    def evaluate(self, variable: str) -> Array:
        values = self._branches.outcomes[variable]
        return values if self._lines is None else self._lines.interpolate(values)

    def weigh(self, law: Law) -> tuple[Array, Array]:
        growth, (period, row, to) = self.population.growth, self._route
        atoms = self._branches.prob * (self._branches.growth / growth.trend) ** law.power
        if period is None:
            share = growth.household.birth.move.mix[0, to]
            return atoms, np.array([growth.calc_newborn_mass(law.power) * share])
        share = growth.weigh_states(growth.household.moves[period])[row, to] / law.radius
        points = share * law.movers[period, row]
        return atoms, points if self._lines is None else self._lines.spread(points)


class SteppedPopulation(GridPopulation):
    def __init__(self, growth: Growth, motion: Motion) -> None:
        super().__init__(growth, motion.name, motion.degrees)
        self.motion, self.solved_up_to = motion, motion.solved_up_to
        self._branches: dict[Route, Branches] = {}
        self._lotteries: dict[tuple[int, bool], ProductLottery] = {}
        self._jump_errors: dict[str, float] = {}

    def get_branches(self, route: Route) -> Branches:
        if route in self._branches:
            return self._branches[route]
        period, row, _ = route
        points = {} if period is None else self.motion.spaces[period][row].points
        branches = self.motion.step(route, points)
        kept = sum(x.nbytes for known in self._branches.values() for x in known.outcomes.values())
        if kept < _MOST_BYTES_KEPT:
            self._branches[route] = branches
        return branches

    def get_lottery(self, period: int, capped: bool) -> ProductLottery:
        if (period, capped) not in self._lotteries:
            pairs = np.argwhere(self.household.moves[period].mix).tolist()
            blocks = {(row, to): self.make_block((period, row, to), capped) for row, to in pairs}
            size = self.motion.spaces[0][0].size
            self._lotteries[period, capped] = ProductLottery(blocks, self.household.states, size)
        return self._lotteries[period, capped]

    def make_block(self, route: Route, capped: bool) -> Block:
        space = self.motion.spaces[get_arrival_period(self.household, route)][route[2]]
        return Block.gather(self.get_branches(route), space, capped)

    def make_chain(self, degree: float) -> LawSolver:
        return _SteppedChain(self, degree)

    def iterate_arrivals(self, pieces: int = 0) -> Iterator[SteppedArrival]:  # type: ignore[override]
        for route in list_routes(self.household):
            period, row, to = route
            if self.mask[get_arrival_period(self.household, route), to]:
                branches, lines = self.get_branches(route), None
                if pieces and period is not None:
                    cuts = 1 if branches.prob.size > _MANY_ATOMS else pieces
                    lines = Lines(self.motion.spaces[period][row], cuts)
                yield SteppedArrival(self, route, branches, lines)
            tick()

    def fold(self, mass: Array) -> tuple[Array, Array]:
        knots = np.array([[x.grids[x.main] for x in row] for row in self.motion.spaces], float)
        return knots, mass.reshape(*knots.shape[:2], -1, knots.shape[2]).sum(axis=2)

    def require_utility(self) -> None:
        raise UnsupportedModelError(
            f"The utility of this {self.name} is not known here, so it has no welfare figure. "
            "calc_moment gives the mean of any power of its variables."
        )

    def calc_capital_income(self) -> float:
        return float(self._add_up("bNrm").sum())

    def calc_sum(self, law: Law, function: Callable[[Entry], Array]) -> float:
        """It warns if households who leave a grid make up much of the sum."""
        total = super().calc_sum(law, function)
        if math.isfinite(total):
            is_capped = law is not self._laws.get((law.power.real, 1.0))
            for state, share in self._measure_leaks(law, function, is_capped).items():
                if share > _MOST_OF_A_MOMENT:
                    self._warn_of_leak(state, f"{share:.2%} of this statistic comes from")
        return total

    def calc_jump_error(self, variable: str | None = None) -> float:
        variable = variable or self.assets
        if variable not in self._jump_errors:
            law, ahead = self.get_law(), _SteppedChain(self, 1.0).add_up_future(variable)
            parts = [
                measure_jumps(
                    self.motion.spaces[period][row], ahead[period, row], law.movers[period, row]
                )
                for period, row in np.ndindex(self.mask.shape)
            ]
            self._jump_errors[variable] = add_up_jumps(parts) / law.mass.sum()
        return self._jump_errors[variable]

    def measure_top(self) -> tuple[float, float, float]:
        law, worst = self.get_law(), 0.0
        self._require_numbers(law)
        for state in self.motion.spaces[0][0].grids:

            def size(arrival: Entry, state: str = state) -> Array:
                return arrival.evaluate(state)

            shares = (self._measure_leaks(law, x, False, [state]) for x in (size, lambda _: 1.0))
            worst = max(worst, share := max(x.get(state, 0.0) for x in shares))
            if share > _MOST_LEAVING:
                self._warn_of_leak(state, f"{share:.2%} of income, or of {state}, belongs to")
        knots, mass = self.fold(law.mass)
        held = self.calc_level(1.0) * mass * np.abs(knots)
        beyond = held[knots - knots[..., :1] >= self.motion.solved_up_to].sum()
        return float(held.sum()), float(max(beyond, worst * held.sum())), float(beyond)

    def _measure_leaks(
        self,
        law: Law,
        function: Callable[[Entry], Array | float],
        capped: bool,
        states: Sequence[str] | None = None,
    ) -> dict[str, float]:
        """For each state, the share of a sum that is due to those who land outside its grid."""
        leaks: dict[str, float] = {}
        whole = 0.0
        for arrival in self.iterate_arrivals():
            atoms, points = arrival.weigh(law)
            sizes = np.nan_to_num(np.abs(function(arrival)), posinf=0.0) * np.ones((atoms.size, 1))
            whole += float((atoms @ sizes * points).sum())
            space = self.motion.spaces[arrival.period][arrival.state]
            for state in states or space.grids:
                grid, values = space.grids[state], arrival.evaluate(state)
                is_open = self.motion.open_top and state == space.main and not capped
                slack = 1e-6 * float(np.diff(grid).max() if grid.size < 3 else grid[2] - grid[0])
                outside = (values < grid[0] - slack) | (values > grid[-1] + slack) & (not is_open)
                if outside.any():
                    leaked = float((atoms @ (sizes * outside) * points).sum())
                    leaks[state] = leaks.get(state, 0.0) + leaked
        return {state: leaked / (whole or 1.0) for state, leaked in leaks.items()}

    def _warn_of_leak(self, state: str, share: str) -> None:
        grid = self.motion.spaces[0][0].grids[state]
        is_ours = self.motion.open_top and state == self.motion.spaces[0][0].main
        _warn(
            f"{share} households who leave the grid of {state}, from {grid[0]:g} to {grid[-1]:g}, "
            f"and are put back at its edge. {'Raise aGridMax' if is_ours else 'Widen that grid'}; "
            "if that does not help, the moment may be infinite."
        )

    def _require_numbers(self, law: Law) -> None:
        failed = 0.0
        for arrival in self.iterate_arrivals():
            if FAILED in arrival._branches.outcomes:
                atoms, points = arrival.weigh(law)
                failed += abs(float((atoms @ arrival.evaluate(FAILED) * points).sum()))
        if failed > 1e-9 * law.mass.sum():
            raise UnsupportedModelError(
                f"The steps of this {self.name} give NaN for {failed / law.mass.sum():.2%} of "
                "households. That happens when cash falls below the lowest that the solution "
                f"covers; solve the model that the steps simulate. {ZERO_SURVIVAL}"
            )

    def _step_at_age(self, periods: Array, route: Route, _: Mapping[str, Array]) -> Branches:
        age, row, to = route
        return self.get_branches((age and int(periods[age]), row, to))

    def _unroll(self, household: Household, periods: Array) -> SteppedPopulation:
        spaces = [self.motion.spaces[period] for period in periods]
        motion = replace(self.motion, step=partial(self._step_at_age, periods), spaces=spaces)
        assert self.growth.top_mpc is not None
        return SteppedPopulation(Growth(household, self.growth.top_mpc[periods]), motion)


class _SteppedChain(LawSolver):
    def __init__(self, population: SteppedPopulation, degree: float) -> None:
        self.population, self.space = population, population.motion.spaces[0][0]
        super().__init__(population.growth, (*population.mask.shape, self.space.size), degree)
        self.capped = degree != 1.0 or not population.motion.open_top
        self._births: dict[int, Block] = {}

    def make_operator(self, period: int, power: complex) -> Operator:
        mix = self.growth.weigh_states(self.household.moves[period])
        return self.population.get_lottery(period, self.capped).weigh(mix, power, self.growth.trend)

    def place_newborns(self, power: complex) -> Array:
        shares = self.household.birth.move.mix[0]
        mass = np.zeros(self.shape[1:], dtype=np.result_type(power, float))
        for to in np.flatnonzero(shares).tolist():
            if to not in self._births:
                self._births[to] = self.population.make_block((None, 0, to), self.capped)
            mass[to] = shares[to] * self._births[to].spread(power, self.growth.trend, self.shape[2])
        return mass

    def add_up_future(self, variable: str) -> Array:
        """What a unit of income at each point adds to a variable's sum, over all later periods."""
        household, values = self.household, np.zeros(self.shape)
        for period, row, to in list_routes(household):
            if period is not None:
                branches = self.population.get_branches((period, row, to))
                chance = self.growth.weigh_states(household.moves[period])[row, to]
                atoms = chance * branches.prob * branches.growth / self.growth.trend
                values[period, row] += atoms @ branches.outcomes[variable]
        ends = (household.max_age or math.inf) <= household.periods
        moves = range((household.max_age or 0) - 1 if ends else household.periods)
        cycle, flows = [self.make_operator(period, 1.0) for period in moves], values.copy()

        def walk_back(later: Array) -> Array:
            for period in reversed(moves):
                later = values[period] = flows[period] + cycle[period].pull(later)
            return later

        first = walk_back(np.zeros(self.shape[1:]))
        if (
            not ends
        ):  # A last age acts roughly as a chance of death, and the immortal need a little.
            shift = 1.0 + len(cycle) / (household.max_age or 1e4)
            system = Resolvent(
                cycle, 1.0 / self._get_scale(), shift, wide=len(self.space.grids) > 1
            )
            walk_back(system.solve(first, 1e-6))
        return values

    def _make_system(self, cycle: list[Operator], shift: float = 1.0) -> Resolvent:
        return Resolvent(cycle, self._get_scale(), shift, wide=len(self.space.grids) > 1)

    def _get_scale(self) -> Array:
        if not self.population.motion.open_top or self.degree <= 0.0:
            return super()._get_scale()
        wealth = self.space.points[self.space.main]
        return self._scale_by_wealth(wealth - wealth.min()) * np.ones((self.shape[1], 1))
