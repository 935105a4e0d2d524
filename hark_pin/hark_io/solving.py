"""Solve an agent, by the compiled solver where it applies."""

from __future__ import annotations

import numpy as np
from HARK.ConsumptionSaving.ConsIndShockModel import ConsumerSolution

from hark_pin._hark import Agent
from hark_pin.distribution.refinement import GridRefinement
from hark_pin.errors import ConvergenceError, UnsupportedModelError
from hark_pin.hark_io.checks.family import (
    has_standard_ending,
    is_plainly_solved,
    list_own_steps,
    offer_compiling,
)
from hark_pin.hark_io.checks.records import fingerprint_life, record_solution
from hark_pin.hark_io.read.household import read_grid_request, read_household
from hark_pin.hark_io.stated import update_model
from hark_pin.households.model import Household


def solve_compiled(
    agent: Agent, from_solution: ConsumerSolution | None = None, household: Household | None = None
) -> None:
    """``household`` is the agent's, if it has just been read."""
    household, last = household or read_household(agent), from_solution
    if last is None and not has_standard_ending(agent):
        last = agent.solution_terminal
    if household.cycles == 0:
        last = None
    if last is not None and agent.vFuncBool:
        raise UnsupportedModelError(
            "The compiled solver gives no value function from a terminal solution of your own; "
            "set vFuncBool=False, or use HARK's solver."
        )
    if last is not None:  # That period is given, and not to be solved.
        household = household.before_terminal
    ending = None if last is None else household.model.read_ending(last, household)
    problem, request = household.model.make_problem(household, ending), read_grid_request(agent)
    refinement = GridRefinement.for_policy(household, problem, request)
    store_solution(agent, household, refinement, last)


def store_solution(
    agent: Agent,
    household: Household,
    refinement: GridRefinement,
    last: ConsumerSolution | None = None,
) -> None:
    """Write a compiled solution. The agent's own methods reuse its grids and distributions."""
    problem, request = refinement.source, refinement.request.as_tuple()
    plan = problem.get_plan(refinement.population.behaviour)
    solutions = household.model.write(agent, household, problem, plan, last)
    agent.solution = solutions[:-1] if household.cycles and agent.pseudo_terminal else solutions
    record_solution(agent, household, grid=request, last=problem.last, compiled=True)
    if hasattr(type(agent), "_solved_grids"):
        agent._solved_grids = (fingerprint_life(household), refinement)


def require_converged(agent: Agent) -> None:
    """HARK's loop also ends at its cap on cycles, or on NaN."""
    if agent.cycles == 0 and not getattr(agent, "solution_distance", 0.0) <= agent.tolerance:
        raise ConvergenceError(
            f"HARK's solver stopped after {agent.completed_cycles} cycles with a distance of "
            f"{agent.solution_distance:.3g}, above the tolerance {agent.tolerance:g}. Lower "
            f"DiscFac{offer_compiling(agent)}."
        )


def solve_agent(agent: Agent, compiled: bool = True) -> None:
    """Solve one of our types or one of HARK's, by the compiled solver if it applies."""
    if hasattr(agent, "_solve_compiled") and not list_own_steps(agent, ("solve",)):
        agent.solve(compiled=compiled)
    elif compiled and is_plainly_solved(agent):
        update_model(agent)
        with np.errstate(all="ignore"):
            agent.pre_solve()
            solve_compiled(agent)
    else:
        agent.solve()
        require_converged(agent)
