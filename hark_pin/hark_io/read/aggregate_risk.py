"""Read an agent as a household of an economy with aggregate risk."""

from __future__ import annotations

from hark_pin._hark import Agent
from hark_pin.errors import UnsupportedModelError
from hark_pin.hark_io.checks.family import (
    get_declared,
    get_family,
    is_plainly_solved,
    require_standard_motion,
    require_tool,
)
from hark_pin.hark_io.stated import state_model
from hark_pin.hark_io.stationary import read_lives
from hark_pin.households.model import Household
from hark_pin.households.support import Tool


def read_worker(agent: Agent, has_jobs: bool) -> Household:
    """``has_jobs`` says that the market's chain sets employment, and with it mean earnings."""
    if get_declared(agent):
        require_tool(Tool.GIVEN_INCOME, agent)
    require_standard_motion(agent := state_model(agent))
    name, household = type(agent).__name__, read_lives(agent)
    move = household.moves[0]
    growth, earnings = (
        float(move.prob[0] @ x) for x in (move.growth[0], move.growth[0] * move.income[0])
    )
    needs = {
        "Splurge=0": not household.splurge,
        "the basic consumer with HARK's solver": get_family(agent).__name__
        == "IndShockConsumerType"
        and is_plainly_solved(agent),
        "cycles=0, T_cycle=1 and T_age=None": (
            household.cycles,
            household.periods,
            household.max_age,
        )
        == (0, 1, None),
        f"no growth, but PermGroFac * E[psi] is {growth:.6g}": abs(growth - 1.0) < 1e-9,
        "PermGroFacAgg=1, since the market has its own, and PopGroFac=1": household.cohort_growth
        == household.population_growth
        == 1.0,
        f"transitory shocks of mean one, not {earnings:.6g}": abs(earnings - 1.0) < 1e-9
        or not has_jobs,
        "BoroCnstArt=0, and no negative income or newborn assets": move.limit
        == 0.0
        <= min(move.income.min(), household.birth.assets.min()),
    }
    for need, met in needs.items():
        if not met:
            raise UnsupportedModelError(
                f"KrusellSmithMarket cannot take this {name}: it needs {need}."
            )
    return household
