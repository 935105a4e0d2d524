"""Parameters that HARK accepts and that then have no effect.

They warn when they are given. If one was plainly meant as part of the model, our methods refuse it.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from HARK.ConsumptionSaving.ConsIndShockModel import KinkedRconsumerType, init_lifecycle

from hark_pin._hark import Agent
from hark_pin.errors import HarkPinWarning, InvalidInputError, _warn
from hark_pin.hark_io.checks.dependence import (
    digest,
    get_arguments,
    list_class_names,
    list_own_names,
)
from hark_pin.hark_io.read.income import has_splurge, reads_splurge, require_splurge_applied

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
    *("state_grids", "Splurge", "wage_amounts", "values_only_consumption"),
    *("T_sim", "track_vars", "tolerance", "verbose", "quiet", "seed", "constructors"),
)
_READ_BY_US = ("T_retire", "UnempPrb", "IncUnemp")
_OF_ANOTHER_TYPE = {
    name: kind
    for kind, names in {
        "PINKinkedRconsumerType": ("Rboro", "Rsave"),
        "PINMarkovConsumerType": ("MrkvArray", "Mrkv_p11", "Mrkv_p22"),
        "PINBequestWarmGlowConsumerType": ("BeqMPC", "BeqInt", "BeqFac", "BeqShift"),
        "PINHoursConsumerType": ("Frisch", "LbrDisutil", "Transfer"),
        "PINPrefShockConsumerType": ("PrefShkStd",),
        "PINPortfolioConsumerType": ("RiskyAvg", "RiskyStd", "AdjustPrb"),
        "PINNewKeynesianConsumerType": ("tax_rate",),
    }.items()
    for name in names
}
_REPLACED_INPUT = "it is an input of a constructor that has been replaced"
# Rebuilt before every solve, or not parameters at all.
NOT_TRACKED = ("solution_terminal", "RNG", "neutral_measure")


def warn_about_names(agent: Agent) -> None:
    """Warn, once for each, about names that nothing reads and that were meant to be read."""
    seen: frozenset[str] = getattr(agent, "_checked_names", frozenset())
    if not (names := [name for name in vars(agent) if name not in seen and name[0] != "_"]):
        return
    agent._checked_names = seen | set(names)
    for name, reason in _explain_names(agent, names).items():
        _warn(f"{name} has no effect on this {type(agent).__name__}: {reason}.", HarkPinWarning)
        agent._unread_names = (*getattr(agent, "_unread_names", ()), name)


def _explain_names(agent: Agent, names: Sequence[str]) -> dict[str, str]:
    unread = _list_unread(agent, names)
    reasons = (_explain_rate(agent, x) or (x in unread and _explain_name(agent, x)) for x in names)
    return {name: reason for name, reason in zip(names, reasons) if reason}


def require_every_name_read(agent: Agent) -> None:
    """Refuse a part of the model that was stated, and that no answer of ours would hold."""
    warn_about_unread(agent)
    require_splurge_applied(agent)
    names = [x for x in getattr(agent, "_unread_names", ()) if x in vars(agent)]
    for name, reason in _explain_names(agent, names).items() if names else ():
        if not (reason == _REPLACED_INPUT or _is_stated_otherwise(agent, name)):
            raise InvalidInputError(
                f"{name}={getattr(agent, name)!r:.40} would have no effect on this "
                f"{type(agent).__name__}: {reason}. Leave it out, or call del_param({name!r})."
            )


def _is_stated_otherwise(agent: Agent, name: str) -> bool:
    """Whether the user also gave the parameter that takes its place."""
    successor = "Rsave" if name == "Rfree" else _RETIRED.get(name, "").removeprefix("use ")
    defaults = agent.default_["params"]
    if successor not in defaults:
        return False
    value = digest(getattr(agent, successor))
    return value != digest(defaults[successor]) or value == digest(getattr(agent, name))


def _warn_about_unknown(agent: Agent) -> None:
    """Parameters that nothing reads. It waits for their use, as their reader may be added later."""
    seen: frozenset[str] = getattr(agent, "_checked_parameters", frozenset())
    stock = (
        agent.default_["params"].keys() | init_lifecycle.keys() | agent.constructors.keys() | seen
    )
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


def warn_about_unread(agent: Agent) -> None:
    """Also about attributes that were set since it was made."""
    if has_splurge(agent) and reads_splurge(agent):
        _warn(
            f"hark_pin applies no Splurge to this {type(agent).__name__}: its own code reads that "
            "name, and is left to apply it. If it does not, rename what it reads.",
            HarkPinWarning,
        )
    if hasattr(agent, "_built"):
        warn_about_names(agent)
        _warn_about_unknown(agent)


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
            return _REPLACED_INPUT
        return None
    if name == "UpdatePrb":
        return "give it to KrusellSmithMarket, calc_jacobian or make_household_block"
    if name in _RETIRED:
        is_stock = digest(value) == digest(init_lifecycle.get(name))  # It still holds four.
        return None if is_stock else f"HARK has retired that name; {_RETIRED[name]}"
    if name in _OF_ANOTHER_TYPE:
        return f"it belongs to {_OF_ANOTHER_TYPE[name]}"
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


def _list_arguments(agent: Agent) -> set[str]:
    return _list_arguments_of([*agent.constructors.values(), agent.solve_one_period])


def _list_arguments_of(functions: Iterable[Any]) -> set[str]:
    return {name for function in functions for name in get_arguments(function)}
