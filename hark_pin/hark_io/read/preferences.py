"""What HARK's solvers put into utility besides consumption."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from hark_pin._hark import Agent
from hark_pin._types import Array
from hark_pin.hark_io.checks.dependence import get_arguments, is_own
from hark_pin.hark_io.checks.family import (
    get_declared,
    has_standard_preferences,
    has_warm_glow,
    needs_stepping,
)

# Takes a period and its outcomes.
Bundle = Callable[[int, Mapping[str, Array]], Array]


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
