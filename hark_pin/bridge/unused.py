"""Warn about parameters that HARK accepts and that then have no effect."""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from hashlib import blake2b
from types import CodeType
from typing import Any

import numpy as np
from HARK.ConsumptionSaving.ConsAggShockModel import AggShockConsumerType
from HARK.ConsumptionSaving.ConsIndShockModel import KinkedRconsumerType, init_lifecycle
from HARK.ConsumptionSaving.ConsMarkovModel import MarkovConsumerType

from hark_pin.bridge.protocol import Agent
from hark_pin.errors import HarkPinWarning, _warn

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
    "state_grids",
    *("T_sim", "track_vars", "tolerance", "verbose", "quiet", "seed", "constructors"),
)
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
    arguments = _list_arguments(agent)
    for name in names:
        is_passed = name in arguments or name in agent.time_vary or name in agent.time_inv
        if reason := _explain_rate(agent, name) or (not is_passed and _explain_name(agent, name)):
            _warn(f"{name} has no effect on this {type(agent).__name__}: {reason}.", HarkPinWarning)


def record_constructions(agent: Agent, keys: Iterable[str], before: Mapping[str, Any]) -> None:
    """Note what each constructor was given, and warn if it replaced a value of the user's."""
    built = dict(getattr(agent, "_built", {}))
    for key in keys:
        if key in _NOT_TRACKED or (constructor := agent.constructors.get(key)) is None:
            continue
        new, old = _digest(getattr(agent, key, None)), _digest(before.get(key))
        # The aggregate-shock types add to their own constructed distributions.
        if key in before and not isinstance(agent, AggShockConsumerType):
            ours = built[key][1] if key in built else _digest(agent.default_["params"].get(key))
            # An old pickle has no record, and another machine's rounding is not a user's value.
            is_known = key in built or not hasattr(agent, "time_vary")
            if old not in (ours, new) and is_known:
                _warn(
                    f"The {key} that was given has no effect: its constructor has replaced it. "
                    f"To keep yours, pass constructors={{{key!r}: None}}.",
                    HarkPinWarning,
                )
        inputs = (x for x in get_arguments(constructor) if x not in _NOT_TRACKED)
        built[key] = ({x: _digest(getattr(agent, x, None)) for x in inputs}, new)
    agent._built = built


def warn_about_changes(agent: Agent) -> None:
    """Warn about misspelt attributes, and about inputs that changed since they were used."""
    if not hasattr(agent, "_built"):
        return
    warn_about_names(agent)
    now = cache(lambda name: _digest(getattr(agent, name, None)))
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
    stock = (_digest(x.get(name)) for x in (agent.default_["params"], init_lifecycle))
    return None if _digest(agent.Rfree) in stock else "it saves at Rsave and borrows at Rboro"


def _explain_name(agent: Agent, name: str) -> str | None:
    value, defaults = getattr(agent, name), agent.default_["params"]
    kind: Any = type(agent)
    if name in _list_names_in_code(kind) or name in agent.constructors or value is None:
        return None
    if name in defaults:
        is_input = name in _list_arguments_of(defaults.get("constructors", {}).values())
        if is_input and _digest(value) != _digest(defaults[name]):
            return "it is an input of a constructor that has been replaced"
        return None
    if name == "UpdatePrb":
        return "give it to KrusellSmithMarket, calc_jacobian or make_household_block"
    if name in _RETIRED:
        is_stock = _digest(value) == _digest(init_lifecycle.get(name))  # It still holds four.
        return None if is_stock else f"HARK has retired that name; {_RETIRED[name]}"
    if name in _OF_ONE_FAMILY and not isinstance(agent, _OF_ONE_FAMILY[name]):
        return f"it belongs to {_OF_ONE_FAMILY[name].__name__}"
    known = (*defaults, *agent.constructors, *_list_arguments(agent), *_OTHER_SETTINGS)
    meant = next((x for x in known if _is_slip(name, x)), None)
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


def get_arguments(function: Any) -> tuple[str, ...]:
    code = getattr(function, "__code__", None)
    return () if code is None else code.co_varnames[: code.co_argcount]


@cache
def _list_names_in_code(kind: type) -> frozenset[str]:
    """Every attribute and string that the class's own code, HARK's included, mentions."""

    def walk(code: CodeType) -> Iterator[str]:
        yield from code.co_names
        for constant in code.co_consts:
            if isinstance(constant, CodeType):
                yield from walk(constant)
            for text in constant if isinstance(constant, tuple) else (constant,):
                if isinstance(text, str):
                    yield text

    names = {*dir(kind), *_OTHER_SETTINGS, "T_retire", "UnempPrb", "IncUnemp"}
    for member in (x for base in kind.__mro__ for x in vars(base).values()):
        function = inspect.unwrap(member) if inspect.isfunction(member) else member
        if code := getattr(getattr(function, "fget", function), "__code__", None):
            is_ours = str(getattr(function, "__module__", "")).startswith("hark_pin.")
            # Our methods take it as an argument, and never read it from the agent.
            names.update(set(walk(code)) - ({"UpdatePrb"} if is_ours else set()))
    return frozenset(names)


def _digest(value: Any) -> Any:
    """What tells plain data and distributions apart; ``None`` for other objects."""
    if value is None or isinstance(value, int | float | str):
        return "NaN" if value != value else value
    if isinstance(value, list | tuple | np.ndarray | np.number):
        with suppress(TypeError, ValueError):
            return blake2b(np.array(value, dtype=float).tobytes(), digest_size=8).digest()
        return tuple(map(_digest, value))  # type: ignore[arg-type]
    if hasattr(value, "pmv"):
        return _digest(value.pmv), _digest(value.atoms)
    return _digest(value.dstns) if hasattr(value, "dstns") else None
