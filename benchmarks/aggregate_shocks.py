"""Krusell-Smith economies."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from HARK.ConsumptionSaving.ConsAggShockModel import KrusellSmithEconomy, KrusellSmithType

from benchmarks.harness import Row, compare, measure, show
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


def run() -> Iterator[Row]:
    economy = KrusellSmithEconomy(agents=[KrusellSmithType()])
    economy.make_Mrkv_history()
    economy.give_agent_params()
    shared = {"MrkvHist": economy.MrkvNow_hist, "tolerance": economy.tolerance, "progress": False}
    same = {"MrkvIndArray": economy.MrkvIndArray, "LbrInd": economy.LbrInd, "IncUnemp": 0.0}
    ours, result = measure(make_ks_jedc(**shared, **same).solve, 3)
    permanent = measure(make_cst_krusell_smith(**shared).solve, 3)[0]
    same_grid = measure(make_ks_jedc(aGridCount=100, **shared, **same).solve, 3)[0]
    risky_grid = measure(make_cst_krusell_smith(aGridCount=100, **shared).solve, 3)[0]
    peer = measure(economy.solve, 1, warm_up=False)[0]
    economy.AFunc = economy.dynamics.AFunc
    theirs = _calc_den_haan_error(economy)
    errors = f"largest Den Haan error {result.den_haan_max:.2%} against {theirs:.2%}"
    yield compare("Against KrusellSmithEconomy, 11,000 periods", peer, ours, 50, errors)
    yield Row(
        "With permanent shocks and deaths",
        permanent / ours,
        "times our time",
        show(permanent),
        3,
        at_most=True,
    )
    detail = f"{show(risky_grid)} and {show(same_grid)}, on 100 points each"
    yield Row("The same, on one grid", risky_grid / same_grid, "times our time", detail)
    short, long = (
        measure(make_cst_krusell_smith(act_T=n, progress=False).solve, 1) for n in (11_000, 110_000)
    )
    per_loop = [time / found.iterations for time, found in (short, long)]
    yield Row(
        "Ten times the periods",
        per_loop[1] / per_loop[0],
        "times the time of a loop",
        f"{show(per_loop[1])} and {show(per_loop[0])}",
    )
