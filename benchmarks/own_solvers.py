"""The error of default settings for each of HARK's types that keeps its own solver."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from HARK.ConsumptionSaving.ConsSequentialPortfolioModel import SequentialPortfolioConsumerType
from HARK.ConsumptionSaving.ConsWealthPortfolioModel import WealthPortfolioConsumerType
from HARK.ConsumptionSaving.ConsWealthUtilityModel import WealthUtilityConsumerType
from joblib import Parallel, delayed

import hark_pin as pin
from benchmarks.accuracy import FIRST_SEED
from benchmarks.harness import Row

_HOUSEHOLDS, _AGES = 20, 12
# The reference is HARK's plain solve() on these grids, which our refinement never uses.
_FINE = {"aXtraCount": 4000, "aXtraMin": 1e-5, "aXtraMax": 1000, "tolerance": 1e-6}
_FINE |= {"aXtraNestFac": 3, "aGridTolerance": 1e-5}
_FINE_WITH_SHARES = {"aXtraCount": 2000, "ShareCount": 101}
_BY_AGE = ("Rfree", "LivPrb", "PermGroFac", "PermShkStd", "TranShkStd", "PrefShkStd")
Draws = Callable[[np.random.Generator], dict[str, Any]]


def _with_mixin(base: type) -> type:
    return type(base.__name__, (pin.NeutralMeasureMixin, base), {})


def _draw_tastes(rng: np.random.Generator) -> dict[str, Any]:
    return {"PrefShkStd": [rng.uniform(0.1, 0.35)], "PrefShkCount": 5, "PrefShk_tail_N": 0}


def _draw_returns(rng: np.random.Generator) -> dict[str, Any]:
    risk = {"RiskyAvg": rng.uniform(1.04, 1.06), "RiskyStd": rng.uniform(0.18, 0.3)}
    return risk | {"RiskyCount": 3, "sim_common_Rrisky": False, "CRRA": rng.uniform(3.0, 6.0)}


def _draw_status(rng: np.random.Generator) -> dict[str, Any]:
    return {"WealthShare": rng.uniform(0.05, 0.3)}


TYPES: dict[str, tuple[type, list[Draws]]] = {
    "PrefShock": (pin.PINPrefShockConsumerType, [_draw_tastes]),
    "KinkyPref": (
        pin.PINKinkyPrefConsumerType,
        [_draw_tastes, lambda rng: {"Rboro": rng.uniform(1.05, 1.2)}],
    ),
    "LaborIntMarg": (
        pin.PINLaborIntMargConsumerType,
        [lambda rng: {"WageRte": [rng.uniform(0.8, 1.5)], "NewbornTransShk": True}],
    ),
    "WealthUtility": (_with_mixin(WealthUtilityConsumerType), [_draw_status]),
    "WealthPortfolio": (_with_mixin(WealthPortfolioConsumerType), [_draw_returns, _draw_status]),
    "SequentialPortfolio": (_with_mixin(SequentialPortfolioConsumerType), [_draw_returns]),
    "Portfolio, discrete": (
        pin.PINPortfolioConsumerType,
        [_draw_returns, lambda _: {"DiscreteShareBool": True, "vFuncBool": True, "ShareCount": 6}],
    ),
    "Portfolio, sticky": (
        pin.PINPortfolioConsumerType,
        [_draw_returns, lambda rng: {"AdjustPrb": rng.uniform(0.3, 0.8)}],
    ),
}


def _draw(name: str, seed: int) -> dict[str, Any]:
    """Odd seeds live for some ages, and so do all sticky shares, whose reference is slow.

    HARK's labour solver is no reference at the end of a life, or between its shocks.
    """
    rng, (kind, draws) = np.random.default_rng(seed), TYPES[name]
    parameters = {
        "cycles": 0,
        "CRRA": rng.uniform(1.5, 4.0),
        "DiscFac": rng.uniform(0.88, 0.96),
        "LivPrb": [rng.uniform(0.9, 0.98)],
        "PermGroFac": [rng.uniform(1.0, 1.015)],
        "PermShkStd": [rng.uniform(0.04, 0.12)],
        "TranShkStd": [rng.uniform(0.08, 0.25)],
        "PermShkCount": 3,
        "TranShkCount": 4,
    }
    for draw in draws:
        parameters |= draw(rng)
    if (seed % 2 and "WageRte" not in parameters) or "AdjustPrb" in parameters:
        given = kind.default_["params"] | parameters
        unread = ("Rfree",) if "Rboro" in given else ()
        parameters |= {x: given[x] * _AGES for x in _BY_AGE if x in given and x not in unread}
        parameters["LivPrb"][-1] = 1e-12
        parameters |= {"cycles": 1, "T_cycle": _AGES, "T_age": _AGES, "BoroCnstArt": 0.0}
    return parameters | {"progress": False}


def _measure(name: str, seed: int) -> tuple[float, float, float, float]:
    """The true and the stated error, over assets or 5% of income; any warning; and seconds."""
    kind, parameters = TYPES[name][0], _draw(name, seed)
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        start = time.perf_counter()
        steady = kind(**parameters).calc_steady_state()
        seconds = time.perf_counter() - start
        warned = any(issubclass(x.category, pin.AccuracyWarning) for x in given)
        grids = _FINE | (_FINE_WITH_SHARES if "RiskyAvg" in parameters else {})
        fine = kind(**grids | parameters)
        fine.solve()
        truth = fine.calc_steady_state(use_solution=True).A
    size = max(abs(truth), 0.05)
    return abs(steady.A - truth) / size, steady.A_error / size, warned, seconds


def run() -> Iterator[Row]:
    for name in TYPES:
        seeds = range(FIRST_SEED, FIRST_SEED + _HOUSEHOLDS)
        found = Parallel(-1)(delayed(_measure)(name, seed) for seed in seeds)
        errors, stated, warned, seconds = np.array(found).T
        detail = (
            f"median {np.median(errors):.4%}; {warned.sum():.0f} warned; median time "
            f"{np.median(seconds):.1f} s, longest {seconds.max():.1f} s"
        )
        yield Row(f"{name}: worst error", 100 * errors.max(), "%", detail, 0.1, at_most=True)
        covered = 100 * np.mean(stated >= errors)
        yield Row("A_error at least the error", covered, "%", f"of {errors.size}", 90)
