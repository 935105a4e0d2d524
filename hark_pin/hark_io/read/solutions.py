"""Read what HARK's solvers put into utility, and what their solutions hold."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from HARK.interpolation import LinearInterp

from hark_pin._hark import Agent
from hark_pin._types import Array
from hark_pin.errors import NotSolvedError
from hark_pin.hark_io.checks.dependence import get_arguments, is_own
from hark_pin.hark_io.checks.family import (
    get_declared,
    has_standard_preferences,
    has_warm_glow,
    needs_stepping,
)
from hark_pin.households.limits import calc_top_mpcs
from hark_pin.households.model import Household
from hark_pin.models.standard.solutions import get_functions, measure_top_slopes

# Takes a period and its outcomes.
Bundle = Callable[[int, Mapping[str, Array]], Array]


def read_solved_range(agent: Agent) -> float:
    """How far above the borrowing limit the solver's grid of assets reached."""
    function, reach = get_functions(agent.solution[0])[0], 0.0
    if type(function) is LinearInterp:  # As the compiled solver leaves it.
        reach = function.x_list[-1] - function.y_list[-1] - function.x_list[0]
    return float(max(reach, np.max(getattr(agent, "aXtraGrid", np.inf))))


def read_top_mpcs(agent: Agent, household: Household) -> Array:
    """The very rich's MPC: from theory, or from the solution if the solver is the agent's own."""
    if has_standard_preferences(agent):
        return calc_top_mpcs(household)[: household.periods]
    solutions, reach = list_solutions(agent, household), read_solved_range(agent)
    return np.array([measure_top_slopes(x, household, reach) for x in solutions])


def list_solutions(agent: Agent, household: Household) -> list[Any]:
    """One for each period that households live."""
    require_solved(agent, household)
    solutions = list(agent.solution[: household.periods])
    return solutions + [agent.solution_terminal] * (len(solutions) < household.periods)


def require_solved(agent: Agent, household: Household) -> None:
    solution = getattr(agent, "solution", None)
    if solution is None or len(solution) < household.periods - household.lives_terminal:
        raise NotSolvedError(
            f"This {type(agent).__name__} has no solution for its {household.periods} period(s); "
            "call solve() first."
        )


def read_bundle(agent: Agent) -> Bundle | None:
    """What period utility is CRRA in, if the solver takes shocks to taste or a cost of labour."""
    arguments = get_arguments(agent.solve_one_period)
    if "PrefShkDstn" in arguments:
        return _divide_by_taste
    if "LbrCost" in arguments:
        return partial(_add_leisure, np.resize(agent.LbrCost, agent.T_cycle))
    return None


def has_known_utility(agent: Agent) -> bool:
    if declared := get_declared(agent):  # Simulation steps do not give a recursive value.
        return declared.utility is not None and (
            declared.value is None or not needs_stepping(agent)
        )
    is_harks = not is_own(agent.solve_one_period) and read_bundle(agent) is not None
    is_known = has_standard_preferences(agent) or has_warm_glow(agent)
    return is_harks or is_known or bool(getattr(agent, "values_only_consumption", False))


def _divide_by_taste(period: int, outcomes: Mapping[str, Array]) -> Array:
    return outcomes["cNrm"] / outcomes.get("PrefShk", 1.0)


def _add_leisure(costs: Array, period: int, outcomes: Mapping[str, Array]) -> Array:
    return outcomes["cNrm"] * np.maximum(1.0 - outcomes.get("Lbr", 0.0), 0.0) ** costs[period]
