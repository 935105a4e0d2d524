"""Lorenz curves and the calibration of discount factors."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from HARK.utilities import get_lorenz_shares

from benchmarks import jobs
from benchmarks.harness import Race, measure, race, show_errors
from benchmarks.peers import copy_to_hark, run_simulation
from hark_pin.calibrations import make_cst

_POINTS = [0.2, 0.4, 0.6, 0.8, 0.9, 0.99]


def _solve_agent(**overrides: Any) -> Any:
    market = make_cst(DiscFac=0.98993, progress=False, **overrides)
    market.solve()
    return market.agents[0]


def run() -> Iterator[Race]:
    agent = _solve_agent()
    ours, shares = measure(lambda: agent.calc_steady_state().calc_lorenz_shares(_POINTS), 15)
    truth = _solve_agent(aGridCount=1600).calc_steady_state().calc_lorenz_shares(_POINTS)
    hark = copy_to_hark(agent, AgentCount=10_000, T_sim=1200)
    peer = measure(lambda: run_simulation(hark), 2, warm_up=False)[0]
    theirs = get_lorenz_shares(hark.state_now["aLvl"], percentiles=_POINTS)
    errors = show_errors(*(np.abs(x - truth).max() for x in (shares, theirs)), unit="")
    yield Race("One Lorenz curve", "HARK", peer, ours, errors, 50)
    fitting = race(jobs.wealth, rounds=3)[0][0]
    yield Race("A whole fit, against one simulation", "HARK", peer, fitting, target=1)
