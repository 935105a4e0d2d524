"""Households as their Jacobians have them, and the derivative of the market that they are in."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from hark_pin._types import Array
from hark_pin.distribution.convergence import SolvedType
from hark_pin.dynamics.jacobian import calc_jacobians
from hark_pin.dynamics.steps import Perturbation
from hark_pin.economy.interface import HouseholdPaths, Prices
from hark_pin.economy.transition.responses import SolvedMarket, add_up_levels

_STEP = 1e-7


class LinearHouseholds:
    """How all types respond to the prices of so many dates, on some grids."""

    def __init__(self, market: SolvedMarket, members: Sequence[SolvedType], horizon: int) -> None:
        self.market, self.ends = market, market.make_ends(horizon)
        self.dates = horizon + market.economy.extra_dates
        # A pension of zero does not follow the unknowns.
        self.prices = [name for name, price in market.prices._asdict().items() if price]
        self.jacobians: dict[str, Array] = {}  # by field of `HouseholdPaths`, as [price, t, s]
        for member, shifter in zip(members, market.shifters):
            self._add_type(member, [market.perturb_price(shifter, x) for x in self.prices])
        # The equilibrium's grids hold a little more than these, and its income is consumed.
        assets, pay = (add_up_levels(market.members, x) - add_up_levels(members, x) for x in "AY")
        spare = np.array([market.wage * assets / self.ends.trend, pay, 0.0])
        self._add_at_once("consumption", spare)

    def _add_type(self, member: SolvedType, shocks: Sequence[Perturbation]) -> None:
        market, kind = self.market, self.market.types[member.position]
        further = [] if "Y" in member.population.behaviour.exogenous else ["Y"]
        found = calc_jacobians(member, shocks, self.dates, further)
        with_tax = 1.0 / (1.0 - kind.household.own_tax)
        units = {"consumption": market.wage, "saving": market.wage / kind.trend, "labour": with_tax}
        for (name, unit), jacobians in zip(units.items(), found.swapaxes(0, 1)):
            self.jacobians[name] = self.jacobians.get(name, 0.0) + member.weight * unit * jacobians
        if further:  # Earnings rise with the wage and the pension even if labour does not.
            retirees = member.weight * kind.retirees
            labour = add_up_levels([member], "Y") - (market.terms.pension or 0.0) * retirees
            self._add_at_once("labour", -with_tax * np.array([0.0, labour, retirees]) / market.wage)

    def _add_at_once(self, name: str, by_price: Array) -> None:
        dates = np.arange(self.dates)
        self.jacobians[name][:, dates, dates] += by_price[: len(self.prices), None]

    def rest(self, prices: Prices) -> HouseholdPaths:
        """At any prices, to first order."""
        ends, resting = self.ends, self.market.prices
        paid = (resting.pension or 0.0) * ends.retirees
        amounts = ends.first_assets, ends.last.C, ends.labour, paid
        return self.respond(
            HouseholdPaths(*np.outer(amounts, np.ones(self.dates))), resting, prices
        )

    def respond(self, known: HouseholdPaths, old: Prices, new: Prices) -> HouseholdPaths:
        """From what they do at some prices, to others, which may have further first axes."""
        changes = [getattr(new, name) - getattr(old, name) for name in self.prices]
        paths = known._asdict()
        for name, jacobians in self.jacobians.items():
            if name != "consumption" or np.ndim(changes[0]) == 1:  # No market depends on it.
                paths[name] = paths[name] + sum(x @ y.T for x, y in zip(changes, jacobians))
        if new.pension is not None:
            paths["pensions"] = known.pensions + (new.pension - old.pension) * self.ends.retirees
        return HouseholdPaths(*np.broadcast_arrays(*paths.values()))


class Grounds(NamedTuple):
    """Coarse grids, on which a path is first solved, and the market's derivative on those."""

    members: Sequence[SolvedType]
    households: LinearHouseholds
    factors: tuple[Array, Array]

    @classmethod
    def of(cls, market: SolvedMarket, members: Sequence[SolvedType], horizon: int) -> Grounds:
        households, economy = LinearHouseholds(market, members, horizon), market.economy
        resting = economy.make_unknowns(ends := households.ends)
        trials = resting + _STEP * np.eye(resting.size + 1, resting.size)
        paths = households.rest(economy.calc_household_inputs(trials, ends))
        gaps = economy.calc_residuals(trials, paths, ends)
        return cls(members, households, lu_factor((gaps[:-1] - gaps[-1]).T / _STEP))

    def invert(self, gaps: Array) -> Array:
        return lu_solve(self.factors, gaps, check_finite=False)
