"""Warn about parameters that HARK accepts and that then have no effect."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any

from HARK.ConsumptionSaving.ConsAggShockModel import AggShockConsumerType
from HARK.ConsumptionSaving.ConsIndShockModel import KinkedRconsumerType, init_lifecycle
from HARK.ConsumptionSaving.ConsMarkovModel import MarkovConsumerType

from hark_pin.errors import HarkPinWarning, _warn
from hark_pin.hark_io.checks.dependence import (
    digest,
    get_arguments,
    list_class_names,
    list_own_names,
)
from hark_pin.hark_io.protocol import Agent
from hark_pin.hark_io.read.splurge import explain_no_splurge, has_splurge

_RETIRED = {
    "aNrmInitMean": "use kLogInitMean",
    "aNrmInitStd": "use kLogInitStd",
    "pLvlInitMean": "use pLogInitMean",
    "pLvlInitStd": "use pLogInitStd",
    "DeprFac": "use DeprRte",
    "IncomeDstn": "use IncShkDstn",
    "PortfolioBool": "set RiskyShareFixed=None for a choice of portfolio",
    "BeqCRRA": "bequests use CRRA",
}
_OTHER_SETTINGS = (
    *("aGridCount", "aGridMax", "aGridTolerance", "PopGroFac", "neutral_measure", "progress"),
    *("state_grids", "Splurge"),
    *("T_sim", "track_vars", "tolerance", "verbose", "quiet", "seed", "constructors"),
)
_READ_BY_US = ("T_retire", "UnempPrb", "IncUnemp")
_OF_ONE_FAMILY = {
    "Rboro": KinkedRconsumerType,
    "Rsave": KinkedRconsumerType,
    "MrkvArray": MarkovConsumerType,
}
# Rebuilt before every solve, or not parameters at all.
_NOT_TRACKED = ("solution_terminal", "RNG", "neutral_measure")


def warn_about_names(agent: Agent) -> None:
    """Warn, once for each, about names that nothing reads and that were meant to be read."""
    seen: frozenset[str] = getattr(agent, "_checked_names", frozenset())
    if not (names := [name for name in vars(agent) if name not in seen and name[0] != "_"]):
        return
    agent._checked_names = seen | set(names)
    unread = _list_unread(agent, names)
    for name in names:
        if reason := _explain_rate(agent, name) or (name in unread and _explain_name(agent, name)):
            _warn(f"{name} has no effect on this {type(agent).__name__}: {reason}.", HarkPinWarning)


def _warn_about_unknown(agent: Agent) -> None:
    """Parameters that nothing reads. It waits for their use, as their reader may be added later."""
    seen: frozenset[str] = getattr(agent, "_checked_parameters", frozenset())
    stock = agent.default_["params"].keys() | init_lifecycle.keys() | seen
    if not (names := [x for x in agent.parameters if x not in stock and x[0] != "_"]):
        return
    agent._checked_parameters = seen | set(names)
    for name in _list_unread(agent, names):
        is_number = isinstance(digest(getattr(agent, name, "")), bytes | int | float)
        if is_number and not _explain_name(agent, name):  # A likelier cause has had its warning.
            _warn(
                f"{name} has no effect on this {type(agent).__name__}: no constructor, solver or "
                f"method of it reads that name. Leave it out; or, if it is only a label, set it as "
                f"an attribute: agent.{name} = ...",
                HarkPinWarning,
            )


def _list_unread(agent: Agent, names: Iterable[str]) -> list[str]:
    kind: Any = type(agent)
    passed = {*_list_arguments(agent), *agent.constructors, *_OTHER_SETTINGS, *_READ_BY_US}
    passed |= {getattr(x, "name", "") for x in agent.constructors.values()}
    unread = [x for x in names if x not in passed and x not in list_class_names(kind)]
    own = list_own_names(agent) if unread else ()
    return [name for name in unread if name not in own]


def record_constructions(agent: Agent, keys: Iterable[str], before: Mapping[str, Any]) -> None:
    """Note what each constructor was given, and warn if it replaced a value of the user's."""
    built = dict(getattr(agent, "_built", {}))
    for key in keys:
        if key in _NOT_TRACKED or (constructor := agent.constructors.get(key)) is None:
            continue
        new, old = digest(getattr(agent, key, None)), digest(before.get(key))
        # The aggregate-shock types add to their own constructed distributions.
        if key in before and not isinstance(agent, AggShockConsumerType):
            ours = built[key][1] if key in built else digest(agent.default_["params"].get(key))
            # An old pickle has no record, and another machine's rounding is not a user's value.
            is_known = key in built or not hasattr(agent, "time_vary")
            if old not in (ours, new) and is_known:
                _warn(
                    f"The {key} that was given has no effect: its constructor has replaced it. "
                    f"To keep yours, pass constructors={{{key!r}: None}}.",
                    HarkPinWarning,
                )
        inputs = (x for x in get_arguments(constructor) if x not in _NOT_TRACKED)
        built[key] = ({x: digest(getattr(agent, x, None)) for x in inputs}, new)
    agent._built = built


def warn_about_changes(agent: Agent) -> None:
    """Warn about misspelt attributes, and about inputs that changed since they were used."""
    if has_splurge(agent) and (reason := explain_no_splurge(agent)):
        kind = type(agent).__name__
        _warn(f"hark_pin applies no Splurge to this {kind}: {reason}.", HarkPinWarning)
    if not hasattr(agent, "_built"):
        return
    warn_about_names(agent)
    _warn_about_unknown(agent)
    now = cache(lambda name: digest(getattr(agent, name, None)))
    for key, (inputs, output) in agent._built.items():
        changed = [x for x, was in inputs.items() if x not in agent._built and now(x) != was]
        if changed and agent.constructors.get(key) is not None and now(key) == output:
            _warn(
                f"The change to {', '.join(changed)} has no effect yet: {key} was built from the "
                "old value. Call update() first.",
                HarkPinWarning,
            )
            return


def _explain_rate(agent: Agent, name: str) -> str | None:
    if name != "Rfree" or not isinstance(agent, KinkedRconsumerType):
        return None
    stock = (digest(x.get(name)) for x in (agent.default_["params"], init_lifecycle))
    return None if digest(agent.Rfree) in stock else "it saves at Rsave and borrows at Rboro"


def _explain_name(agent: Agent, name: str) -> str | None:
    value, defaults = getattr(agent, name), agent.default_["params"]
    if value is None or name in agent.time_vary or name in agent.time_inv:
        return None
    if name in defaults:
        is_input = name in _list_arguments_of(defaults.get("constructors", {}).values())
        if is_input and digest(value) != digest(defaults[name]):
            return "it is an input of a constructor that has been replaced"
        return None
    if name == "UpdatePrb":
        return "give it to KrusellSmithMarket, calc_jacobian or make_household_block"
    if name in _RETIRED:
        is_stock = digest(value) == digest(init_lifecycle.get(name))  # It still holds four.
        return None if is_stock else f"HARK has retired that name; {_RETIRED[name]}"
    if name in _OF_ONE_FAMILY and not isinstance(agent, _OF_ONE_FAMILY[name]):
        return f"it belongs to {_OF_ONE_FAMILY[name].__name__}"
    known = (*defaults, *agent.constructors, *_list_arguments(agent), *_OTHER_SETTINGS)
    slips = [x for x in known if _is_slip(name, x)]
    meant = min(slips, key=lambda x: x.lower() != name.lower(), default=None)
    return meant and f"did you mean {meant}? If the name is your own, change it to be less alike"


def _is_slip(name: str, known: str) -> bool:
    """Whether case, underscores or one letter tell two names apart, and not by HARK's custom."""
    typed, meant = (x.lower().replace("_", "") for x in (name, known))
    if typed == meant:
        return name.strip("_") != known
    # An ending, or the letter that names a variable, makes a new name: Rfree2, DiscFacs, bXtraMax.
    if min(len(typed), len(meant)) < 4 or typed.startswith(meant) or typed[1:] == meant:
        return False
    if name[1:] == known[1:] and name[0].islower() and name[1].isupper():
        return False
    start = next((n for n, (a, b) in enumerate(zip(typed, meant)) if a != b), len(typed))
    typed, meant = typed[start:], meant[start:]
    swapped = typed[1:2] + typed[:1] + typed[2:]
    return not typed[:1].isdigit() and (
        meant in (typed[1:], swapped) or meant[1:] in (typed, typed[1:])
    )


def list_constructor_inputs(agent: Agent) -> set[str]:
    """The names on which the agent's constructed distributions and grids depend."""
    built = (x for key, x in agent.constructors.items() if key not in _NOT_TRACKED)
    return _list_arguments_of(built)


def _list_arguments(agent: Agent) -> set[str]:
    return _list_arguments_of([*agent.constructors.values(), agent.solve_one_period])


def _list_arguments_of(functions: Iterable[Any]) -> set[str]:
    return {name for function in functions for name in get_arguments(function)}
