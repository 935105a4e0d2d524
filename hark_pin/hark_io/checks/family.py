"""Which of HARK's models an agent is, and which of its steps are its own."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from typing import Any, cast

import numpy as np
from HARK.Calibration.Assets.AssetProcesses import combine_IncShkDstn_and_RiskyDstn
from HARK.ConsumptionSaving.ConsAggShockModel import (
    AggShockConsumerType,
    AggShockMarkovConsumerType,
    KrusellSmithType,
)
from HARK.ConsumptionSaving.ConsBequestModel import (
    BequestWarmGlowConsumerType,
    BequestWarmGlowPortfolioType,
    make_bequest_solution_terminal,
    make_warmglow_portfolio_solution_terminal,
)
from HARK.ConsumptionSaving.ConsGenIncProcessModel import GenIncProcessConsumerType
from HARK.ConsumptionSaving.ConsIndShockModel import (
    IndShockConsumerType,
    KinkedRconsumerType,
    make_basic_CRRA_solution_terminal,
)
from HARK.ConsumptionSaving.ConsMarkovModel import MarkovConsumerType, make_markov_solution_terminal
from HARK.ConsumptionSaving.ConsPortfolioModel import (
    PortfolioConsumerType,
    make_portfolio_solution_terminal,
)
from HARK.ConsumptionSaving.ConsPrefShockModel import (
    KinkyPrefConsumerType,
    make_pref_shock_solution_terminal,
)
from HARK.ConsumptionSaving.ConsRepAgentModel import RepAgentConsumerType
from HARK.ConsumptionSaving.ConsRiskyAssetModel import RiskyAssetConsumerType, select_risky_solver

from hark_pin._hark import Agent
from hark_pin.errors import UnsupportedModelError
from hark_pin.hark_io.checks.dependence import list_class_names
from hark_pin.households.model import Household, Model
from hark_pin.households.support import (
    AGGREGATE_RISK,
    CONTINUOUS_TIME,
    NOT_COMPILED,
    OWN_HOURS,
    OWN_STEPS,
    RISKY_ASSET,
    RISKY_CHOICE,
    SEASONS,
    Limitation,
    Tool,
    describe_declared,
    require_support,
)
from hark_pin.models.bequests.model import BequestModel
from hark_pin.models.portfolio.model import PortfolioModel
from hark_pin.models.standard.model import STANDARD

# Subclasses come before their parents.
_FAMILIES = (
    AggShockMarkovConsumerType,
    AggShockConsumerType,
    BequestWarmGlowPortfolioType,
    PortfolioConsumerType,
    RiskyAssetConsumerType,
    MarkovConsumerType,
    KinkedRconsumerType,
    BequestWarmGlowConsumerType,
    IndShockConsumerType,
)
_BASIC = (IndShockConsumerType, MarkovConsumerType, KinkedRconsumerType)
_WITH_BEQUESTS = (BequestWarmGlowConsumerType, BequestWarmGlowPortfolioType)
_SIMULATION_STEPS = (
    "sim_one_period",
    "get_mortality",
    "sim_death",
    "sim_birth",
    "get_shocks",
    "get_markov_states",
    "get_Risky",
    "get_Rport",
    "get_states",
    "transition",
    "get_controls",
    "get_poststates",
    "post_state_hook",
    "read_shocks_from_history",
    "_sim_period_prologue",
    "_sim_period_epilogue",
)
_STEPS_OF_LIFE = ("get_mortality", "sim_death", "get_markov_states")
_PLAIN_ENDINGS = (
    make_basic_CRRA_solution_terminal,
    make_markov_solution_terminal,
    make_pref_shock_solution_terminal,
    make_portfolio_solution_terminal,
)
_BEQUEST_ENDINGS = (make_bequest_solution_terminal, make_warmglow_portfolio_solution_terminal)


def get_family(agent: Agent) -> type:
    """The HARK class that the agent builds on; models that do not scale are refused."""
    name = type(agent).__name__
    if is_continuous(agent):
        raise UnsupportedModelError(f"{name} is in continuous time, which this does not cover.")
    if isinstance(agent, GenIncProcessConsumerType | RepAgentConsumerType):
        raise UnsupportedModelError(
            f"{name} does not scale with idiosyncratic permanent income, so the neutral measure "
            "does not apply. Use HARK's ordinary simulation."
        )
    if isinstance(agent, KrusellSmithType):  # Some of HARK's releases build it on the basic type.
        raise UnsupportedModelError(
            f"{name} has no permanent income, so the neutral measure does not apply. Use "
            "KrusellSmithMarket, or HARK's ordinary simulation."
        )
    if get_declared(agent) and hasattr(agent, "_described"):  # a class of HARK's that we compile
        return agent._described
    for family in _FAMILIES:
        if isinstance(agent, family):
            return family
    raise UnsupportedModelError(
        f"{name} is not an IndShockConsumerType, so its permanent shock cannot be found. Build "
        "on that class or on one of its subclasses."
    )


def get_declared(agent: Agent) -> Any:
    """The `Declaration` of the agent's class, if it has one."""
    return getattr(agent, "_model", None)


def get_model(agent: Agent) -> Model:
    if declared := get_declared(agent):
        return declared
    safe = BequestModel() if has_warm_glow(agent) else STANDARD
    return PortfolioModel.of(agent, safe) if isinstance(agent, RiskyAssetConsumerType) else safe


def is_kinked(agent: Agent) -> bool:
    is_of_family = get_family(agent) in (KinkedRconsumerType, KinkyPrefConsumerType)
    return is_of_family or (isinstance(agent, KinkedRconsumerType) and is_only_compiled(agent))


def is_only_compiled(agent: Agent) -> bool:
    """Whether HARK has no solver for it."""
    return getattr(agent, "_is_only_compiled", False)


def list_own_steps(agent: Agent, steps: tuple[str, ...] = _SIMULATION_STEPS) -> list[str]:
    """The methods that come neither from the agent's family nor from this package."""
    inherited = (*get_family(agent).__mro__, *[KinkedRconsumerType] * is_kinked(agent))
    patches: Any = [x for x in steps if x in vars(agent) and not _is_ours(vars(agent)[x])]
    owners = [patches] + [
        vars(cls)
        for cls in type(agent).__mro__
        if cls not in inherited and not cls.__module__.startswith("hark_pin.")
    ]
    return [step for step in steps if any(step in owner for owner in owners)]


def _is_ours(step: Any) -> bool:
    return isinstance(step, partial) and str(getattr(step.func, "__module__", "")).startswith(
        "hark_pin."
    )


def is_continuous(agent: Agent) -> bool:
    """Whether it lives in continuous time, and so belongs to none of HARK's families."""
    return getattr(agent, "_in_continuous_time", False)


def needs_stepping(agent: Agent) -> bool:
    """Whether only its own simulation can say how its households move."""
    if is_continuous(agent) or isinstance(agent, AggShockConsumerType):
        return False
    return bool(list_own_steps(agent) or has_sticky_share(agent))


def has_sticky_share(agent: Agent) -> bool:
    return isinstance(agent, RiskyAssetConsumerType) and bool(np.min(agent.AdjustPrb) < 1.0)


def require_standard_lives(agent: Agent) -> None:
    if own := list_own_steps(agent, _STEPS_OF_LIFE):
        raise UnsupportedModelError(
            f"{type(agent).__name__} has its own {', '.join(own)}, so its deaths or Markov states "
            "cannot be followed. Put them in LivPrb, T_age and MrkvArray, or use simulate() with "
            "neutral_measure=True."
        )


def require_standard_motion(agent: Agent) -> None:
    """Refuse an agent whose simulation the compiled operator cannot follow."""
    require_tool(Tool.BUDGET if list_own_steps(agent) else Tool.STEADY_STATE, agent)


def has_family_solver(agent: Agent) -> bool:
    family: Any = get_family(agent)
    if family is RiskyAssetConsumerType:
        return agent.solve_one_period is select_risky_solver(agent.RiskyShareFixed)
    return agent.solve_one_period is family.default_["solver"]


def has_standard_preferences(agent: Agent) -> bool:
    """Whether its solver values consumption alone, and so obeys the usual Euler equation."""
    has_more = isinstance(agent, _WITH_BEQUESTS) or get_declared(agent)
    return has_family_solver(agent) and not has_more


def takes_wage(agent: Agent) -> bool:
    return bool((declared := get_declared(agent)) and declared.takes_wage)


def has_warm_glow(agent: Agent) -> bool:
    """Whether it values bequests as HARK does, alike at all ages."""
    if not isinstance(agent, _WITH_BEQUESTS) or not has_family_solver(agent):
        return False
    numbers = all(np.ndim(x) == 0 and np.isfinite(x) for x in (agent.BeqFac, agent.BeqShift))
    return bool(numbers and agent.BeqFac >= 0.0)


def is_basic(agent: Agent) -> bool:
    """Whether its family has neither a risky asset nor bequests."""
    return get_family(agent) in _BASIC


def can_compile(agent: Agent) -> bool:
    if is_continuous(agent) or isinstance(agent, AggShockConsumerType):
        return False
    if not has_family_solver(agent) or (
        isinstance(agent, _WITH_BEQUESTS) and not has_warm_glow(agent)
    ):
        return False
    if not is_basic(agent) and not {"CRRA", "RiskyShareFixed"}.isdisjoint(agent.time_vary):
        return False
    return not isinstance(agent, RiskyAssetConsumerType) or _has_plain_portfolio(agent)


def _has_plain_portfolio(agent: Agent) -> bool:
    """A share that is fixed, or free from 0 to 1 in each period, and a return apart from income."""
    is_crossed = agent.constructors.get("ShockDstn") is combine_IncShkDstn_and_RiskyDstn
    is_restricted = isinstance(agent, PortfolioConsumerType) and (
        agent.DiscreteShareBool or np.min(agent.AdjustPrb) < 1.0
    )
    return bool(
        (agent.IndepDstnBool or is_crossed)
        and not is_restricted
        and np.all(np.asarray(agent.BoroCnstArt) == 0.0)
        and (agent.ShareGrid[0], agent.ShareGrid[-1]) == (0.0, 1.0)
    )


def list_further_inputs(agent: Agent) -> list[str]:
    """What the compiled solver reads of an agent, besides what it reads of a basic one."""
    return [] if is_continuous(agent) else get_model(agent).list_inputs(agent)


def offer_compiling(agent: Agent) -> str:
    """The end of a piece of advice, if the compiled solver would take this agent."""
    with suppress(UnsupportedModelError):
        if can_compile(agent):
            return ", or use solve(compiled=True)"
    return ""


def has_standard_ending(agent: Agent) -> bool:
    """Whether the household keeps nothing from the terminal period, but for a warm glow."""
    usual = _BEQUEST_ENDINGS if isinstance(agent, _WITH_BEQUESTS) else _PLAIN_ENDINGS
    return agent.constructors.get("solution_terminal") in usual


def is_plainly_solved(agent: Agent) -> bool:
    """Whether its `Household` says all that there is to say about how the agent is solved."""
    return (
        can_compile(agent)
        and (agent.cycles == 0 or has_standard_ending(agent))
        and not list_own_steps(agent, ("solve", "pre_solve", "post_solve"))
    )


def is_fully_compiled(agent: Agent) -> bool:
    """Whether its `Household` also says all that there is to say about how it moves."""
    return is_plainly_solved(agent) and not needs_stepping(agent)


def list_limitations(agent: Agent, household: Household | None = None) -> list[Limitation]:
    """What rules out some tools for an agent; with its ``household``, also its calendar."""
    found = {
        AGGREGATE_RISK: isinstance(agent, AggShockConsumerType),
        CONTINUOUS_TIME: is_continuous(agent),
        OWN_STEPS: needs_stepping(agent),
        NOT_COMPILED: not is_fully_compiled(agent),
        RISKY_CHOICE: isinstance(agent, RiskyAssetConsumerType),
        describe_declared(takes_wage(agent)): get_declared(agent) is not None,
        OWN_HOURS: takes_wage(agent) and not is_fully_compiled(agent),
        RISKY_ASSET: isinstance(agent, RiskyAssetConsumerType),
        SEASONS: household is not None and household.has_seasons,
    }
    return [limitation for limitation, holds in found.items() if holds]


def require_tool(tool: Tool, agent: Agent, household: Household | None = None) -> None:
    require_support(tool, type(agent).__name__, list_limitations(agent, household))


def list_stock_names(agent: Agent) -> frozenset[str]:
    """What the steps that it inherits mention. A declared model's are its outputs."""
    declared, kind = get_declared(agent), cast(Any, type(agent))
    return frozenset(declared.outputs) if declared else list_class_names(kind)
