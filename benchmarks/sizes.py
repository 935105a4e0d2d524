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
from benchmarks.harness import Row, compare, measure, measure_memory, race, show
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
        detail = f"{show(long)} and {show(short)}"
        label = f"{name}: 21 states against 7, solving and a Gini"
        yield Row(label, long / short, "times the time", detail, 9, True)

    def prepare_market(states: int) -> jobs.Job:
        return AiyagariMarket([jobs.make_markov(states=states)], progress=False).solve

    (short, _), (long, _) = race(*(partial(prepare_market, states) for states in (7, 21)), rounds=4)
    detail = f"{show(long)} and {show(short)}"
    yield Row(
        "21 states against 7, an equilibrium", long / short, "times the time", detail, 9, True
    )
    largest = partial(_solve, jobs.make_markov(states=41))
    time, memory = measure(largest, 1)[0], measure_memory(largest)
    yield Row("Peak memory of 41 states", memory, "MiB", f"solved in {show(time)}", 1024, True)


def run_markov_against_hark() -> Iterator[Row]:
    truth = _solve(exact := jobs.make_markov(aGridCount=600)).calc_gini()
    hark = copy_to_hark(exact, MarkovConsumerType, AgentCount=10_000, T_sim=1200)
    (ours, gini), (peer, _) = race(
        jobs.markov, lambda: partial(run_simulation, hark), rounds=1, runs=5
    )
    middles = [(rank + 0.5) / 1000 for rank in range(1000)]
    theirs = 1.0 - 2.0 * get_lorenz_shares(hark.state_now["aLvl"], percentiles=middles).mean()
    errors = f"error in the Gini {abs(gini - truth):.5f} against {abs(theirs - truth):.4f}"
    yield compare("Solving and a Gini against HARK's 10,000 x 1,200", peer, ours, 150, errors)


def run_long_life() -> Iterator[Row]:
    agent = _make_life(0.989)
    solving = measure(lambda: _solve(agent), 3)[0]
    fresh = [_solve(agent) for _ in range(4)]
    table = measure(lambda: fresh.pop().calc_mpc_table(), 3)[0]
    detail = f"{show(table)} and {show(solving)}"
    yield Row("The MPC table against solving", table / solving, "times the time", detail, 1, True)
    agents = [_make_life(0.97 + 0.001 * step) for step in range(21)]
    market = AiyagariMarket(agents, annuities=False, progress=False)
    steady = market.solve_indirect(0.01).steady_state
    alone = _solve(_make_life(0.989))
    one, many = (measure_memory(x.calc_mpc_table) for x in (alone, steady))
    yield Row("Peak memory of the table of 21 types", many, "MiB", f"{one:.0f} MiB for one type")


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


def run_life_cycle_fit() -> Iterator[Row]:
    for name in jobs.LIFE_FITS:
        makers = partial(jobs.life_cycle_fit, name), partial(_prepare_hark_lives, name)
        (ours, fit), (peer, _) = race(*makers, rounds=2)
        detail = "HARK has 10,000 households in each group; 3 types are timed and scaled to 21"
        yield compare(
            f"{name}: 21 types fitted, against solving and simulating once",
            7.0 * peer,
            ours,
            15,
            detail,
        )
        found = (
            f"centre {fit.DiscFac:.5f}, spread {fit.DiscFacSpread:.5f}, distance {fit.distance:.4f}"
        )
        yield Row("Peak memory of the process", _measure_process(name), "MiB", found, 600, True)
