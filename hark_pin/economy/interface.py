"""The interface of the sectors besides households: at rest, and along a path."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hark_pin._types import Array
from hark_pin.economy.clearing.household_type import HouseholdType
from hark_pin.economy.clearing.supply import AssetSupply, Clearing, Trial
from hark_pin.economy.clearing.terms import Aggregator, Offer, PerWorker, Terms
from hark_pin.economy.fiscal import Books, FiscalPolicy
from hark_pin.errors import NoEquilibriumError
from hark_pin.results.equilibrium import BondEquilibrium, Equilibrium

AnyEquilibrium = Equilibrium | BondEquilibrium
Kind = TypeVar("Kind", bound="Economy")


class Ends(NamedTuple):
    """Where a path starts, and the equilibrium that it ends in."""

    horizon: int
    first_assets: float  # what households bring into date 0, in goods
    first_debt: float  # the part of it that is the government's debt
    first_return: float  # what they expected for it, before tax
    last: Any  # the economy's own kind of equilibrium
    trend: float  # the growth of total income
    labour: float  # in the last equilibrium
    retirees: float  # the same sum over those who are paid a pension


class HouseholdPaths(NamedTuple):
    """What households do, per head, as ``[..., date]``."""

    saving: Array  # the assets that they bring into the next date, in goods
    consumption: Array
    labour: Array
    pensions: Array  # what they are paid


class Prices(NamedTuple):
    """What households get after tax, in goods: numbers, or arrays ``[..., date]``."""

    net_return: Any
    wage: Any
    pension: Any  # per unit of ``p * theta``; None if the retired count as workers


class Economy(ABC):
    """The price search, the calibration and the transition know an economy only through this.

    A path's unknowns are ``[..., unknown]``, so that many guesses can be tried at once.
    """

    government: FiscalPolicy
    demand_name: str
    scanned: tuple[float, float]  # where to look for equilibria, in returns above the least
    watched: str  # the column of a path whose error is stated beside that of consumption
    extra_dates = 0  # after a path's horizon, at which households' prices are still unknown

    @abstractmethod
    def get_parameters(self) -> dict[str, Any]:
        """Those that can be shocked."""

    @abstractmethod
    def change(self: Kind, additions: Mapping[Any, float | Array]) -> Kind:
        """With additions to its parameters, which may be arrays by date."""

    # At rest. Assets are in units of the households' wage, after tax.

    @property
    @abstractmethod
    def least_return(self) -> float: ...

    @property
    def usual_return(self) -> float:
        """Of several equilibria, the nearest to this is taken. Debt costs least at the lowest."""
        return self.least_return if self.government.is_given else math.inf

    def make_supply(
        self, types: Sequence[HouseholdType], aggregators: Sequence[Aggregator] | None = None
    ) -> AssetSupply:
        supply = AssetSupply(types, aggregators, pensions=self.government.pension is not None)
        self.government.require_retirees(supply.retirees)
        return supply

    @abstractmethod
    def calc_ratios(self, gross_return: float) -> tuple[float, float]:
        """Output and capital, over all that workers earn before tax."""

    @abstractmethod
    def calc_wage(self, gross_return: float) -> float:
        """Before tax."""

    def make_offer(self, gross_return: float, trend: float) -> Offer:
        def offer(seen: PerWorker) -> Terms:
            ratios = *self.calc_ratios(gross_return), seen.retirees
            books = self.government.open_books(gross_return, trend, *ratios)
            return self.government.set_terms(books, trend, self.calc_wage(gross_return))

        return offer

    def report_government(self, supply: AssetSupply, trial: Trial, wage: float) -> dict[str, Any]:
        """The fiscal fields of an equilibrium, at a wage before tax."""
        terms, retirees = trial.terms, supply.retirees / trial.labour
        ratios = self.calc_ratios(terms.gross_return)
        books = self.government.open_books(terms.gross_return, supply.trend, *ratios, retirees)
        in_goods = Books(books.gross_return, *(wage * trial.labour * x for x in books[1:]))
        accounts = self.government.report(in_goods, terms.tax)
        return accounts | {"_has_government": self.government.is_given}

    def calc_scale(self, supply: AssetSupply) -> float:
        """What a gap in the market is judged against, besides the demand."""
        return 0.0

    def require_trade(self, supply: AssetSupply) -> None:
        """Refuse households for whom no return could clear the market."""
        return

    @abstractmethod
    def make_equilibrium(
        self, supply: AssetSupply, clearing: Clearing, progress: bool
    ) -> AnyEquilibrium: ...

    # Along a path

    @abstractmethod
    def make_unknowns(self, ends: Ends) -> Array:
        """Their values in the last equilibrium. They are logs, so that any guess gives prices."""

    @abstractmethod
    def measure_gaps(self, series: Mapping[str, Array], last: Any) -> Array:
        """How far a path's prices are from an equilibrium's, as ``[price, date]``.

        They come back even after a shock that shifts total income for good.
        """

    def require_start(self, ends: Ends) -> None:
        """Refuse a start from which no path can lead."""
        self.government.require_retirees(ends.retirees)
        taxes = self.guess_least_taxes(ends)
        if taxes[date := int(taxes.argmax())] >= 1.0:
            raise NoEquilibriumError(
                f"At date {date} the government would need a tax rate of {taxes[date]:.0%} on "
                "wages, and LbrTaxRte must be under 100%. Spread the cost over more dates with a "
                "path of BondsToY in shocks, or make the change smaller."
            )

    @abstractmethod
    def guess_least_taxes(self, ends: Ends) -> Array:
        """About the least tax on wages that could balance the budget, by date."""

    @abstractmethod
    def calc_household_inputs(self, unknowns: Array, ends: Ends) -> Prices: ...

    def tax_prices(self, gross_return: Any, wage: Any, tax: Any) -> Prices:
        government = self.government
        pension = None if government.pension is None else government.pension * wage
        return Prices(government.calc_net_return(gross_return), (1.0 - tax) * wage, pension)

    @abstractmethod
    def calc_residuals(self, unknowns: Array, households: HouseholdPaths, ends: Ends) -> Array:
        """One for each unknown, as relative gaps."""

    @abstractmethod
    def make_accounts(
        self, unknowns: Array, households: HouseholdPaths, ends: Ends
    ) -> dict[str, Any]:
        """The series that users get, with a ``residual``."""


def prepend(first: float, later: Array) -> Array:
    return np.insert(later, 0, first, axis=-1)


def append(earlier: Array, last: float) -> Array:
    return np.insert(earlier, earlier.shape[-1], last, axis=-1)
