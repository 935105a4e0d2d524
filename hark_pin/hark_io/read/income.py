"""Read what an agent's income shocks leave out: a market's pension, and a splurge."""

from __future__ import annotations

from types import FunctionType
from typing import Any

from HARK.ConsumptionSaving.ConsAggShockModel import AggShockConsumerType
from HARK.distributions import DiscreteDistribution, IndexDistribution

from hark_pin._checks import as_number
from hark_pin._hark import TRANSITORY_ROWS, Agent
from hark_pin.errors import InvalidInputError, UnsupportedModelError
from hark_pin.hark_io.checks.dependence import (
    get_arguments,
    is_own,
    list_class_names,
    list_own_methods,
    list_own_names,
)
from hark_pin.hark_io.checks.family import get_declared

BY_PERIOD = (list, tuple, IndexDistribution)
NOTE = "_before_pension"  # on a distribution: the factor, and the distribution that it multiplied


def get_pension(agent: Agent) -> float | None:
    """What a market has multiplied the incomes of the retired by, if the agent still has them."""
    notes = (vars(x).get(NOTE) for x in flatten(getattr(agent, "IncShkDstn", [])))
    return next((note[0] for note in notes if note), None)


def flatten(dstn: Any) -> list[Any]:
    if isinstance(dstn, BY_PERIOD):
        return [entry for part in dstn for entry in flatten(part)]
    return [dstn] if isinstance(dstn, DiscreteDistribution) else []


def has_splurge(agent: Agent) -> bool:
    given = getattr(agent, "Splurge", None)
    return not (given is None or (isinstance(given, int | float) and given == 0))


def read_splurge(agent: Agent) -> float:
    """It is zero if the agent's own code applies it."""
    if not has_splurge(agent) or reads_splurge(agent):
        return 0.0
    require_splurge_applied(agent)
    if (share := as_number("Splurge", agent.Splurge, 0.0, 1.0)) == 1.0:
        raise InvalidInputError("Splurge is 1, which leaves no income to plan for; set it below 1.")
    return share


def _is_read_when_made(kind: type) -> bool:
    """An ``__init__`` may use the attribute, or only pass on a keyword, which is no use."""
    makers = (vars(base).get("__init__") for base in kind.__mro__)
    codes = [x.__code__ for x in makers if isinstance(x, FunctionType) and is_own(x)]
    return any("Splurge" in code.co_names for code in codes)


def reads_splurge(agent: Agent) -> bool:
    """Whether code of the user's own reads that name."""
    functions = [agent.solve_one_period, *agent.constructors.values()]
    return (
        "Splurge" in _list_own_reads(agent)
        or _is_read_when_made(type(agent))
        or any("Splurge" in get_arguments(x) for x in functions)
    )


def _list_own_reads(agent: Agent) -> set[str]:
    return list_own_names(agent, list_own_methods(agent) - {"__init__", "Splurge"})


def require_splurge_applied(agent: Agent) -> None:
    if not has_splurge(agent) or reads_splurge(agent):
        return
    kind: Any = type(agent)
    stock = set() if get_declared(agent) else list_class_names(kind)  # The engine applies it there.
    sets_income = "yNrm" in stock | _list_own_reads(agent)
    if not hasattr(kind, "_solve_compiled"):
        reason = "it does not have NeutralMeasureMixin among its bases. Use one of hark_pin's types"
    elif sets_income or isinstance(agent, AggShockConsumerType):
        reason = "its income is more than its transitory shock. Leave Splurge out"
    elif TRANSITORY_ROWS.keys().isdisjoint(get_arguments(agent.solve_one_period)):
        reason = "its solver takes neither IncShkDstn nor TranShkDstn. Pass it one of them"
    else:
        return
    raise UnsupportedModelError(
        f"Splurge is {agent.Splurge}, but this {kind.__name__} cannot have one: {reason}."
    )
