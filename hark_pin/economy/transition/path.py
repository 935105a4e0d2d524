"""Perfect-foresight paths of a market, linear or not, on grids that are fine enough."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.linalg import lu_solve

from hark_pin._progress import show_progress
from hark_pin._types import Array
from hark_pin.distribution.convergence import SolvedType
from hark_pin.dynamics.path import count_path_work
from hark_pin.dynamics.refinement import Response, Yardstick, refine_response
from hark_pin.dynamics.shocks import pad_path
from hark_pin.economy.sectors.labour import warn_about_reform
from hark_pin.economy.transition.clearing import MarketPath, Scenario, factor_jacobian
from hark_pin.economy.transition.responses import SolvedMarket
from hark_pin.economy.transition.start import make_start
from hark_pin.economy.transition.welfare import CohortGains, Course
from hark_pin.errors import _warn
from hark_pin.results.equilibrium import Equilibrium
from hark_pin.results.transition import Transition

_TOLERANCE, _USUAL_STEPS = 1e-9, 8
_LOOSE_TOLERANCE = 1e-7  # for solvers that stop at a tolerance of their own
_ROUGHLY = 1e-6  # of the largest deviation, for a path that only measures another's error
_LEAST_DEVIATION = 1e-5  # A smaller share of its level is hard to tell from that tolerance.
# As shares of the largest deviation in the series that an economy watches.
_MOST_UNSETTLED, _LEAST_SHARE = 0.01, 0.1
Courses = list[tuple[float, Course]]  # what the households live through is a sum of multiples


def calc_transition(
    solved: SolvedMarket, ending: SolvedMarket, scenario: Scenario, linear: bool, progress: bool
) -> Transition:
    """The path from one equilibrium to that which holds after the lasting changes."""
    horizon, (watched, name) = scenario.horizon, solved.economy.watched
    if isinstance(scenario.initial, Equilibrium):
        warn_about_reform(scenario.initial.steady_state._members, ending.members)
    with show_progress("Finding the path", progress):
        solver = _Linear(solved, scenario) if linear else _Nonlinear(solved, ending, scenario)
        series, errors, courses = _refine(solver, solved if linear else ending, horizon)
    gaps = (series[watched] / getattr(ending.equilibrium, watched) - 1.0).to_numpy()
    # A linear response to a lasting change settles near the new equilibrium, not at it.
    unsettled = abs(gaps[-1] - (gaps[-2 - horizon // 10] if linear and scenario.lasting else 0.0))
    gaps = np.abs(gaps)
    if unsettled > max(_MOST_UNSETTLED * gaps.max(), 1e-5):
        _warn(
            f"The horizon is too short: at date {horizon - 1}, {name} is still {unsettled:.3%} "
            f"from where it settles, {unsettled / gaps.max():.1%} of its largest gap. Raise T."
        )
    residual = float(series.filter(like="residual").abs().max(axis=None))
    ends = solved.equilibrium, ending.equilibrium
    gains = CohortGains(courses, horizon, progress)
    return Transition(
        series,
        residual,
        solver.iterations,
        *ends,
        errors.get("K"),
        errors["C"],
        errors.get("R"),
        gains,
    )


def _refine(
    solver: _Linear | _Nonlinear, market: SolvedMarket, horizon: int
) -> tuple[pd.DataFrame, dict[str, float], Courses]:
    """The series on grids that are fine enough, the errors of its deviations, and its lives."""
    members, judged = market.members, ["C", market.economy.watched[0]]
    resting = np.array([getattr(market.equilibrium, name) for name in judged])

    def deviate(grids: Sequence[SolvedType]) -> Array:
        return (solver.solve(grids)[judged] - resting).to_numpy().T

    # With no firm, consumption may not move at all.
    share = _LEAST_SHARE * np.abs(deviate(members)[1]).max() / resting[1]
    least = max(_LEAST_DEVIATION, share) * resting
    yardstick = Yardstick(least, least)
    work = _USUAL_STEPS * max(count_path_work(member, horizon) for member in members)
    estimate = refine_response(members, deviate, yardstick, work)
    response = Response.of(estimate, yardstick)
    response.check("The transition's deviation", yardstick, members)
    series, courses = solver.finish(estimate.members)
    return series, dict(zip(judged, response.error.tolist())), courses


class _Nonlinear:
    """Solves on the equilibrium's grids, and from that path on any others, at first roughly."""

    def __init__(self, solved: SolvedMarket, ending: SolvedMarket, scenario: Scenario) -> None:
        self.solved, self.ending, self.initial = solved, ending, scenario.initial
        self.path, members = MarketPath(ending, scenario), ending.members
        is_exact = all(member.refinement.source.is_compiled for member in members)
        self.tolerance = _TOLERANCE if is_exact else _LOOSE_TOLERANCE
        self.path.begin(members, make_start(solved, ending, members, self.initial))
        self.factors = factor_jacobian(ending, members, scenario.horizon)
        resting = ending.economy.make_unknowns(self.path.ends)
        self._first, self.guess, self.iterations = self.path.solve(
            resting, self.factors, self.tolerance
        )
        self.rough_tolerance = max(_ROUGHLY * np.abs(self.guess - resting).max(), self.tolerance)

    def solve(self, members: Sequence[SolvedType]) -> pd.DataFrame:
        return self._solve(members, self.rough_tolerance)[0]

    def finish(self, members: Sequence[SolvedType]) -> tuple[pd.DataFrame, Courses]:
        series, unknowns = self._solve(members, self.tolerance)
        return series, [(1.0, self.path.make_course(unknowns))]

    def _solve(self, members: Sequence[SolvedType], tolerance: float) -> tuple[pd.DataFrame, Array]:
        if members is self.ending.members:
            return self._first, self.guess
        self.path.begin(members, make_start(self.solved, self.ending, members, self.initial))
        return self.path.solve(self.guess, self.factors, tolerance)[:2]


class _Linear:
    """One Newton step after a tiny multiple of the news, scaled back up."""

    iterations = 1

    def __init__(self, solved: SolvedMarket, scenario: Scenario) -> None:
        self.solved, self.scenario = solved, scenario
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

    def finish(self, members: Sequence[SolvedType]) -> tuple[pd.DataFrame, Courses]:
        series, resting, moved = self._get(members)
        courses = self.moving.make_course(moved), self.still.make_course(resting)
        return series, list(zip((1.0 / self.size, -1.0 / self.size), courses))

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
        (base, gaps), factors = (
            still.evaluate(unknowns),
            factor_jacobian(solved, members, still.horizon),
        )
        step = lu_solve(factors, moving.evaluate(unknowns)[1] - gaps)
        series = base + (moving.evaluate(unknowns - step)[0] - base) / self.size
        return series.iloc[: self.scenario.horizon], unknowns, unknowns - step
