"""Steps for HARK's simulation that keep to the model, where its own follow another timing."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from HARK.ConsumptionSaving.ConsMarkovModel import MarkovConsumerType

from hark_pin._hark import Agent
from hark_pin._types import Array
from hark_pin.hark_io.checks.family import is_kinked
from hark_pin.hark_io.read.solutions import list_solutions
from hark_pin.households.model import Household


def get_markov_returns(agent: Agent) -> Array:
    """Those of the period that was left, as the solver has them."""
    left = np.where(agent.t_age == 0, 0, agent.t_cycle - 1)
    return np.array(agent.Rfree[: agent.T_cycle])[left, agent.shocks["Mrkv"]]


@contextmanager
def following_model(agent: Agent, household: Household) -> Iterator[None]:
    """Inside, ``simulate`` has the deaths, births and Markov states of the household."""
    steps: dict[str, Any] = {"sim_death": partial(_draw_deaths, agent, household)}
    if isinstance(agent, MarkovConsumerType):
        steps["get_markov_states"] = partial(_draw_states, agent, household)
    if isinstance(agent, MarkovConsumerType) and not is_kinked(agent):
        steps["get_Rport"] = partial(get_markov_returns, agent)
    if household.lives_terminal:
        lists = (name for name in ("IncShkDstn", "PermGroFac", "MrkvArray") if hasattr(agent, name))
        periods = [*range(agent.T_cycle), agent.T_cycle - 1]
        steps |= {name: [getattr(agent, name)[t] for t in periods] for name in lists}
        steps |= {"T_cycle": household.periods, "solution": list_solutions(agent, household)}
    usual = {name: vars(agent)[name] for name in steps if name in vars(agent)}
    vars(agent).update(steps)
    agent.t_cycle = agent.t_age % agent.T_cycle
    try:
        yield
    finally:
        for name in steps:
            delattr(agent, name)
        vars(agent).update(usual)
        agent.t_cycle = agent.t_age % agent.T_cycle


def _draw_deaths(agent: Agent, household: Household) -> Array:
    left = (agent.t_age - 1) % household.periods
    survival = household.moves.stack.survival[left, agent.shocks.get("Mrkv", 0)]
    dies = agent.RNG.random(agent.AgentCount) >= survival / household.population_growth
    return dies | (agent.t_age >= (household.max_age or np.inf))


def _draw_states(agent: Agent, household: Household) -> None:
    chances = household.moves.stack.mix[(agent.t_age - 1) % household.periods, agent.shocks["Mrkv"]]
    chances[agent.t_age == 0] = household.birth.move.mix[0]
    passed = agent.RNG.random((agent.AgentCount, 1)) > chances.cumsum(axis=1)[:, :-1]
    agent.shocks["Mrkv"] = passed.sum(axis=1)
