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
from benchmarks.harness import Race, measure, measure_error, race, race_on_grids, show_errors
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
    errors = show_errors(*(measure_error([x], [truth]) for x in (assets, theirs)))
    yield Race("HARK's defaults", "HARK", peer, ours, errors, 100)


def _prepare_ssj(name: str, points: int) -> jobs.Job:
    calibration = make_ssj_calibration(jobs.make_chain(name), points) | {"r": 0.01}
    steady = hh_sim.hh.steady_state(calibration)

    def differentiate() -> list[Any]:
        found = hh_sim.hh.jacobian(steady, inputs=["r"], T=_T)
        return [found[output]["r"] for output in "CA"]

    return differentiate


def run() -> Iterator[Race]:
    """Both sides are given their steady state."""
    for name in jobs.CHAINS:
        truth = jobs.make_chain(name, aGridCount=6400, progress=False).calc_jacobian("Rfree", _T)
        sides = partial(jobs.jacobians, name), partial(_prepare_ssj, name)
        yield from race_on_grids(jobs.CASES[name], *sides, partial(measure_error, truth=truth), 4)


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
    errors = show_errors(*(measure_error([x], [truth]) for x in (assets, theirs)))
    yield Race("60 ages", "HARK", peer, ours, errors, 50)
