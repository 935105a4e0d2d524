"""The standard budget as a user would declare it, against the fused kernels and a peer."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

from sequence_jacobian.hetblocks import hh_sim

import hark_pin as pin
from benchmarks import jobs
from benchmarks.harness import Race, Row, measure_error, race, show, show_errors
from benchmarks.peers import make_ssj_calibration
from tests.helpers.declared import Saver

_PATIENT = {"DiscFac": 0.99, "Rfree": [1.01], "LivPrb": [0.994], "PermGroFac": [1.0], "CRRA": 1.5}
_CHAINS = {
    name: pin.make_ar1_parameters(cycles=0, Rfree=1.01, **given)
    for name, given in jobs.CHAINS.items()
}
_HOUSEHOLDS: dict[str, dict[str, Any]] = {
    "HARK's defaults": {"cycles": 0},
    "Patient, quarterly": {"cycles": 0, "PermShkStd": [0.06]} | _PATIENT,
    "Seven states": _CHAINS["Druedahl"],
    "HARK's init_lifecycle": jobs.LIVES["init_lifecycle"],
}


def at_rest(kind: type = Saver, parameters: Any = _CHAINS["Druedahl"]) -> jobs.Job:
    return partial(jobs.solve_to_steady_state, kind(**parameters, progress=False))


def jacobians(kind: type, parameters: dict[str, Any]) -> jobs.Job:
    (agent := kind(**parameters, progress=False)).solve(compiled=True)
    return partial(agent.calc_jacobian, "Rfree", jobs.HORIZON)


def run() -> Iterator[Race | Row]:
    for name in _CHAINS:
        yield from _race_sequence_jacobian(name)
    for name, parameters in _HOUSEHOLDS.items():
        fused = pin.PINMarkovConsumerType if "AR1Std" in parameters else pin.PINIndShockConsumerType
        for title, prepare in (("steady state", at_rest), ("Jacobians", jacobians)):
            sides = (partial(prepare, kind, parameters) for kind in (Saver, fused))
            (ours, found), (fast, usual) = race(*sides, rounds=7)
            gap = found.A / usual.A - 1.0 if prepare is at_rest else measure_error(found, usual)
            detail = f"{show(ours)} against {show(fast)}; they differ by {abs(gap):.4%}"
            yield Row(f"{name}: {title}", ours / fast, "times as long", detail, 5, at_most=True)


def _race_sequence_jacobian(name: str) -> Iterator[Race]:
    exact, parameters = jobs.make_chain(name, aGridCount=6400, progress=False), _CHAINS[name]
    calibration, case = make_ssj_calibration(exact) | {"r": 0.01}, jobs.CASES[name]
    (ours, found), (peer, steady) = race(
        partial(at_rest, Saver, parameters),
        lambda: partial(hh_sim.hh.steady_state, calibration),
        rounds=20,
    )
    truth = exact.calc_steady_state().A
    errors = show_errors(found.A / truth - 1.0, steady["A"] / truth - 1.0)
    yield Race(f"{case}: steady state", "sequence-jacobian", peer, ours, errors, 1)
    (ours, found), (peer, theirs) = race(
        partial(jacobians, Saver, parameters),
        lambda: partial(hh_sim.hh.jacobian, steady, inputs=["r"], T=jobs.HORIZON),
        rounds=20,
    )
    truth = exact.calc_jacobian("Rfree", jobs.HORIZON)
    errors = show_errors(
        *(measure_error(x, truth) for x in (found, [theirs[y]["r"] for y in "CA"]))
    )
    yield Race(f"{case}: Jacobians", "sequence-jacobian", peer, ours, errors, 1)
