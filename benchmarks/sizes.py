"""Realistic sizes: persistent, permanent and transitory risk together, and long lives."""

from __future__ import annotations

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType
from HARK.ConsumptionSaving.ConsMarkovModel import MarkovConsumerType
from HARK.utilities import get_lorenz_shares

from benchmarks import jobs
from benchmarks.harness import Race, Row, measure, measure_memory, race, show, show_number
from benchmarks.jobs import solve_to_steady_state as _solve
from benchmarks.peers import copy_to_hark, run_simulation
from hark_pin import (
    AiyagariMarket,
    PINIndShockConsumerType,
)
from hark_pin.calibrations import make_cstw_life_cycle

_AGES = 384
_PEAK = """
import sys
from benchmarks import jobs
jobs.life_cycle_fit(sys.argv[1])()
print(int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) / 2**10)
"""


def _make_life(discount: float) -> Any:
    lists = {
        "Rfree": 1.01,
        "LivPrb": 0.995,
        "PermGroFac": 1.0,
        "PermShkStd": 0.06,
        "TranShkStd": 0.2,
    }
    by_age = {name: [value] * _AGES for name, value in lists.items()}
    sizes = {"T_cycle": _AGES, "T_age": _AGES, "PermShkCount": 5, "TranShkCount": 5}
    return PINIndShockConsumerType(DiscFac=discount, CRRA=1.01, progress=False, **sizes, **by_age)


def run_markov() -> Iterator[Row]:
    for name in jobs.MARKOVS:
        makers = (partial(jobs.markov, name, states) for states in (7, 21))
        (short, _), (long, _) = race(*makers, rounds=4, runs=2)
        label = f"Solving and a Gini: 21 Markov states against 7; {name}"
        yield Row(label, long / short, "times the time", show(long), 9, True)

    def prepare_market(states: int) -> jobs.Job:
        return AiyagariMarket([jobs.make_markov(states=states)], progress=False).solve

    (short, _), (long, _) = race(*(partial(prepare_market, states) for states in (7, 21)), rounds=4)
    label = "An equilibrium: 21 Markov states against 7"
    yield Row(label, long / short, "times the time", show(long), 9, True)


def run_many_states() -> Iterator[Row]:
    largest = partial(_solve, jobs.make_markov(states=41))
    time, memory = measure(largest, 1)[0], measure_memory(largest)
    yield Row("Solving 41 Markov states", memory, "MiB", f"it takes {show(time)}", 1024, True)


def run_markov_against_hark() -> Iterator[Race]:
    truth = _solve(exact := jobs.make_markov(aGridCount=600)).calc_gini()
    hark = copy_to_hark(exact, MarkovConsumerType, AgentCount=10_000, T_sim=1200)
    (ours, gini), (peer, _) = race(
        jobs.markov, lambda: partial(run_simulation, hark), rounds=1, runs=5
    )
    middles = [(rank + 0.5) / 1000 for rank in range(1000)]
    theirs = 1.0 - 2.0 * get_lorenz_shares(hark.state_now["aLvl"], percentiles=middles).mean()
    errors = show_number(abs(gini - truth)), show_number(abs(theirs - truth))
    yield Race("7 states and 49 shocks", "HARK", peer, ours, errors, 150)


def run_long_life() -> Iterator[Row]:
    agent = _make_life(0.989)
    solving = measure(lambda: _solve(agent), 3)[0]
    fresh = [_solve(agent) for _ in range(4)]
    table = measure(lambda: fresh.pop().calc_mpc_table(periods_per_year=4), 3)[0]
    label = "The table of MPCs of 384 ages, against solving them"
    yield Row(label, table / solving, "times the time", show(table), 1, True)


def run_long_life_memory() -> Iterator[Row]:
    agents = [_make_life(0.97 + 0.001 * step) for step in range(21)]
    market = AiyagariMarket(agents, annuities=False, progress=False)
    steady = market.solve_indirect(0.01).steady_state
    alone = _solve(_make_life(0.989))
    one, many = (measure_memory(x.calc_mpc_table) for x in (alone, steady))
    yield Row(
        "The table of MPCs of 21 types of 384 ages", many, "MiB", f"{one:.0f} MiB for one type"
    )


def _measure_process(name: str) -> float:
    """The peak memory, in MiB, of a new process that makes the fit."""
    return float(
        subprocess.check_output([sys.executable, "-c", _PEAK, name], stderr=subprocess.DEVNULL)
    )


def _prepare_hark_lives(name: str) -> jobs.Job:
    people = make_cstw_life_cycle(**jobs.LIFE_FITS[name][0])
    sizes = {"neutral_measure": False, "AgentCount": 10_000 // 7, "T_sim": _AGES}
    sample = [IndShockConsumerType(**agent.parameters | sizes) for agent in people.agents[3::7]]

    def solve_and_simulate() -> None:
        for hark in sample:
            hark.solve()
            run_simulation(hark)

    return solve_and_simulate


def run_life_cycle_fit() -> Iterator[Race]:
    """HARK has 10,000 households in each group. Three types are timed, and scaled to 21."""
    for name in jobs.LIFE_FITS:
        makers = partial(jobs.life_cycle_fit, name), partial(_prepare_hark_lives, name)
        (ours, _), (peer, _) = race(*makers, rounds=2)
        yield Race(jobs.CASES[name], "HARK", 7.0 * peer, ours, target=15)


def run_fit_memory() -> Iterator[Row]:
    peak = max(map(_measure_process, jobs.LIFE_FITS))
    detail = "the whole process, with its imports"
    yield Row("Fitting 21 types of 384 ages", peak, "MiB", detail, 600, True)
