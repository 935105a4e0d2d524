"""HARK's standard budget and Euler equation, as a problem that the compiled solver solves."""

from __future__ import annotations

from hark_pin.households.demography import Demography
from hark_pin.households.grid import Grid
from hark_pin.households.model import Household, Policy
from hark_pin.households.movement import Movement
from hark_pin.households.problem import HouseholdProblem
from hark_pin.households.standard.backward import EulerSteps
from hark_pin.households.standard.limits import calc_floors, calc_top_mpcs, require_solution
from hark_pin.households.standard.movement import BudgetMovement
from hark_pin.households.standard.solver import Continuation, Solver


class Problem(HouseholdProblem):
    """A household's problem, with the two ends of its solution, which need no grid.

    ``last`` is what follows a finite horizon; by default everything is eaten.
    """

    adapts_grid = can_compile = is_compiled = True

    def __init__(self, household: Household, last: Continuation | None = None) -> None:
        self.household, self.last = household, last
        self.top_mpc = calc_top_mpcs(household, None if last is None else last.top_mpc)
        require_solution(household, self.top_mpc)
        self.floors = calc_floors(household, None if last is None else last.assets[:, 0].copy())

    def solve(self, grid: Grid, demography: Demography, guess: Movement | None = None) -> Movement:
        nearby = None if guess is None else guess.get_policy()
        return BudgetMovement(demography, Solver(grid, nearby).solve(self))

    def backward(
        self, steady: Movement, ahead: Policy | None, today: Household, tomorrow: Household
    ) -> Policy:
        steps = EulerSteps(self.household, steady.get_policy(), self.last)
        return steps.step_backward(ahead or steps.policy, today, tomorrow)

    def forward(self, steady: Movement, plan: Policy | None, inputs: Household) -> Movement:
        return steady if plan is None else BudgetMovement(steady.demography, plan)
