"""How much the neutral measure steadies the saving rule that HARK's own economies fit."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from HARK.ConsumptionSaving.ConsAggShockModel import CobbDouglasEconomy

from benchmarks.harness import Row
from hark_pin import PINAggShockConsumerType

_SEEDS = 20


def _fit_rule(economy: Any) -> tuple[float, float, float]:
    """The intercept, the slope and the mean of log saving, as HARK regresses them."""
    economy.make_history()
    saving = np.log(economy.history["AaggNow"][economy.T_discard :])
    resources = np.log(economy.history["MaggNow"][economy.T_discard - 1 : -1])
    slope, intercept = np.polyfit(resources, saving, 1)
    return intercept, slope, saving.mean()


def run() -> Iterator[Row]:
    sizes = {"AgentCount": 2000, "PermShkCount": 3, "TranShkCount": 3, "aXtraMax": 200}
    agent = PINAggShockConsumerType(cycles=0, neutral_measure=True, tolerance=1e-4, **sizes)
    economy = CobbDouglasEconomy(agents=[agent], max_loops=4, tolerance=1e-2)
    economy.make_AggShkHist()
    economy.give_agent_params()
    agent.track_vars = []
    economy.solve()
    agent, spreads = economy.agents[0], []
    for agent.neutral_measure in (False, True):
        fits = []
        for agent.seed in range(_SEEDS):
            agent.IncShkDstn[0].seed = _SEEDS + agent.seed
            fits.append(_fit_rule(economy))
        spreads.append(np.std(fits, axis=0, ddof=1))
    for name, off, on in zip(("intercept", "slope", "mean of log saving"), *spreads):
        detail = f"standard deviation {on:.2g} against {off:.2g}, over {_SEEDS} seeds"
        yield Row(f"Noise in the {name}", off / on, "times smaller", detail)
