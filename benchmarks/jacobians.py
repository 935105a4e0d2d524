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
from benchmarks.harness import Row, compare, measure, race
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


def _measure_error(jacobian: Any, truth: Any) -> str:
    return f"{np.abs(jacobian - truth).max() / np.abs(truth).max():.3%}"


def run() -> Iterator[Row]:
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
    errors = f"error {_measure_error(assets, truth)} against {_measure_error(theirs, truth)}"
    yield compare("Against NewKeynesianConsumerType", peer, ours, 100, errors)
    yield from map(_race_sequence_jacobian, jobs.CHAINS)


def _race_sequence_jacobian(name: str) -> Row:
    """Both sides are given their steady state."""
    exact = jobs.make_chain(name, aGridCount=6400, progress=False)
    steady = hh_sim.hh.steady_state(make_ssj_calibration(exact) | {"r": 0.01})
    (ours, found), (peer, theirs) = race(
        partial(jobs.jacobians, name),
        lambda: partial(hh_sim.hh.jacobian, steady, inputs=["r"], T=_T),
        rounds=20,
    )
    errors = (
        f"in {output} {_measure_error(mine, truth)} "
        f"against {_measure_error(theirs[output]['r'], truth)}"
        for output, mine, truth in zip("CA", found, exact.calc_jacobian("Rfree", _T))
    )
    label = f"{name}: against sequence-jacobian, 7 x 300"
    return compare(label, peer, ours, 4, f"error {', '.join(errors)}")


def _describe_life(ages: int, last_survival: float) -> dict[str, Any]:
    lists = {"PermGroFac": 1.0, "Rfree": 1.03, "PermShkStd": 0.1, "TranShkStd": 0.1}
    rest = {"T_cycle": ages, "LivPrb": [0.99] * (ages - 1) + [last_survival]}
    return {name: [x] * ages for name, x in lists.items()} | rest | {"NewbornTransShk": True}


def run_life_cycle() -> Iterator[Row]:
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
    errors = f"error {_measure_error(assets, truth)} against {_measure_error(theirs, truth)}"
    yield compare("Against make_flat_LC_SSJ_matrices, 60 ages", peer, ours, 50, errors)
