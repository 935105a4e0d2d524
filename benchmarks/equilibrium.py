"""Stationary equilibria and steady states."""

from __future__ import annotations

from collections.abc import Iterator
from copy import deepcopy
from functools import partial
from typing import Any

from HARK.ConsumptionSaving.ConsNewKeynesianModel import NewKeynesianConsumerType
from scipy.optimize import brentq

from benchmarks import jobs
from benchmarks.harness import Row, compare, measure, race, show
from benchmarks.peers import (
    copy_to_hark,
    make_ssj_calibration,
    run_simulation,
    solve_ssj_households,
)
from hark_pin import AiyagariMarket, PINIndShockConsumerType, make_neutral_dstn

# The peers are told where to look: for capital, and for the net return.
_CAPITAL = {"quarterly": (50.0, 60.0), "annual": (5.0, 7.0)}
_RETURNS = {"Druedahl": (0.005, 0.012), "risky": (0.012, 0.019)}


def _prepare_hark_equilibrium(market: Any, bracket: tuple[float, float]) -> jobs.Job:
    sizes = {"aXtraMax": 1e4, "aXtraCount": 300, "mMax": 1e4, "mCount": 300}
    hark = copy_to_hark(market.agents[0], NewKeynesianConsumerType, **sizes)
    objective = hark.IncShkDstn

    def calc_excess(capital: float) -> float:
        hark.Rfree = [(1.0 + 0.36 * capital**-0.64 - market.DeprRte) / hark.LivPrb[0]]
        hark.IncShkDstn = objective
        hark.solve()
        hark.neutral_measure, hark.IncShkDstn = True, [make_neutral_dstn(objective[0])]
        hark.define_distribution_grid()
        hark.calc_transition_matrix()
        hark.calc_ergodic_dist()
        return 0.64 * capital**0.36 * (hark.aPol_Grid @ hark.vec_erg_dstn).item() - capital

    calc_excess(bracket[1])  # It compiles.
    return partial(brentq, calc_excess, *bracket, xtol=1e-6)


def run_notebook() -> Iterator[Row]:
    for name, bracket in _CAPITAL.items():
        exact = jobs.make_notebook(name, aGridCount=3200, progress=False)
        truth, prepare_peer = exact.solve().K, partial(_prepare_hark_equilibrium, exact, bracket)
        (ours, found), (peer, theirs) = race(
            partial(jobs.notebook, name), prepare_peer, rounds=3, runs=10
        )
        errors = f"error in K {abs(found.K / truth - 1):.5%} against {abs(theirs / truth - 1):.4%}"
        yield compare(
            f"{name}: against NewKeynesianConsumerType in brentq", peer, ours, 2000, errors
        )

    def prepare_ten() -> jobs.Job:
        types = [deepcopy(jobs.make_notebook().agents[0]) for _ in range(10)]
        for step, clone in enumerate(types):
            clone.DiscFac -= 1e-4 * step
        return AiyagariMarket(types).solve

    (one, _), (ten, _) = race(jobs.notebook, prepare_ten, rounds=10)
    yield Row("Ten times the types", ten / one, "times the time", show(ten))


def _prepare_ssj_equilibrium(market: Any, bracket: tuple[float, float], points: int) -> jobs.Job:
    base, factors = (
        make_ssj_calibration(market.agents[0], points),
        [x.DiscFac for x in market.agents],
    )

    def calc_excess(r: float) -> float:
        capital = ((r + market.DeprRte) / (0.36 * market.TFP)) ** (-1.0 / 0.64)
        wage = 0.64 * market.TFP * capital**0.36
        return solve_ssj_households(base, r, wage, factors) - capital

    return partial(brentq, calc_excess, *bracket, xtol=1e-9)


def run_hanc() -> Iterator[Row]:
    for name, bracket in _RETURNS.items():
        exact = jobs.make_hanc(name, aGridCount=1600, progress=False)
        truth, sizes = exact.solve().R, {300: 30, 600: None}
        peers = (partial(_prepare_ssj_equilibrium, exact, bracket, points) for points in sizes)
        (ours, found), *others = race(partial(jobs.hanc, name), *peers, rounds=5, runs=3)
        for (points, target), (peer, theirs) in zip(sizes.items(), others):
            gaps = [100 * abs(x - truth) for x in (found.R, 1.0 + theirs)]
            errors = f"error in r {gaps[0]:.6f} against {gaps[1]:.5f} points"
            label = f"{name}: against sequence-jacobian on {points} points"
            yield compare(label, peer, ours, target, errors)


def _prepare_long_life(ages: int) -> jobs.Job:
    lists = {
        "LivPrb": 0.995,
        "PermGroFac": 1.002,
        "Rfree": 1.01,
        "PermShkStd": 0.05,
        "TranShkStd": 0.1,
    }
    by_age = {name: [value] * ages for name, value in lists.items()}
    agent = PINIndShockConsumerType(T_cycle=ages, T_age=ages, DiscFac=0.98, **by_age)
    return partial(jobs.solve_to_steady_state, agent)


def _prepare_hark_life(solved: Any) -> jobs.Job:
    hark = copy_to_hark(solved, AgentCount=10_000, T_sim=200)

    def solve_and_simulate() -> float:
        hark.solve()
        run_simulation(hark)
        return hark.state_now["aLvl"].sum() / hark.state_now["pLvl"].sum()

    return solve_and_simulate


def run_life_cycle() -> Iterator[Row]:
    for name in jobs.LIVES:
        truth = jobs.solve_to_steady_state(exact := jobs.make_life(name, aGridCount=3000)).A
        makers = partial(jobs.life_cycle, name), partial(_prepare_hark_life, exact)
        (ours, steady), (peer, theirs) = race(*makers, rounds=5, runs=4)
        errors = f"error in A {abs(steady.A / truth - 1):.4%} against {abs(theirs / truth - 1):.1%}"
        label = f"{name}: solving and a steady state, against HARK's solver and 10,000 x 200"
        yield compare(label, peer, ours, 100, errors)
    short, long = (measure(_prepare_long_life(ages))[0] for ages in (40, 400))
    yield Row(
        "400 ages against 40", long / short, "times the time", f"{show(long)} and {show(short)}"
    )
