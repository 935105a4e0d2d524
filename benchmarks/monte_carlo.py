"""Monte Carlo: the time of a step, and the noise of the estimate."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numba
import numpy as np

from benchmarks import jobs
from benchmarks.harness import Row, compare, measure, measure_memory, race, show
from benchmarks.peers import copy_to_hark

_HOUSEHOLDS, _PERIODS = jobs.HOUSEHOLDS, jobs.PERIODS
_HARK_PERIODS = 100  # Its time for each is the same in a longer run.


def _race_steps(name: str) -> Row:
    agent = jobs.SIMULATED[name]()
    family = next(kind for kind in type(agent).__mro__ if kind.__module__.startswith("HARK."))

    def prepare_peer() -> jobs.Job:
        hark = copy_to_hark(agent, family, AgentCount=_HOUSEHOLDS, T_sim=2 * _HARK_PERIODS)
        hark.initialize_sim()
        hark.simulate(_HARK_PERIODS)  # Until then, its households are mostly young.
        return partial(hark.simulate, _HARK_PERIODS)

    (ours, _), (peer, _) = race(partial(jobs.monte_carlo, name), prepare_peer, rounds=3, runs=2)
    peer *= _PERIODS / _HARK_PERIODS
    ours_each, peer_each = (1e9 * x / (_HOUSEHOLDS * _PERIODS) for x in (ours, peer))
    rates = f"{ours_each:.2f} against {peer_each:.0f} ns a household-period"
    detail = f"{rates}, on {numba.get_num_threads()} threads"
    return compare(f"{name}: against HARK's simulate", peer, ours, 60, detail)


def run() -> Iterator[Row]:
    return map(_race_steps, jobs.SIMULATED)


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


def run_noise() -> Iterator[Row]:
    agent = jobs.SIMULATED["notebook"]()
    simulate = partial(agent.simulate_aggregates, progress=False)
    peer, peer_error = _simulate_in_hark(agent)
    ours, result = measure(partial(simulate, _HOUSEHOLDS, _PERIODS))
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
