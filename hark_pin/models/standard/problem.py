"""HARK's standard budget and Euler equation, as a problem that the compiled solver solves."""

from __future__ import annotations

from dataclasses import replace

from hark_pin._types import Array
from hark_pin.households.demography import Demography
from hark_pin.households.grid import Grid
from hark_pin.households.limits import calc_floors, calc_top_mpcs, require_solution, step_top_mpcs
from hark_pin.households.model import Household, Policy, compress_rows
from hark_pin.households.movement import Movement
from hark_pin.households.moves import Holdings, Move
from hark_pin.households.problem import HouseholdProblem
from hark_pin.households.solver import Solver
from hark_pin.models.standard.backward import EulerSteps
from hark_pin.models.standard.euler import Continuation, Dates, step_back, step_each_back
from hark_pin.models.standard.lottery import Lottery
from hark_pin.models.standard.movement import BudgetMovement
from hark_pin.models.standard.sampling import straighten
from hark_pin.numerics.operator import Operator


class Problem(HouseholdProblem):
    """A household's problem, with the two ends of its solution, which need no grid.

    ``last`` is what follows a finite horizon, if that is not `make_ending`. A household with one
    asset and more to choose overrides `step`, and whichever of the methods beside it differ.
    """

    adapts_grid = is_compiled = True
    steps_at_once = True  # whether one compiled call can take the `step` of every age
    sets_exposure = False  # whether `step` fills in the risky share
    movement_type = BudgetMovement

    def __init__(self, household: Household, last: Continuation | None = None) -> None:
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

    def make_movement(self, demography: Demography, policy: Policy) -> BudgetMovement:
        return self.movement_type(demography, policy, self)

    def sample(self, policy: Policy) -> Policy:
        """Its solution on so many knots that straight lines between them serve."""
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

    def step_together(
        self, dates: Dates, held: Holdings, stack: Move, ahead: Continuation, out: Array
    ) -> None:
        """If it `steps_at_once`, that call."""
        step_each_back(dates, held, stack, ahead, out)

    # What follows from that

    def get_ending(self, dated: Household) -> Continuation:
        return self.last or self.make_ending(dated)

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
            sources = compress_rows(held.assets[n], held.exposure[n])
            out[n] = self.step(dates, sources, stack.select(n % len(stack.mix)), ahead.select(n))[0]

    def linearise(self, held: Holdings, move: Move, ahead: Continuation) -> tuple[Array, Operator]:
        """A step at rest, with its derivative in tomorrow's consumption at given exposure."""
        derivative = Lottery.allocate(held.assets, move, ahead.cons.shape[1])
        cons, row_scale = self.step(self.at_rest, held, move, ahead, derivative)
        return cons, derivative.weigh(move.mix, move.prob, row_scale)

    def solve(self, grid: Grid, demography: Demography, guess: Movement | None = None) -> Movement:
        nearby = None if guess is None else guess.get_policy()
        return self.make_movement(demography, Solver(grid, nearby).solve(self))

    def backward(
        self, steady: Movement, ahead: Policy | None, today: Household, tomorrow: Household
    ) -> Policy:
        steps = EulerSteps(self, steady.get_policy())
        return steps.step_backward(ahead or steps.policy, Dates(today, tomorrow))

    def forward(self, steady: Movement, plan: Policy | None, inputs: Household) -> Movement:
        return steady if plan is None else self.make_movement(steady.demography, plan)

    def has_quick_news(self, low: Household, high: Household) -> bool:
        return not self.sets_exposure
