"""The movement of any model that scales, from where one step takes each point of its grids."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hark_pin._progress import tick
from hark_pin._types import Array
from hark_pin.errors import InvalidInputError, UnsupportedModelError
from hark_pin.households.demography import Demography
from hark_pin.households.model import Household
from hark_pin.households.movement import Arrival, Inspection, Law, Movement, name_levels
from hark_pin.households.support import Limitation
from hark_pin.numerics.densities import Lines
from hark_pin.numerics.jumps import add_up_jumps, measure_jumps
from hark_pin.numerics.linear_systems import Resolvent
from hark_pin.numerics.operator import Operator
from hark_pin.numerics.product_grids import Block, Branches, ProductLottery, Space

# The period left, or None for birth; the exogenous state left; and the one entered.
Route = tuple[int | None, int, int]
# Takes a route, the points that it starts from, and any extra cash before the choice.
Step = Callable[[Route, Mapping[str, Array], float], Branches]
ZERO_SURVIVAL = "With use_solution=True, HARK's solvers need 1e-12 where LivPrb is 0."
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
    limitation: Limitation
    degrees: Mapping[str, int]
    open_top: bool = False  # whether the main state is wealth, which grows linearly above its grid
    solved_up_to: float = math.inf


def list_routes(household: Household) -> Iterator[Route]:
    if not household.immortal:
        yield from ((None, 0, to) for to in np.flatnonzero(household.birth.move.mix[0]).tolist())
    for period, move in enumerate(household.moves[: household.moving_periods]):
        yield from ((period, row, to) for row, to in np.argwhere(move.mix).tolist())


class SteppedArrival(Arrival):
    """Everyone who takes one route. Newborns come from a single point."""

    def __init__(
        self, movement: SteppedMovement, route: Route, branches: Branches, lines: Lines | None
    ) -> None:
        self.movement, self.state = movement, route[2]
        self.period = movement.household.get_next_period(route[0])
        self.route, self.branches, self._lines = route, branches, lines

    @property
    def shape(self) -> tuple[int, ...]:
        return self.branches.prob.size, 2 if self._lines is None else self._lines.size

    def evaluate(self, variable: str) -> Array:
        values = self.movement.get_outcome(self.route, self.branches, variable)
        return values if self._lines is None else self._lines.interpolate(values)

    def weigh(self, law: Law) -> tuple[Array, Array]:
        demography, (period, row, to) = self.movement.demography, self.route
        atoms = self.branches.prob * (self.branches.growth / demography.trend) ** law.power
        if period is None:
            share = demography.household.birth.move.mix[0, to]
            return atoms, np.array([demography.calc_newborn_mass(law.power) * share])
        share = demography.weigh_states(demography.household.moves[period])[row, to] / law.radius
        points = share * law.movers[period, row]
        return atoms, points if self._lines is None else self._lines.spread(points)


class SteppedMovement(Movement):
    def __init__(self, demography: Demography, motion: Motion) -> None:
        self.motion, self.space = motion, motion.spaces[0][0]
        super().__init__(demography, self.space.size)
        self.name, self.limitations = motion.name, (motion.limitation,)
        self.degrees, self.levels = motion.degrees, name_levels(motion.degrees)
        self.solved_up_to = motion.solved_up_to
        self._everyone = np.ones(self.shape[:2], dtype=bool)
        self._branches: dict[tuple[Route, float], Branches] = {}
        self._lotteries: dict[tuple[int, bool], ProductLottery] = {}
        self._births: dict[tuple[int, bool], Block] = {}
        self._jump_errors: dict[str, float] = {}

    @property
    def capped(self) -> bool:
        """Whether those above the top of the main grid are put back at it."""
        return self.degree != 1.0 or not self.motion.open_top

    def get_branches(self, route: Route, extra_cash: float = 0.0) -> Branches:
        if (key := (route, extra_cash)) in self._branches:
            return self._branches[key]
        period, row, _ = route
        points = {} if period is None else self.motion.spaces[period][row].points
        branches = self.motion.step(route, points, extra_cash)
        kept = sum(x.nbytes for known in self._branches.values() for x in known.outcomes.values())
        if kept < _MOST_BYTES_KEPT:
            self._branches[key] = branches
        return branches

    def get_outcome(self, route: Route, branches: Branches, variable: str) -> Array:
        return branches.outcomes[variable]

    def expect_variable(self, period: int, variable: str | None) -> Array:
        """What a unit of income at each ``[state, point]`` adds to a variable's next sum."""
        values, chances = (
            np.zeros(self.shape[1:]),
            self.demography.weigh_states(self.household.moves[period]),
        )
        for row, to in np.argwhere(self.household.moves[period].mix).tolist():
            branches = self.get_branches((period, row, to))
            atoms = chances[row, to] * branches.prob * branches.growth / self.demography.trend
            values[row] += atoms.sum() if variable is None else atoms @ branches.outcomes[variable]
        return values

    def get_lottery(self, period: int) -> ProductLottery:
        if (key := (period, self.capped)) not in self._lotteries:
            pairs = np.argwhere(self.household.moves[period].mix).tolist()
            blocks = {(row, to): self.make_block((period, row, to)) for row, to in pairs}
            self._lotteries[key] = ProductLottery(blocks, *self.shape[1:])
        return self._lotteries[key]

    def make_block(self, route: Route) -> Block:
        space = self.motion.spaces[self.household.get_next_period(route[0])][route[2]]
        return Block.gather(self.get_branches(route), space, self.capped)

    def make_operator(self, period: int, power: complex) -> Operator:
        mix = self.demography.weigh_states(self.household.moves[period])
        return self.get_lottery(period).weigh(mix, power, self.demography.trend)

    def place_newborns(self, power: complex) -> Array:
        shares = self.household.birth.move.mix[0]
        mass = np.zeros(self.shape[1:], dtype=np.result_type(power, float))
        for to in np.flatnonzero(shares).tolist():
            if (key := (to, self.capped)) not in self._births:
                self._births[key] = self.make_block((None, 0, to))
            landings = self._births[key].to_sparse(power, self.demography.trend, self.shape[2])
            mass[to] = shares[to] * landings.sum(axis=1)
        return mass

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
        # A last age acts roughly as a chance of death, and the immortal need a little.
        if not ends:
            shift = 1.0 + len(cycle) / (household.max_age or 1e4)
            system = Resolvent(
                cycle, lambda: 1.0 / self._get_scale(), shift, wide=len(self.space.grids) > 1
            )
            walk_back(system.solve(first, 1e-6))
        return values

    def make_system(self, cycle: list[Operator], shift: float = 1.0) -> Resolvent:
        return Resolvent(cycle, self._get_scale, shift, wide=len(self.space.grids) > 1)

    def _get_scale(self) -> Array:
        if not self.motion.open_top or self.degree <= 0.0:
            return np.ones(self.shape[1:])
        wealth = self.space.points[self.space.main]
        return self._scale_by_wealth(wealth - wealth.min()) * np.ones((self.shape[1], 1))

    def iterate_arrivals(self, mask: Array, pieces: int = 0) -> Iterator[SteppedArrival]:
        for route in list_routes(self.household):
            period, row, to = route
            if mask[self.household.get_next_period(route[0]), to]:
                branches, lines = self.get_branches(route), None
                if pieces and period is not None:
                    cuts = 1 if branches.prob.size > _MANY_ATOMS else pieces
                    lines = Lines(self.motion.spaces[period][row], cuts)
                yield SteppedArrival(self, route, branches, lines)
            tick()

    def fold(self, mass: Array) -> tuple[Array, Array]:
        knots = np.array([[x.grids[x.main] for x in row] for row in self.motion.spaces], float)
        return knots, mass.reshape(*knots.shape[:2], -1, knots.shape[2]).sum(axis=2)

    def calc_capital_income(self, law: Law) -> float:
        return self.demography.calc_level(1.0) * float(self.add_up(law, "bNrm").sum())

    def check_sum(self, law: Law, mask: Array, function: Callable[[Arrival], Array]) -> None:
        for state, share in self._measure_leaks(law, mask, function).items():
            if share > _MOST_OF_A_MOMENT:
                self._refuse_leak(state, f"{share:.2%} of this statistic comes from")

    def calc_jump_error(self, law: Law, variable: str) -> float:
        if variable not in self._jump_errors:
            ahead = self._add_up_future(variable)
            parts = [
                measure_jumps(
                    self.motion.spaces[period][row], ahead[period, row], law.movers[period, row]
                )
                for period, row in np.ndindex(self.shape[:2])
            ]
            self._jump_errors[variable] = add_up_jumps(parts) / law.mass.sum()
        return self._jump_errors[variable]

    def inspect(self, law: Law, top_is_given: bool) -> Inspection:
        worst = 0.0
        self._require_numbers(law)
        for state in self.motion.spaces[0][0].grids:

            def size(arrival: Arrival, state: str = state) -> Array:
                return arrival.evaluate(state)

            shares = (
                self._measure_leaks(law, self._everyone, x, [state]) for x in (size, lambda _: 1.0)
            )
            worst = max(worst, share := max(x.get(state, 0.0) for x in shares))
            if share > _MOST_LEAVING:
                self._refuse_leak(state, f"{share:.2%} of income, or of {state}, belongs to")
        knots, mass = self.fold(law.mass)
        held = self.demography.calc_level(1.0) * mass * np.abs(knots)
        beyond = held[knots - knots[..., :1] >= self.motion.solved_up_to].sum()
        return Inspection(held.sum(), max(beyond, worst * held.sum()), beyond)

    def _measure_leaks(
        self,
        law: Law,
        mask: Array,
        function: Callable[[Arrival], Array | float],
        states: Sequence[str] | None = None,
    ) -> dict[str, float]:
        """For each state, the share of a sum that is due to those who land outside its grid."""
        leaks: dict[str, float] = {}
        whole = 0.0
        for arrival in self.iterate_arrivals(mask):
            atoms, points = arrival.weigh(law)
            sizes = np.nan_to_num(np.abs(function(arrival)), posinf=0.0) * np.ones((atoms.size, 1))
            whole += float((atoms @ sizes * points).sum())
            space = self.motion.spaces[arrival.period][arrival.state]
            for state in states or space.grids:
                is_open = self.motion.open_top and law.degree == 1.0
                outside = space.find_outside(state, arrival.evaluate(state), is_open)
                if outside.any():
                    leaked = float((atoms @ (sizes * outside) * points).sum())
                    leaks[state] = leaks.get(state, 0.0) + leaked
        return {state: leaked / (whole or 1.0) for state, leaked in leaks.items()}

    def _refuse_leak(self, state: str, share: str) -> None:
        grid = self.motion.spaces[0][0].grids[state]
        is_ours = self.motion.open_top and state == self.motion.spaces[0][0].main
        raise InvalidInputError(
            f"{share} households who leave the grid of {state}, from {grid[0]:g} to {grid[-1]:g}. "
            f"{'Raise aGridMax' if is_ours else 'Widen that grid'}; "
            "if that does not help, the moment may be infinite."
        )

    def _require_numbers(self, law: Law) -> None:
        failed = 0.0
        for arrival in self.iterate_arrivals(self._everyone):
            if FAILED in arrival.branches.outcomes:
                atoms, points = arrival.weigh(law)
                failed += abs(float((atoms @ arrival.evaluate(FAILED) * points).sum()))
        # Cubic weights put a trace of mass at the lowest points, even if nobody reaches them.
        if (share := failed / law.mass.sum()) > _MOST_LEAVING:
            raise UnsupportedModelError(
                f"The steps of this {self.name} give NaN for {share:.2%} of households. That "
                "happens when cash falls below the lowest that the solution covers; solve the "
                f"model that the steps simulate. {ZERO_SURVIVAL}"
            )

    def _step_at_age(self, periods: Array, route: Route, _: object, extra_cash: float) -> Branches:
        age, row, to = route
        return self.get_branches((age and int(periods[age]), row, to), extra_cash)

    def unroll(self, household: Household, periods: Array) -> SteppedMovement:
        spaces = [self.motion.spaces[period] for period in periods]
        motion = replace(self.motion, step=partial(self._step_at_age, periods), spaces=spaces)
        assert self.demography.top_mpc is not None
        return type(self)(Demography(household, self.demography.top_mpc[periods]), motion)
