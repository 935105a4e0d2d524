"""An agent's stationary population: that of its model, or that of the solution it holds."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hark_pin._hark import Agent
from hark_pin._types import Array
from hark_pin.distribution.refinement import GridRefinement
from hark_pin.errors import HarkPinError, NotSolvedError, UnsupportedModelError, _collect_warnings
from hark_pin.hark_io.checks.dependence import list_own_names
from hark_pin.hark_io.checks.family import (
    get_declared,
    has_standard_preferences,
    is_continuous,
    is_fully_compiled,
    list_further_inputs,
    needs_stepping,
    require_standard_lives,
    require_standard_motion,
)
from hark_pin.hark_io.checks.records import (
    fingerprint,
    fingerprint_life,
    get_record,
    require_current,
    sample_choices,
)
from hark_pin.hark_io.checks.validation import warn_about_last_age
from hark_pin.hark_io.copies.cloning import copy_unsolved
from hark_pin.hark_io.read.household import (
    Draws,
    read_grid_request,
    read_household,
    require_supported_options,
)
from hark_pin.hark_io.read.solutions import read_top_mpcs
from hark_pin.hark_io.refined import RefinedProblem, follow_solution
from hark_pin.hark_io.stated import state_model, warn_about_stale_inputs
from hark_pin.households.demography import Demography
from hark_pin.households.model import Household
from hark_pin.households.problem import FIRST_COUNT, HouseholdProblem


def read_lives(agent: Agent, draws: Draws | None = None, as_simulated: bool = False) -> Household:
    """Read an agent that is to be followed to its stationary state."""
    if is_continuous(agent):
        return read_household(agent)
    (require_standard_lives if needs_stepping(agent) else require_standard_motion)(agent)
    require_supported_options(agent)
    household = read_household(agent, draws, as_simulated)
    if household.cycles > 1:
        raise UnsupportedModelError(
            f"With cycles={household.cycles}, HARK simulates only the first cycle's solution. "
            "Write the life out with cycles=1, or use cycles=0."
        )
    if household.lives_terminal and needs_stepping(agent):
        raise UnsupportedModelError(
            f"This life ends in a terminal period after its T_cycle = {agent.T_cycle}, since "
            f"LivPrb ends with {np.max(agent.LivPrb[agent.T_cycle - 1]):g}, and the steps of a "
            f"{type(agent).__name__} do not cover that period. End LivPrb with 0, or set cycles=0 "
            "for an infinite horizon."
        )
    return household


def find_refinement(agent: Agent, use_solution: bool = False) -> GridRefinement:
    """The stationary population, on a grid that is fine enough. The agent is not changed."""
    if use_solution or has_own_solution(agent):
        return _follow_as_it_stands(agent)
    return solve_model(state_model(agent))


def solve_model(agent: Agent) -> GridRefinement:
    """The same for an agent from `state_model`, whatever solution it holds."""
    household = read_lives(agent)
    Demography(household).require_finite(degree=0.0)
    if is_fully_compiled(agent) and (known := _find_compiled(agent, household)):
        return _finish(known)
    problem = make_model_problem(agent, household)
    return _finish(GridRefinement.fit(problem.household, problem, read_grid_request(agent)))


def make_model_problem(agent: Agent, household: Household) -> HouseholdProblem:
    is_ours = is_continuous(agent) or is_fully_compiled(agent)
    return household.model.make_problem(household) if is_ours else RefinedProblem(agent)


def find_top_mpcs(agent: Agent) -> tuple[Household, Array]:
    """The household, and the MPC of its very rich, which decide whether it has a steady state."""
    require_standard_motion(agent)
    if (declared := get_declared(agent)) and declared.shocks:
        raise UnsupportedModelError(
            f"The MPC of the rich depends on {', '.join(declared.shocks)} in this "
            f"{type(agent).__name__}, so its tails are not known. Use calc_steady_state()."
        )
    if has_own_solution(agent):
        return (household := read_household(agent)), read_top_mpcs(agent, household)
    household = read_household(agent := state_model(agent))
    if has_standard_preferences(agent):  # It need not have a solution.
        return household, read_top_mpcs(agent, household)
    return household, make_model_problem(agent, household).top_mpc[: household.periods]


def has_own_solution(agent: Agent) -> bool:
    """Whether the user wrote or edited the solution that it holds."""
    if is_continuous(agent) or not getattr(agent, "solution", None):
        return False
    if (record := get_record(agent)) is not None:
        return record.is_edited(agent)
    if hasattr(agent, "_solve_compiled"):
        return True
    # HARK's own classes keep no record, so only solving again can tell.
    with _collect_warnings():
        (twin := copy_unsolved(agent)).solve()
    ours, theirs = (sample_choices(x.solution) for x in (agent, twin))
    is_reweighted = getattr(agent, "neutral_measure", False)
    if is_reweighted or (
        ours.shape == theirs.shape and np.allclose(ours, theirs, 1e-4, equal_nan=True)
    ):
        return False
    raise NotSolvedError(
        f"The solution of this {type(agent).__name__} is not the one that its parameters give. If "
        "they changed, call solve() again. If you wrote it, ask for use_solution=True."
    )


def are_large(agents: Sequence[Agent]) -> bool:
    """Whether they are worth solving on threads, and run no code of a user's when solved."""
    if len(set(map(id, agents))) < max(len(agents), 2):
        return False
    with suppress(HarkPinError):  # Solving them will say what is wrong.
        if all(is_fully_compiled(x) and not list_own_names(x) for x in agents):
            household = read_household(state_model(agents[0]))
            return household.model.make_problem(household).is_worth_a_thread(FIRST_COUNT)
    return False


def _follow_as_it_stands(agent: Agent) -> GridRefinement:
    household = read_lives(agent, as_simulated=True)
    record = require_current(agent, household)
    if is_continuous(agent):
        return solve_model(agent)
    Demography(household).require_finite(degree=0.0)
    warn_about_stale_inputs(agent)
    if household.beliefs is household.moves:
        is_ours = record is not None and not (record.is_edited(agent) or needs_stepping(agent))
        if is_ours and (known := _find_compiled(agent, household)):
            return _finish(known)
    elif record is not None and record.problem != fingerprint(household):  # It is not HARK's.
        household = replace(household, beliefs=read_household(agent).beliefs)
    problem = follow_solution(agent, household)
    return _finish(GridRefinement.fit(household, problem, read_grid_request(agent)))


def _find_compiled(agent: Agent, household: Household) -> GridRefinement | None:
    """The grids behind the agent's solution, if it is compiled and its inputs are unchanged."""
    record, request = get_record(agent), read_grid_request(agent)
    wanted = fingerprint(household), request.as_tuple()
    if record is None or (record.problem, record.grid) != wanted:
        return None
    if list_further_inputs(agent) and record.list_changes(agent):  # No fingerprint has these.
        return None
    life, refinement = getattr(agent, "_solved_grids", None) or (None, None)
    if life == fingerprint_life(household):
        return refinement
    problem = household.model.make_problem(household, record.last)
    return GridRefinement.fit(household, problem, request)


def _finish(refinement: GridRefinement) -> GridRefinement:
    refinement.demography.require_finite()
    warn_about_last_age(refinement.refine().population)
    return refinement
