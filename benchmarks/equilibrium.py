"""Stationary equilibria and steady states."""

from __future__ import annotations

from collections.abc import Iterator
from copy import deepcopy
from functools import partial
from typing import Any

from HARK.ConsumptionSaving.ConsNewKeynesianModel import NewKeynesianConsumerType
from scipy.optimize import brentq

from benchmarks import jobs
from benchmarks.harness import (
    Race,
    Row,
    measure,
    measure_error,
    race,
    race_on_grids,
    show,
    show_errors,
)
from benchmarks.peers import (
    copy_to_hark,
    make_ssj_calibration,
    run_simulation,
    solve_ssj_households,
)
from hark_pin import (
    AiyagariMarket,
    PINIndShockConsumerType,
    PINMarkovConsumerType,
    make_ar1_parameters,
    make_neutral_dstn,
)

# The peers are told where to look: for capital, and for the net return.
_CAPITAL = {"quarterly": (50.0, 60.0), "annual": (5.0, 7.0)}
_TARGETS = {"quarterly": 2000, "annual": 600}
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


def run_notebook() -> Iterator[Race]:
    for name, bracket in _CAPITAL.items():
        exact = jobs.make_notebook(name, aGridCount=3200, progress=False)
        truth, prepare_peer = exact.solve().K, partial(_prepare_hark_equilibrium, exact, bracket)
        (ours, found), (peer, theirs) = race(
            partial(jobs.notebook, name), prepare_peer, rounds=3, runs=10
        )
        errors = show_errors(found.K / truth - 1, theirs / truth - 1)
        yield Race(jobs.CASES[name], "HARK", peer, ours, errors, _TARGETS[name])


def _prepare_chain(name: str, **changes: Any) -> jobs.Job:
    parameters = make_ar1_parameters(
        cycles=0, Rfree=1.01, progress=False, **jobs.CHAINS[name], **changes
    )
    agent = PINMarkovConsumerType(**parameters)
    return lambda: [jobs.solve_to_steady_state(agent).A]


def _prepare_ssj_chain(name: str, points: int) -> jobs.Job:
    agent = jobs.make_chain(name)
    base = make_ssj_calibration(agent, points)
    return lambda: [solve_ssj_households(base, 0.01, 1.0, [agent.DiscFac])]


def run_chains() -> Iterator[Race]:
    for name in jobs.CHAINS:
        error = partial(measure_error, truth=_prepare_chain(name, aGridCount=6400)())
        sides = partial(_prepare_chain, name), partial(_prepare_ssj_chain, name)
        yield from race_on_grids(jobs.CASES[name], *sides, error, 5)


def run_types() -> Iterator[Row]:
    def prepare_ten() -> jobs.Job:
        types = [deepcopy(jobs.make_notebook().agents[0]) for _ in range(10)]
        for step, clone in enumerate(types):
            clone.DiscFac -= 1e-4 * step
        return AiyagariMarket(types).solve

    (one, _), (ten, _) = race(jobs.notebook, prepare_ten, rounds=10)
    yield Row("An equilibrium: 10 types against 1", ten / one, "times the time", show(ten))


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


def run_hanc() -> Iterator[Race]:
    for name, bracket in _RETURNS.items():
        exact = jobs.make_hanc(name, aGridCount=1600, progress=False)
        truth, sizes = exact.solve().R, {300: 8, 600: None}
        peers = (partial(_prepare_ssj_equilibrium, exact, bracket, points) for points in sizes)
        (ours, found), *others = race(partial(jobs.hanc, name), *peers, rounds=5, runs=3)
        for (points, target), (peer, theirs) in zip(sizes.items(), others):
            errors = show_errors(found.R - truth, 1.0 + theirs - truth, "")
            case = f"{jobs.CASES[name]}; peer on {points} points"
            yield Race(case, "sequence-jacobian", peer, ours, errors, target)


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


def run_life_cycle() -> Iterator[Race]:
    for name in jobs.LIVES:
        truth = jobs.solve_to_steady_state(exact := jobs.make_life(name, aGridCount=3000)).A
        makers = partial(jobs.life_cycle, name), partial(_prepare_hark_life, exact)
        (ours, steady), (peer, theirs) = race(*makers, rounds=5, runs=4)
        errors = show_errors(steady.A / truth - 1, theirs / truth - 1)
        yield Race(jobs.CASES[name], "HARK", peer, ours, errors, 100)


def run_ages() -> Iterator[Row]:
    short, long = (measure(_prepare_long_life(ages))[0] for ages in (40, 400))
    yield Row("A life cycle: 400 ages against 40", long / short, "times the time", show(long))
