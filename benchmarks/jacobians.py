"""Sequence-space Jacobians at T = 300."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np
from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType
from HARK.ConsumptionSaving.ConsNewKeynesianModel import NewKeynesianConsumerType
from HARK.SSJutils import make_flat_LC_SSJ_matrices
from sequence_jacobian.hetblocks import hh_sim

from benchmarks import jobs
from benchmarks.harness import Race, measure, race, show_errors
from benchmarks.peers import make_ssj_calibration
from hark_pin import (
    PINIndShockConsumerType,
    PINNewKeynesianConsumerType,
)

_T = jobs.HORIZON


def _solve(agent: Any) -> Any:
    agent.solve(compiled=True)
    return agent


def _make_basic(**overrides: Any) -> Any:
    # HARK's matrices put newborns at m = 1, which these newborns are.
    return _solve(PINNewKeynesianConsumerType(kLogInitMean=-np.inf, kLogInitStd=0.0, **overrides))


def _measure_error(jacobian: Any, truth: Any) -> float:
    return np.abs(jacobian - truth).max() / np.abs(truth).max()


def run_permanent() -> Iterator[Race]:
    hark = NewKeynesianConsumerType()
    hark.compute_pe_steady_state()
    truth = _make_basic(aGridCount=3000).calc_jacobian("Rfree", _T)[1]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        (ours, (_, assets)), (peer, (_, theirs)) = race(
            lambda: partial(_make_basic().calc_jacobian, "Rfree", _T),
            lambda: partial(deepcopy(hark).calc_jacobian, "Rfree", _T),
            rounds=3,
            runs=5,
        )
    errors = show_errors(_measure_error(assets, truth), _measure_error(theirs, truth))
    yield Race("HARK's defaults", "HARK", peer, ours, errors, 100)


def run() -> Iterator[Race]:
    return map(_race_sequence_jacobian, jobs.CHAINS)


def _race_sequence_jacobian(name: str) -> Race:
    """Both sides are given their steady state."""
    exact = jobs.make_chain(name, aGridCount=6400, progress=False)
    steady = hh_sim.hh.steady_state(make_ssj_calibration(exact) | {"r": 0.01})
    (ours, found), (peer, theirs) = race(
        partial(jobs.jacobians, name),
        lambda: partial(hh_sim.hh.jacobian, steady, inputs=["r"], T=_T),
        rounds=20,
    )
    truths = exact.calc_jacobian("Rfree", _T)
    sides = found, [theirs[output]["r"] for output in "CA"]
    errors = show_errors(*(max(map(_measure_error, side, truths)) for side in sides))
    return Race(jobs.CASES[name], "sequence-jacobian", peer, ours, errors, 4)


def _describe_life(ages: int, last_survival: float) -> dict[str, Any]:
    lists = {"PermGroFac": 1.0, "Rfree": 1.03, "PermShkStd": 0.1, "TranShkStd": 0.1}
    rest = {"T_cycle": ages, "LivPrb": [0.99] * (ages - 1) + [last_survival]}
    return {name: [x] * ages for name, x in lists.items()} | rest | {"NewbornTransShk": True}


def run_life_cycle() -> Iterator[Race]:
    ages = 60
    agent, fine = (
        PINIndShockConsumerType(**_describe_life(ages, 0.0), aGridCount=x, progress=False)
        for x in (None, 1000)
    )
    ours, (_, assets) = measure(lambda: agent.calc_jacobian("Rfree", ages), 5)
    truth = fine.calc_jacobian("Rfree", ages)[1]
    # HARK's Jacobians count the terminal period as an age.
    hark = IndShockConsumerType(**_describe_life(ages - 1, 0.99), aXtraCount=100, aXtraMax=40)
    grids = {
        "kNrm": {"min": 0.0, "max": 40.0, "N": 301, "order": 2.5},
        "cNrm": {"min": 0.0, "max": 5.0, "N": 301},
    }
    options = {"T_max": ages, "norm": "PermShk", "offset": True, "construct": False}
    peer, (_, theirs) = measure(
        lambda: make_flat_LC_SSJ_matrices(hark, "Rfree", ["cNrm", "aNrm"], grids, **options),
        1,
        warm_up=False,
    )
    errors = show_errors(_measure_error(assets, truth), _measure_error(theirs, truth))
    yield Race("60 ages", "HARK", peer, ours, errors, 50)
