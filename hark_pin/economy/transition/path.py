"""Perfect-foresight paths of a market, over enough dates and on grids that are fine enough."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from operator import attrgetter

import numpy as np
import pandas as pd

from hark_pin._checks import require_memory
from hark_pin._progress import show_progress
from hark_pin._threads import with_one_blas_thread
from hark_pin._types import Array
from hark_pin.distribution.convergence import SolvedType, limit_points
from hark_pin.dynamics.path import count_path_work
from hark_pin.dynamics.refinement import Response, Yardstick, refine_response
from hark_pin.economy.interface import AnyEquilibrium, Economy
from hark_pin.economy.transition.clearing import Scenario
from hark_pin.economy.transition.linear import Grounds
from hark_pin.economy.transition.responses import SolvedMarket, require_amounts_scale
from hark_pin.economy.transition.solvers import (
    LinearSolver,
    LivedPaths,
    NonlinearSolver,
    PathSolver,
)
from hark_pin.economy.transition.welfare import CohortGains
from hark_pin.errors import ConvergenceError, NoEquilibriumError
from hark_pin.households.problem import FIRST_COUNT, ROUGH_COUNT
from hark_pin.results.dynamics import Transition

_MOST_CUT = 1e-3  # as a share of the largest gap from the final equilibrium
_LEAST_LONGER, _MOST_DATES = 64, 9600
_EXPLOSIVE, _MOST_FINER = 5.0, 16
_USUAL_STEPS = 8
_LEAST_DEVIATION = 1e-5  # A smaller share of its level is hard to tell from that tolerance.
_LEAST_SHARE = 0.1  # of the largest deviation in the series that an economy watches


def require_room(economy: Economy, horizon: int) -> None:
    unknowns = horizon * (2 if economy.extra_dates or economy.government.is_given else 1)
    what = f"A transition of {horizon:,} dates"
    require_memory(120.0 * unknowns**2, what, "lower T, or use longer periods")


def find_horizon(
    make_solver: Callable[[Scenario, Grounds], PathSolver],
    market: SolvedMarket,
    scenario: Scenario,
    reported: int | None,
    doubles: bool,
) -> tuple[PathSolver, float]:
    """The solver of a path that is long enough, and the share of its gaps that is cut off.

    The path has come to rest by its last date, or twice the dates no longer move the reported
    ones. If it ``doubles``, it is solved for twice its dates, and rests near the equilibrium only.
    """
    members, shorter = list(map(_coarsen, market.members)), None
    while True:
        horizon = scenario.horizon
        grounds = _find_grounds(market, members, horizon * (2 if doubles else 1))
        solver, members = make_solver(scenario, grounds), list(grounds.members)
        gaps = market.economy.measure_gaps(solver.solve(members), market.equilibrium)
        size = max(np.abs(gaps).max(), 100.0 * solver.tolerance / _MOST_CUT)
        resting = gaps[:, [max(-2 - horizon // 10, -horizon)]] if doubles else 0.0
        cut = np.abs(gaps[:, -2:] - resting).max() / size
        if doubles and horizon < _LEAST_LONGER:  # Too few dates show no drift.
            cut = np.inf
        if reported and shorter is not None and horizon >= 2 * _LEAST_LONGER:
            cut = min(cut, np.abs(gaps[:, :reported] - shorter[:, :reported]).max() / size)
        if cut <= _MOST_CUT:
            return solver, float(cut)
        if 2 * horizon > _MOST_DATES:
            raise ConvergenceError(
                f"After {horizon:,} dates the economy is still {cut:.1%} of its largest gap from "
                "the final equilibrium. Ask for the first T dates only, or use longer periods."
            )
        scenario, shorter = scenario.lengthen(max(2 * horizon, _LEAST_LONGER)), gaps


def _coarsen(member: SolvedType) -> SolvedType:
    """Another solver's grids differ by more than their spacing, so its own is kept."""
    is_ours = member.refinement.source.is_compiled
    return replace(member, count=ROUGH_COUNT) if is_ours and member.count > ROUGH_COUNT else member


def _find_grounds(market: SolvedMarket, members: Sequence[SolvedType], dates: int) -> Grounds:
    """An oscillation that barely dies away can grow on a coarse grid, so finer ones are tried."""
    require_room(market.economy, dates)

    def double(member: SolvedType, own: SolvedType) -> SolvedType:
        if member.count < own.count:
            return replace(member, count=min(2 * member.count, own.count))
        may = member.count < _MOST_FINER * own.count and member.refinement.can_refine(member.count)
        return replace(member, count=2 * member.count) if may else member

    while True:
        grounds = Grounds.of(market, members, dates)
        if dates < _LEAST_LONGER or (growth := _measure_growth(grounds, dates)) < _EXPLOSIVE:
            return grounds
        members = list(map(double, members, market.members))
        if all(x is y for x, y in zip(members, grounds.members)):
            break
    raise NoEquilibriumError(
        f"No path leads to the equilibrium at R = {market.equilibrium.R:.4g}, which is unstable: "
        f"over {dates:,} dates a disturbance grows {growth:.3g} times. Lower BondsToY, or choose "
        "another equilibrium with solve(bracket=...)."
    )


def _measure_growth(grounds: Grounds, dates: int) -> float:
    """The late effect of an early gap in the market, over its early one."""
    gaps = np.zeros(len(grounds.factors[0]))
    gaps[1] = 1.0
    effects = np.abs(grounds.invert(gaps)).reshape(-1, dates).max(axis=0)
    return float(effects[-dates // 4 :].max() / effects[: dates // 2].max())


@with_one_blas_thread()
def calc_transition(
    solved: SolvedMarket,
    ending: SolvedMarket,
    scenario: Scenario,
    reported: int | None,
    linear: bool,
    progress: bool,
) -> Transition:
    """The path from one equilibrium to that which holds after the lasting changes.

    It has so many ``reported`` dates, or all that it takes to settle.
    """
    before = (
        scenario.initial if isinstance(scenario.initial, AnyEquilibrium) else solved.equilibrium
    )
    market = solved if linear else ending

    def make_solver(scenario: Scenario, grounds: Grounds) -> PathSolver:
        if linear:
            return LinearSolver(solved, scenario, grounds)
        return NonlinearSolver(solved, ending, scenario, grounds)

    with show_progress("Finding the path", progress), np.errstate(all="ignore"):
        if not math.isclose(before.steady_state.wage, ending.wage, rel_tol=1e-9):
            require_amounts_scale(ending)
        doubles = linear and bool(scenario.lasting)
        solver, cut = find_horizon(make_solver, market, scenario, reported, doubles)
        series, errors, lived_paths = _refine(solver, market)
    for name in errors:
        errors[name] += cut * float((series[name] - getattr(market.equilibrium, name)).abs().max())
    if before is not ending.equilibrium:  # Each end has the error of its own grid.
        name = market.economy.watched
        errors[name] += sum(getattr(x, f"{name}_error") for x in (before, ending.equilibrium))
    series = series.iloc[:reported]
    return Transition(
        series,
        float(series.filter(like="residual").abs().max(axis=None)),
        solver.iterations,
        before,
        ending.equilibrium,
        errors.get("K"),
        errors["C"],
        errors.get("R"),
        CohortGains(lived_paths, len(series), progress),
    )


def _refine(
    solver: PathSolver, market: SolvedMarket
) -> tuple[pd.DataFrame, dict[str, float], LivedPaths]:
    """The series on grids that are fine enough, the errors of its deviations, and its lives."""
    firsts = [
        limit_points(x, FIRST_COUNT) if x.refinement.source.is_compiled else x
        for x in market.members
    ]
    members = [max(pair, key=attrgetter("count")) for pair in zip(firsts, solver.grounds.members)]
    judged = ["C", market.economy.watched]
    resting = np.array([getattr(market.equilibrium, name) for name in judged])

    def deviate(grids: Sequence[SolvedType]) -> Array:
        series = solver.solve(grids)
        return np.array([series[name] for name in judged]) - resting[:, None]

    # With no firm, consumption may not move at all.
    share = _LEAST_SHARE * np.abs(deviate(members)[1]).max() / resting[1]
    least = max(_LEAST_DEVIATION, share) * resting
    yardstick = Yardstick(least, least)
    work = _USUAL_STEPS * max(
        count_path_work(member, solver.scenario.horizon) for member in members
    )
    estimate = refine_response(members, deviate, yardstick, work)
    response = Response.of(estimate, yardstick)
    response.check("The transition's deviation", yardstick, members)
    series, lived_paths = solver.finish(estimate.members)
    return (
        pd.DataFrame(series).rename_axis("date"),
        dict(zip(judged, response.error.tolist())),
        lived_paths,
    )
