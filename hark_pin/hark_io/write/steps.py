"""Steps for HARK's simulation that keep to the model, where its own follow another timing."""

from __future__ import annotations

import numpy as np

from hark_pin._types import Array
from hark_pin.hark_io.protocol import Agent


def get_markov_returns(agent: Agent) -> Array:
    """Those of the period that was left, as the solver has them."""
    left = np.where(agent.t_age == 0, 0, agent.t_cycle - 1)
    return np.array(agent.Rfree[: agent.T_cycle])[left, agent.shocks["Mrkv"]]
