"""Permanent aggregate shocks and growth regimes."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from HARK.ConsumptionSaving.ConsAggShockModel import (
    AggShockMarkovConsumerType,
    CobbDouglasMarkovEconomy,
)

from benchmarks.harness import Race, Row, measure, measure_memory, show_errors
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


def run_against_hark() -> Iterator[Race]:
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
    errors = show_errors(found.den_haan_max, _calc_den_haan_error(economy))
    yield Race("CobbDouglasMarkovEconomy", "HARK", peer, ours, errors, 200)


def run_full_size() -> Iterator[Row]:
    make_sticky_expectations(True, 1.0, act_T=4000, progress=False).solve()  # It compiles.
    markets = [make_sticky_expectations(False, x, progress=False) for x in (1.0, 0.25)]
    times, results = zip(*(measure(market.solve, 1, warm_up=False) for market in markets))
    label = "Sticky expectations: 11 growth regimes, 21,010 quarters"
    detail = f"{times[0]:.0f} s if nobody is sticky; Den Haan error {results[0].den_haan_max:.1%}"
    yield Row(label, times[1], "s", detail, 60 - times[0], True)
    yield Row("The same", measure_memory(markets[1].solve), "MiB", "", 1024, True)
