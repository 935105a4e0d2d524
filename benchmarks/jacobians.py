"""Sequence-space Jacobians at T = 300."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from copy import deepcopy
from typing import Any

import numpy as np
from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType
from HARK.ConsumptionSaving.ConsNewKeynesianModel import NewKeynesianConsumerType
from HARK.SSJutils import make_flat_LC_SSJ_matrices
from sequence_jacobian.hetblocks import hh_sim

from benchmarks.harness import Row, compare, measure
from benchmarks.peers import make_ssj_calibration
from hark_pin import (
    PINIndShockConsumerType,
    PINMarkovConsumerType,
    PINNewKeynesianConsumerType,
    make_ar1_parameters,
)

_T = 300


def _solve(agent: Any) -> Any:
    agent.solve(compiled=True)
    return agent


def _make_basic(**overrides: Any) -> Any:
    # HARK's matrices put newborns at m = 1, which these newborns are.
    return _solve(PINNewKeynesianConsumerType(kLogInitMean=-np.inf, kLogInitStd=0.0, **overrides))


def _make_markov(**grid: Any) -> Any:
    parameters = make_ar1_parameters(0.95, 0.3, cycles=0, DiscFac=0.975, Rfree=1.01, **grid)
    return _solve(PINMarkovConsumerType(**parameters))


def _measure_error(jacobian: Any, truth: Any) -> str:
    return f"{np.abs(jacobian - truth).max() / np.abs(truth).max():.3%}"


def prepare() -> Any:
    return lambda: _make_basic().calc_jacobian("Rfree", _T)


def run() -> Iterator[Row]:
    agent, hark = _make_basic(), NewKeynesianConsumerType()
    ours, (_, assets) = measure(lambda: agent.calc_jacobian("Rfree", _T), 15)
    truth = _make_basic(aGridCount=3000).calc_jacobian("Rfree", _T)[1]
    hark.compute_pe_steady_state()
    fresh = [deepcopy(hark) for _ in range(3)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        peer, (_, theirs) = measure(lambda: fresh.pop().calc_jacobian("Rfree", _T), 2)
    errors = f"error {_measure_error(assets, truth)} against {_measure_error(theirs, truth)}"
    yield compare("Against NewKeynesianConsumerType", peer, ours, 100, errors)
    markov = _make_markov()
    ours, (_, assets) = measure(lambda: markov.calc_jacobian("Rfree", _T), 15)
    truth = _make_markov(aGridCount=1600).calc_jacobian("Rfree", _T)[1]
    steady = hh_sim.hh.steady_state(make_ssj_calibration(300) | {"r": 0.01, "beta": 0.975})
    peer, theirs = measure(lambda: hh_sim.hh.jacobian(steady, inputs=["r"], T=_T)["A"]["r"], 15)
    errors = f"error {_measure_error(assets, truth)} against {_measure_error(theirs, truth)}"
    yield compare("Against sequence-jacobian, 7 x 300", peer, ours, 3, errors)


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
