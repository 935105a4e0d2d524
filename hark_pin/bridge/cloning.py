"""Copies of an agent that differ in one parameter."""

from __future__ import annotations

from copy import deepcopy
from typing import Any

import numpy as np

from hark_pin._checks import require_choice
from hark_pin.bridge.protocol import Agent
from hark_pin.bridge.unused import list_constructor_inputs
from hark_pin.errors import InvalidInputError

_SOLVED = ("solution", "_solution_record", "_solved_ladder")
_NOT_SPREAD = ("cycles", "T_cycle", "T_retire", "seed", "AgentCount")


def clone_with(agent: Agent, name: str, value: float) -> Agent:
    """An unsolved copy in which a parameter has one value, in every period and state."""
    known = [x for x in vars(agent) if x[0] != "_" and x not in _NOT_SPREAD]
    require_choice("parameter", name, known)
    filled = _fill(name, getattr(agent, name), value)
    # deepcopy takes these as already copied, which spares the costliest part.
    skipped = {id(vars(agent)[x]): None for x in _SOLVED if vars(agent).get(x) is not None}
    twin = deepcopy(agent, skipped)
    for solved in _SOLVED:
        vars(twin).pop(solved, None)
    twin.assign_parameters(**{name: filled})
    if name in list_constructor_inputs(twin):
        twin.update()
    return twin


def _fill(name: str, old: Any, value: float) -> Any:
    try:
        is_scalar = not isinstance(old, bool) and np.ptp(np.array(old, dtype=float)) == 0.0
    except (TypeError, ValueError):
        is_scalar = False
    if not (is_scalar or old is None):
        raise InvalidInputError(
            f"{name} is {old!r:.60}, not one number for all ages and states, so it cannot be "
            "spread. Build the types yourself, and give them to PINPopulation."
        )
    if isinstance(old, list | tuple):
        return [_fill(name, entry, value) for entry in old]
    return np.full(old.shape, value) if isinstance(old, np.ndarray) else value
