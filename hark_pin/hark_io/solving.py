"""Solve an agent with the compiled solver, and find the population that follows a solution."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from copy import copy, deepcopy

import numpy as np
from HARK.ConsumptionSaving.ConsIndShockModel import ConsumerSolution

from hark_pin.distribution.refinement import GridRefinement
from hark_pin.errors import (
    ConvergenceError,
    HarkPinError,
    NotSolvedError,
    UnsupportedModelError,
)
from hark_pin.hark_io.checks.dependence import list_own_names
from hark_pin.hark_io.checks.family import (
    has_standard_ending,
    is_continuous,
    is_fully_compiled,
    is_plainly_solved,
    list_further_inputs,
    list_own_steps,
    needs_stepping,
    offer_compiling,
    require_standard_lives,
    require_standard_motion,
)
from hark_pin.hark_io.checks.inputs import tidy_parameters
from hark_pin.hark_io.checks.records import (
    fingerprint,
    fingerprint_life,
    get_record,
    record_solution,
    require_current,
)
from hark_pin.hark_io.checks.timing import warn_about_last_age, warn_about_timing
from hark_pin.hark_io.checks.unused import warn_about_changes
from hark_pin.hark_io.copies.patches import adopt_patches
from hark_pin.hark_io.own_solver.problem import SolutionReader
from hark_pin.hark_io.own_steps.problem import AgentSteps
from hark_pin.hark_io.protocol import Agent
from hark_pin.hark_io.read.household import (
    Draws,
    read_grid_request,
    read_household,
    require_supported_options,
)
from hark_pin.hark_io.read.solutions import read_continuation
from hark_pin.hark_io.write.solutions import make_solutions
from hark_pin.households.compiled import make_problem
from hark_pin.households.continuous.problem import Flows
from hark_pin.households.demography import Demography
from hark_pin.households.model import Household
from hark_pin.households.problem import FIRST_COUNT, HouseholdProblem
from hark_pin.households.standard.euler import Continuation
from hark_pin.households.standard.problem import Problem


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
    continuation = None if last is None else read_continuation(last, household)
    problem, request = make_problem(household, continuation), read_grid_request(agent)
    refinement = GridRefinement.for_policy(household, problem, request)
    store_solution(agent, household, refinement, last)


def store_solution(
    agent: Agent,
    household: Household,
    refinement: GridRefinement,
    last: ConsumerSolution | None = None,
) -> None:
    """Write a compiled solution. The agent's own methods reuse its grids and laws."""
    assert isinstance(refinement.source, Problem)
    problem = refinement.source
    lines = problem.sample(refinement.population.policy)
    agent.solution = make_solutions(agent, household, lines, problem.get_ending(household), last)
    ending = problem.last and tuple(problem.last)
    record_solution(
        agent, household, grid=refinement.request.as_tuple(), last=ending, compiled=True
    )
    if hasattr(type(agent), "_solved_grids"):
        agent._solved_grids = (fingerprint_life(household), refinement)


def find_compiled_refinement(agent: Agent, household: Household) -> GridRefinement | None:
    """The grids behind the agent's solution, if it is compiled and its inputs are unchanged."""
    record, request = get_record(agent), read_grid_request(agent)
    if record is None or (record.problem, record.grid) != (
        fingerprint(household),
        request.as_tuple(),
    ):
        return None
    if list_further_inputs(agent) and record.list_changes(agent):  # No fingerprint has these.
        return None
    life, refinement = getattr(agent, "_solved_grids", None) or (None, None)
    if life == fingerprint_life(household):
        return refinement
    last = None if record.last is None else Continuation(*record.last)
    return GridRefinement.fit(household, make_problem(household, last), request)


def require_converged(agent: Agent) -> None:
    """HARK's loop also ends at its cap on cycles, or on NaN."""
    if agent.cycles == 0 and not getattr(agent, "solution_distance", 0.0) <= agent.tolerance:
        raise ConvergenceError(
            f"HARK's solver stopped after {agent.completed_cycles} cycles with a distance of "
            f"{agent.solution_distance:.3g}, above the tolerance {agent.tolerance:g}. Lower "
            f"DiscFac{offer_compiling(agent)}."
        )


def read_stationary_household(agent: Agent, draws: Draws | None = None) -> Household:
    """Read an agent that is to be followed to its stationary state."""
    require_standard_motion(agent)
    require_supported_options(agent)
    household = read_household(agent, draws)
    _require_one_cycle(household)
    return household


def read_lives(agent: Agent, draws: Draws | None = None) -> Household:
    """The same for any agent with a steady state, of which the budget may not say everything."""
    if is_continuous(agent):
        return read_household(agent)
    if not needs_stepping(agent):
        return read_stationary_household(agent, draws)
    require_standard_lives(agent)
    require_supported_options(agent)
    _require_one_cycle(household := read_household(agent))
    return household


def follow_solution(agent: Agent, household: Household) -> HouseholdProblem:
    """What moves the households of a solved agent."""
    if is_continuous(agent):
        return Flows(household)
    return (AgentSteps if needs_stepping(agent) else SolutionReader)(agent, household)


def _require_one_cycle(household: Household) -> None:
    if household.cycles > 1:
        raise UnsupportedModelError(
            f"With cycles={household.cycles}, HARK simulates only the first cycle's solution. "
            "Write the life out with cycles=1, or use cycles=0."
        )


def solve_agent(agent: Agent, compiled: bool = True) -> None:
    """Solve one of our types or one of HARK's, by the compiled solver if it applies."""
    if hasattr(agent, "_solve_compiled") and not list_own_steps(agent, ("solve",)):
        agent.solve(compiled=compiled)
    elif compiled and is_plainly_solved(agent):
        with np.errstate(all="ignore"):
            agent.pre_solve()
            solve_compiled(agent)
    else:
        agent.solve()
        require_converged(agent)


def find_refinement(agent: Agent) -> GridRefinement:
    """Like `read_refinement`, but an agent with no current solution is solved on a copy."""
    with suppress(NotSolvedError):
        return read_refinement(agent)
    if not is_fully_compiled(agent):
        return read_refinement(solve_copy(agent))
    return solve_for_dynamics(_make_tidy_copy(agent))


def _make_tidy_copy(agent: Agent) -> Agent:
    """What solving would read. An unsolved agent holds parameters as they were assigned."""
    twin = copy(agent)
    twin.parameters = dict(agent.parameters)
    tidy_parameters(twin)
    return twin


def are_large(agents: Sequence[Agent]) -> bool:
    """Whether they are worth solving on threads, and run no code of a user's when solved."""
    if len(set(map(id, agents))) < max(len(agents), 2):
        return False
    with suppress(HarkPinError):  # Solving them will say what is wrong.
        if all(is_fully_compiled(x) and not list_own_names(x) for x in agents):
            household = read_household(_make_tidy_copy(agents[0]))
            return make_problem(household).is_worth_a_thread(FIRST_COUNT)
    return False


def solve_copy(agent: Agent) -> Agent:
    solve_agent(twin := adopt_patches(deepcopy(agent), agent))
    return twin


def solve_for_dynamics(agent: Agent) -> GridRefinement:
    """The steady state of the compiled solution if that applies, whatever ``agent.solution`` is."""
    household, request = read_lives(agent), read_grid_request(agent)
    Demography(household).require_finite(degree=0.0)
    if is_fully_compiled(agent):
        refinement = find_compiled_refinement(agent, household)
        return _finish(
            agent, refinement or GridRefinement.fit(household, make_problem(household), request)
        )
    try:
        require_current(agent, household)
    except NotSolvedError:
        household = read_lives(agent := solve_copy(agent))
    return _finish(agent, GridRefinement.fit(household, follow_solution(agent, household), request))


def read_refinement(agent: Agent) -> GridRefinement:
    """The stationary population that follows ``agent.solution``, on a grid that is fine enough."""
    household = read_lives(agent)
    require_current(agent, household)
    Demography(household).require_finite(degree=0.0)
    refinement = None if needs_stepping(agent) else find_compiled_refinement(agent, household)
    if refinement is None:
        refinement = GridRefinement.fit(
            household, follow_solution(agent, household), read_grid_request(agent)
        )
    return _finish(agent, refinement)


def _finish(agent: Agent, refinement: GridRefinement) -> GridRefinement:
    refinement.demography.require_finite()
    warn_about_changes(agent)
    warn_about_timing(refinement.household)
    warn_about_last_age(refinement.refine().population)
    return refinement
