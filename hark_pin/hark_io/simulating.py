"""Prepare HARK's simulation: its households' luck and places, and steps that keep to the model."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from HARK.ConsumptionSaving.ConsMarkovModel import MarkovConsumerType
from HARK.distributions import DiscreteDistribution

from hark_pin._hark import Agent
from hark_pin._types import Array
from hark_pin.distribution.cross_section import CrossSection
from hark_pin.hark_io.checks.family import is_kinked
from hark_pin.hark_io.read.solutions import list_solutions
from hark_pin.households.model import Household
from hark_pin.simulation.run import draw_households


def separate_seeds(agents: list[Agent]) -> None:
    """Clones, such as those of HARK's `distribute_params`, would otherwise share their luck."""
    used: set[int] = set()
    for agent in agents:
        if agent.seed in used:
            agent.seed = max(*used, *(other.seed for other in agents)) + 1
            rng = np.random.default_rng([agent.seed, 1])
            for name in agent.distributions:
                _reseed(getattr(agent, name, []), rng)
        used.add(agent.seed)


def _reseed(dstn: DiscreteDistribution, rng: np.random.Generator) -> None:
    if hasattr(dstn, "__getitem__"):
        for entry in dstn:
            _reseed(entry, rng)
    else:
        dstn.seed = int(rng.integers(2**31 - 1))


def place_households(agent: Agent, whole: CrossSection, seed: tuple[int, ...]) -> None:
    """A sample of the population; or under the neutral measure, of wealth by permanent income."""
    if getattr(agent, "neutral_measure", False) or whole.household.immortal:
        assets, income, age, state = _space_evenly(whole, agent.AgentCount, seed)
    else:
        sample = draw_households(whole, agent.AgentCount, seed)
        assets, income, age, state = (
            sample[x].to_numpy(copy=True) for x in ("aNrm", "pLvl", "t_age", "Mrkv")
        )
    agent.state_now.update(aNrm=assets, pLvl=income, aLvl=assets * income)
    agent.t_age, agent.t_cycle = age + 1, (age + 1) % agent.T_cycle
    if isinstance(agent, MarkovConsumerType):
        agent.shocks["Mrkv"] = state


def _space_evenly(whole: CrossSection, count: int, seed: tuple[int, ...]) -> tuple[Array, ...]:
    """Permanent income is the mean of the age and state."""
    population = whole.split_by_age()
    mass = population.calc_probabilities()
    heads, incomes = population.demography.calc_masses(0.0)[0], mass.sum(axis=-1)
    mean_income = np.divide(incomes, heads, out=np.ones(heads.shape), where=incomes * heads > 0.0)
    cumulative = (mass / mean_income[..., None]).cumsum()
    draws = (np.random.default_rng(seed).permutation(count) + 0.5) / count
    age, state, gridpoint = np.unravel_index(
        np.searchsorted(cumulative, draws * cumulative[-1]), mass.shape
    )
    income = population.demography.calc_level(1.0) * mean_income[age, state]
    return population.policy.assets[age, state, gridpoint], income, age, state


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
    periods = (agent.t_age - 1) % household.periods
    chances = household.moves.stack.markov[periods, agent.shocks["Mrkv"]]
    chances[agent.t_age == 0] = household.birth.move.markov[0]
    passed = agent.RNG.random((agent.AgentCount, 1)) > chances.cumsum(axis=1)[:, :-1]
    agent.shocks["Mrkv"] = passed.sum(axis=1)
