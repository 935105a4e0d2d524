"""Permanent aggregate shocks and growth regimes."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from HARK.ConsumptionSaving.ConsAggShockModel import (
    AggShockMarkovConsumerType,
    CobbDouglasMarkovEconomy,
)

from benchmarks.harness import Row, compare, measure, measure_memory
from hark_pin import KrusellSmithMarket, PINIndShockConsumerType
from hark_pin.calibrations import make_sticky_expectations

_SHARED = ("PermShkAggStd", "TranShkAggStd", "PermGroFacAgg", "MrkvArray", "T_discard", "tolerance")


def _calc_den_haan_error(economy: Any) -> float:
    """Iterate HARK's rule for saving out of resources, along its own shocks."""
    saved, worst = economy.history["AaggNow"], 0.0
    forecast = saved[economy.T_discard]
    for date in range(economy.T_discard, economy.act_T - 1):
        capital, labour = forecast / economy.PermShkAggHist[date], economy.TranShkAggHist[date]
        resources = (1.0 - economy.DeprRte) * capital + capital**0.36 * labour**0.64
        forecast = economy.dynamics.AFunc[economy.MrkvNow_hist[date]](resources)
        worst = max(worst, abs(np.log(forecast / saved[date + 1])))
    return worst


def run_against_hark() -> Iterator[Row]:
    """HARK's default economy, with a looser tolerance and fewer own shocks so that it finishes."""
    household = {"cycles": 0, "PermGroFac": [1.0], "PermShkCount": 3, "TranShkCount": 3}
    household |= {"kLogInitMean": -30.0, "NewbornTransShk": True}
    economy = CobbDouglasMarkovEconomy([AggShockMarkovConsumerType(**household)], tolerance=0.003)
    economy.make_AggShkHist()
    economy.give_agent_params()
    names = (*_SHARED, "PermShkAggHist", "TranShkAggHist")
    market = KrusellSmithMarket(
        [PINIndShockConsumerType(**household)],
        MrkvHist=economy.MrkvNow_hist[: economy.act_T],
        progress=False,
        **{name: getattr(economy, name) for name in names},
    )
    ours, found = measure(market.solve, 3)
    peer = measure(economy.solve, 1, warm_up=False)[0]
    means = f"{found.series['A'].mean():.3f} and {np.mean(economy.history['AaggNow'][200:]):.3f}"
    errors = f"{found.den_haan_max:.2%} against {_calc_den_haan_error(economy):.2%}"
    detail = f"largest Den Haan error {errors}; mean saving {means}"
    yield compare("Against CobbDouglasMarkovEconomy", peer, ours, 200, detail)


def run_full_size() -> Iterator[Row]:
    make_sticky_expectations(True, 1.0, act_T=4000, progress=False).solve()  # It compiles.
    markets = [make_sticky_expectations(False, x, progress=False) for x in (1.0, 0.25)]
    times, results = zip(*(measure(market.solve, 1, warm_up=False) for market in markets))
    detail = f"{times[0]:.0f} s and {times[1]:.0f} s; Den Haan error {results[0].den_haan_max:.1%}"
    yield Row(
        "11 regimes, 21,010 quarters, frictionless and sticky", sum(times), "s", detail, 60, True
    )
    yield Row(
        "Peak memory", measure_memory(markets[1].solve), "MiB", "of the sticky one", 1024, True
    )
