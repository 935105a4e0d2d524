"""Krusell-Smith economies."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from HARK.ConsumptionSaving.ConsAggShockModel import KrusellSmithEconomy, KrusellSmithType

from benchmarks.harness import Race, Row, measure, show, show_errors
from hark_pin.calibrations import make_cst_krusell_smith, make_ks_jedc


def _calc_den_haan_error(economy: Any) -> float:
    """HARK's rule gives saving from market resources; iterate it as ours is iterated."""
    states, capital = economy.MrkvNow_hist, np.array(economy.history["Aprev"])
    forecast, worst = capital[economy.T_discard], 0.0
    for date in range(economy.T_discard, economy.act_T - 1):
        good = states[date]
        labour = economy.LbrInd * (1.0 - (economy.UrateB, economy.UrateG)[good])
        output = (economy.ProdB, economy.ProdG)[good] * forecast**0.36 * labour**0.64
        forecast = economy.AFunc[good](output + (1.0 - economy.DeprRte) * forecast)
        worst = max(worst, abs(np.log(forecast / capital[date + 1])))
    return worst


def _make_economy() -> tuple[Any, dict[str, Any], dict[str, Any]]:
    """HARK's economy; the parameters that share its history; and those that share its model."""
    economy = KrusellSmithEconomy(agents=[KrusellSmithType()])
    economy.make_Mrkv_history()
    economy.give_agent_params()
    shared = {"MrkvHist": economy.MrkvNow_hist, "tolerance": economy.tolerance, "progress": False}
    same = {"MrkvIndArray": economy.MrkvIndArray, "LbrInd": economy.LbrInd, "IncUnemp": 0.0}
    return economy, shared, same


def run() -> Iterator[Race]:
    economy, shared, same = _make_economy()
    ours, result = measure(make_ks_jedc(**shared, **same).solve, 3)
    peer = measure(economy.solve, 1, warm_up=False)[0]
    economy.AFunc = economy.dynamics.AFunc
    errors = show_errors(result.den_haan_max, _calc_den_haan_error(economy))
    yield Race("KrusellSmithEconomy, 11,000 periods", "HARK", peer, ours, errors, 50)


def run_sizes() -> Iterator[Row]:
    _, shared, same = _make_economy()
    for grids, size, target in ("default grids", {}, 3), ("100 points", {"aGridCount": 100}, None):
        plain = measure(make_ks_jedc(**shared, **same, **size).solve, 3)[0]
        permanent = measure(make_cst_krusell_smith(**shared, **size).solve, 3)[0]
        label = f"Krusell-Smith: permanent shocks and deaths against neither; {grids}"
        yield Row(label, permanent / plain, "times the time", show(permanent), target, True)
    runs = (
        measure(make_cst_krusell_smith(act_T=n, progress=False).solve, 1) for n in (11_000, 110_000)
    )
    short, long = (time / found.iterations for time, found in runs)
    label = "Krusell-Smith, one pass: 10 times the periods"
    yield Row(label, long / short, "times the time", show(long))
