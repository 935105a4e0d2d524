"""Perfect-foresight paths of a market, over enough dates and on grids that are fine enough."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol, TypeVar

import numpy as np
import pandas as pd
from scipy.linalg import lu_solve

from hark_pin._checks import require_memory
from hark_pin._progress import show_progress
from hark_pin._types import Array
from hark_pin.distribution.convergence import SolvedType
from hark_pin.dynamics.path import count_path_work
from hark_pin.dynamics.refinement import Response, Yardstick, refine_response
from hark_pin.dynamics.steps import pad_path
from hark_pin.economy.interface import AnyEquilibrium, Economy
from hark_pin.economy.transition.clearing import Factors, MarketPath, Scenario, factor_jacobian
from hark_pin.economy.transition.responses import SolvedMarket, require_amounts_scale
from hark_pin.economy.transition.start import make_start
from hark_pin.economy.transition.welfare import CohortGains, LivedPath
from hark_pin.errors import ConvergenceError, NoEquilibriumError
from hark_pin.results.dynamics import Transition

_MOST_CUT = 1e-3  # as a share of the largest gap from the final equilibrium
_LEAST_LONGER, _MOST_DATES = 64, 9600
_EXPLOSIVE, _MOST_DOUBLINGS = 5.0, 4
_TOLERANCE, _USUAL_STEPS = 1e-9, 8
_LOOSE_TOLERANCE = 1e-7  # for solvers that stop at a tolerance of their own
_ROUGHLY = 1e-6  # of the largest deviation, for a path that only measures another's error
_LEAST_DEVIATION = 1e-5  # A smaller share of its level is hard to tell from that tolerance.
_LEAST_SHARE = 0.1  # of the largest deviation in the series that an economy watches
LivedPaths = list[tuple[float, LivedPath]]  # what the households live through is a sum of multiples


class PathSolver(Protocol):
    tolerance: float

    def solve(self, members: Sequence[SolvedType]) -> pd.DataFrame: ...


AnySolver = TypeVar("AnySolver", bound=PathSolver)


class Grounds(NamedTuple):
    """The grids that a path is first solved on, and the market's Jacobian on those."""

    members: Sequence[SolvedType]
    factors: Factors


def require_room(economy: Economy, horizon: int) -> None:
    unknowns = horizon * (2 if economy.extra_dates or economy.government.is_given else 1)
    what = f"A transition of {horizon:,} dates"
    require_memory(120.0 * unknowns**2, what, "lower T, or use longer periods")


def find_horizon(
    make_solver: Callable[[Scenario, Grounds], AnySolver],
    market: SolvedMarket,
    scenario: Scenario,
    reported: int | None,
    doubles: bool,
) -> tuple[AnySolver, float]:
    """The solver of a path that is long enough, and the share of its gaps that is cut off.

    The path has come to rest by its last date, or twice the dates no longer move the reported
    ones. If it ``doubles``, it is solved for twice its dates, and rests near the equilibrium only.
    """
    members, shorter = market.members, None
    while True:
        horizon = scenario.horizon
        grounds = _find_grounds(market, members, horizon * (2 if doubles else 1))
        solver, members = make_solver(scenario, grounds), grounds.members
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


def _find_grounds(market: SolvedMarket, members: Sequence[SolvedType], dates: int) -> Grounds:
    """An oscillation that barely dies away can grow on a coarse grid, so finer ones are tried."""
    require_room(market.economy, dates)
    for _ in range(_MOST_DOUBLINGS + 1):
        factors = factor_jacobian(market, members, dates)
        if dates < _LEAST_LONGER or (growth := _measure_growth(factors, dates)) < _EXPLOSIVE:
            return Grounds(members, factors)
        if not any(may_double := [x.refinement.can_refine(x.count) for x in members]):
            break
        members = [
            replace(x, count=2 * x.count) if may else x for x, may in zip(members, may_double)
        ]
    raise NoEquilibriumError(
        f"No path leads to the equilibrium at R = {market.equilibrium.R:.4g}, which is unstable: "
        f"over {dates:,} dates a disturbance grows {growth:.3g} times. Lower BondsToY, or choose "
        "another equilibrium with solve(bracket=...)."
    )


def _measure_growth(factors: Factors, dates: int) -> float:
    """The late effect of an early gap in the market, over its early one."""
    gaps = np.zeros(len(factors[0]))
    gaps[1] = 1.0
    effects = np.abs(lu_solve(factors, gaps)).reshape(-1, dates).max(axis=0)
    return float(effects[-dates // 4 :].max() / effects[: dates // 2].max())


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

    def make_solver(scenario: Scenario, grounds: Grounds) -> _Linear | _Nonlinear:
        if linear:
            return _Linear(solved, scenario, grounds)
        return _Nonlinear(solved, ending, scenario, grounds)

    with show_progress("Finding the path", progress):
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
    solver: _Linear | _Nonlinear, market: SolvedMarket
) -> tuple[pd.DataFrame, dict[str, float], LivedPaths]:
    """The series on grids that are fine enough, the errors of its deviations, and its lives."""
    members, judged = solver.grounds.members, ["C", market.economy.watched]
    resting = np.array([getattr(market.equilibrium, name) for name in judged])

    def deviate(grids: Sequence[SolvedType]) -> Array:
        return (solver.solve(grids)[judged] - resting).to_numpy().T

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
    return series, dict(zip(judged, response.error.tolist())), lived_paths


def _choose_tolerance(market: SolvedMarket) -> float:
    is_exact = all(member.refinement.source.is_compiled for member in market.members)
    return _TOLERANCE if is_exact else _LOOSE_TOLERANCE


class _Nonlinear:
    """Solves on the first grids, and from that path on any others, at first roughly."""

    def __init__(
        self, solved: SolvedMarket, ending: SolvedMarket, scenario: Scenario, grounds: Grounds
    ) -> None:
        self.solved, self.ending, self.scenario, self.grounds = solved, ending, scenario, grounds
        self.path, self.tolerance = MarketPath(ending, scenario), _choose_tolerance(ending)
        self.path.begin(
            grounds.members, make_start(solved, ending, grounds.members, scenario.initial)
        )
        resting = ending.economy.make_unknowns(self.path.ends)
        self._first, self.guess, self.iterations = self.path.solve(
            resting, grounds.factors, self.tolerance
        )
        self.rough_tolerance = max(_ROUGHLY * np.abs(self.guess - resting).max(), self.tolerance)

    def solve(self, members: Sequence[SolvedType]) -> pd.DataFrame:
        return self._solve(members, self.rough_tolerance)[0]

    def finish(self, members: Sequence[SolvedType]) -> tuple[pd.DataFrame, LivedPaths]:
        series, unknowns = self._solve(members, self.tolerance)
        return series, [(1.0, self.path.make_lived_path(unknowns))]

    def _solve(self, members: Sequence[SolvedType], tolerance: float) -> tuple[pd.DataFrame, Array]:
        if members is self.grounds.members:
            return self._first, self.guess
        self.path.begin(
            members, make_start(self.solved, self.ending, members, self.scenario.initial)
        )
        return self.path.solve(self.guess, self.grounds.factors, tolerance)[:2]


class _Linear:
    """One Newton step after a tiny multiple of the news, scaled back up."""

    iterations = 1

    def __init__(self, solved: SolvedMarket, scenario: Scenario, grounds: Grounds) -> None:
        self.solved, self.scenario, self.grounds = solved, scenario, grounds
        self.tolerance = _choose_tolerance(solved)
        # A lasting change is one that ends well after the last date reported.
        dates = scenario.horizon * (2 if scenario.lasting else 1)
        paths = {shock: pad_path(path, dates) for shock, path in scenario.paths.items()}
        for shock, change in scenario.lasting.items():
            paths[shock] = paths.get(shock, 0.0) + np.multiply.outer(np.ones(dates), change)
        has_start = scenario.initial is not None or scenario.moved is not None
        largest = max([1e-2 if has_start else 1e-12, *(np.abs(x).max() for x in paths.values())])
        size = self.size = max(x.step for x in solved.make_shifters()) / largest
        moved = scenario.moved
        shares = None if moved is None else size * moved + (1.0 - size) * np.eye(len(moved))
        tiny = Scenario({shock: size * x for shock, x in paths.items()}, {}, None, dates, shares)
        self.still = MarketPath(solved, Scenario({}, {}, None, dates))
        self.moving = MarketPath(solved, tiny)
        self._found: dict[tuple[object, ...], tuple[pd.DataFrame, Array, Array]] = {}

    def solve(self, members: Sequence[SolvedType]) -> pd.DataFrame:
        return self._get(members)[0]

    def finish(self, members: Sequence[SolvedType]) -> tuple[pd.DataFrame, LivedPaths]:
        series, resting, moved = self._get(members)
        lived_paths = self.moving.make_lived_path(moved), self.still.make_lived_path(resting)
        return series, list(zip((1.0 / self.size, -1.0 / self.size), lived_paths))

    def _get(self, members: Sequence[SolvedType]) -> tuple[pd.DataFrame, Array, Array]:
        key = tuple((id(member.refinement), member.count) for member in members)
        if key not in self._found:
            self._found[key] = self._linearise(members)
        return self._found[key]

    def _linearise(self, members: Sequence[SolvedType]) -> tuple[pd.DataFrame, Array, Array]:
        """The series; and the unknowns without the tiny news, and with it."""
        solved, still, moving = self.solved, self.still, self.moving
        start = resting = make_start(solved, solved, members, None)
        if (initial := self.scenario.initial) is not None:
            start = resting.blend(make_start(solved, solved, members, initial), self.size)
        still.begin(members, resting)
        moving.begin(members, start)
        unknowns = solved.economy.make_unknowns(still.ends)
        (base, gaps), factors = still.evaluate(unknowns), self.grounds.factors
        if members is not self.grounds.members:
            factors = factor_jacobian(solved, members, still.horizon)
        step = lu_solve(factors, moving.evaluate(unknowns)[1] - gaps)
        series = base + (moving.evaluate(unknowns - step)[0] - base) / self.size
        return series.iloc[: self.scenario.horizon], unknowns, unknowns - step
