"""An endowment economy in which households hold each other's debt, and the government's."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hark_pin._types import Array
from hark_pin.economy.clearing.supply import AssetSupply, Clearing
from hark_pin.economy.fiscal import Books, FiscalPolicy
from hark_pin.economy.interface import Economy, Ends, HouseholdPaths, Prices, append, prepend
from hark_pin.errors import NoEquilibriumError
from hark_pin.households.limits import calc_floors
from hark_pin.results.equilibrium import BondEquilibrium
from hark_pin.results.steady_state import make_steady_state


@dataclass(frozen=True)
class BondEconomy(Economy):
    """A unit of labour makes a unit of output, and the government's debt is the only net asset.

    A path's unknowns are the logs of the returns from date 1, and of the wages after tax from 0.
    """

    government: FiscalPolicy

    demand_name, scanned, watched = "the supply of bonds", (0.3, 2.0), "R"
    extra_dates = 1  # The last date's bonds pay at the next.

    def get_parameters(self) -> dict[str, Any]:
        return self.government.get_parameters()

    def change(self, additions: Mapping[Any, float | Array]) -> BondEconomy:
        # Debt alone is no sign of a `Government`, since this market can have it without one.
        is_fiscal = any(x in additions for x in self.get_parameters() if x != "BondsToY")
        return BondEconomy(self.government.change(additions, is_fiscal))

    @property
    def least_return(self) -> float:
        return 0.0

    def calc_ratios(self, gross_return: float) -> tuple[float, float]:
        return 1.0, 0.0

    def calc_wage(self, gross_return: float) -> float:
        return 1.0

    def calc_scale(self, supply: AssetSupply) -> float:
        return supply.labour

    def require_trade(self, supply: AssetSupply) -> None:
        # Whether a household can borrow does not depend on the return, so any high one will do.
        debt, pension = self.government.debt, self.government.pension
        lives = (
            x.household.at(returns=2.0, pension=pension) for x in supply.types if x.weight > 0.0
        )
        if debt <= 0.0 and all(calc_floors(x).min() >= 0.0 for x in lives):
            raise NoEquilibriumError(
                f"With BondsToY = {debt:g} and nobody able to borrow, no bond is "
                "traded, and that sets no return. Lower BoroCnstArt below zero, keep the worst "
                "income above zero, or raise BondsToY."
            )

    def make_equilibrium(
        self, supply: AssetSupply, clearing: Clearing, progress: bool
    ) -> BondEquilibrium:
        trial, output, trend = clearing.trial, clearing.trial.labour, supply.trend
        gross, totals, wage = trial.terms.gross_return, trial.totals, 1.0 - trial.terms.tax
        fiscal = self.report_government(supply, trial, 1.0)
        leakage = wage * trial.calc_leakage(trend)
        steady = make_steady_state(trial.members, progress, wage)
        assets_per_log_return = clearing.slope * (abs(totals.assets) + output / 2.0)
        return BondEquilibrium(
            R=gross,
            Y=output,
            C=wage * totals.consumption,
            tax_rate=trial.terms.tax,
            leakage=leakage,
            bond_residual=(wage * totals.assets / trend - fiscal["B"]) / output,
            goods_residual=(output - wage * totals.consumption - fiscal["G"] - leakage) / output,
            R_error=gross * steady.P * steady.A_error / assets_per_log_return,
            iterations=clearing.evaluations,
            steady_state=steady,
            **fiscal,
        )

    def make_unknowns(self, ends: Ends) -> Array:
        return np.log([ends.last.R, 1.0 - ends.last.tax_rate]).repeat(ends.horizon)

    def measure_gaps(self, series: Mapping[str, Array], last: BondEquilibrium) -> Array:
        return np.array([series["R"] / last.R - 1.0, series["tax_rate"] - last.tax_rate])

    def guess_least_taxes(self, ends: Ends) -> Array:
        """After date 0 the return may fall until next to nothing is owed."""
        returns = prepend(ends.first_return, np.zeros(ends.horizon))
        labour = np.full(returns.shape, ends.labour)
        pensions = self.government.calc_pensions(1.0, ends.retirees)
        return self.government.calc_tax(self._open_books(returns, labour, pensions, ends))[:-1]

    def calc_household_inputs(self, unknowns: Array, ends: Ends) -> Prices:
        returns, taxes = self._split(unknowns, ends)
        return self.tax_prices(returns, np.ones(returns.shape), taxes)

    def calc_residuals(self, unknowns: Array, households: HouseholdPaths, ends: Ends) -> Array:
        returns, taxes = self._split(unknowns, ends)
        books = self._open_books(returns, households.labour, households.pensions, ends)
        excess = (households.saving - books.issued / ends.trend) / books.output
        surplus = self.government.measure_budget(books, taxes, ends.last.LbrTaxRte)
        return np.concatenate([excess[..., :-1], surplus[..., :-1]], axis=-1)

    def make_accounts(
        self, unknowns: Array, households: HouseholdPaths, ends: Ends
    ) -> dict[str, Any]:
        returns, taxes = self._split(unknowns, ends)
        books = self._open_books(returns, households.labour, households.pensions, ends)
        excess = self.calc_residuals(unknowns, households, ends)[: ends.horizon]
        columns = {
            "R": returns,
            "B": books.debt,
            "Y": households.labour,
            "C": households.consumption,
            "tax_rate": taxes,
            "residual": append(excess, 0.0),
        }
        return columns | self.government.report_path(books, taxes)

    def _split(self, unknowns: Array, ends: Ends) -> tuple[Array, Array]:
        """The return that is paid at each date, and the tax on wages."""
        returns, kept = np.split(np.exp(unknowns), 2, axis=-1)
        return prepend(ends.first_return, returns), append(1.0 - kept, ends.last.tax_rate)

    def _open_books(self, returns: Array, labour: Array, pensions: Any, ends: Ends) -> Books:
        due = self.government.debt * append(labour[..., 1:], ends.labour)
        debt = prepend(ends.first_assets, due[..., :-1])
        return Books(returns, labour, labour, pensions, debt, debt, ends.trend * due)
