"""Solve an economy with aggregate risk: its start, its law of motion, and the result."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from hark_pin._checks import require_memory
from hark_pin.distribution.accuracy import MOST_AT_TOP
from hark_pin.distribution.ladder import FIRST_COUNT
from hark_pin.equilibrium.aggregate_risk.cross_section import CrossSections
from hark_pin.equilibrium.aggregate_risk.economy import RiskyEconomy
from hark_pin.equilibrium.aggregate_risk.forecasting import FitOptions, find_forecast
from hark_pin.equilibrium.aggregate_risk.paths import CapitalPath, follow_histogram
from hark_pin.equilibrium.aggregate_risk.result import (
    ForecastSolution,
    KrusellSmithResult,
    require_inside,
    tabulate_path,
)
from hark_pin.equilibrium.aggregate_risk.rules import DecisionRules
from hark_pin.equilibrium.aggregate_risk.shocks import History
from hark_pin.equilibrium.aggregate_risk.start import StartingPoint, find_start
from hark_pin.errors import _warn
from hark_pin.household.grid import GridRequest

PathFollower = Callable[[RiskyEconomy, StartingPoint, DecisionRules, History], CapitalPath]


def solve_economy(
    economy: RiskyEconomy,
    grids: list[GridRequest],
    history: History,
    follow_path: PathFollower,
    search: FitOptions,
    update: float,
) -> KrusellSmithResult:
    count = max(grid.count or FIRST_COUNT for grid in grids)
    size = float(economy.chain.jobs * economy.shocks.outcomes[0].size * search.nodes)
    require_memory(
        8.0 * size * (size + 100.0 * count * len(grids)),
        "The state space",
        "lower KGridCount or aGridCount",
    )
    start = find_start(economy, grids)
    follow = partial(follow_path, economy, start)
    found = find_forecast(economy, start, history, follow, search)
    if found.path.top_share > MOST_AT_TOP and any(grid.top for grid in grids):
        _warn(
            f"{found.path.top_share:.2%} of wealth lies at the top of the grid, where "
            "consumption is only extrapolated. Raise aGridMax, or leave it unset."
        )
    series = tabulate_path(economy, found.path, found.intercept, found.slope, search.discard)
    errors = np.abs(np.log(series["K"] / series["K_forecast"]))
    path = found.path
    if update < 1.0:  # Everyone keeps the rules of the informed.
        follow = partial(follow_histogram, economy, start, update=update)
        require_inside(path := follow(found.rules, history), found.rules.nodes)
        series = tabulate_path(economy, path, found.intercept, found.slope, search.discard)
    sections = CrossSections(economy, found.rules, start, path, search.discard, search.progress)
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
        _solution=ForecastSolution(sections, partial(follow, found.rules), update < 1.0),
    )
