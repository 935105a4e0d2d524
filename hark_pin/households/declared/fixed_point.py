"""A declared model as a problem: its fixed point, its step at any date, and its behaviour."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any, cast

import numpy as np
from scipy.interpolate import make_interp_spline

from hark_pin._progress import tick
from hark_pin._types import Array
from hark_pin.errors import ConvergenceError, InvalidInputError
from hark_pin.households.behaviour import Behaviour
from hark_pin.households.declared.calls import BackwardCall, Expectation, Stage
from hark_pin.households.declared.compiling import compile_step
from hark_pin.households.declared.declaration import Choices, Declaration
from hark_pin.households.declared.derivative import DeclaredBehaviour, Slopes
from hark_pin.households.declared.steps import (
    DeclaredPlan,
    DeclaredSteps,
    check_declaration,
    explain_expectations,
    mark_debtors,
    require_plan,
)
from hark_pin.households.demography import Demography
from hark_pin.households.grid import Grid, follow_floors
from hark_pin.households.limits import calc_floors, step_floors
from hark_pin.households.model import Household
from hark_pin.households.moves import Move
from hark_pin.households.problem import HouseholdProblem, LinearSteps
from hark_pin.households.solver import DEPTH_IN_ROUNDING, Equation, Guess, Solver
from hark_pin.households.tables.choices import ChoiceBehaviour
from hark_pin.households.tables.steps import has_room, refine_grids
from hark_pin.kernels.declared import measure_move
from hark_pin.numerics.operator import Operator
from hark_pin.numerics.product_grids import Branches, Routes, Space

# A natural limit is raised as if the worst income were this much lower, so that all can consume.
_BELOW_INCOME = 1e-9
# The rich are first looked at on a grid of so many points, with a top of so many incomes.
_FIRST_COUNT, _FIRST_TOP, _FIRST_TOLERANCE, _FIRST_MPC = 32, 1e7, 1e-6, 0.1
_TOLERANCE, _NEXT_TO_NOTHING = 1e-8, 1e-4
_LEAST_MPC, _MOST_OUTCOMES, _MOST_POINTS = 1e-6, 2e7, 2e5


class DeclaredProblem(HouseholdProblem):
    """``earlier`` is the problem of the same household at other prices."""

    is_compiled = True
    is_local = False  # whether its derivative has been tried, and found to hold

    def __init__(
        self,
        household: Household,
        last: Choices | None = None,
        earlier: DeclaredProblem | None = None,
    ) -> None:
        self.household, self.model = household, cast(Declaration, household.model)
        self.adapts_grid, self.has_known_utility = not self.model.states, bool(self.model.utility)
        self.expectation, self._last = Expectation(household), last
        self._loop: Any = earlier and earlier._loop
        self._first: Solver | None = earlier._first if earlier else None
        self.floors = self.calc_floors(household)
        self.top_mpc = np.ones(self.floors.shape)  # Lives that end leave no fortunes to grow.
        if earlier is None and self.model.needs_check:
            check_declaration(self)
        if household.cycles == 0 and (known := self.model.calc_top_mpcs(household)) is not None:
            self.top_mpc = known
        elif household.cycles == 0:
            self.top_mpc = self._measure_top_mpcs()

    def reprice(self, household: Household) -> DeclaredProblem:
        return type(self)(household, self._last, self)

    # The two ends

    def calc_floors(self, dated: Household) -> Array:
        """If all dates had some parameters."""
        stack = dated.beliefs.stack
        later = self._get_last_floors(dated) if dated.cycles else None
        stack, limits = self._restrict(dated, stack)
        is_free = bool(np.isinf(limits).all() and np.isinf(stack.income).all())
        if is_free or not np.isfinite(floors := calc_floors(dated, later, (stack, limits))).all():
            raise InvalidInputError(
                "BoroCnstArt is None, but this household has no natural borrowing limit: it can "
                "always work more, or its model gives no least_income. Set it to a number, such as "
                "0."
            )
        return floors

    def _get_last_floors(self, dated: Household) -> Array:
        if self._last is not None:
            return self._last.get("aNrm")[:, 0].copy()
        return np.full(dated.states, max(0.0, -dated.bequest.shift))

    def _restrict(self, dated: Household, stack: Move) -> tuple[Move, Array]:
        """The moves, with the income that is sure, and the limits that give the lowest assets."""
        model = self.model
        values = cast(Array, stack.values)
        sure = np.full(stack.prob.shape, np.inf)
        if model.least_income is not None:
            shock = SimpleNamespace(TranShk=values["TranShk"] if model.takes_wage else stack.income)
            sure[:] = model.call("least_income", shock, model.name_values(dated, values))
            sure *= 1.0 - _BELOW_INCOME * np.sign(sure)
        return replace(stack, income=sure), np.maximum(stack.limit, 0.0 - dated.bequest.shift)

    def _measure_top_mpcs(self) -> Array:
        """The share of their assets' return that the very rich do not keep."""
        household, mpcs = self.household, np.ones(self.floors.shape)
        if self._first is None:
            top = _FIRST_TOP * household.income_scale
            grid = Grid.fit(household, self.floors, mpcs, _FIRST_COUNT, top)
            self._first = Solver(grid, tolerance=_FIRST_TOLERANCE)
        plan = self._solve_plan(self._first)[0]
        steps, count = self.make_steps(household, plan.choices), plan.space.shape[-1]
        top = plan.space.size // count // 2 * count + np.array([count - 2, count - 1])
        for left in range(household.periods):
            to = np.arange(household.states)
            points = {name: x[left][:, top] for name, x in plan.space.points.items()}
            found = steps.run(left, Routes(to, to), points)
            kept, brought = (
                (found.weigh_atoms(1.0) * np.diff(found.outcomes[x])[..., 0]).sum(axis=1)
                for x in ("aNrm", "bNrm")
            )
            mpcs[household.get_next_period(left)] = 1.0 - kept / brought
        return np.where(mpcs > _LEAST_MPC, mpcs, 0.0)

    # One period

    def get_loop(self, choices: Choices) -> Any:
        self._loop = self._loop or compile_step(self.model, choices.names)
        return self._loop

    def make_steps(self, dated: Household, choices: Sequence[Choices]) -> DeclaredSteps:
        return DeclaredSteps(dated, choices, self.get_loop(choices[0]))

    def make_space(self, gridpoints: Array, count: int, unit: float = 1.0) -> Space:
        """Further states' amounts are in some ``unit``."""
        grids = {name: np.asarray(x, dtype=float) for name, x in self.model.states.items()}
        amounts = frozenset(name for name in grids if name.endswith("Nrm"))
        return Space("aNrm", gridpoints, refine_grids(grids, count), amounts=amounts).scale(unit)

    def make_stage(self, period: int, space: Space, today: Household, tomorrow: Household) -> Stage:
        has_degrees = any(map(callable, self.model.expected.values()))
        is_usual = today is self.household or not has_degrees
        expectation = self.expectation if is_usual else Expectation(today)
        return Stage(self.get_loop, expectation, period % today.periods, space, today, tomorrow)

    def make_ending(self, dated: Household, space: Space) -> Choices:
        """Choices in the terminal period, on the gridpoints of another, from their own limit."""
        if self._last is not None:
            return self._last
        gridpoints = space.gridpoints
        if dated.cycles:  # Otherwise it is only a first guess, and may leave debts.
            gridpoints = gridpoints - gridpoints[:, :1] + self._get_last_floors(dated)[:, None]
        last = dated.periods - 1
        chances = {x: 0.0 * y for x, y in self.model.get_draws(dated, last).chances.items()}
        backward = BackwardCall(dated, last, chances, space.with_gridpoints(gridpoints))
        return backward(np.ones((dated.states, len(self.model.expected), space.size)))

    # All periods

    def solve(self, solver: Solver, demography: Demography) -> Behaviour:
        plan, known = self._solve_plan(solver)
        behaviour = DeclaredBehaviour(demography, self, plan)
        for left, branches in known.items() if self.household.cycles == 1 else ():
            behaviour.keep(left, cast(DeclaredSteps, behaviour.steps).complete(left, branches))
        return behaviour

    def _solve_plan(self, solver: Solver) -> tuple[DeclaredPlan, dict[int, Branches]]:
        household, count = self.household, len(self.model.expected)
        space = self.make_space(
            mark_debtors(*solver.place(household, self.floors)), solver.grid.count
        )
        equation = _FixedPoint(self, space)
        if household.cycles > 0:
            return equation.walk_back(self.make_ending(household, space[-1])), equation.branches
        if solver.nearby is None and self._first is not None:
            solver.nearby = self._first.nearby
        if solver.position is None:  # A search for prices needs more digits than a single answer.
            solver.tolerance = max(solver.tolerance, _TOLERANCE)
        guess, shape = solver.guess(space.gridpoints[0]), (household.states, count, *space.shape)
        if guess is not None:
            guess = _stretch(guess, shape).reshape(-1, space.size)
        plan = equation.make_plan(solver.find_fixed_point(equation, guess))
        solver.remember(Guess(space.gridpoints[0], plan.expected[0].reshape(shape)))
        return plan, {}

    def get_plan(self, steady: Behaviour) -> DeclaredPlan:
        return cast(DeclaredBehaviour, steady).plan

    def backward(
        self, steady: Behaviour, ahead: DeclaredPlan | None, today: Household, tomorrow: Household
    ) -> DeclaredPlan:
        resting, periods = self.get_plan(steady), self.household.periods
        ahead, is_life = ahead or resting, self.household.cycles > 0
        space, expected, choices = self._follow_limits(resting, ahead, today, tomorrow), [], []
        for period in range(periods):
            stage = self.make_stage(period, space[period], today, tomorrow)
            later = ahead.choices[(period + 1) % periods]
            if is_life and period + 1 == periods:
                later = self.make_ending(tomorrow, resting.space[-1])
            expected.append(stage.expect(later)[0])
            choices.append(stage.choose(expected[-1]))
        return DeclaredPlan(space, choices, np.array(expected))

    def _follow_limits(
        self, resting: DeclaredPlan, ahead: DeclaredPlan, today: Household, tomorrow: Household
    ) -> Space:
        """The steady state's, with its gridpoints moved to a date's limits."""
        later = np.roll(ahead.space.gridpoints[..., 0], -1, axis=0)
        gridpoints = resting.space.gridpoints
        if today.cycles:
            later[-1] = self._get_last_floors(tomorrow)
        limits = np.maximum(today.beliefs.stack.limit, 0.0 - today.bequest.shift)
        floors = step_floors(
            today, later, self._restrict(tomorrow, tomorrow.beliefs.stack)[0], limits
        )
        if (np.abs(floors - gridpoints[..., 0]) <= 1e-11 * np.abs(floors)).all():
            return resting.space
        moved = map(partial(follow_floors, kinked=today.debt_spread), gridpoints, floors)
        return resting.space.with_gridpoints(np.array(list(moved)))

    def forward(self, steady: Behaviour, plan: DeclaredPlan | None, inputs: Household) -> Behaviour:
        dated = plan or self.get_plan(steady)
        steps = self.make_steps(inputs, dated.choices)
        is_resting = plan is None and _has_same_steps(inputs, self.household)
        unchanged = range(inputs.periods * is_resting)
        return cast(ChoiceBehaviour, steady).at_date(steps, dated.space, unchanged)

    def differentiate(self, steady: Behaviour, sides: Sequence[Household]) -> LinearSteps | None:
        if not all(np.array_equal(self.calc_floors(x), self.floors) for x in sides):
            return None  # The gridpoints would move.
        return cast(DeclaredBehaviour, steady).linear

    def count_work(self, count: int) -> float:
        lines = math.prod(x.size for x in self.make_space(np.zeros(1), count).others.values())
        own = (
            self.model.get_draws(self.household, None).prob.size
            / self.household.birth.move.prob.size
        )
        return super().count_work(count) * own * lines

    def can_afford(self, count: int) -> bool:
        spread = 4 ** len(self.model.states)  # A further grid multiplies what an outcome reaches.
        is_small = spread * self.count_work(count) <= _MOST_OUTCOMES
        points = self.make_space(np.zeros(count), count).size
        return super().can_afford(count) and is_small and points <= _MOST_POINTS

    def is_worth_a_thread(self, count: int) -> bool:
        return False  # `backward` is Python, and may be a user's.


class _FixedPoint(Equation):
    """In what is expected at the end of the first period, as amounts."""

    is_exact = False

    def __init__(self, problem: DeclaredProblem, space: Space) -> None:
        household, periods = problem.household, len(space.gridpoints)
        self.problem, self.grids = problem, space.shape
        self.stages = [
            problem.make_stage(t, space[t], household, household) for t in range(periods)
        ]
        size, empty = household.states * len(problem.model.expected), cast(Any, None)
        self.plan = DeclaredPlan(space, [empty] * periods, np.empty((periods, size, space.size)))
        self.branches: dict[int, Branches] = {}  # of a life's moves, as far as there is room
        self._rounding = DEPTH_IN_ROUNDING * np.abs(space.gridpoints[0, :, 0]).max() + 1e-300

    def _choose(self, period: int, amounts: Array) -> Choices:
        self.plan.expected[period] = amounts
        self.plan.choices[period] = self.stages[period].choose(amounts)
        return self.plan.choices[period]

    def walk_back(self, later: Choices, first: int = 0) -> DeclaredPlan:
        """From the choices that follow the last period. A mistake in the model raises."""
        for period in reversed(range(first, len(self.stages))):
            amounts, branches = self.stages[period].expect(later)
            if np.isnan(amounts).any() or self.stages[period].overspends(branches):
                explain_expectations(self.problem, period, later, branches)
            require_plan(later := self._choose(period, amounts), period)
            if period + 1 < len(self.stages) and has_room(self.branches, branches):
                self.branches[period] = branches
            tick()
        return self.plan

    def make_plan(self, x: Array) -> DeclaredPlan:
        return self.walk_back(self._choose(0, x), first=1)

    def start(self) -> Array:
        """One cycle before the terminal period, but no steeper than a generous MPC allows."""
        problem, space = self.problem, self.stages[0].space
        x = self.walk_back(problem.make_ending(problem.household, space)).expected[0].copy()
        if len(x) > len(space.gridpoints) or space.others:
            # Those who may starve in a terminal period can still have a value in a long life.
            lines = x.reshape(-1, space.shape[-1])
            starves = np.abs(lines[:, 0]) < _NEXT_TO_NOTHING * np.abs(lines[:, 1])
            lines[starves, 0] = lines[starves, 1]
            return x
        is_known = problem.top_mpc[0] < 1.0
        mpc = np.where(is_known, np.minimum(2.0 * problem.top_mpc[0] + 0.02, 0.9), _FIRST_MPC)
        slope = (mpc / (1.0 - mpc))[:, None]
        return np.minimum(x, x[:, :1] + slope * (space.gridpoints - space.gridpoints[:, :1]))

    def sweep(self, x: Array, differentiate: bool = False) -> tuple[Array, list[Operator]]:
        later, derivatives = self._choose(0, x), list[Operator]()
        for period, stage in reversed(list(enumerate(self.stages))):
            x, branches = stage.expect(later)
            if differentiate:
                entered = (period + 1) % len(self.stages)
                choose, amounts = self.stages[entered].choose, self.plan.expected[entered]
                slopes = Slopes(branches, stage.run, choose, amounts, self.stages[entered].space)
                derivatives.insert(0, slopes.pull_back(stage, x))
            later = self._choose(period, x) if period else later
            tick()
        return x, derivatives

    def measure_change(self, old: Array, new: Array) -> float:
        return measure_move(old, new, self.problem.expectation.degrees, self._rounding)

    def explain_failure(self, x: Array) -> None:
        """The model has passed its checks, so a search for prices may go on."""
        try:
            self.walk_back(self._choose(0, x))
        except InvalidInputError as error:
            raise ConvergenceError(f"The solver failed after some steps. {error}") from error


def _stretch(values: Array, shape: tuple[int, ...]) -> Array:
    """A guess with so many lines, if the model has a second grid."""
    if values.shape == shape:
        return values
    places = np.linspace(0.0, 1.0, values.shape[2])
    return make_interp_spline(places, values, k=1, axis=2)(np.linspace(0.0, 1.0, shape[2]))


def _has_same_steps(one: Household, other: Household) -> bool:
    """A shifter reads the household at rest anew, so that it is equal but not the same."""

    def list_inputs(x: Household) -> list[Any]:
        moves = x.moves.stack, x.birth.move
        arrays = [array for move in moves for array in (*move.arrays[:6], move.values)]
        return [x.crra, x.splurge, x.birth.assets, *arrays]

    return one is other or all(map(np.array_equal, list_inputs(one), list_inputs(other)))
