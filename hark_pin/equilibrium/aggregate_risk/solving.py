"""Solve an economy with aggregate risk: its start, its law of motion, and the result."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from hark_pin._checks import require_memory
from hark_pin._types import Array
from hark_pin.distribution.accuracy import MOST_AT_TOP
from hark_pin.distribution.ladder import FIRST_COUNT
from hark_pin.equilibrium.aggregate_risk.economy import RiskyEconomy
from hark_pin.equilibrium.aggregate_risk.forecasting import FitOptions, find_forecast
from hark_pin.equilibrium.aggregate_risk.paths import CapitalPath, DecisionRules
from hark_pin.equilibrium.aggregate_risk.result import (
    ForecastSolution,
    KrusellSmithResult,
    tabulate_path,
)
from hark_pin.equilibrium.aggregate_risk.start import StartingPoint, find_start
from hark_pin.equilibrium.aggregate_risk.wealth import rank_along
from hark_pin.errors import _warn
from hark_pin.household.grid import GridRequest

PathFollower = Callable[[RiskyEconomy, StartingPoint, DecisionRules, Array], CapitalPath]


def solve_economy(
    economy: RiskyEconomy,
    grids: list[GridRequest],
    states: Array,
    follow_path: PathFollower,
    search: FitOptions,
) -> KrusellSmithResult:
    count = max(grid.count or FIRST_COUNT for grid in grids)
    size = 2.0 * len(economy.labour) * search.nodes
    require_memory(
        8.0 * size * (size + 100.0 * count * len(grids)),
        "The state space",
        "lower KGridCount or aGridCount",
    )
    start = find_start(economy, grids)
    follow = partial(follow_path, economy, start)
    found = find_forecast(economy, start, states, follow, search)
    if found.path.top_share > MOST_AT_TOP and any(grid.top for grid in grids):
        _warn(
            f"{found.path.top_share:.2%} of wealth lies at the top of the grid, where "
            "consumption is only extrapolated. Raise aGridMax, or leave it unset."
        )
    series = tabulate_path(economy, found.path, found.intercept, found.slope, search.discard)
    errors = np.abs(np.log(series["K"] / series["K_forecast"]))
    rank = partial(
        rank_along, economy, found.rules, start, found.path, search.discard, search.progress
    )
    return KrusellSmithResult(
        intercept=found.intercept,
        slope=found.slope,
        r_squared=found.r_squared,
        den_haan_max=float(errors.max()),
        den_haan_mean=float(errors.mean()),
        series=series,
        iterations=found.iterations,
        distance=found.distance,
        K_error=start.error,
        _solution=ForecastSolution(economy, found.rules, partial(follow, found.rules), rank),
    )
