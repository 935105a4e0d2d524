"""Clear a market at every date, by quasi-Newton steps on the households' Jacobians."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.linalg import lu_factor, lu_solve

from hark_pin._types import Array
from hark_pin.distribution.convergence import SolvedType
from hark_pin.dynamics.dating import make_dated
from hark_pin.dynamics.jacobian import calc_jacobians
from hark_pin.dynamics.path import Totals, check_budget, follow_path, measure_drift
from hark_pin.dynamics.steps import Shifts, Shock, Timeline, pad_path
from hark_pin.economy.interface import AnyEquilibrium, Ends, HouseholdPaths, Prices
from hark_pin.economy.transition.responses import SolvedMarket
from hark_pin.economy.transition.start import Start
from hark_pin.economy.transition.welfare import LivedPath
from hark_pin.errors import ConvergenceError, UnsupportedModelError
from hark_pin.households.course import Course
from hark_pin.households.dates import TOTALS
from hark_pin.numerics.iteration import Broyden

_MOST_STEPS, _PATIENCE, _STEP = 150, 30, 1e-5
_AMOUNTS = ("K", "L", "Y", "C", "B", "G", "pensions", "revenue")  # reported per head
Factors = tuple[Array, Array]


@dataclass(frozen=True, eq=False)
class Scenario:
    """What is learned at date 0: paths of additions to parameters, and lasting additions."""

    paths: dict[Shock, Array]
    lasting: Shifts
    initial: AnyEquilibrium | float | None
    horizon: int
    moved: Array | None = None  # between Markov states, at date 0

    def lengthen(self, horizon: int) -> Scenario:
        paths = {shock: pad_path(path, horizon) for shock, path in self.paths.items()}
        return replace(self, paths=paths, horizon=horizon)


class MarketPath:
    """The market along a path that ends in an equilibrium, whose wage is the households' unit.

    On other grids than the equilibrium's, households hold slightly other assets. The difference is
    held beside them and its return consumed, so that the path still ends in that equilibrium.
    """

    def __init__(self, ending: SolvedMarket, scenario: Scenario) -> None:
        self.ending, self.horizon = ending, scenario.horizon
        self.dates = scenario.horizon + ending.economy.extra_dates
        paths = {shock: pad_path(path, self.dates) for shock, path in scenario.paths.items()}
        self.economy, theirs = ending.economy.change(paths), ending.economy.get_parameters()
        own = {shock: path for shock, path in paths.items() if shock not in theirs}
        shifters = ending.make_shifters()
        self.steady = [ending.pay(x.shift({})) for x in shifters]
        self.dated = [make_dated(x.shift, own, scenario.moved, self.dates) for x in shifters]

    def begin(self, members: Sequence[SolvedType], start: Start) -> None:
        """Take the grids that the households are followed on, and where they start."""
        ending, self.members, self.start = self.ending, members, start
        resting = _make_resting_ends(ending, self.horizon)
        assets, debt = (ending.wage * x / resting.trend for x in (start.assets, start.debt))
        self.ends = resting._replace(
            first_assets=assets, first_debt=debt, first_return=start.gross_return
        )
        self.economy.require_start(self.ends)
        self.timelines = list(map(Timeline, members, self.steady))
        self.drift = {name: np.zeros(self.dates) for name in TOTALS}
        for member, timeline in zip(members, self.timelines):
            if not timeline.problem.is_compiled:
                timeline.require_solver()
                _add_to(self.drift, -member.weight, measure_drift(timeline, self.dates, self.dates))
        self.spare = {x: _add_up(ending.members, x) - _add_up(members, x) for x in "ACY"}
        self.heads = sum(
            origin.share * member.weight * timeline.count_heads(dated, self.horizon, first)
            for origin, snapshots in zip(start.origins, start.snapshots)
            for member, timeline, dated, first in zip(
                members, self.timelines, self.dated, snapshots
            )
        )

    def evaluate(self, unknowns: Array) -> tuple[pd.DataFrame, Array]:
        """The series, and the residuals."""
        prices = self.economy.calc_household_inputs(unknowns, self.ends)
        totals = self._totals = self._follow(prices)
        saving, consumption, earnings = (self.ending.wage * totals[x] for x in "ACY")
        pensions = (prices.pension is not None) * self.ending.wage * totals["retired"]
        withheld = self.ending.wage * totals["withheld"]
        labour = (earnings - pensions + withheld) / prices.wage
        households = HouseholdPaths(saving / self.ends.trend, consumption, labour, pensions)
        series = self.economy.make_accounts(unknowns, households, self.ends).rename_axis("date")
        amounts = [name for name in series if name in _AMOUNTS]
        series[amounts] = series[amounts].to_numpy() / np.reshape(self.heads, (-1, 1))
        return series, self.economy.calc_residuals(unknowns, households, self.ends)

    def solve(
        self, guess: Array, factors: Factors, tolerance: float
    ) -> tuple[pd.DataFrame, Array, int]:
        """The series, the unknowns along it, and the steps taken."""
        search, obstacle = Broyden(partial(lu_solve, factors, check_finite=False)), ""
        least: list[float] = []
        for iteration in range(1, _MOST_STEPS + 1):
            try:
                with np.errstate(all="ignore"):
                    series, gaps = self.evaluate(guess)
            except UnsupportedModelError as error:  # An agent's own solver may refuse wild prices.
                if iteration == 1:
                    raise
                gaps, obstacle = np.full(guess.shape, np.nan), f" The last obstacle was: {error}"
            if np.abs(gaps).max() < tolerance:
                check_budget(self._totals)
                return series, guess, iteration
            if iteration == 1 and not np.isfinite(gaps).all():
                break
            guess = search.propose(guess, gaps)
            least.append(search.least)
            if iteration > _PATIENCE and least[-1] > 0.9 * least[-1 - _PATIENCE]:
                break
        cause = ""
        if self.economy.government.is_given:
            cause = " There may be no path: a rise in interest can need a tax on wages of 100%."
        raise ConvergenceError(
            f"The market is still {search.least:.3g} from clearing along the path, after "
            f"{iteration} steps.{cause} Try a smaller or more gradual shock.{obstacle}"
        )

    def make_lived_path(self, unknowns: Array) -> LivedPath:
        ending, prices = self.ending, self.economy.calc_household_inputs(unknowns, self.ends)
        dated = self._list_households(prices)
        return LivedPath(ending.members, ending.wage, self.steady, dated, self.start.origins)

    def _list_households(self, prices: Prices) -> list[Course]:
        """By type."""
        pairs = zip(prices, self.ending.prices)
        whole = Prices(*(x if x is None else np.append(x, resting) for x, resting in pairs))
        return [self.ending.pay(course, whole) for course in self.dated]

    def _follow(self, prices: Prices) -> Totals:
        total = {name: x.copy() for name, x in self.drift.items()}
        withheld = total["withheld"] = np.zeros(self.dates)
        households = self._list_households(prices)
        for origin, snapshots in zip(self.start.origins, self.start.snapshots):
            types = zip(self.members, self.timelines, households, snapshots)
            for member, timeline, dated, start in types:
                path = follow_path(timeline, dated, start, self.dates)
                _add_to(total, share := origin.share * member.weight, path)
                if any(x.own_tax for x in dated.nodes):
                    pay = path["Y"] - (prices.pension is not None) * path["retired"]
                    withhold = timeline.demography.calc_withheld
                    withheld += share * np.array(list(map(withhold, dated, pay)))
        # What the start has to spare gives way, over the path, to what the ending has.
        fading = np.linspace(1.0, 0.0, self.dates + 1) ** 8
        assets = self.spare["A"] + (self.start.spare_assets - self.spare["A"]) * fading
        gross = self.ending.terms.net_return / self.ends.trend
        earnings = self.spare["Y"] * prices.wage / self.ending.wage
        unspent = self.spare["C"] + (1.0 - gross) * self.spare["A"] - self.spare["Y"]
        total["A"] += assets[1:]
        total["Y"] += earnings
        total["C"] += (
            unspent + earnings + prices.net_return / self.ends.trend * assets[:-1] - assets[1:]
        )
        return total


def factor_jacobian(market: SolvedMarket, members: Sequence[SolvedType], horizon: int) -> Factors:
    """The derivative of the residuals in the unknowns, at an equilibrium."""
    economy, ends = market.economy, _make_resting_ends(market, horizon)
    dates = horizon + economy.extra_dates
    # A pension of zero does not follow the unknowns.
    moving = [name for name, price in market.prices._asdict().items() if price]
    of_saving, of_labour = _differentiate_households(market, members, moving, dates)

    def calc_residuals(unknowns: Array) -> Array:
        prices = economy.calc_household_inputs(unknowns, ends)
        changes = [getattr(prices, name) - getattr(market.prices, name) for name in moving]
        saved, worked = (sum(x @ y.T for x, y in zip(changes, z)) for z in (of_saving, of_labour))
        pensions = 0.0 if prices.pension is None else prices.pension * ends.retirees
        amounts = ends.first_assets + saved, ends.last.C, ends.labour + worked, pensions
        return economy.calc_residuals(
            unknowns, HouseholdPaths(*np.broadcast_arrays(*amounts)), ends
        )

    resting = economy.make_unknowns(ends)
    steps = _STEP * np.eye(resting.size)
    differences = calc_residuals(resting + steps) - calc_residuals(resting - steps)
    return lu_factor(differences.T / (2.0 * _STEP))


def _differentiate_households(
    market: SolvedMarket, members: Sequence[SolvedType], prices: Sequence[str], dates: int
) -> Array:
    """The Jacobians of saving in goods and of labour, each as ``[price, t, s]``."""
    jacobians = of_saving, of_labour = np.zeros((2, len(prices), dates, dates))
    slopes = [Prices(0.0, 0.0, 0.0)._replace(**{name: 1.0}) for name in prices]
    for member, shifter in zip(members, market.make_shifters()):
        shocks = [market.perturb_prices(shifter, *pair) for pair in zip(slopes, prices)]
        further = [] if "Y" in member.population.behaviour.exogenous else ["Y"]
        found = member.weight * calc_jacobians(member, shocks, dates, further)
        of_saving += market.wage * found[:, 1] / market.types[0].trend
        if further:  # Earnings rise with the wage and the pension even if labour does not.
            retirees = member.weight * market.types[member.position].retirees
            labour = _add_up([member], "Y") - (market.terms.pension or 0.0) * retirees
            direct = np.array([0.0, labour, retirees][: len(prices)]) / market.wage
            of_labour += found[:, 2] - np.multiply.outer(direct, np.eye(dates))
    return jacobians


def _make_resting_ends(market: SolvedMarket, horizon: int) -> Ends:
    """For a path that starts in the equilibrium that it ends in."""
    last, trend, pension = market.equilibrium, market.types[0].trend, market.terms.pension
    retirees = (pension is not None) * sum(x.weight * x.retirees for x in market.types)
    labour = 0.0
    for member in market.members:
        kind = market.types[member.position]
        earned = float(member.population.add_up("Y").sum()) - (pension or 0.0) * kind.retirees
        labour += kind.weight * (earned + kind.lives.calc_withheld(kind.household, earned))
    saving = market.wage * _add_up(market.members, "A") / trend
    return Ends(horizon, saving, last.B, last.R, last, trend, labour, retirees)


def _add_up(members: Sequence[SolvedType], name: str) -> float:
    return float(sum(x.weight * x.population.add_up(name).sum() for x in members))


def _add_to(total: Totals, weight: float, part: Totals) -> None:
    for name in TOTALS:
        total[name] += weight * part[name]
