"""Copies of an agent that differ in one parameter."""

from __future__ import annotations

from collections.abc import Iterator
from copy import deepcopy
from typing import Any

import numpy as np

from hark_pin._checks import require_choice
from hark_pin._hark import Agent
from hark_pin.errors import InvalidInputError
from hark_pin.hark_io.copies.constructors import list_dependants, list_inputs
from hark_pin.hark_io.copies.patches import adopt_patches
from hark_pin.hark_io.stated import rebuild, update_model

_SOLVED = ("solution", "_solution_record", "_solved_grids")
_LABELS = ("dataset", "probability", "limit")
_NOT_SPREAD = ("cycles", "T_cycle", "T_retire", "seed", "AgentCount")


def clone_with(agent: Agent, name: str, value: float) -> Agent:
    """An unsolved copy in which a parameter has one value, in every period and state."""
    known = [x for x in vars(agent) if x[0] != "_" and x not in _NOT_SPREAD]
    require_choice("parameter", name, known)
    filled = _fill(name, getattr(agent, name), value)
    twin = copy_unsolved(agent)
    update_model(twin)
    twin.assign_parameters(**{name: filled})
    if hasattr(twin, "_built"):
        update_model(twin)
    else:
        rebuild(twin, list_dependants(list_inputs(twin, twin.constructors), [name]))
    return twin


def copy_unsolved(agent: Agent) -> Agent:
    # deepcopy takes these as already copied, which spares most of its work.
    known_copies = {id(vars(agent)[x]): None for x in _SOLVED if vars(agent).get(x) is not None}
    for dstn in (getattr(agent, x, None) for x in agent.distributions):
        known_copies |= {id(x): x for x in _list_labels(dstn)}
    twin = adopt_patches(deepcopy(agent, known_copies), agent)
    for solved in _SOLVED:
        vars(twin).pop(solved, None)
    return twin


def _list_labels(dstn: Any) -> Iterator[Any]:
    """A distribution's xarray views and the record of its origin, which nothing writes to."""
    parts = dstn if isinstance(dstn, list) else getattr(dstn, "dstns", ())
    for part in parts:
        yield from _list_labels(part)
    yield from (vars(dstn)[x] for x in _LABELS if x in getattr(dstn, "__dict__", ()))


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
