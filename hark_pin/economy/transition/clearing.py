"""Clear a market at every date, by quasi-Newton steps on the households' Jacobians."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np

from hark_pin._types import Array
from hark_pin.distribution.convergence import SolvedType
from hark_pin.dynamics.dating import make_dated
from hark_pin.dynamics.path import Totals, check_budget, follow_path, measure_drift
from hark_pin.dynamics.steps import Shifts, Shock, Timeline, pad_path
from hark_pin.economy.interface import AnyEquilibrium, HouseholdPaths, Prices
from hark_pin.economy.transition.linear import Grounds, LinearHouseholds
from hark_pin.economy.transition.responses import SolvedMarket, add_up_levels
from hark_pin.economy.transition.start import Start
from hark_pin.economy.transition.welfare import LivedPath
from hark_pin.errors import ConvergenceError, UnsupportedModelError
from hark_pin.households.course import Course
from hark_pin.households.dates import TOTALS
from hark_pin.numerics.iteration import Broyden

_MOST_STEPS, _PATIENCE = 150, 30
_AMOUNTS = ("K", "L", "Y", "C", "B", "G", "pensions", "revenue")  # reported per head
_MOST_LINEAR_STEPS, _ROUNDING = 40, 1e-14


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


class TrialPath(NamedTuple):
    """Of a guess. Linear households have no ``totals``."""

    unknowns: Array
    households: HouseholdPaths
    totals: Totals | None = None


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
        shifters = ending.shifters
        self.has_household_news = scenario.moved is not None or any(map(np.any, own.values()))
        self.steady = [ending.pay(x.shift({})) for x in shifters]
        self.dated = [make_dated(x.shift, own, scenario.moved, self.dates) for x in shifters]

    def begin(self, members: Sequence[SolvedType], start: Start) -> None:
        """Take the grids that the households are followed on, and where they start."""
        ending, self.members, self.start = self.ending, members, start
        resting = ending.make_ends(self.horizon)
        assets, debt = (ending.wage * x / resting.trend for x in (start.assets, start.debt))
        self.ends = resting._replace(
            first_assets=assets, first_debt=debt, first_return=start.gross_return
        )
        self.economy.require_start(self.ends)
        self.timelines = list(map(Timeline, members, self.steady))
        self._drift: Totals | None = None
        self.spare = {
            x: add_up_levels(ending.members, x) - add_up_levels(members, x) for x in "ACY"
        }
        self.heads = sum(
            origin.share * member.weight * timeline.count_heads(dated, self.horizon, first)
            for origin, snapshots in zip(start.origins, start.snapshots)
            for member, timeline, dated, first in zip(
                members, self.timelines, self.dated, snapshots
            )
        )

    def calc_prices(self, unknowns: Array) -> Prices:
        return self.economy.calc_household_inputs(unknowns, self.ends)

    def follow(self, unknowns: Array) -> TrialPath:
        """What the households do at a guess."""
        prices = self.calc_prices(unknowns)
        totals = self._follow(prices)
        saving, consumption, earnings = (self.ending.wage * totals[x] for x in "ACY")
        pensions = (prices.pension is not None) * self.ending.wage * totals["retired"]
        labour = (earnings - pensions + self.ending.wage * totals["withheld"]) / prices.wage
        households = HouseholdPaths(saving / self.ends.trend, consumption, labour, pensions)
        return TrialPath(unknowns, households, totals)

    def measure(self, outcome: TrialPath) -> Array:
        """The residuals."""
        return self.economy.calc_residuals(outcome.unknowns, outcome.households, self.ends)

    def tabulate(self, outcome: TrialPath) -> dict[str, Array]:
        """The series, per head."""
        accounts = self.economy.make_accounts(outcome.unknowns, outcome.households, self.ends)
        series = {x: np.broadcast_to(y, self.dates)[: self.horizon] for x, y in accounts.items()}
        return {x: y / self.heads if x in _AMOUNTS else y for x, y in series.items()}

    def correct(
        self,
        known: TrialPath,
        households: LinearHouseholds,
        grounds: Grounds,
        share: float,
        usual: Any = 0.0,
    ) -> TrialPath:
        """Close all but a share of the gaps beyond the ``usual``, as if households were linear."""
        outcome, prices, search = known, self.calc_prices(known.unknowns), Broyden(grounds.invert)
        wanted = max(share * np.abs(gaps := self.measure(known) - usual).max(), _ROUNDING)
        for _ in range(_MOST_LINEAR_STEPS):
            if np.abs(gaps).max() <= wanted:
                return outcome
            unknowns = search.propose(outcome.unknowns, gaps)
            paths = households.respond(known.households, prices, self.calc_prices(unknowns))
            gaps = self.measure(outcome := TrialPath(unknowns, paths)) - usual
        if not search.least < 1e3 * wanted:  # A long path adds up more rounding.
            raise ConvergenceError(
                f"The linearised market is still {search.least:.3g} from clearing along the path. "
                "Raise aGridCount, or try a smaller shock."
            )
        return outcome

    def solve(self, first: TrialPath, search: Broyden, tolerance: float) -> tuple[TrialPath, int]:
        """The path that clears the market, and how many more were tried."""
        outcome, guess, gaps = first, first.unknowns, self.measure(first)
        least, obstacle = list[float](), ""
        for iteration in range(_MOST_STEPS):
            if np.abs(gaps).max() < tolerance:
                check_budget(cast(Totals, outcome.totals))
                return outcome, iteration
            if iteration == 0 and not np.isfinite(gaps).all():
                break
            guess = search.propose(guess, gaps)
            least.append(search.least)
            if iteration >= _PATIENCE and least[-1] > 0.9 * least[-1 - _PATIENCE]:
                break
            try:
                gaps = self.measure(outcome := self.follow(guess))
            except UnsupportedModelError as error:  # An agent's own solver may refuse wild prices.
                gaps, obstacle = np.full(guess.shape, np.nan), f" The last obstacle was: {error}"
        cause = ""
        if self.economy.government.is_given:
            cause = " There may be no path: a rise in interest can need a tax on wages of 100%."
        raise ConvergenceError(
            f"The market is still {search.least:.3g} from clearing along the path, after "
            f"{iteration + 1} steps.{cause} Try a smaller or more gradual shock.{obstacle}"
        )

    def make_lived_path(self, unknowns: Array) -> LivedPath:
        ending, dated = self.ending, self._list_households(self.calc_prices(unknowns))
        return LivedPath(ending.members, ending.wage, self.steady, dated, self.start.origins)

    def _list_households(self, prices: Prices) -> list[Course]:
        """By type."""
        pairs = zip(prices, self.ending.prices)
        whole = Prices(*(x if x is None else np.append(x, resting) for x, resting in pairs))
        return [self.ending.pay(course, whole) for course in self.dated]

    def _undo_drift(self) -> Totals:
        """What cancels that of solvers which stop at a tolerance."""
        if self._drift is None:
            self._drift = {name: np.zeros(self.dates) for name in TOTALS}
            for member, timeline in zip(self.members, self.timelines):
                if not timeline.problem.is_compiled:
                    timeline.require_solver()
                    _add_to(
                        self._drift, -member.weight, measure_drift(timeline, self.dates, self.dates)
                    )
        return {name: x.copy() for name, x in self._drift.items()}

    def _follow(self, prices: Prices) -> Totals:
        total = self._undo_drift()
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


def _add_to(total: Totals, weight: float, part: Totals) -> None:
    for name in TOTALS:
        total[name] += weight * part[name]
