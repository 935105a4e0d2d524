"""Make an agent's constructed inputs those that its parameters state.

HARK builds ``IncShkDstn`` and the like once, from the parameters of that moment, and over any value
that the user gave. Its own methods keep to that. Ours start here.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from copy import copy
from functools import cache
from typing import Any

import numpy as np
from HARK.ConsumptionSaving.ConsAggShockModel import AggShockConsumerType

from hark_pin._hark import Agent
from hark_pin.errors import (
    HarkPinWarning,
    InvalidInputError,
    NotSolvedError,
    _collect_warnings,
    _warn,
)
from hark_pin.hark_io.checks.dependence import digest, get_arguments, list_own_names
from hark_pin.hark_io.checks.family import can_compile, is_continuous, list_further_inputs
from hark_pin.hark_io.checks.inputs import tidy_parameters
from hark_pin.hark_io.checks.records import get_ending
from hark_pin.hark_io.checks.unused import NOT_TRACKED, require_every_name_read
from hark_pin.hark_io.copies.constructors import BUILT, DIRECT, list_inputs
from hark_pin.hark_io.copies.incomes import pay_pension
from hark_pin.hark_io.copies.patches import adopt_patches
from hark_pin.hark_io.read.income import flatten, get_pension

# Inputs that give a distribution its length, and not its content.
_CALENDAR = ("T_cycle", "T_retire")


def state_model(agent: Agent) -> Agent:
    """A shallow copy that `update_model` has brought up to date. The agent stays as it is."""
    if is_continuous(agent):
        return agent
    require_every_name_read(agent)
    twin = adopt_patches(copy(agent), agent)
    twin.parameters, twin._constructor_errors = dict(agent.parameters), {}
    twin._solved_grids = getattr(agent, "_solved_grids", None)
    if (ending := get_ending(agent)) is not None:
        twin.solution_terminal = ending
        twin.constructors = agent.constructors | {"solution_terminal": None}
    _update(twin, is_copy=True)
    return twin


def update_model(agent: Agent) -> None:
    """Rebuild what is out of date, and put back what a constructor took from the user."""
    if not is_continuous(agent):
        require_every_name_read(agent)
        _update(agent, is_copy=False)


def _update(agent: Agent, is_copy: bool) -> None:
    tidy_parameters(agent)
    if isinstance(agent, AggShockConsumerType):  # It adds to its own constructed distributions.
        return
    if hasattr(agent, "_built"):
        _require_given_values_current(agent)
        _restore_replaced(agent)
        stale = list(_find_stale(agent))
    else:
        stale = _find_stale_by_building(agent)
    if stale:
        agent.RNG = np.random.default_rng(0) if is_copy else agent.RNG
        rebuild(agent, stale)


def rebuild(agent: Agent, keys: Iterable[str]) -> None:
    """Construct some inputs again. A market's pension stays paid."""
    pension = get_pension(agent)
    pay_pension(agent, None)
    with _collect_warnings():
        for key in keys:
            agent.construct(key)
    pay_pension(agent, pension)


def record_constructions(agent: Agent, named: Iterable[str], before: Mapping[str, Any]) -> None:
    """Note what each constructor was given, and any value of the user's that it replaced.

    With none ``named``, all were run.
    """
    built, replaced = dict(getattr(agent, "_built", {})), dict(getattr(agent, "_replaced", {}))
    is_new = not hasattr(agent, "time_vary")
    for key in named or agent.constructors:
        if key in NOT_TRACKED or (constructor := agent.constructors.get(key)) is None:
            continue
        new, old = digest(getattr(agent, key, None)), digest(before.get(key))
        ours = built[key][1] if key in built else digest(agent.default_["params"].get(key))
        # An old pickle has no record, and another machine's rounding is not a user's value.
        is_known = key in before and (key in built or is_new)
        if named:
            replaced.pop(key, None)
        elif is_known and old not in (ours, new) and not isinstance(agent, AggShockConsumerType):
            replaced[key] = (before[key], is_new)
            _warn(
                f"The {key} that was given has no effect on HARK's solve() and simulate(): its "
                f"constructor has replaced it. To keep yours, pass constructors={{{key!r}: None}}.",
                HarkPinWarning,
            )
        inputs = (x for x in get_arguments(constructor) if x not in NOT_TRACKED)
        built[key] = ({x: digest(getattr(agent, x, None)) for x in inputs}, new)
    agent._built, agent._replaced = built, replaced


def note_given_values(agent: Agent, changing: Iterable[str] | None = None) -> None:
    """Remember the inputs beside which the user set a constructed value, to see them change."""
    given = dict(getattr(agent, "_given", {}))
    for key, (inputs, output) in getattr(agent, "_built", {}).items():
        if changing is not None and inputs.keys().isdisjoint(changing):
            continue
        now = digest(getattr(agent, key, None))
        if now != output and now != given.get(key, (None, None))[1]:
            own = (x for x in inputs if x not in (*_CALENDAR, *agent._built))
            given[key] = ({x: digest(getattr(agent, x, None)) for x in own}, now)
            agent._given = given


def warn_about_stale_inputs(agent: Agent) -> None:
    """For HARK's own methods, which take constructed inputs as they are."""
    if cause := _explain_stale(agent):
        _warn(f"{cause} on HARK's solve() and simulate(). Call update() first.", HarkPinWarning)


def require_inputs_current(agent: Agent) -> None:
    """For methods of ours that work from the solution."""
    if cause := _explain_stale(agent):
        raise NotSolvedError(f"{cause} on the solution. Call update(), and solve again.")


def _explain_stale(agent: Agent) -> str | None:
    for key, changed in _find_stale(agent).items():
        if own := [name for name in changed if name not in agent._built]:
            return f"{key} was built from the old {', '.join(own)}, so the change has no effect yet"
    return None


def _list_needed(agent: Agent) -> set[str]:
    """The constructed inputs that the model is read from, and those behind them."""
    read = {*BUILT, *DIRECT, *list_further_inputs(agent), *list_own_names(agent)}
    if not can_compile(agent):
        read |= set(get_arguments(agent.solve_one_period))
    needed = set(list_inputs(agent, read & set(agent.constructors))) | set(BUILT)
    return {key for key in needed if not key.startswith("aXtra")} - set(NOT_TRACKED)


def _find_stale(agent: Agent) -> dict[str, list[str]]:
    """What is still as it was built, from inputs that have changed; in the order of building."""
    now, stale = cache(lambda name: digest(getattr(agent, name, None))), dict[str, list[str]]()
    built = getattr(agent, "_built", {})
    for key, names in list_inputs(agent, built).items():
        if key not in built:
            continue
        inputs, output = built[key]
        asked = [x for x in get_arguments(agent.constructors[key]) if x not in NOT_TRACKED]
        # An input that it was not built from counts as zero then.
        changed = [x for x in asked if now(x) != inputs.get(x, 0)]
        # What follows from a value that was set by hand may be past building, and unused.
        is_wanted = any(x not in built for x in changed) or (changed and key in _list_needed(agent))
        if (is_wanted or not stale.keys().isdisjoint(names)) and now(key) == output:
            stale[key] = changed
    return stale


def _restore_replaced(agent: Agent) -> None:
    """The user's value is the model, unless the constructor's inputs were stated as well."""
    defaults = agent.default_["params"]
    for key, (value, was_argument) in getattr(agent, "_replaced", {}).items():
        inputs, output = agent._built[key]
        is_set_since = digest(getattr(agent, key)) != output or not agent.constructors.get(key)
        if is_set_since or key not in _list_needed(agent):
            continue
        own = (x for x in inputs if x not in (*_CALENDAR, *agent._built))
        stated = [x for x in own if digest(getattr(agent, x, None)) != digest(defaults.get(x))]
        if stated or not was_argument:
            _refuse_two_models(agent, key, ", ".join(stated) or "its constructor, through update()")
        agent.assign_parameters(**{key: value})
        note_given_values(agent)
    agent._replaced = {}


def _require_given_values_current(agent: Agent) -> None:
    for key, (inputs, value) in getattr(agent, "_given", {}).items():
        changed = [x for x, was in inputs.items() if digest(getattr(agent, x, None)) != was]
        is_kept = digest(getattr(agent, key)) == value != agent._built[key][1]
        if changed and is_kept and agent.constructors.get(key) and key in _list_needed(agent):
            _refuse_two_models(agent, key, f"a later change to {', '.join(changed)}")


def _refuse_two_models(agent: Agent, key: str, other: str) -> None:
    raise InvalidInputError(
        f"This {type(agent).__name__} states its {key} in two ways that disagree: as a value, and "
        f"by {other}. To use the value, set agent.constructors[{key!r}] = None and assign it. To "
        f"build it from the parameters, call agent.update({key!r})."
    )


def _find_stale_by_building(agent: Agent) -> list[str]:
    """HARK's own classes keep no record, so what their parameters give is built and compared."""
    trial = adopt_patches(copy(agent), agent)
    trial.parameters, trial._constructor_errors = dict(agent.parameters), {}
    trial.RNG, stale = np.random.default_rng(0), list[str]()
    # Their constructors read this flag, and reweight the shocks that households expect.
    is_ours = hasattr(agent, "_solve_compiled")

    def builds(key: str, neutral: bool) -> bool:
        trial.neutral_measure = neutral
        with _collect_warnings():
            trial.construct(key)
        return _agree(getattr(trial, key), getattr(agent, key))

    for key, names in list_inputs(agent, sorted(_list_needed(agent))).items():
        if getattr(agent, key, None) is not agent.parameters.get(key):  # It was set by hand.
            continue
        if builds(key, False):
            continue
        if set(stale).isdisjoint(names) and not (key == "IncShkDstn" and builds(key, True)):
            _refuse_two_models(agent, key, f"its parameters ({', '.join(names[:4])}, ...)")
        stale.append(key)
    if stale and not is_ours and getattr(agent, "neutral_measure", False):
        agent.assign_parameters(neutral_measure=False)
    return stale


def _agree(one: Any, other: Any) -> bool:
    """Up to the rounding of another machine."""

    def list_numbers(value: Any) -> list[Any]:
        dstns = flatten(value)
        return [x for dstn in dstns for x in (dstn.pmv, dstn.atoms)] if dstns else [value]

    ours, theirs = list_numbers(one), list_numbers(other)
    return digest(one) == digest(other) or (
        len(ours) == len(theirs)
        and all(
            np.shape(x) == np.shape(y) and np.allclose(x, y, 1e-10) for x, y in zip(ours, theirs)
        )
    )
