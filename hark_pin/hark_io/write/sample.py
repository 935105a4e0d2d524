"""Prepare an agent's simulated households: their own luck, and their places in a steady state."""

from __future__ import annotations

import numpy as np
from HARK.ConsumptionSaving.ConsMarkovModel import MarkovConsumerType
from HARK.distributions import DiscreteDistribution

from hark_pin._hark import Agent
from hark_pin._types import Array
from hark_pin.distribution.cross_section import CrossSection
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
    age, state, knot = np.unravel_index(
        np.searchsorted(cumulative, draws * cumulative[-1]), mass.shape
    )
    income = population.demography.calc_level(1.0) * mean_income[age, state]
    return population.policy.assets[age, state, knot], income, age, state
