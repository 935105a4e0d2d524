"""Read what is needed from HARK's solution objects."""

from __future__ import annotations

from typing import Any

import numpy as np
from HARK.interpolation import LinearInterp

from hark_pin._hark import Agent
from hark_pin._types import Array
from hark_pin.errors import NotSolvedError
from hark_pin.hark_io.checks.family import has_standard_preferences
from hark_pin.households.limits import calc_top_mpcs
from hark_pin.households.model import Household
from hark_pin.models.standard.solutions import get_functions, measure_top_slopes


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
