"""Solve an economy with aggregate risk, or fit its discount factors.

Fit discount factors under aggregate risk, through the economy that has none. That economy is quick
to fit and close to the risky one. Its targets are moved by the gap between the two, until the risky
one meets the true targets.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from hark_pin._progress import show_progress
from hark_pin.distribution.accuracy import MOST_AT_TOP
from hark_pin.economy.clearing.household_type import HouseholdSource, HouseholdType
from hark_pin.economy.clearing.supply import AssetSupply
from hark_pin.economy.clearing.terms import Offer, Terms
from hark_pin.economy.fitting import Fitter, LorenzTargets, Spread
from hark_pin.economy.sectors.capital import CapitalEconomy
from hark_pin.errors import ConvergenceError, _warn
from hark_pin.households.grid import GridRequest
from hark_pin.households.problem import FIRST_COUNT
from hark_pin.models.krusell_smith.economy import History, RiskyEconomy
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
from hark_pin.models.krusell_smith.start import StartingPoint, find_start
from hark_pin.results.equilibrium import Calibration
from hark_pin.results.steady_state import make_steady_state

PathFollower = Callable[[RiskyEconomy, StartingPoint, DecisionRules, History], CapitalPath]
_TOLERANCE, _LORENZ_TOLERANCE, _MOST_ROUNDS = 1e-4, 5e-4, 12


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


class _Compiled(NamedTuple):
    """All that a fit asks about where a household came from."""

    name: str = "household"
    compiled: bool = True


def calibrate(
    economy: RiskyEconomy,
    grids: list[GridRequest],
    spread: Spread,
    solve: Callable[[Spread], KrusellSmithResult],
    ratio: float,
    targets: LorenzTargets,
    fit_spread: bool,
    progress: bool,
) -> Calibration:
    types = [
        HouseholdType(
            economy.make_averaged(kind, 1.0, 1.0), weight, grid, cast(HouseholdSource, _Compiled())
        )
        for kind, (weight, grid) in enumerate(zip(economy.weights.tolist(), grids))
    ]
    supply, aimed, moved = AssetSupply(types), ratio, targets if fit_spread else None
    fitter = Fitter(supply, spread, progress)
    with show_progress("Calibrating", progress, unit="economies") as bar:
        for _ in range(_MOST_ROUNDS):
            fitter.fit(_make_offer(economy, supply.trend, aimed), moved, 1e-7)
            found, calm = solve(fitter.spread), make_steady_state(fitter.trial.members, progress)
            reached = float((found.series["K"] / found.series["Y"]).mean())
            aimed *= ratio / reached
            bar.update()
            if moved is not None:
                gaps = found.calc_lorenz_shares(targets.percentiles) - targets.measure(calm)
                change = np.abs(targets.shares - gaps - moved.shares).max()
                moved = (
                    replace(targets, shares=targets.shares - gaps)
                    if change > _LORENZ_TOLERANCE
                    else None
                )
            if moved is None and abs(reached / ratio - 1.0) < _TOLERANCE:
                break
        else:
            raise ConvergenceError(
                f"After {_MOST_ROUNDS} rounds, K/Y is {reached:.6g} against a target of {ratio:g}. "
                "Raise act_T, or lower the market's tolerance."
            )
        shares = targets.measure(found)
    if fit_spread:
        targets.warn_if_missed(shares, fitter.spread.width)
    series = found.series
    return replace(
        fitter.report(calm, targets),
        KtoY=reached,
        KtoY_target=ratio,
        AtoY=float((series["A"] / (series["wRte"] * series["L"])).mean()),
        lorenz_shares=shares,
        equilibrium=found,
        _fitted_spread=fit_spread,
    )


def _make_offer(economy: RiskyEconomy, trend: float, ratio: float) -> Offer:
    """The return, and the assets in units of the wage, that go with a capital ratio."""
    if economy.fixed_prices is not None:
        terms = Terms.untaxed(economy.fixed_prices[0], ratio * trend)
        return lambda _: terms
    calm = replace(economy.firm, tfp=1.0)  # Its productivity is an array, by aggregate state.
    return CapitalEconomy(calm).make_offer(calm.calc_return_at_ratio(ratio), trend)
