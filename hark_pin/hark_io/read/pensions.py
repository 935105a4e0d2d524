"""Read the pension that a market has paid an agent."""

from __future__ import annotations

from typing import Any

from HARK.distributions import DiscreteDistribution, IndexDistribution

from hark_pin._hark import Agent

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
