"""The backward steps of any agent's own solver: at one date, and on to a fixed point.

HARK's test of convergence is of absolute changes, which the top of a wide grid would dominate.
"""

from __future__ import annotations

import math
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from hark_pin._caching import cached_property
from hark_pin._hark import Agent
from hark_pin._progress import tick
from hark_pin._types import Array
from hark_pin.distribution.refinement import GridRefinement
from hark_pin.errors import ConvergenceError, NoSolutionError, UnsupportedModelError
from hark_pin.hark_io.checks.dependence import get_arguments
from hark_pin.hark_io.checks.records import get_record, sample_choices
from hark_pin.hark_io.checks.validation import unchecked
from hark_pin.hark_io.copies.dated import DatedAgent, Regrid, get_dated
from hark_pin.hark_io.own_solver.dating import Dating, ProbedSteps
from hark_pin.hark_io.read.household import read_grid_request
from hark_pin.hark_io.read.solutions import list_solutions
from hark_pin.households.behaviour import Behaviour
from hark_pin.households.model import Household
from hark_pin.households.problem import HouseholdProblem

_MOST_CYCLES = 40_000
_NO_CONSUMPTION = 1e-7  # in periods' incomes, at any cash


class Solutions:
    """The solution of each period at one date, with the plan behind them if it is compiled."""

    def __init__(self, solutions: list[Any], plan: Any = None) -> None:
        self.solutions, self.plan = solutions, plan
        # They need no grid of ours, so all grids share those of the dates before this one. They
        # are kept by today's and tomorrow's parameters, for as long as those exist.
        self.earlier: WeakKeyDictionary[Household, WeakKeyDictionary[Household, Solutions]]
        self.earlier = WeakKeyDictionary()

    def __reduce__(self) -> tuple[Any, ...]:
        return Solutions, (self.solutions, self.plan)


class AgentSolver:
    """``regrid`` gives a copy the grids that ``agent`` was solved on. ``steps`` are its own."""

    def __init__(
        self,
        agent: Agent,
        household: Household,
        regrid: Regrid | None,
        steps: ProbedSteps | None = None,
    ) -> None:
        self.household, self.resting = household, Solutions(list_solutions(agent, household))
        self._regrid = regrid
        self._dating, self._request = Dating(steps), read_grid_request(agent)
        record = get_record(agent)
        self._is_compiled = record is not None and record.compiled
        self._last = record.last if record else None

    def step(self, ahead: Solutions | None, today: Household, tomorrow: Household) -> Solutions:
        ahead = ahead or self.resting
        known = ahead.earlier.setdefault(today, WeakKeyDictionary())
        if tomorrow not in known:
            solve = self._step_compiled if self._is_compiled else self._step_own
            with np.errstate(all="ignore"):
                known[tomorrow] = solve(ahead, today, tomorrow)
        return known[tomorrow]

    def list_changed(self, plan: Solutions) -> list[int]:
        """The periods whose solution is not the steady state's."""
        pairs = enumerate(zip(plan.solutions, self.resting.solutions))
        return [period for period, (ours, resting) in pairs if ours is not resting]

    def _step_own(self, ahead: Solutions, today: Household, tomorrow: Household) -> Solutions:
        now, later = get_dated(today), get_dated(tomorrow)
        dated = now.look_ahead(later, partial(self._dating.is_of_move, now.make))
        if self.household.cycles == 0:
            return Solutions([self._solve_period(0, ahead.solutions[0], dated)])
        solutions = list(self.resting.solutions)
        following = [*ahead.solutions[1:], self._on_grids(later).agent.solution_terminal]
        # Those who will not live to see a change choose as in the steady state.
        affected = [x - 1 for x in self.list_changed(ahead) if x > 0]
        for period in affected if now.is_resting and later.is_resting else range(len(solutions)):
            if period < now.agent.T_cycle:
                solutions[period] = self._solve_period(period, following[period], dated)
            else:
                solutions[period] = self._on_grids(now).agent.solution_terminal
        return Solutions(solutions)

    def _on_grids(self, dated: DatedAgent) -> DatedAgent:
        return dated if self._regrid is None else dated.regrid(self._regrid)

    def _solve_period(self, period: int, following: Any, dated: DatedAgent) -> Any:
        return _solve_period(period, following, dated, self._on_grids(dated))

    def _step_compiled(self, ahead: Solutions, today: Household, tomorrow: Household) -> Solutions:
        agent, model = copy(get_dated(tomorrow).agent), self.household.model
        problem, steady = self._compiled
        if self._last is not None:
            last = model.read_ending(agent.solution_terminal, tomorrow)
            problem = model.make_problem(self.household, last)
        plan = problem.backward(steady, ahead.plan, today, tomorrow)
        agent.vFuncBool, agent.pseudo_terminal = False, True
        written = model.write(agent, replace(today, lives_terminal=False), problem, plan, None)
        return Solutions(written[: today.periods], plan)

    @cached_property
    def _compiled(self) -> tuple[HouseholdProblem, Behaviour]:
        """The compiled solution, on the finer grid that a response needs."""
        problem = self.household.model.make_problem(self.household, self._last)
        refinement = GridRefinement.for_policy(self.household, problem, self._request)
        finer = 4 if refinement.can_refine(2 * refinement.count) else 1
        return problem, refinement.get(finer * refinement.count).behaviour


def _solve_period(period: int, following: Any, dated: DatedAgent, regridded: DatedAgent) -> Any:
    solver: Any = dated.agent.solve_one_period
    solver, kind = solver[period] if hasattr(solver, "__getitem__") else solver, type(dated.agent)
    names = get_arguments(solver)
    if dated.income_ratio != 1.0 and dated.changes.keys().isdisjoint(
        get_arguments(dated.agent.solve_one_period)
    ):
        raise UnsupportedModelError(
            f"The solver of this {kind.__name__} takes neither IncShkDstn nor TranShkDstn, so it "
            "cannot foresee a change in the wage. Pass it one of them."
        )
    arguments = {
        name: following if name == "solution_next" else regridded.get_argument(name, period)
        for name in names
    }
    try:
        return solver(**arguments)
    except (ValueError, AssertionError, NotImplementedError) as error:
        changed = ", ".join(dated.changes) or "its own parameters"
        raise UnsupportedModelError(
            f"The solver of this {kind.__name__} refuses a change in {changed}: {error}"
        ) from error


def iterate(twin: Agent, last: Any, scale: float, allowed: float, share: float) -> Any:
    """Solve a copy, and give what a nearby problem may start from.

    It stops when the steps to come add less than ``allowed``, and less than a ``share`` of those
    taken. ``scale`` is a period's income.
    """
    tolerance, twin.tolerance = twin.tolerance, math.inf  # HARK then stops after two cycles.
    first = before = None
    steps = [math.inf]
    with np.errstate(all="ignore"), unchecked():
        twin.pre_solve()
        for _ in range(_MOST_CYCLES // 2):
            twin.solve(presolve=False, postsolve=False, from_solution=last)
            last, now = twin.solution[0], sample_choices(twin.solution[:1], scale)
            _require_consumption(twin, now / scale)
            if before is not None:
                steps.append(_measure_change(now, before) if now.size else twin.solution_distance)
                moved = _measure_change(now, first) if now.size else 1.0
                if not _sum_steps_to_come(steps) > max(min(allowed, share * moved), 1e-11):
                    break
            first, before = now if first is None else first, now
            tick()
        else:
            raise ConvergenceError(
                f"The solver of this {type(twin).__name__} still moves consumption by "
                f"{steps[-1]:.2g} after {_MOST_CYCLES:,} cycles. Lower DiscFac."
            )
        twin.tolerance = tolerance
        twin.post_solve()
    return last


def _require_consumption(twin: Agent, sample: Array) -> None:
    """Where it always pays to wait, each cycle takes consumption nearer to zero."""
    if (known := sample[np.isfinite(sample)]).size and known.max() < _NO_CONSUMPTION:
        raise NoSolutionError(
            f"The problem of this {type(twin).__name__} has no solution: with "
            f"DiscFac={twin.DiscFac}, its solver takes consumption to zero. Lower DiscFac."
        )


def _measure_change(now: Array, before: Any) -> float:
    """The mean relative change in consumption, at the cash where it has any."""
    changes = np.abs(now / before - 1.0)[(now > 0.0) & (before > 0.0)]
    return float(changes.mean()) if changes.size else 0.0


def _sum_steps_to_come(steps: list[float]) -> float:
    """As a geometric series, at the slower of the last two rates."""
    if steps[-1] < 1e-14:
        return 0.0
    if len(steps) < 4:
        return math.inf
    rate = max(steps[-1] / steps[-2], steps[-2] / steps[-3])
    return steps[-1] / max(1.0 - rate, 1e-3)
