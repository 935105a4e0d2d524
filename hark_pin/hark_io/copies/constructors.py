"""What an agent's constructors build from which parameters."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from HARK.utilities import get_it_from

from hark_pin._hark import Agent
from hark_pin.errors import _collect_warnings
from hark_pin.hark_io.checks.dependence import get_arguments

# What a `Household` is read from.
DIRECT = ("Rfree", "DiscFac", "LivPrb", "PermGroFac", "BoroCnstArt")
BUILT = ("IncShkDstn", "MrkvArray", "kNrmInitDstn", "pLvlInitDstn", "MrkvInitDstn")
KINKED_RATES = ("Rsave", "Rboro")
RATES = ("Rfree", *KINKED_RATES)

Inputs = Mapping[str, tuple[str, ...]]


def list_inputs(agent: Agent, keys: Iterable[str]) -> Inputs:
    """The inputs of each constructor behind some attributes; what is built first comes first."""
    found: dict[str, tuple[str, ...]] = {}
    for key in keys:
        constructor: Any = agent.constructors.get(key)
        is_lookup = isinstance(constructor, get_it_from)
        if names := (constructor.name,) if is_lookup else get_arguments(constructor):
            found |= {**list_inputs(agent, (x for x in names if x != key)), key: names}
    return found


def list_dependants(inputs: Inputs, names: Iterable[str]) -> list[str]:
    """What constructors build from some parameters, in the order of building."""
    changed, stale = set(names), []
    for key, own in inputs.items():
        if changed & set(own):
            changed.add(key)
            stale.append(key)
    return stale


def rebuild_dependants(agent: Agent, names: Iterable[str], keep: Iterable[str] = ()) -> None:
    """Make what only its own solver or steps read follow a change of prices or of patience."""
    if not (names := list(names)):
        return
    kept = {*DIRECT, *BUILT, *RATES, "solution_terminal", *keep}
    keys = [x for x in getattr(agent, "constructors", ()) if not x.endswith("Grid")]
    inputs = {x: y for x, y in list_inputs(agent, keys).items() if x not in kept}
    if stale := list_dependants(inputs, names):
        # A shallow copy shares these with the user's agent.
        agent.parameters, agent._constructor_errors = dict(agent.parameters), {}
        generator, agent.RNG = agent.RNG, np.random.default_rng(0)
        with _collect_warnings():  # The old values are meant to be replaced.
            for key in stale:
                agent.construct(key)
        agent.RNG = generator
