"""Monte Carlo: the time of a step, and the noise of the estimate."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks import jobs
from benchmarks.harness import Race, Row, measure, measure_memory, race, show_number
from benchmarks.peers import copy_to_hark

_HOUSEHOLDS, _PERIODS = jobs.HOUSEHOLDS, jobs.PERIODS
_HARK_PERIODS = 100  # Its time for each is the same in a longer run.


def _race_steps(name: str) -> Race:
    agent = jobs.SIMULATED[name]()
    family = next(kind for kind in type(agent).__mro__ if kind.__module__.startswith("HARK."))

    def prepare_peer() -> jobs.Job:
        hark = copy_to_hark(agent, family, AgentCount=_HOUSEHOLDS, T_sim=2 * _HARK_PERIODS)
        hark.initialize_sim()
        hark.simulate(_HARK_PERIODS)  # Until then, its households are mostly young.
        return partial(hark.simulate, _HARK_PERIODS)

    (ours, _), (peer, _) = race(partial(jobs.monte_carlo, name), prepare_peer, rounds=3, runs=2)
    return Race(jobs.CASES[name], "HARK", peer * _PERIODS / _HARK_PERIODS, ours, target=60)


def run() -> Iterator[Race]:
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


def run_noise() -> Iterator[Race | Row]:
    agent = jobs.SIMULATED["notebook"]()
    simulate = partial(agent.simulate_aggregates, progress=False)
    peer, peer_error = _simulate_in_hark(agent)
    for households, periods in ((500, 200), (1000, 300), (1000, 500), (2000, 500), (2000, 2000)):
        small = [simulate(households, periods, seed).A for seed in range(40)]
        if (error := float(np.std(small, ddof=1))) <= peer_error:
            break
    quick = measure(partial(simulate, households, periods))[0]
    case = f"We simulate {households:,} households for {periods:,} periods"
    yield Race(case, "HARK", peer, quick, (show_number(error), show_number(peer_error)), 300)
    reduced, plain = (
        simulate(_HOUSEHOLDS, _PERIODS, variance_reduction=x).A_se for x in (True, False)
    )
    label = "Standard error of assets, with variance_reduction against without"
    yield Row(label, plain / reduced, "times smaller", f"{reduced:.4f} against {plain:.4f}")


def run_periods() -> Iterator[Row]:
    simulate = partial(jobs.SIMULATED["notebook"]().simulate_aggregates, progress=False)
    runs = [partial(simulate, _HOUSEHOLDS, x * _PERIODS) for x in (1, 10)]
    short, long = (measure(job, 2)[0] for job in runs)
    detail = "peak memory {:.1f} and {:.1f} MiB".format(*map(measure_memory, runs))
    yield Row("A simulation: 10 times the periods", long / short, "times the time", detail)
