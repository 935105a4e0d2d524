"""Clear a market at every date, by quasi-Newton steps on the households' Jacobians."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import lu_factor, lu_solve

from hark_pin._types import Array
from hark_pin.distribution.convergence import SolvedType
from hark_pin.dynamics.jacobian import calc_jacobians
from hark_pin.dynamics.path import check_budget, follow_path, make_dated, measure_drift
from hark_pin.dynamics.shocks import Shifts, Shock, pad_path
from hark_pin.dynamics.steps import Timeline
from hark_pin.economy.interface import AnyEquilibrium, Ends, HouseholdPaths
from hark_pin.economy.transition.responses import SolvedMarket
from hark_pin.economy.transition.start import Start
from hark_pin.errors import ConvergenceError, UnsupportedModelError
from hark_pin.households.model import Household
from hark_pin.numerics.acceleration import Anderson

_MOST_STEPS, _STEP = 150, 1e-5
Factors = tuple[Array, Array]


@dataclass(frozen=True, eq=False)
class Scenario:
    """What is learned at date 0: paths of additions to parameters, and lasting additions."""

    paths: dict[Shock, Array]
    lasting: Shifts
    initial: AnyEquilibrium | float | None
    horizon: int
    moved: Array | None = None  # between Markov states, at date 0


class MarketPath:
    """The market along a path that ends in an equilibrium, whose wage is the households' unit.

    On other grids than the equilibrium's, households hold slightly other assets. The difference is
    held beside them and its return consumed, so that the path still ends in that equilibrium.
    """

    def __init__(self, ending: SolvedMarket, scenario: Scenario) -> None:
        self.ending, self.horizon = ending, scenario.horizon
        self.dates = scenario.horizon + ending.economy.extra_dates
        self.economy = ending.economy.change(scenario.paths)
        theirs = ending.economy.get_parameters()
        own = {x: pad_path(y, self.dates) for x, y in scenario.paths.items() if x not in theirs}
        shifters = ending.make_shifters()
        self.steady = [x.shift({}) for x in shifters]
        self.dated = [make_dated(x.shift, own, scenario.moved, self.dates) for x in shifters]

    def begin(self, members: Sequence[SolvedType], start: Start) -> None:
        """Take the grids that the households are followed on, and where they start."""
        ending, trend = self.ending, self.ending.types[0].trend
        self.members, self.start = members, start
        first = ending.wage * start.assets / trend
        self.ends = Ends(self.horizon, first, start.gross_return, ending.equilibrium, trend)
        self.economy.require_start(self.ends)
        self.timelines = list(map(Timeline, members, self.steady))
        self.drift: Any = 0.0
        for member, timeline in zip(members, self.timelines):
            if not timeline.problem.is_compiled:
                timeline.require_solver()
                self.drift += member.weight * measure_drift(timeline, self.dates, self.dates)
        self.spare = {x: _add_up(ending.members, x) - _add_up(members, x) for x in "ACL"}

    def evaluate(self, unknowns: Array) -> tuple[pd.DataFrame, Array]:
        """The series, and the residuals."""
        returns, wages = self.economy.calc_household_inputs(unknowns, self.ends)
        return_ratios, wage_ratios = returns / self.ends.last.R, wages / self.ending.wage
        totals = self._totals = self._follow(return_ratios, wage_ratios)
        saving, consumption, earnings = (self.ending.wage * totals[x].to_numpy() for x in "ACL")
        households = HouseholdPaths(saving / self.ends.trend, consumption, earnings / wages)
        series = self.economy.make_accounts(unknowns, households, self.ends).rename_axis("date")
        return series, self.economy.calc_residuals(unknowns, households, self.ends)

    def solve(
        self, guess: Array, factors: Factors, tolerance: float
    ) -> tuple[pd.DataFrame, Array, int]:
        """The series, the unknowns along it, and the steps taken."""
        mixer, best, least, obstacle = Anderson(memory=12), guess, np.inf, ""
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
            if not (size := float(np.linalg.norm(gaps))) < 3.0 * least:
                guess, mixer = (guess + best) / 2.0, Anderson(memory=12)
                continue
            if size < least:
                best, least = guess, size
            step = mixer.propose(guess, -lu_solve(factors, gaps)) - guess
            guess = guess + step * min(1.0, 1.0 / np.abs(step).max())
        raise ConvergenceError(
            f"The market is still {least:.3g} from clearing along the path, after {_MOST_STEPS} "
            f"steps. Try a smaller or more gradual shock, or a longer T.{obstacle}"
        )

    def _follow(self, return_ratios: Array, wage_ratios: Array) -> pd.DataFrame:
        total: Any = -self.drift
        types = zip(self.members, self.timelines, self.dated, self.start.parts)
        for member, timeline, dated, parts in types:
            priced = list(map(Household.reprice, dated, return_ratios, wage_ratios))
            for share, snapshot in parts:
                total += share * member.weight * follow_path(timeline, priced, snapshot, self.dates)
        # What the start has to spare gives way, over the path, to what the ending has.
        fading = np.linspace(1.0, 0.0, self.dates + 1) ** 8
        assets = self.spare["A"] + (self.start.spare_assets - self.spare["A"]) * fading
        gross, earnings = self.ends.last.R / self.ends.trend, self.spare["L"] * wage_ratios
        unspent = self.spare["C"] + (1.0 - gross) * self.spare["A"] - self.spare["L"]
        total["A"] += assets[1:]
        total["L"] += earnings
        total["C"] += unspent + earnings + gross * return_ratios * assets[:-1] - assets[1:]
        return total


def factor_jacobian(market: SolvedMarket, members: Sequence[SolvedType], horizon: int) -> Factors:
    """The derivative of the residuals in the unknowns, at an equilibrium."""
    economy, last, trend = market.economy, market.equilibrium, market.types[0].trend
    dates = horizon + economy.extra_dates
    saving, labour = market.wage * _add_up(market.members, "A") / trend, _add_up(members, "L")
    ends = Ends(horizon, saving, last.R, last, trend)
    of_saving, of_labour = np.zeros((2, 2, dates, dates))  # as [price, t, s]
    for member, shocks in zip(members, market.list_perturbations(["R", "wRte"])):
        further = [] if "L" in member.population.movement.exogenous else ["L"]
        found = member.weight * calc_jacobians(member, shocks, dates, further)
        of_saving += market.wage * found[:, 1] / trend
        if further:  # Earnings rise with the wage even if labour does not.
            of_labour += found[:, 2]
            of_labour[1] -= _add_up([member], "L") / market.wage * np.eye(dates)

    def calc_residuals(unknowns: Array) -> Array:
        returns, wages = economy.calc_household_inputs(unknowns, ends)
        changes = returns - last.R, wages - market.wage
        assets, work = (changes[0] @ x[0].T + changes[1] @ x[1].T for x in (of_saving, of_labour))
        households = HouseholdPaths(saving + assets, np.full(wages.shape, last.C), labour + work)
        return economy.calc_residuals(unknowns, households, ends)

    resting = economy.make_unknowns(ends)
    steps = _STEP * np.eye(resting.size)
    differences = calc_residuals(resting + steps) - calc_residuals(resting - steps)
    return lu_factor(differences.T / (2.0 * _STEP))


def _add_up(members: Sequence[SolvedType], name: str) -> float:
    return float(sum(x.weight * x.population.add_up(name).sum() for x in members))
