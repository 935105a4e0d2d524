"""Households with hours, bequests or a portfolio: their speed, and the error of their defaults."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np
from HARK.ConsumptionSaving.ConsBequestModel import BequestWarmGlowConsumerType
from HARK.ConsumptionSaving.ConsPortfolioModel import PortfolioConsumerType
from joblib import Parallel, delayed

import hark_pin as pin
from benchmarks.accuracy import FIRST_SEED
from benchmarks.harness import Race, Row, measure_error, race, race_on_grids, show_errors
from benchmarks.jobs import HORIZON, Job, solve_to_steady_state
from benchmarks.peers import run_simulation
from tests.helpers import hours, random_households

# The first is the household of sequence-jacobian's one-asset HANK model, on that model's grid size.
WORKERS: dict[str, dict[str, float]] = {
    "One-asset HANK": {"Transfer": 1 / 6 - 0.028},
    "Less patient": {"DiscFac": 0.96, "Frisch": 1.0, "CRRA": 1.0},
}
_USUAL_POINTS = 500
_EXACT_POINTS = 9000  # The truth must have other points than any that refinement reaches.
_AGES, _AT_WORK, _HOUSEHOLDS, _RANDOM = 65, 40, 10_000, 200
# HARK's solvers need a tiny chance of survival for none.
_LIFE = {
    "cycles": 1,
    "T_cycle": _AGES,
    "T_age": _AGES,
    "T_retire": _AT_WORK,
    "DiscFac": 0.95,
    "Rfree": [1.02] * _AGES,
    "LivPrb": [0.995] * _AT_WORK + [0.95] * (_AGES - _AT_WORK - 1) + [1e-12],
    "PermGroFac": [1.02] * _AT_WORK + [0.7] + [1.0] * (_AGES - _AT_WORK - 1),
    "PermShkStd": [0.1] * _AGES,
    "TranShkStd": [0.15] * _AGES,
}
_OWN_RETURNS = {"sim_common_Rrisky": False}
_PORTFOLIO = pin.PINPortfolioConsumerType, PortfolioConsumerType
LIVES: dict[str, tuple[type, type, dict[str, Any]]] = {
    "Portfolio": (*_PORTFOLIO, _OWN_RETURNS),
    "Portfolio, CRRA 7.5": (*_PORTFOLIO, _OWN_RETURNS | {"CRRA": 7.5, "RiskyAvg": 1.05}),
    "Bequests": (pin.PINBequestWarmGlowConsumerType, BequestWarmGlowConsumerType, {}),
}
DRAWS = {
    pin.PINHoursConsumerType: random_households.draw_worker,
    pin.PINBequestWarmGlowConsumerType: random_households.draw_bequest,
    pin.PINPortfolioConsumerType: random_households.draw_portfolio,
    pin.PINRiskyAssetConsumerType: random_households.draw_risky,
}


def _make_worker(name: str, **changes: Any) -> Any:
    return hours.make_hank(**WORKERS[name], progress=False, **changes)


def hours_at_rest(name: str = "One-asset HANK", **changes: Any) -> Job:
    def find_aggregates(agent: Any) -> np.ndarray:
        steady = solve_to_steady_state(agent)
        return np.array([steady.A, steady.C, steady.L])

    return partial(find_aggregates, _make_worker(name, **changes))


def hours_jacobians(name: str = "One-asset HANK", **changes: Any) -> Job:
    (agent := _make_worker(name, **changes)).solve()
    differentiate = partial(
        agent.calc_jacobian, ["Rfree", "wage"], HORIZON, outputs=("C", "A", "L")
    )
    return lambda: [x for by_price in differentiate() for x in by_price.values()]


def _prepare_ssj_hours(name: str, points: int) -> Job:
    block, calibration = hours.make_ssj_block(_make_worker(name), points)
    return lambda: itemgetter("A", "C", "NE")(block.steady_state(calibration))


def run_hours() -> Iterator[Race]:
    for name in WORKERS:
        error = partial(measure_error, truth=hours_at_rest(name, aGridCount=3200)())
        sides = partial(hours_at_rest, name), partial(_prepare_ssj_hours, name)
        yield from race_on_grids(name, *sides, error, 4, _USUAL_POINTS)


def _prepare_ssj_jacobians(name: str, points: int) -> Job:
    block, calibration = hours.make_ssj_block(_make_worker(name), points)
    steady, outputs = block.steady_state(calibration), ["C", "A", "NE"]

    def differentiate() -> list[Any]:
        found = block.jacobian(steady, ["r", "w"], outputs, HORIZON)
        return [found[output][price] for output in outputs for price in "rw"]

    return differentiate


def run_hours_jacobians() -> Iterator[Race]:
    """Both sides are given their steady state. An error is the worst of the six Jacobians'."""
    for name in WORKERS:
        error = partial(measure_error, truth=hours_jacobians(name, aGridCount=_EXACT_POINTS)())
        sides = partial(hours_jacobians, name), partial(_prepare_ssj_jacobians, name)
        yield from race_on_grids(name, *sides, error, 4, _USUAL_POINTS)


def life(name: str = "Portfolio", **changes: Any) -> Job:
    kind, _, own = LIVES[name]
    return partial(solve_to_steady_state, kind(**_LIFE | own | changes, progress=False))


def _prepare_hark(name: str, periods: int) -> Job:
    _, kind, own = LIVES[name]
    agent = kind(**_LIFE | own, AgentCount=_HOUSEHOLDS, T_sim=periods)
    agent.track_vars = ["aLvl", "t_age"]

    def solve_and_simulate() -> float:
        """Each age's mean assets, weighted by the share who reach it."""
        agent.solve()
        run_simulation(agent)
        ages, assets = agent.history["t_age"].astype(int).ravel() - 1, agent.history["aLvl"].ravel()
        alive = np.cumprod([1.0, *agent.LivPrb[:-1]])
        return float(alive @ (np.bincount(ages, assets) / np.bincount(ages)) / alive.sum())

    return solve_and_simulate


def run_lives() -> Iterator[Race]:
    """``life_cycle`` simulates 200 periods too. One life is the least that gives a steady state."""
    for name in LIVES:
        exact = life(name, aGridCount=2400)()
        peers = [partial(_prepare_hark, name, periods) for periods in (200, _AGES)]
        (ours, steady), *found = race(partial(life, name), *peers, rounds=3, runs=5)
        for periods, (peer, theirs) in zip((200, _AGES), found):
            errors = show_errors(steady.A / exact.A - 1.0, theirs / (exact.A * exact.P) - 1.0)
            case = f"{name}; peer for {periods} periods"
            target = 50 if name.startswith("Portfolio") else None
            yield Race(case, "HARK", peer, ours, errors, target)


def _measure_error(kind: type, seed: int) -> tuple[float, float, bool] | None:
    """The true and stated errors, over assets or 5% of consumption; and whether it warned."""
    parameters = DRAWS[kind](np.random.default_rng(seed), 30 * (seed % 2)) | {"progress": False}
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        try:
            steady = solve_to_steady_state(kind(**parameters))
        except (pin.NoSteadyStateError, pin.NoSolutionError):
            return None
        warned = any(issubclass(x.category, pin.AccuracyWarning) for x in given)
        points = steady._members[0].count  # The truth is on a grid that refinement never saw.
        finer = max(min(6 * points, 2400), 3 * points // 2, 900)
        exact = solve_to_steady_state(kind(**parameters, aGridCount=finer)).A
    size = max(abs(exact), 0.05 * steady.C)
    return abs(steady.A - exact) / size, steady.A_error / size, warned


def run_accuracy() -> Iterator[Row]:
    """Households with no steady state are left out."""
    for kind in DRAWS:
        seeds = range(FIRST_SEED, FIRST_SEED + _RANDOM + _RANDOM // 10)
        found = Parallel(-1)(delayed(_measure_error)(kind, seed) for seed in seeds)
        errors, stated, warned = np.array([x for x in found if x is not None][:_RANDOM]).T
        detail = (
            f"median error {np.median(errors):.5%}, worst {errors.max():.4%}; {warned.sum():.0f} "
            f"warned; {(errors > stated).sum()} are above the stated error"
        )
        within, silent = 100 * (errors < 1e-4).mean(), ((errors > 1e-3) & (warned == 0)).sum()
        yield Row(f"{kind.__name__}: within 0.01%", within, f"% of {errors.size}", detail, 95)
        yield Row("Over 0.1% off in silence", silent, "households", "", 0, at_most=True)
