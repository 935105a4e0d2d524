"""Read what is needed from HARK's solution objects."""

from __future__ import annotations

from typing import Any

import numpy as np
from HARK.ConsumptionSaving.ConsIndShockModel import ConsumerSolution
from HARK.interpolation import LinearInterp

from hark_pin._agent import Agent
from hark_pin._types import Array
from hark_pin.errors import NotSolvedError, UnsupportedModelError
from hark_pin.hark_io.checks.family import has_standard_preferences
from hark_pin.households.limits import calc_top_mpcs
from hark_pin.households.model import Household
from hark_pin.models.standard.euler import Continuation


def get_functions(solution: ConsumerSolution) -> list[Any]:
    """A period's consumption function in each discrete state."""
    function = getattr(solution, "cFuncAdj", None) or getattr(solution, "cFunc", None)
    if function is None:
        raise UnsupportedModelError(
            f"A {type(solution).__name__} has no cFunc of normalised cash on hand to follow."
        )
    return list(function) if isinstance(function, list) else [function]


def get_floors(solution: ConsumerSolution, states: int) -> Array:
    floor = getattr(solution, "mNrmMin", None)
    return np.zeros(states) + (0.0 if floor is None else np.asarray(floor, dtype=float))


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
    return np.array([_measure_top_slopes(x, household, reach) for x in solutions])


def list_solutions(agent: Agent, household: Household) -> list[Any]:
    """One for each period that households live."""
    require_solved(agent, household)
    solutions = list(agent.solution[: household.periods])
    return solutions + [agent.solution_terminal] * (len(solutions) < household.periods)


def read_continuation(solution: ConsumerSolution, household: Household) -> Continuation:
    """A solution to start a finite horizon from, sampled finely."""
    reach = household.income_scale * np.append(0.0, np.geomspace(1e-4, 1e9, 6000))
    cash = get_floors(solution, household.states)[:, None] + reach
    cons = np.array([function(x) for function, x in zip(get_functions(solution), cash)])
    return Continuation(cash - cons, cons, _measure_top_slopes(solution, household))


def require_solved(agent: Agent, household: Household) -> None:
    solution = getattr(agent, "solution", None)
    if solution is None or len(solution) < household.periods - household.lives_terminal:
        raise NotSolvedError(
            f"This {type(agent).__name__} has no solution for its {household.periods} period(s); "
            "call solve() first."
        )


def _measure_top_slopes(
    solution: ConsumerSolution, household: Household, solved_up_to: float = np.inf
) -> Array:
    """Each function's slope far out; or at the top of its solver's grid, if it explodes beyond."""
    cash = household.income_scale * np.geomspace(10.0, 1e9, 25)
    slopes = []
    for function in get_functions(solution):
        with np.errstate(all="ignore"):
            chords = np.diff(function(cash)) / np.diff(cash)
        sane = np.logical_and.accumulate((chords >= -1e-12) & (chords <= 1.0 + 1e-12))
        if sane.all() or np.isinf(solved_up_to):
            slopes.append(chords[sane][-1] if sane.any() else 0.0)
        else:
            ends = solved_up_to * np.array([0.9, 1.0])
            slopes.append((np.diff(function(ends)) / np.diff(ends)).item())
    return np.clip(slopes, 0.0, 1.0)
