"""Nonlinear paths at given prices, and a market's transitions, against sequence-jacobian."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from sequence_jacobian import create_model, simple
from sequence_jacobian.hetblocks import hh_sim

import hark_pin as pin
from benchmarks import jobs
from benchmarks.accuracy import FIRST_SEED, make_wide
from benchmarks.harness import Race, Row, measure_error, race_on_grids
from benchmarks.households import PERIODS, Draw, iterate_households
from benchmarks.peers import make_ssj_calibration
from hark_pin.dynamics.path import _deviate
from hark_pin.dynamics.steps import Timeline

_T, _EXACT_POINTS = jobs.HORIZON, 3000
_FADING = 0.9 ** np.arange(_T)
_RETURN, _TFP = 0.01 * _FADING, 0.01 * _FADING
_SHARE, _WEAR = 0.36, 0.08
_HOUSEHOLDS, _SHOCKED, _FOLLOWED, _ZERO = 100, 40, 60, 1e-7


def path(name: str = "Druedahl", **changes: Any) -> jobs.Job:
    agent = jobs.make_chain(name, **changes)
    steady = agent.calc_steady_state()

    def follow() -> Any:
        found = agent.calc_path({"Rfree": _RETURN}, _T)
        return found["C"].to_numpy() - steady.C, found["A"].to_numpy() - steady.A

    return follow


def _prepare_ssj_path(name: str, points: int) -> jobs.Job:
    steady = hh_sim.hh.steady_state(
        make_ssj_calibration(jobs.make_chain(name), points) | {"r": 0.01}
    )

    def follow() -> Any:
        found = hh_sim.hh.impulse_nonlinear(steady, {"r": _RETURN})
        return found["C"], found["A"]

    return follow


def run_paths() -> Iterator[Race]:
    for name in jobs.CHAINS:
        error = partial(measure_error, truth=path(name, aGridCount=_EXACT_POINTS)())
        sides = partial(path, name), partial(_prepare_ssj_path, name)
        yield from race_on_grids(jobs.CASES[name], *sides, error, target=2)


def _make_market(name: str, **changes: Any) -> pin.AiyagariMarket:
    market = pin.AiyagariMarket(
        [jobs.make_chain(name, **changes)], CapShare=_SHARE, DeprRte=_WEAR, progress=False
    )
    market.solve()
    return market


def transition(name: str = "Druedahl", linear: bool = False, **changes: Any) -> jobs.Job:
    market = _make_market(name, **changes)

    def follow() -> Any:
        series = market.calc_transition({"TFP": _TFP}, T=_T, linear=linear).series
        resting = market.equilibrium
        return series["C"].to_numpy()[:-1] - resting.C, series["K"].to_numpy()[1:] - resting.K

    return follow


@simple
def _firm(K, Z):  # type: ignore[no-untyped-def]
    r = _SHARE * Z * K(-1) ** (_SHARE - 1.0) - _WEAR
    w = (1.0 - _SHARE) * Z * K(-1) ** _SHARE
    return r, w


@simple
def _clearing(A, K):  # type: ignore[no-untyped-def]
    excess = A - K
    return excess


def _pay(w: float, skill: np.ndarray) -> np.ndarray:
    y = w * skill
    return y


def _prepare_ssj_transition(name: str, linear: bool, points: int) -> jobs.Job:
    market = _make_market(name)
    given = make_ssj_calibration(market.agents[0], points) | {"Z": 1.0}
    given["skill"], capital = given.pop("y"), market.equilibrium.K
    model = create_model([hh_sim.hh.add_hetinputs([_pay]), _firm, _clearing])
    near = {"K": (0.995 * capital, 1.005 * capital)}
    steady = model.solve_steady_state(given, near, {"excess": 0.0}, solver="brentq")
    asked = steady, ["K"], ["excess"], {"Z": _TFP}
    solve = partial(model.solve_impulse_nonlinear, verbose=False)

    def follow() -> Any:
        found = (model.solve_impulse_linear if linear else solve)(*asked)
        return found["C"][:-1], found["K"][:-1]

    return follow


def run_transitions() -> Iterator[Race]:
    for linear, kind, target in ((True, "linear", 8), (False, "nonlinear", 3)):
        for name in jobs.CHAINS:
            truth = transition(name, linear, aGridCount=_EXACT_POINTS // 2)()
            sides = (
                partial(transition, name, linear),
                partial(_prepare_ssj_transition, name, linear),
            )
            case = f"{jobs.CASES[name]}, {kind}"
            yield from race_on_grids(case, *sides, partial(measure_error, truth=truth), target)


def _measure_paths(draw: Draw) -> list[tuple[float, float, bool]]:
    """For each shock and output: the true and the stated error, and whether a warning came."""
    rng, agent, found = np.random.default_rng(draw.seed), draw.make_agent(), []
    fading = rng.uniform(0.5, 0.97) ** np.arange(_SHOCKED)
    sizes = {"Rfree": rng.uniform(-0.02, 0.01) / PERIODS[draw.period], "wage": rng.uniform(0, 0.05)}
    for name, size in sizes.items():
        with warnings.catch_warnings(record=True) as given:
            warnings.simplefilter("always")
            try:
                steady = agent.calc_steady_state()
                ours = agent.calc_path({name: size * fading}, _FOLLOWED)
            except pin.NoSolutionError:  # A higher return leaves debtors with less than nothing.
                continue
            warned = any(issubclass(x.category, pin.AccuracyWarning) for x in given)
            truths = _follow_finely(make_wide(draw.make_agent), {name: size * fading})
        for output, truth in zip("CA", truths):
            if (largest := np.abs(truth).max()) > _ZERO:
                error = np.abs(ours[output] - getattr(steady, output) - truth).max()
                found.append((error / largest, ours.attrs["error"][output] / largest, warned))
    return found


def _follow_finely(wide: Any, shocks: dict[str, Any]) -> np.ndarray:
    (member,), ((calm, dated),), _ = wide._read_path(shocks, _FOLLOWED, None)
    fine = replace(member, count=900 if wide.T_cycle > 1 else 2400)
    return _deviate(Timeline(fine, calm), dated, _FOLLOWED)[:2] / fine.population.aggregates.income


def run_accuracy() -> Iterator[Row]:
    draws = islice(iterate_households(FIRST_SEED), _HOUSEHOLDS)
    found = Parallel(-1)(delayed(_measure_paths)(draw) for draw in draws)
    errors, stated, warned = np.array([x for outcomes in found for x in outcomes]).T
    detail = f"of {errors.size}; median {np.median(errors):.4%}, worst {errors.max():.2%}"
    yield Row("Paths within 0.1%", 100 * np.mean(errors < 1e-3), "%", detail, 98)
    silent = ((errors > 0.01) & (warned == 0)).sum()
    yield Row("Over 1% with no warning", silent, "paths", f"{warned.sum():.0f} warned", 0, True)
    yield Row("Stated error at least the error", 100 * np.mean(stated >= errors), "%", "")
