"""A government's equilibrium, a pension reform, and a cheque in a long life."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks.harness import Race, Row, measure, race, show, show_errors
from benchmarks.jobs import Job, solve_to_steady_state
from benchmarks.peers import copy_to_hark, run_simulation
from hark_pin import AiyagariMarket, Government, PINIndShockConsumerType

YOUTH: dict[str, Any] = {
    "cycles": 0,
    "PermGroFac": [1.0],
    "TranShkStd": [0.2],
    "PermShkCount": 5,
    "TranShkCount": 5,
    "NewbornTransShk": True,
    "kLogInitMean": -np.inf,
    "progress": False,
}
# HARK's solver needs a tiny chance of survival for none, and T_age.
SIXTY = YOUTH | {
    "cycles": 1,
    "T_cycle": 60,
    "T_age": 60,
    "T_retire": 39,
    "DiscFac": 0.97,
    "LivPrb": [0.998] * 40 + [0.96] * 19 + [1e-12],
    "PermGroFac": [1.02] * 25 + [1.0] * 35,
    "Rfree": [1.03] * 60,
    "PermShkStd": [0.1] * 60,
    "TranShkStd": [0.2] * 60,
    "UnempPrbRet": 0.0,
}
GOVERNMENTS = {
    "debt": (YOUTH, Government(GovToY=0.2, BondsToY=1.0)),
    "pensions of 0.4": (SIXTY, Government(PensionRte=0.4)),
    "pensions of 0.2": (SIXTY, Government(PensionRte=0.2)),
    "spending, debt, a capital tax and pensions": (SIXTY, Government(0.2, 1.0, 0.3, 0.4)),
}
_CUT, _HORIZON, _PRICES, _HOUSEHOLDS = {"PensionRte": -0.2}, 140, 10, 10_000


def _make_market(life: dict[str, Any], government: Government | None) -> AiyagariMarket:
    agents = [PINIndShockConsumerType(**life)]
    return AiyagariMarket(agents, DeprRte=0.08, government=government, progress=False)


def equilibrium(name: str = "pensions of 0.4", governed: bool = True) -> Job:
    life, government = GOVERNMENTS[name]
    return _make_market(life, government if governed else None).solve


def run_equilibria() -> Iterator[Row]:
    for name in GOVERNMENTS:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "This market counts pensions")
            makers = (partial(equilibrium, name, x) for x in (True, False))
            (ours, found), (plain, without) = race(*makers, rounds=15)
        detail = f"{show(ours)}; it tries {found.iterations} prices against {without.iterations}"
        label = f"An equilibrium with {name}, against no government"
        yield Row(label, ours / plain, "times the time", detail, 2.0, at_most=True)


def reform(**changes: Any) -> Job:
    """Both equilibria, the path, and every cohort's gain."""
    market = _make_market(SIXTY | changes, Government(PensionRte=0.4))

    def follow() -> tuple[Any, Any]:
        path = market.calc_transition(permanent=_CUT, T=_HORIZON)
        return path, path.calc_welfare_by_cohort()

    return follow


def _prepare_hark(market: AiyagariMarket) -> Job:
    """One cohort for one life is the least simulation that gives a steady state."""
    solved = market.agents[0]
    hark = copy_to_hark(solved, AgentCount=_HOUSEHOLDS, T_sim=60)
    hark.IncShkDstn, hark.track_vars = solved.IncShkDstn, ["aLvl", "t_age"]

    def solve_and_simulate() -> float:
        for ratio in np.linspace(0.99, 1.0, _PRICES).tolist():
            hark.Rfree = [ratio * x for x in solved.Rfree]
            hark.solve()
            run_simulation(hark)
        is_first = hark.history["t_age"] == np.arange(1, 61)[:, None]
        return float(hark.history["aLvl"][is_first].mean())

    return solve_and_simulate


def run_reform() -> Iterator[Race]:
    (market := _make_market(SIXTY, Government(PensionRte=0.4))).solve()
    exact, _ = reform(aGridCount=800)()
    (ours, (path, _)), (peer, theirs) = race(reform, partial(_prepare_hark, market), rounds=3)
    steady = exact.before.steady_state
    along_path = (path.series["K"] / exact.series["K"] - 1).abs().max()
    errors = show_errors(along_path, theirs / (steady.A * steady.P) - 1)
    yield Race("Halving the pension, 60 ages", "HARK", peer, ours, errors, 10)


def _make_quarterly(life: dict[str, Any]) -> dict[str, Any]:
    def compound(name: str) -> list[float]:
        return (np.repeat(life[name], 4) ** 0.25).tolist()

    rates = {name: compound(name) for name in ("LivPrb", "PermGroFac", "Rfree")}
    rates["LivPrb"][-4:] = [0.99, 0.99, 0.99, 1e-12]
    ages = {"T_cycle": 240, "T_age": 240, "T_retire": 159, "DiscFac": life["DiscFac"] ** 0.25}
    return life | rates | ages | {"PermShkStd": [0.05] * 240, "TranShkStd": [0.2] * 240}


def run_long_lives() -> Iterator[Row]:
    life = _make_quarterly(SIXTY)
    unit = measure(lambda: solve_to_steady_state(PINIndShockConsumerType(**life)))[0]
    respond = partial(PINIndShockConsumerType(**life).calc_transfer_response, 0.5, date=4)
    seconds = measure(respond, 1)[0]
    label, detail = "An announced cheque; 240 ages", f"{show(seconds)} against {show(unit)}"
    yield Row(label, seconds / unit, "times the time", detail, 50, at_most=True)
    agents, government = [PINIndShockConsumerType(**life)], Government(PensionRte=0.4)
    market = AiyagariMarket(agents, DeprRte=0.02, government=government, progress=False)
    follow = partial(market.calc_transition, permanent=_CUT, T=4 * _HORIZON)
    seconds = measure(lambda: follow().calc_welfare_by_cohort(), 1, warm_up=False)[0]
    yield Row("The pension reform, in quarters", seconds, "s", "240 ages, 560 dates", 8.4, True)
