"""Monte Carlo on the notebook's economy."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numba
import numpy as np

from benchmarks.harness import Row, compare, measure, measure_memory, show
from benchmarks.peers import copy_to_hark
from hark_pin.calibrations import make_harmenberg_notebook

_HOUSEHOLDS, _PERIODS = 10_000, 2000


def _solve_agent() -> Any:
    market = make_harmenberg_notebook()
    market.solve()
    return market.agents[0]


def prepare() -> Any:
    return lambda: _solve_agent().simulate_aggregates(_HOUSEHOLDS, _PERIODS, progress=False)


def _simulate_in_hark(agent: Any) -> tuple[float, float]:
    """The time and standard error of the measured periods. HARK's burn-in is not charged."""
    hark = copy_to_hark(agent, AgentCount=_HOUSEHOLDS, T_sim=1000 + _PERIODS)
    hark.initialize_sim()
    hark.simulate(1000)
    sums, time = np.zeros((2, _HOUSEHOLDS)), 0.0
    for _ in range(_PERIODS):
        time += measure(partial(hark.simulate, 1), 1, warm_up=False)[0]
        sums += hark.state_now["aLvl"], hark.state_now["pLvl"]
    # The better of the plain mean and the ratio to mean income.
    spreads = sums[0].std(), (sums[0] - sums[1] * sums[0].sum() / sums[1].sum()).std()
    return time, min(spreads) / (_PERIODS * _HOUSEHOLDS**0.5)


def run() -> Iterator[Row]:
    agent = _solve_agent()
    simulate = partial(agent.simulate_aggregates, progress=False)
    peer, peer_error = _simulate_in_hark(agent)
    ours, result = measure(partial(simulate, _HOUSEHOLDS, _PERIODS))
    steps = _HOUSEHOLDS * _PERIODS
    rates = f"{1e9 * ours / steps:.2f} against {1e9 * peer / steps:.0f} ns a household-period"
    rates += f", on {numba.get_num_threads()} threads"
    yield compare("Against IndShockConsumerType.simulate", peer, ours, 30, rates)
    for households, periods in ((500, 200), (1000, 300), (1000, 500), (2000, 500), (2000, 2000)):
        small = [simulate(households, periods, seed).A for seed in range(40)]
        if (error := float(np.std(small, ddof=1))) <= peer_error:
            break
    quick = measure(partial(simulate, households, periods))[0]
    errors = f"standard error {error:.3f} against {peer_error:.3f}"
    errors += f"; ours is of {households} x {periods}, over 40 seeds"
    yield compare("To the same standard error", peer, quick, 300, errors)
    longer = partial(simulate, _HOUSEHOLDS, 10 * _PERIODS)
    memory = [measure_memory(job) for job in (partial(simulate, _HOUSEHOLDS, _PERIODS), longer)]
    detail = f"peak memory {memory[0]:.1f} and {memory[1]:.1f} MiB"
    yield Row("Ten times the periods", measure(longer, 2)[0] / ours, "times the time", detail)
    plain = simulate(_HOUSEHOLDS, _PERIODS, variance_reduction=False)
    detail = f"{result.A_se:.4f} against {plain.A_se:.4f}, in {show(ours)}"
    yield Row(
        "Standard error against the plain neutral estimator",
        plain.A_se / result.A_se,
        "times smaller",
        detail,
    )
