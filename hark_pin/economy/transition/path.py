"""Perfect-foresight paths of a market, by quasi-Newton steps on the households' Jacobians."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import lu_factor, lu_solve

from hark_pin._progress import show_progress
from hark_pin._types import Array
from hark_pin.distribution.convergence import Member, add_up
from hark_pin.dynamics.jacobian import calc_jacobians
from hark_pin.dynamics.path import (
    check_budget,
    count_path_work,
    follow_path,
    make_dated,
)
from hark_pin.dynamics.refinement import Response, Yardstick, refine_response
from hark_pin.dynamics.shocks import Shifts, Shock, pad_path
from hark_pin.dynamics.steps import Timeline
from hark_pin.economy.clearing.household_type import HouseholdType
from hark_pin.economy.clearing.price_search import Demand, SearchOptions, clear
from hark_pin.economy.clearing.supply import AssetSupply
from hark_pin.economy.sectors.capital import make_equilibrium
from hark_pin.economy.sectors.firm import Firm
from hark_pin.economy.sectors.labour import warn_about_reform
from hark_pin.economy.transition.responses import SolvedMarket
from hark_pin.economy.transition.start import Start, make_start
from hark_pin.errors import ConvergenceError, InvalidInputError, _warn
from hark_pin.households.model import Household
from hark_pin.numerics.acceleration import Anderson
from hark_pin.results.equilibrium import Equilibrium
from hark_pin.results.transition import Transition

_TOLERANCE, _MOST_STEPS, _USUAL_STEPS = 1e-9, 150, 8
_ROUGHLY = 1e-6  # of the largest deviation, for a path that only measures another's error
_STEP = 1e-6
_LEAST_DEVIATION = 1e-5  # A smaller share of its level is hard to tell from that tolerance.
_MOST_UNSETTLED = 0.01  # of the largest deviation in capital


@dataclass(frozen=True, eq=False)
class News:
    """What is learned at date 0: paths of additions to parameters, and lasting additions."""

    paths: dict[Shock, Array]
    lasting: Shifts
    initial: Equilibrium | float | None
    horizon: int
    moved: Array | None = None  # between Markov states, at date 0


def calc_transition(
    solved: SolvedMarket, ending: SolvedMarket, news: News, linear: bool, progress: bool
) -> Transition:
    """The path from one equilibrium to that which holds after the lasting changes."""
    lasting, horizon = news.lasting, news.horizon
    if isinstance(news.initial, Equilibrium):
        warn_about_reform(news.initial.steady_state._members, ending.members)
    if linear:
        solver: _Linear | _Nonlinear = _Linear(solved, news)
    else:
        solver = _Nonlinear(solved, ending, news)
    with show_progress("Finding the path", progress):
        series, errors = _refine(solver, solved if linear else ending, horizon)
    gaps = (series["K"] / ending.equilibrium.K - 1.0).to_numpy()
    # A linear response to a lasting change settles near the new equilibrium, not at it.
    unsettled = abs(gaps[-1] - (gaps[-2 - horizon // 10] if linear and lasting else 0.0))
    gaps = np.abs(gaps)
    if unsettled > max(_MOST_UNSETTLED * gaps.max(), 1e-5):
        _warn(
            f"The horizon is too short: at date {horizon - 1}, capital is still {unsettled:.3%} "
            f"from where it settles, {unsettled / gaps.max():.1%} of its largest gap. Raise T."
        )
    residual = float(series["residual"].abs().max())
    ends = solved.equilibrium, ending.equilibrium
    return Transition(series, residual, solver.iterations, *ends, errors["A"], errors["C"])


def _refine(
    solver: _Linear | _Nonlinear, market: SolvedMarket, horizon: int
) -> tuple[pd.DataFrame, dict[str, float]]:
    """The series on grids that are fine enough, and the errors of its deviations."""
    members, resting = market.members, market.equilibrium
    least = _LEAST_DEVIATION * np.array([resting.C, resting.K])
    yardstick = Yardstick(least, least)

    def deviate(grids: Sequence[Member]) -> Array:
        return (solver.solve(grids)[["C", "K"]] - [resting.C, resting.K]).to_numpy().T

    work = _USUAL_STEPS * max(count_path_work(member, horizon) for member in members)
    estimate = refine_response(members, deviate, yardstick, work)
    response = Response.of(estimate, yardstick)
    response.check("The transition's deviation", yardstick, members)
    return solver.finish(estimate.members), response.get_errors()


class _Nonlinear:
    """Solves on the equilibrium's grids, and from that path on any others, at first roughly."""

    def __init__(self, solved: SolvedMarket, ending: SolvedMarket, news: News) -> None:
        self.solved, self.ending, self.news = solved, ending, news
        self.dated = _list_dated(ending, news)
        self.factors = _factor_jacobian(ending, ending.members, news.horizon)
        self.guess = np.full(news.horizon, np.log(ending.equilibrium.K))
        self.iterations, self._first = 0, pd.DataFrame()

    def solve(self, members: Sequence[Member]) -> pd.DataFrame:
        if self.iterations == 0:
            self._first, self.guess, self.iterations = self._solve(members, _TOLERANCE)
            return self._first
        size = np.abs(self.guess - np.log(self.ending.equilibrium.K)).max()
        return self._solve(members, max(_ROUGHLY * size, _TOLERANCE))[0]

    def finish(self, members: Sequence[Member]) -> pd.DataFrame:
        is_first = members is self.ending.members
        return self._first if is_first else self._solve(members, _TOLERANCE)[0]

    def _solve(
        self, members: Sequence[Member], tolerance: float
    ) -> tuple[pd.DataFrame, Array, int]:
        start = make_start(self.solved, self.ending, members, self.news.initial)
        path = _MarketPath(self.ending, members, self.news, self.dated, start)
        return path.solve(self.guess, self.factors, tolerance)


class _Linear:
    """One Newton step after a tiny multiple of the news, scaled back up."""

    iterations = 1

    def __init__(self, solved: SolvedMarket, news: News) -> None:
        self.solved, self.news = solved, news
        # A lasting change is one that ends well after the last date reported.
        dates = news.horizon * (2 if news.lasting else 1)
        paths = {shock: pad_path(path, dates) for shock, path in news.paths.items()}
        for shock, change in news.lasting.items():
            paths[shock] = paths.get(shock, 0.0) + np.multiply.outer(np.ones(dates), change)
        has_start = news.initial is not None or news.moved is not None
        largest = max([1e-2 if has_start else 1e-12, *(np.abs(x).max() for x in paths.values())])
        size = self.size = _STEP / largest
        moved = news.moved
        shares = None if moved is None else size * moved + (1.0 - size) * np.eye(len(moved))
        self.tiny = News({shock: size * x for shock, x in paths.items()}, {}, None, dates, shares)
        self.calm = News({}, {}, None, dates)
        self._series: dict[tuple[object, ...], pd.DataFrame] = {}

    def solve(self, members: Sequence[Member]) -> pd.DataFrame:
        key = tuple((id(member.ladder), member.count) for member in members)
        if key not in self._series:
            self._series[key] = self._linearise(members)
        return self._series[key]

    finish = solve

    def _linearise(self, members: Sequence[Member]) -> pd.DataFrame:
        solved, dates = self.solved, self.calm.horizon
        start = resting = make_start(solved, solved, members, None)
        if self.news.initial is not None:
            start = resting.blend(make_start(solved, solved, members, self.news.initial), self.size)
        still, moved = (
            _MarketPath(solved, members, news, _list_dated(solved, news), first)
            for news, first in ((self.calm, resting), (self.tiny, start))
        )
        capital = np.full(dates, np.log(solved.equilibrium.K))
        base, factors = still.evaluate(capital), _factor_jacobian(solved, members, dates)
        step = lu_solve(factors, (moved.evaluate(capital) - base)["residual"])
        return (base + (moved.evaluate(capital - step) - base) / self.size).iloc[
            : self.news.horizon
        ]


def _list_dated(market: SolvedMarket, news: News) -> list[list[Household]]:
    own = {shock: path for shock, path in news.paths.items() if shock != "TFP"}
    return [make_dated(x.shift, own, news.moved, news.horizon) for x in market.make_shifters()]


def _factor_jacobian(
    market: SolvedMarket, members: Sequence[Member], horizon: int
) -> tuple[Array, Array]:
    """The residual's derivative in log capital, at an equilibrium."""
    equilibrium, firm = market.equilibrium, market.firm
    by_type = [
        member.weight * calc_jacobians(member, shocks, horizon)[:, 1]
        for member, shocks in zip(members, market.list_perturbations(["R", "wRte"]))
    ]
    of_return, of_wage = equilibrium.wRte * np.sum(by_type, axis=0)
    return_slope = (firm.capital_share - 1.0) * (equilibrium.R - 1.0 + firm.depreciation)
    response = return_slope * of_return + firm.capital_share * equilibrium.wRte * of_wage
    derivative = -np.eye(horizon)
    derivative[:, :-1] += response[:, 1:] / (market.types[0].trend * equilibrium.K)
    return lu_factor(derivative)


class _MarketPath:
    """The market along a path that ends in an equilibrium, whose wage is the households' unit.

    On other grids than the equilibrium's, households hold slightly other assets. The difference is
    held beside them and its return consumed, so that the path still ends in that equilibrium.
    """

    def __init__(
        self,
        ending: SolvedMarket,
        members: Sequence[Member],
        news: News,
        dated: list[list[Household]],
        start: Start,
    ) -> None:
        horizon = self.horizon = news.horizon
        self.ending, self.members, self.dated, self.start = ending, members, dated, start
        self.timelines = [Timeline(member) for member in members]
        self.firm = replace(
            ending.firm, tfp=ending.firm.tfp + news.paths.get("TFP", np.zeros(horizon))
        )
        self.per_assets = ending.equilibrium.wRte / ending.types[0].trend
        self.first_capital = self.per_assets * start.assets
        if not self.first_capital > 0.0:
            raise InvalidInputError(
                f"Initial capital is {self.first_capital:.4g}; it must be positive."
            )
        self.spare_assets, self.spare_consumption = (
            add_up(ending.members, x) - add_up(members, x) for x in ("assets", "consumption")
        )
        # Earnings, in units of the wage, do not depend on prices.
        self.labour = self._follow(np.ones(horizon), np.ones(horizon))["L"].to_numpy()

    def evaluate(self, log_saving: Array) -> pd.DataFrame:
        """The series if ``exp(log_saving[t])`` is the capital of date ``t + 1``."""
        equilibrium, saving = self.ending.equilibrium, np.exp(log_saving)
        capital = np.append(self.first_capital, saving[:-1])
        returns, wages = (
            f(capital / self.labour) for f in (self.firm.calc_return, self.firm.calc_wage)
        )
        outputs = self._households = self._follow(returns / equilibrium.R, wages / equilibrium.wRte)
        columns = {
            "K": capital,
            "L": self.labour,
            "Y": self.firm.calc_output(capital, self.labour),
            "C": equilibrium.wRte * outputs["C"],
            "R": returns,
            "wRte": wages,
            "TFP": self.firm.tfp,
            "residual": self.per_assets * outputs["A"] / saving - 1.0,
        }
        return pd.DataFrame(columns).rename_axis("date")

    def solve(
        self, guess: Array, factors: tuple[Array, Array], tolerance: float
    ) -> tuple[pd.DataFrame, Array, int]:
        """The series, the log of saving along it, and the steps taken."""
        mixer, best, least = Anderson(memory=12), guess, np.inf
        for iteration in range(1, _MOST_STEPS + 1):
            with np.errstate(all="ignore"):
                series = self.evaluate(guess)
                gaps = np.log1p(series["residual"].to_numpy())
            if np.abs(gaps).max() < tolerance:
                check_budget(self._households)
                return series, guess, iteration
            if not (size := float(np.linalg.norm(gaps))) < 3.0 * least:
                guess, mixer = (guess + best) / 2.0, Anderson(memory=12)
                continue
            if size < least:
                best, least = guess, size
            step = mixer.propose(guess, -lu_solve(factors, gaps)) - guess
            guess = guess + step * min(1.0, 1.0 / np.abs(step).max())
        raise ConvergenceError(
            f"The capital market is still {least:.3g} from clearing along the path, after "
            f"{_MOST_STEPS} steps. Try a smaller shock, or a longer T."
        )

    def _follow(self, return_ratios: Array, wage_ratios: Array) -> pd.DataFrame:
        total: Any = 0.0
        parts = zip(self.members, self.timelines, self.dated, self.start.snapshots)
        for member, timeline, dated, snapshot in parts:
            priced = list(map(Household.reprice, dated, return_ratios, wage_ratios))
            total += member.weight * follow_path(timeline, priced, snapshot, self.horizon)
        # What the start has to spare gives way, over the path, to what the ending has.
        fading = np.linspace(1.0, 0.0, self.horizon + 1) ** 8
        spare = self.spare_assets + (self.start.spare_assets - self.spare_assets) * fading
        gross = self.ending.equilibrium.R / self.ending.types[0].trend
        unspent = self.spare_consumption + (1.0 - gross) * self.spare_assets
        total["A"] += spare[1:]
        total["C"] += unspent + gross * return_ratios * spare[:-1] - spare[1:]
        return total


def solve_after(
    solved: SolvedMarket, types: list[HouseholdType], firm: Firm, progress: bool
) -> SolvedMarket:
    """The equilibrium of changed households and a changed firm that lies nearest to another."""
    supply, start = AssetSupply(types), solved.equilibrium.R
    options = SearchOptions(_TOLERANCE, progress, guess=start, preferred=start)
    clearing = clear(supply, Demand.of_firm(firm, supply), options)
    equilibrium = make_equilibrium(supply, firm, clearing, progress)
    ending = SolvedMarket(firm, types, clearing.trial.populations, equilibrium, solved.annuities)
    ending.require_dynamics()
    return ending
