"""Stationary equilibria and steady states."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from copy import deepcopy
from functools import partial
from typing import Any

from HARK.ConsumptionSaving.ConsIndShockModel import init_lifecycle
from HARK.ConsumptionSaving.ConsNewKeynesianModel import NewKeynesianConsumerType
from scipy.optimize import brentq

from benchmarks.harness import Row, compare, measure, show
from benchmarks.peers import (
    copy_to_hark,
    make_ssj_calibration,
    run_simulation,
    solve_ssj_households,
)
from hark_pin import AiyagariMarket, PINIndShockConsumerType, make_neutral_dstn
from hark_pin.calibrations import make_druedahl_hanc, make_harmenberg_notebook


def prepare_notebook() -> Any:
    return make_harmenberg_notebook().solve


def run_notebook() -> Iterator[Row]:
    market = make_harmenberg_notebook()
    ours, found = measure(market.solve, 30)
    exact = make_harmenberg_notebook(aGridCount=3200, progress=False)
    truth = exact.solve()
    agent = market.agents[0]
    sizes = {"aXtraMax": 1e4, "aXtraCount": 300, "mMax": 1e4, "mCount": 300}
    hark = copy_to_hark(agent, NewKeynesianConsumerType, **sizes)
    objective = hark.IncShkDstn

    def calc_excess(capital: float) -> float:
        hark.Rfree = [(1.0 + 0.36 * capital**-0.64 - 0.025) / hark.LivPrb[0]]
        hark.IncShkDstn = objective
        hark.solve()
        hark.neutral_measure, hark.IncShkDstn = True, [make_neutral_dstn(objective[0])]
        hark.define_distribution_grid()
        hark.calc_transition_matrix()
        hark.calc_ergodic_dist()
        return 0.64 * capital**0.36 * (hark.aPol_Grid @ hark.vec_erg_dstn).item() - capital

    calc_excess(55.0)
    peer, theirs = measure(lambda: brentq(calc_excess, 50.0, 60.0, xtol=1e-6), 1, warm_up=False)
    errors = f"error in K {abs(found.K / truth.K - 1):.5%} against {abs(theirs / truth.K - 1):.4%}"
    yield compare("Against NewKeynesianConsumerType in brentq", peer, ours, 1500, errors)
    types = [deepcopy(agent) for _ in range(10)]
    for step, clone in enumerate(types):
        clone.DiscFac -= 1e-4 * step
    several = measure(AiyagariMarket(types).solve)[0]
    yield Row("Ten times the types", several / ours, "times the time", show(several))


def prepare_hanc() -> Any:
    return make_druedahl_hanc().solve


def run_hanc() -> Iterator[Row]:
    market = make_druedahl_hanc()
    ours, found = measure(market.solve, 10)
    firm = {"TFP": market.TFP, "DeprRte": market.DeprRte}
    truth = make_druedahl_hanc(aGridCount=1600, progress=False, **firm).solve().R

    def solve_peer(points: int) -> float:
        base = make_ssj_calibration(points)

        def calc_excess(r: float) -> float:
            capital = ((r + market.DeprRte) / (0.36 * market.TFP)) ** (-1.0 / 0.64)
            wage = 0.64 * market.TFP * capital**0.36
            return solve_ssj_households(base, r, wage, (0.965, 0.975, 0.985)) - capital

        return 1.0 + brentq(calc_excess, 0.005, 0.012, xtol=1e-9)

    for points, target in ((300, 20), (600, 20)):
        peer, theirs = measure(lambda points=points: solve_peer(points), 2)  # type: ignore[misc]
        gaps = [100 * abs(x - truth) for x in (found.R, theirs)]
        errors = f"error in r {gaps[0]:.6f} against {gaps[1]:.5f} points"
        yield compare(f"Against sequence-jacobian on {points} points", peer, ours, target, errors)


def _make_life(ages: int) -> PINIndShockConsumerType:
    lists = {
        "LivPrb": 0.995,
        "PermGroFac": 1.002,
        "Rfree": 1.01,
        "PermShkStd": 0.05,
        "TranShkStd": 0.1,
    }
    by_age = {name: [value] * ages for name, value in lists.items()}
    agent = PINIndShockConsumerType(T_cycle=ages, T_age=ages, DiscFac=0.98, **by_age)
    return agent


def _solve(agent: Any) -> Any:
    agent.solve(compiled=True)
    return agent.calc_steady_state()


def prepare_life_cycle() -> Any:
    agent = PINIndShockConsumerType(**init_lifecycle)
    return lambda: _solve(agent)


def run_life_cycle() -> Iterator[Row]:
    agent = PINIndShockConsumerType(**init_lifecycle)
    ours, steady = measure(lambda: _solve(agent), 15)
    hark = copy_to_hark(agent, AgentCount=10_000, T_sim=200)
    solving = measure(copy_to_hark(agent).solve, 2)[0]
    peer = measure(lambda: run_simulation(hark), 2, warm_up=False)[0]
    simulated = hark.state_now["aLvl"].sum() / hark.state_now["pLvl"].sum()
    truth = deepcopy(agent)
    truth.aGridCount = 3000
    truth.solve(compiled=True)
    exact = truth.calc_steady_state().A
    errors = f"error in A {abs(steady.A / exact - 1):.4%} against {abs(simulated / exact - 1):.0%}"
    label = "Solving init_lifecycle and its steady state, against HARK's solver and 10,000 x 200"
    yield compare(label, solving + peer, ours, None, errors)
    alone = measure(agent.calc_steady_state, 15)[0]
    detail = "the solve has already found the law, in refining its grid"
    yield compare("The steady state alone, against the simulation", peer, alone, 100, detail)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # HARK's default grid is too short here; only time counts.
        agent.solve()
        reading = measure(agent.calc_steady_state, 15)[0]
    yield compare(
        "The same, reading HARK's own solution", peer, reading, None, "the same simulation"
    )
    short, long = (measure(partial(_solve, _make_life(ages)))[0] for ages in (40, 400))
    yield Row(
        "400 ages against 40", long / short, "times the time", f"{show(long)} and {show(short)}"
    )
