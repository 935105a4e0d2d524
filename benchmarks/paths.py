"""Nonlinear paths at given prices, and a market's transitions, against sequence-jacobian."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from sequence_jacobian import create_model, simple
from sequence_jacobian.hetblocks import hh_sim

import hark_pin as pin
from benchmarks import jobs
from benchmarks.harness import Race, race_on_grids
from benchmarks.peers import make_ssj_calibration

_T, _EXACT_POINTS = jobs.HORIZON, 3000
_FADING = 0.9 ** np.arange(_T)
_RETURN, _TFP = 0.01 * _FADING, 0.01 * _FADING
_SHARE, _WEAR = 0.36, 0.08


def measure_error(found: Any, truth: Any) -> float:
    """The worst of the outputs, each as a share of its largest deviation."""
    return float((np.abs(np.subtract(found, truth)).max(axis=1) / np.abs(truth).max(axis=1)).max())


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
