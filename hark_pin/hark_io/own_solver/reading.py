"""The problem of an agent with HARK's standard budget, and any solver but the compiled one."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, cast

import numpy as np
from HARK.interpolation import LinearInterp, LowerEnvelope

from hark_pin._hark import Agent
from hark_pin._types import Array
from hark_pin.errors import UnsupportedModelError
from hark_pin.hark_io.checks.family import has_standard_preferences
from hark_pin.hark_io.copies.dated import Regrid
from hark_pin.hark_io.own_solver.backward import AgentSolver, Solutions
from hark_pin.hark_io.read.solutions import has_known_utility, read_solved_range, read_top_mpcs
from hark_pin.households.behaviour import Behaviour
from hark_pin.households.demography import Demography
from hark_pin.households.grid import follow_floors
from hark_pin.households.model import Household, Policy
from hark_pin.households.problem import HouseholdProblem
from hark_pin.households.solver import Solver
from hark_pin.households.tables.steps import ZERO_SURVIVAL
from hark_pin.models.standard.budget import BudgetBehaviour
from hark_pin.models.standard.solutions import get_floors, get_functions

# How far beside a kink the policy is read, in units of typical income.
_BESIDE = 1e-11

# A function whose gridpoints are not known is sampled so many times between two of ours.
_SAMPLES_PER_CELL = 16

_BEYOND = np.array([1.5, 3.0, 10.0, 100.0])  # multiples of our top, at which it is sampled too
_WORK_PER_OUTCOME = 5.0


class OwnSolverProblem(HouseholdProblem):
    """Reads any solver's solution onto a grid of ours."""

    adapts_grid = has_given_solution = True

    def __init__(self, agent: Agent, household: Household, regrid: Regrid | None = None) -> None:
        self.household, self.name = household, type(agent).__name__
        self.solver = AgentSolver(agent, household, regrid)
        solutions = self.solver.resting.solutions
        self.floors = np.array([get_floors(solution, household.states) for solution in solutions])
        get_functions(solutions[0])  # It refuses a solution that cannot be followed.
        self.top_mpc = read_top_mpcs(agent, household)
        self.solved_up_to = read_solved_range(agent)
        self.solves_euler = has_standard_preferences(agent)
        self.has_known_utility = has_known_utility(agent)

    def solve(self, solver: Solver, demography: Demography) -> Behaviour:
        assets, excess_share = solver.grid.place(self.household, self.floors)
        cons = self._read(self.solver.resting.solutions, assets, excess_share)
        policy = Policy(
            assets, cons, excess_share, self.top_mpc, self.solved_up_to, self.solves_euler
        )
        return BudgetBehaviour(demography, policy)

    def backward(
        self, steady: Behaviour, ahead: Solutions | None, today: Household, tomorrow: Household
    ) -> Solutions:
        return self.solver.step(ahead, today, tomorrow)

    def forward(self, steady: Behaviour, plan: Solutions | None, inputs: Household) -> Behaviour:
        if plan is None:
            return steady
        resting, household = steady.get_policy(), self.household
        assets, cons, excess_share = (
            x.copy() for x in (resting.assets, resting.cons, resting.excess_share)
        )
        for period in self.solver.list_changed(plan):
            floors = get_floors(solution := plan.solutions[period], household.states)
            assets[period] = follow_floors(assets[period], floors, household.debt_spread)
            own = slice(period, period + 1)
            if inputs.rich_excess_share != household.rich_excess_share:  # A fixed share moved.
                excess_share[period] = inputs.rich_excess_share
            cons[own] = self._read([solution], assets[own], excess_share[own])
        policy = replace(resting, assets=assets, cons=cons, excess_share=excess_share)
        return cast(BudgetBehaviour, steady).with_policy(steady.demography, policy)

    def count_work(self, count: int) -> float:
        return _WORK_PER_OUTCOME * super().count_work(count)

    def _read(self, solutions: list[Any], assets: Array, excess_share: Array) -> Array:
        """The consumption that goes with each gridpoint of assets. It fills in any risky share."""
        # Of two gridpoints with the same assets, the first is where a flat stretch of saving
        # begins.
        repeats, beside = np.diff(assets) == 0.0, _BESIDE * self.household.income_scale
        targets = assets.copy()
        targets[..., :-1] -= repeats * beside
        targets[..., 1:] += repeats * beside
        beyond = assets[..., :1] + (assets[..., -1:] - assets[..., :1]) * _BEYOND
        gridpoints = np.concatenate([assets[..., 1:], beyond], axis=-1)
        cash = np.empty(assets.shape)
        for period, solution in enumerate(solutions):
            for state, function in enumerate(get_functions(solution)):
                with np.errstate(all="ignore"):
                    samples, saved = self._sample_saving(function, gridpoints[period, state])
                cash[period, state] = np.interp(targets[period, state], saved, samples)
            if hasattr(solution, "ShareFuncAdj") or getattr(
                self.household.model, "chooses_share", False
            ):
                share = getattr(solution, "ShareFuncAdj", None) or solution.ShareFunc
                excess_share[period, 0] = share(cash[period, 0].clip(min=assets[period, 0, 0]))
        cons = np.maximum(cash - assets, 0.0)
        if not (cons[..., 2:-1] > 1e3 * beside).any():
            raise UnsupportedModelError(
                f"The solution of this {self.name} consumes nothing at any wealth, so its problem "
                "may have no finite value. Lower DiscFac, CRRA or the risk of the return."
            )
        cons[..., 0] = 0.0
        cons[..., 1] *= cons[..., 1] > 1e3 * beside
        return cons

    def _sample_saving(self, function: Any, samples: Array) -> tuple[Array, Array]:
        """Cash and the saving that it leads to, with the function's gridpoints as samples too."""
        floor = samples[0]
        if isinstance(function, LowerEnvelope) and _is_constraint(function.functions[-1], floor):
            # Without its constraint the function shows exactly where the constraint starts to bind.
            function = function.functions[0] if len(function.functions) == 2 else function
        gridpoints = np.asarray(getattr(function, "x_list", ()), dtype=float)
        # HARK's Markov solver can put its first gridpoint above the second, so that is checked.
        if type(function) is LinearInterp and gridpoints[0] < gridpoints[1]:
            beyond = samples[samples.searchsorted(gridpoints[-1], "right") :]
            samples = np.concatenate((gridpoints, beyond))
            cons = np.concatenate((function.y_list, function(beyond)))
        else:
            inner = np.linspace(samples[:-1], samples[1:], _SAMPLES_PER_CELL, endpoint=False)
            samples = np.union1d(gridpoints[gridpoints > floor], np.append(inner, samples[-1]))
            cons = function(samples)
        rising = np.maximum.accumulate(samples - cons)
        sane = (rising + cons - samples <= 1e-6 + 1e-13 * samples[-1]) & (cons >= 0.0)
        sane[1:] &= (np.diff(cons) >= -1e-9 * cons[1:]) | (rising[1:] <= floor + self.solved_up_to)
        if not sane.all():
            # HARK's extrapolation can explode far above its grid. Results warn if anyone is there.
            end = int(sane.argmin())
            if end < 2 or samples[end] < floor + self.solved_up_to:
                raise UnsupportedModelError(
                    f"The solution of this {self.name} gives NaN, or saves less out of "
                    f"more cash, at m = {samples[end]:.4g}. Check its solver. {ZERO_SURVIVAL}"
                )
            # It has strayed long before it explodes, so nothing above that grid is kept.
            end = min(end, max(int(rising[:end].searchsorted(floor + self.solved_up_to)) + 1, 2))
            samples, rising = samples[:end], rising[:end]
        # The last point moves far out, for those who would never save as much as the highest
        # gridpoint.
        rate = max((rising[-1] - rising[-2]) / (samples[-1] - samples[-2]), 1e-15)
        far = 1e3 * abs(samples[-1])
        samples[-1] += far / rate
        rising[-1] += far
        return samples, rising


def _is_constraint(function: Any, floor: float) -> bool:
    return (
        type(function) is LinearInterp
        and function.x_list.tolist() == [floor, floor + 1.0]
        and function.y_list.tolist() == [0.0, 1.0]
    )
