"""The same economies in HARK and in sequence-jacobian."""

from __future__ import annotations

from typing import Any

import numpy as np
from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType
from sequence_jacobian import grids
from sequence_jacobian.hetblocks import hh_sim


def copy_to_hark(agent: Any, kind: type = IndShockConsumerType, **changes: Any) -> Any:
    """HARK's own class with a solved agent's parameters and solution."""
    twin = kind(**(agent.parameters | {"neutral_measure": False} | changes))
    twin.solution, twin.track_vars = agent.solution, []
    return twin


def run_simulation(agent: Any) -> None:
    agent.initialize_sim()
    agent.simulate()


def make_ssj_calibration(agent: Any, points: int = 300, top: float = 500.0) -> dict[str, Any]:
    """An agent with an AR(1) income and no other risk, for ``hh_sim.hh``."""
    income, _, chain = grids.markov_rouwenhorst(agent.AR1Persistence, agent.AR1Std, agent.AR1Count)
    preferences = {"eis": 1.0 / agent.CRRA, "beta": agent.DiscFac}
    return {"a_grid": grids.asset_grid(0.0, top, points), "y": income, "Pi": chain} | preferences


def solve_ssj_households(base: dict[str, Any], r: float, wage: float, betas: Any) -> float:
    prices = {"r": r, "y": wage * base["y"]}
    return float(np.mean([hh_sim.hh.steady_state(base | prices | {"beta": x})["A"] for x in betas]))
