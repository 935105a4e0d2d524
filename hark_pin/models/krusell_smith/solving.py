"""Solve an economy with aggregate risk: its start, its law of motion, and the result."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from hark_pin.distribution.accuracy import MOST_AT_TOP
from hark_pin.errors import _warn
from hark_pin.households.grid import GridRequest
from hark_pin.households.problem import FIRST_COUNT
from hark_pin.models.krusell_smith.economy import RiskyEconomy
from hark_pin.models.krusell_smith.forecasting import (
    MOST_FORECAST_ERROR,
    FitOptions,
    find_forecast,
    require_room,
)
from hark_pin.models.krusell_smith.inequality import CrossSections
from hark_pin.models.krusell_smith.law_of_motion import Sample
from hark_pin.models.krusell_smith.paths import CapitalPath, follow_histogram
from hark_pin.models.krusell_smith.result import (
    ForecastSolution,
    KrusellSmithResult,
    require_inside,
    tabulate_path,
)
from hark_pin.models.krusell_smith.rules import DecisionRules
from hark_pin.models.krusell_smith.shocks import History
from hark_pin.models.krusell_smith.start import StartingPoint, find_start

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
    require_room(economy, search.nodes, count, len(grids))
    start = find_start(economy, grids)
    follow = partial(follow_path, economy, start)
    found = find_forecast(economy, start, history, follow, search)
    if found.path.top_share > MOST_AT_TOP and any(grid.top for grid in grids):
        _warn(
            f"{found.path.top_share:.2%} of wealth lies at the top of the grid, where "
            "consumption is only extrapolated. Raise aGridMax, or leave it unset."
        )
    path, sample, predicted, errors = found.path, found.sample, found.predicted, found.errors
    if economy.fixed_prices is None and not errors.max() < MOST_FORECAST_ERROR:
        _warn_about_forecast(errors.max(), found.law.degree, follow_path is not follow_histogram)
    line, r_squared = sample.fit(found.law, 1)
    if update < 1.0:  # Everyone keeps the rules of the informed.
        follow = partial(follow_histogram, economy, start, update=update)
        require_inside(path := follow(found.rules, history), found.rules.nodes)
        predicted = Sample(economy, path, search.discard).forecast(found.law)
    sections = CrossSections(economy, found.rules, start, path, search.discard, search.progress)
    return KrusellSmithResult(
        intercept=line.intercept,
        slope=line.slope,
        r_squared=r_squared,
        den_haan_max=float(errors.max()),
        den_haan_mean=float(errors.mean()),
        series=tabulate_path(economy, path, predicted, search.discard),
        iterations=found.iterations,
        distance=found.distance,
        K_error=start.error,
        _solution=ForecastSolution(sections, partial(follow, found.rules), update < 1.0, found.law),
        degree=found.law.degree,
    )


def _warn_about_forecast(error: float, degree: int, is_sampled: bool) -> None:
    fix = (
        "Raise the agents' AgentCount, or set method='matrix', which has no sampling noise"
        if is_sampled
        else "Mean capital alone does not predict saving here; smaller aggregate shocks would help"
    )
    _warn(
        f"Households' forecast of capital is off by up to {error:.2%} (Den Haan's error), with a "
        f"rule of degree {degree}, and no higher degree brings that under "
        f"{MOST_FORECAST_ERROR:.0%}. {fix}."
    )
