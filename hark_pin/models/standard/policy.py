"""HARK's standard budget and Euler equation: its fixed point, and its step at any date."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hark_pin._progress import tick
from hark_pin._types import Array
from hark_pin.households.behaviour import Behaviour
from hark_pin.households.demography import Demography
from hark_pin.households.grid import follow_floors
from hark_pin.households.limits import (
    calc_floors,
    calc_top_mpcs,
    require_solution,
    step_floors,
    step_top_mpcs,
)
from hark_pin.households.model import Household, Policy, compress_rows
from hark_pin.households.moves import Holdings, Move
from hark_pin.households.problem import HouseholdProblem
from hark_pin.households.solver import DEPTH_IN_ROUNDING, Equation, Guess, Solver
from hark_pin.kernels.euler import measure_change
from hark_pin.models.standard.budget import BudgetBehaviour
from hark_pin.models.standard.euler import Continuation, Dates, step_back, step_each_back
from hark_pin.models.standard.lottery import Lottery
from hark_pin.models.standard.solutions import straighten
from hark_pin.numerics.operator import Operator


class ShareSlopes(NamedTuple):
    """How a chosen share responds. The arrays are by ``[state, gridpoint]``."""

    operator: Operator  # to tomorrow's consumption
    reach: Array  # the cells for which a point's response counts, less one
    feedback: Array  # what consumption changes by with the share


class BudgetProblem(HouseholdProblem):
    """A household's problem, with the two ends of its solution, which need no grid.

    ``last`` is what follows a finite horizon, if that is not `make_ending`. A household with one
    asset and more to choose overrides `step`, and whichever of the methods beside it differ.
    """

    adapts_grid = is_compiled = True
    steps_at_once = True  # whether one compiled call can take the `step` of every age
    sets_excess_share = False  # whether `step` fills in the risky share

    def __init__(self, household: Household, last: tuple[Array, ...] | None = None) -> None:
        self.household, self.last, self.at_rest = household, last, Dates(household, household)
        ending = self.get_ending(household) if household.cycles else None
        self.top_mpc = self.calc_top_mpcs(None if ending is None else ending.top_mpc)
        require_solution(household, self.top_mpc)
        self.floors = self.calc_floors(household)

    # What is a household's own

    def make_ending(self, dated: Household) -> Continuation:
        """The choices in the terminal period of a finite horizon."""
        return Continuation.eating_everything(dated.states)

    def restrict(self, today: Household, stack: Move, limits: Array) -> tuple[Move, Array]:
        """The moves and the limits from which the lowest assets follow."""
        return stack, limits

    def calc_top_mpcs(self, last: Array | None) -> Array:
        return calc_top_mpcs(self.household, last)

    def step_top_mpcs(self, today: Household, stack: Move, later: Array) -> Array:
        return step_top_mpcs(today, stack, later)

    def values_saving(self, move: Move) -> Array:
        """By state, whether anything is gained by carrying assets into a move."""
        return move.discount > 0.0

    def list_tastes(self, dated: Household) -> tuple[Any, ...]:
        """What a choice depends on, besides its limit and the move that follows."""
        return dated.crra, dated.bequest, dated.rich_excess_share

    def make_behaviour(self, demography: Demography, policy: Policy) -> BudgetBehaviour:
        return BudgetBehaviour(demography, policy, self.step_each)

    def sample(self, policy: Policy) -> Policy:
        """Its solution on so many gridpoints that straight lines between them serve."""
        return straighten(policy)

    def step(
        self,
        dates: Dates,
        held: Holdings,
        move: Move,
        ahead: Continuation,
        derivative: Lottery | None = None,
    ) -> tuple[Array, Array]:
        """As `step_back`."""
        crra, later = dates.today.crra, dates.tomorrow.crra
        if crra == later:
            return step_back(held, move, crra, ahead, derivative)
        # As in HARK, growth counts by today's CRRA, and tomorrow's consumption by its own.
        move = replace(move, prob=move.prob * move.growth ** (later - crra))
        cons, row_scale = step_back(held, move, later, ahead, derivative)
        return cons ** (later / crra), row_scale

    def differentiate_step(
        self, held: Holdings, move: Move, ahead: Continuation
    ) -> tuple[Operator, ShareSlopes | None]:
        """Consumption's derivative in tomorrow's, and that of any share that is chosen."""
        return self.linearise(held, move, ahead)[1], None

    def step_together(
        self, dates: Dates, held: Holdings, stack: Move, ahead: Continuation, out: Array
    ) -> None:
        """If it `steps_at_once`, that call."""
        step_each_back(dates, held, stack, ahead, out)

    # What follows from that

    def get_ending(self, dated: Household) -> Continuation:
        return Continuation(*self.last) if self.last else self.make_ending(dated)

    def calc_floors(self, dated: Household) -> Array:
        """If all dates had some parameters."""
        later = self.get_ending(dated).assets[:, 0].copy() if dated.cycles else None
        stack = dated.beliefs.stack
        return calc_floors(dated, later, self.restrict(dated, stack, stack.limit))

    def step_each(
        self, dates: Dates, held: Holdings, stack: Move, ahead: Continuation, out: Array
    ) -> None:
        """As `step_each_back`."""
        if self.steps_at_once and dates.today.crra == dates.tomorrow.crra:
            self.step_together(dates, held, stack, ahead, out)
            return
        for n in reversed(range(len(out))):
            sources = compress_rows(*(x[n % len(x)] for x in held))
            later = Continuation(*(x[n % len(x)] for x in ahead))
            out[n] = self.step(dates, sources, stack.select(n % len(stack.markov)), later)[0]

    def linearise(self, held: Holdings, move: Move, ahead: Continuation) -> tuple[Array, Operator]:
        """A step at rest, with its derivative in tomorrow's consumption at given excess share."""
        derivative = Lottery.allocate(held.assets, move, ahead.cons.shape[1])
        cons, row_scale = self.step(self.at_rest, held, move, ahead, derivative)
        return cons, derivative.weigh(move.markov, move.prob, row_scale)

    def solve(self, solver: Solver, demography: Demography) -> Behaviour:
        return self.make_behaviour(demography, self.solve_policy(solver))

    def solve_policy(self, solver: Solver) -> Policy:
        assets, excess_share = solver.place(self.household, self.floors)
        excess_share = excess_share.copy() if self.sets_excess_share else excess_share
        policy = Policy(assets, np.empty(assets.shape), excess_share, self.top_mpc)
        equation = _EulerEquation(self, policy)
        if self.household.cycles > 0:
            equation.fill(self.get_ending(self.household))
            return policy
        if (guess := solver.guess(assets[0])) is not None and guess[:, 0].any():
            guess[:, 0] = 0.0  # It has the cash of the first gridpoint, and not of the second.
        policy.cons[0] = cons = solver.find_fixed_point(equation, guess)
        if self.household.periods > 1:
            equation.sweep(cons)
        solver.remember(Guess(assets[0], policy.cons[0]))
        return policy

    def backward(
        self, steady: Behaviour, ahead: Policy | None, today: Household, tomorrow: Household
    ) -> Policy:
        steps = EulerSteps(self, steady.get_policy())
        return steps.step_backward(ahead or steps.policy, Dates(today, tomorrow))

    def forward(self, steady: Behaviour, plan: Policy | None, inputs: Household) -> Behaviour:
        return steady if plan is None else self.make_behaviour(steady.demography, plan)


class _EulerEquation(Equation):
    """In the first period's consumption. Each sweep fills the policy."""

    def __init__(self, problem: BudgetProblem, policy: Policy) -> None:
        self.problem, self.policy, self.assets = problem, policy, policy.assets[0]

    def start(self) -> Array:
        mpc = np.minimum(2.0 * self.policy.top_mpc[0] + 0.02, 0.9)[:, None]
        spare = self.assets - self.assets[:, :1]
        cons = mpc / (1.0 - mpc) * spare + self.problem.household.income_scale
        cons[:, 0] = 0.0
        return cons

    def sweep(self, x: Array, differentiate: bool = False) -> tuple[Array, list[Operator]]:
        policy, ahead = self.policy, Continuation(self.assets, x, self.policy.top_mpc[0])
        derivatives: list[Operator] = []
        for period in reversed(range(len(policy.cons) if differentiate else 0)):
            step = policy.get_sources(period), self.problem.household.beliefs[period], ahead
            policy.cons[period], derivative = self.problem.linearise(*step)
            derivatives.insert(0, derivative)
            ahead = Continuation.of(policy, period)
        if not differentiate:
            self.fill(ahead)
        tick()
        return policy.cons[0].copy(), derivatives

    def fill(self, ahead: Continuation) -> None:
        """From the choices that follow the last period."""
        problem, policy, last = self.problem, self.policy, len(self.policy.cons) - 1
        dates, beliefs = problem.at_rest, problem.household.beliefs
        policy.cons[last] = problem.step(dates, policy.get_sources(last), beliefs[-1], ahead)[0]
        if last > 0:
            held = Holdings(policy.assets, policy.excess_share)
            later = Continuation.of(policy, slice(1, None))
            problem.step_each(dates, held, beliefs.stack, later, policy.cons[:-1])

    def measure_change(self, old: Array, new: Array) -> float:
        return measure_change(self.assets, old, new, DEPTH_IN_ROUNDING)


class EulerSteps:
    def __init__(self, problem: BudgetProblem, policy: Policy) -> None:
        self.problem, self.household, self.policy = problem, problem.household, policy

    def place_gridpoints(self, period: int, floors: Array) -> Array:
        return follow_floors(self.policy.assets[period], floors, self.household.debt_spread)

    def find_next_period(self, period: int) -> int | None:
        """``None`` follows the last period of a life."""
        if self.household.cycles == 0:
            return 0
        return period + 1 if period + 1 < self.household.periods else None

    def look_ahead(self, policy: Policy, period: int, tomorrow: Household) -> Continuation:
        later = self.find_next_period(period)
        return (
            self.problem.get_ending(tomorrow) if later is None else Continuation.of(policy, later)
        )

    def choose(self, period: int, dates: Dates, ahead: Continuation) -> tuple[Array, ...]:
        """The four arrays of a `Policy` that has only one period."""
        move = dates.tomorrow.beliefs[period].stacked
        return self._choose(slice(period, period + 1), dates, move, ahead.select(None))

    def step_backward(self, ahead: Policy, dates: Dates) -> Policy:
        last = self.household.periods - 1
        choices = self.choose(last, dates, self.look_ahead(ahead, last, dates.tomorrow))
        if last > 0:
            moves = dates.tomorrow.beliefs.stack.select(slice(last))
            younger = self._choose(
                slice(last), dates, moves, Continuation.of(ahead, slice(1, None))
            )
            choices = tuple(map(np.concatenate, zip(younger, choices)))
        assets, cons, excess_share, top_mpc = choices
        # Sharing what has not changed saves most of a path's memory.
        if np.array_equal(assets, self.policy.assets):
            assets = self.policy.assets
        if not self.problem.sets_excess_share:
            excess_share = self.policy.excess_share
        return replace(
            self.policy, assets=assets, cons=cons, excess_share=excess_share, top_mpc=top_mpc
        )

    def _choose(
        self, periods: slice, dates: Dates, moves: Move, ahead: Continuation
    ) -> tuple[Array, ...]:
        held = Holdings(self.policy.assets[periods], self.policy.excess_share[periods])
        limits = dates.today.beliefs.stack.limit[periods]
        (assets, excess_share), cons = choose_each(self.problem, dates, held, limits, moves, ahead)
        return (
            assets,
            cons,
            excess_share,
            self.problem.step_top_mpcs(dates.today, moves, ahead.top_mpc),
        )


def choose_each(
    problem: BudgetProblem,
    dates: Dates,
    resting: Holdings,
    limits: Array,
    moves: Move,
    ahead: Continuation,
) -> tuple[Holdings, Array]:
    """The gridpoints, and consumption at them, before each of several moves."""
    held = place_each(problem, dates.today, resting, limits, moves, ahead.assets[..., 0])
    cons = np.empty(held.assets.shape)
    problem.step_each(dates, held, moves, ahead, cons)
    return held, cons


def place_each(
    problem: BudgetProblem,
    today: Household,
    resting: Holdings,
    limits: Array,
    moves: Move,
    later_floors: Array,
) -> Holdings:
    """The gridpoints before each of several moves. The later floors are as in `step_floors`."""
    floors = step_floors(today, later_floors, *problem.restrict(today, moves, limits))
    assets = follow_floors(resting.assets, floors, today.debt_spread)
    shares = resting.excess_share
    return Holdings(assets, shares.copy() if problem.sets_excess_share else shares)
