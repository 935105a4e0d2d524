"""Realistic sizes: persistent, permanent and transitory risk together, and long lives."""

from __future__ import annotations

from collections.abc import Iterator
from resource import RUSAGE_SELF, getrusage
from typing import Any

from HARK.ConsumptionSaving.ConsMarkovModel import MarkovConsumerType
from HARK.utilities import get_lorenz_shares

from benchmarks.harness import Row, compare, measure, measure_memory, show
from benchmarks.peers import copy_to_hark, run_simulation
from hark_pin import (
    AiyagariMarket,
    PINIndShockConsumerType,
    PINMarkovConsumerType,
    make_ar1_parameters,
)
from hark_pin.calibrations import make_cstw_life_cycle

_AGES = 384


def _make_markov(states: int, **changes: Any) -> Any:
    risks = {"PermShkStd": 0.06, "TranShkStd": 0.2, "PermShkCount": 7, "TranShkCount": 7}
    rest = {"cycles": 0, "CRRA": 2.0, "DiscFac": 0.985, "Rfree": 1.015, "LivPrb": 0.99375}
    parameters = make_ar1_parameters(0.97, 0.5, states, progress=False, **risks, **rest)
    return PINMarkovConsumerType(**parameters, **changes)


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


def _solve(agent: Any) -> Any:
    agent.solve(compiled=True)
    return agent.calc_steady_state()


def prepare_markov() -> Any:
    agent = _make_markov(7)
    return lambda: _solve(agent).calc_gini()


def run_markov() -> Iterator[Row]:
    seven, many = _make_markov(7), _make_markov(21)
    ours, gini = measure(lambda: _solve(seven).calc_gini(), 3)
    truth = _solve(_make_markov(7, aGridCount=600)).calc_gini()
    hark = copy_to_hark(seven, MarkovConsumerType, AgentCount=10_000, T_sim=1200)
    peer = measure(lambda: run_simulation(hark), 1, warm_up=False)[0]
    middles = [(rank + 0.5) / 1000 for rank in range(1000)]
    theirs = 1.0 - 2.0 * get_lorenz_shares(hark.state_now["aLvl"], percentiles=middles).mean()
    errors = f"error in the Gini {abs(gini - truth):.5f} against {abs(theirs - truth):.4f}"
    yield compare("Solving and a Gini against HARK's 10,000 x 1,200", peer, ours, 150, errors)
    jobs = {
        "solving and a Gini": lambda agent: _solve(agent).calc_gini(),
        "an equilibrium": lambda agent: AiyagariMarket([agent], progress=False).solve(),
    }
    for name, job in jobs.items():
        short, long = (measure(lambda x=x, job=job: job(x), 3)[0] for x in (seven, many))  # type: ignore[misc]
        detail = f"{show(long)} and {show(short)}"
        yield Row(f"21 states against 7, {name}", long / short, "times the time", detail, 9, True)
    largest = _make_markov(41)
    time, memory = measure(lambda: _solve(largest), 1)[0], measure_memory(lambda: _solve(largest))
    yield Row("Peak memory of 41 states", memory, "MiB", f"solved in {show(time)}", 1024, True)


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


def run_life_cycle_fit() -> Iterator[Row]:
    people = make_cstw_life_cycle(progress=False)
    make_cstw_life_cycle(
        TypeCount=1, progress=False
    ).calc_steady_state().calc_gini()  # It compiles.
    ours, fit = measure(lambda: people.calibrate(10.26, fit_spread=True), 1, warm_up=False)
    found = f"centre {fit.DiscFac:.5f}, spread {fit.DiscFacSpread:.5f}, distance {fit.distance:.4f}"
    # Tracing would double the time, so this is the whole process's peak.
    peak = getrusage(RUSAGE_SELF).ru_maxrss / 2**10
    yield Row("Peak memory of the process", peak, "MiB", found, 1024, True)

    def solve_and_simulate(agent: Any) -> None:
        hark = copy_to_hark(agent, AgentCount=10_000 // 7, T_sim=_AGES)
        hark.solve()
        run_simulation(hark)

    sample = people.agents[3::7]
    peer = 7.0 * measure(lambda: list(map(solve_and_simulate, sample)), 1, warm_up=False)[0]
    detail = "HARK has 10,000 households in each group; 3 types are timed and scaled to 21"
    yield compare("The 21-type fit against solving and simulating once", peer, ours, 1, detail)
