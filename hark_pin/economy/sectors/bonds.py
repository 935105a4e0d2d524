"""An endowment economy in which households hold each other's debt, and the government's."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hark_pin._types import Array
from hark_pin.economy.clearing.supply import AssetSupply, Clearing
from hark_pin.economy.interface import Economy, Ends, HouseholdPaths, append, prepend
from hark_pin.errors import NoEquilibriumError
from hark_pin.households.standard.limits import calc_floors
from hark_pin.results.equilibrium import BondEquilibrium
from hark_pin.results.steady_state import make_steady_state

_LEAST_KEPT = 1e-6  # of labour income, after tax


@dataclass(frozen=True)
class BondEconomy(Economy):
    """The government issues debt as a multiple of next period's output, and taxes labour for it.

    A path's unknowns are the logs of the returns from date 1, and of the wages after tax from 0.
    """

    debt_ratio: Any  # along a path, that of the debt issued at each date

    demand_name, scanned, watched = "the supply of bonds", (0.3, 2.0), ("R", "the return")
    extra_dates = 1  # The last date's bonds pay at the next.

    def get_parameters(self) -> dict[str, Any]:
        return {"BondsToY": self.debt_ratio}

    def change(self, additions: Mapping[Any, float | Array]) -> BondEconomy:
        return BondEconomy(self.debt_ratio + additions.get("BondsToY", 0.0))

    @property
    def least_return(self) -> float:
        return 0.0

    def calc_demand(self, supply: AssetSupply, gross_return: float) -> float:
        issued = supply.trend * self.debt_ratio * supply.labour
        return issued / self._calc_net_wage(gross_return, supply.trend)

    def calc_scale(self, supply: AssetSupply) -> float:
        return supply.labour

    def require_trade(self, supply: AssetSupply) -> None:
        # Whether a household can borrow does not depend on the return, so any high one will do.
        lives = (x.household.reprice(2.0) for x in supply.types if x.weight > 0.0)
        if self.debt_ratio <= 0.0 and all(calc_floors(x).min() >= 0.0 for x in lives):
            raise NoEquilibriumError(
                f"With BondsToY = {self.debt_ratio:g} and nobody able to borrow, no bond is "
                "traded, and that sets no return. Lower BoroCnstArt below zero, keep the worst "
                "income above zero, or raise BondsToY."
            )

    def make_equilibrium(
        self, supply: AssetSupply, clearing: Clearing, progress: bool
    ) -> BondEquilibrium:
        trial, output, trend = clearing.trial, clearing.trial.labour, supply.trend
        gross, totals = trial.gross_return, trial.totals
        wage, debt = self._calc_net_wage(gross, trend), self.debt_ratio * output
        leakage = wage * trial.calc_leakage(trend)
        steady = make_steady_state(trial.members, progress, wage)
        assets_per_log_return = clearing.slope * (abs(totals.assets) + output / 2.0)
        return BondEquilibrium(
            R=gross,
            B=debt,
            Y=output,
            C=wage * totals.consumption,
            tax_rate=1.0 - wage,
            leakage=leakage,
            bond_residual=(wage * totals.assets / trend - debt) / output,
            goods_residual=(output - wage * totals.consumption - leakage) / output,
            R_error=gross * steady.P * steady.A_error / assets_per_log_return,
            iterations=clearing.evaluations,
            steady_state=steady,
        )

    def make_unknowns(self, ends: Ends) -> Array:
        return np.log([ends.last.R, 1.0 - ends.last.tax_rate]).repeat(ends.horizon)

    def require_start(self, ends: Ends) -> None:
        due = ends.first_return * ends.first_assets / ends.last.Y
        if (tax := due - ends.trend * np.ravel(self.debt_ratio)[0]) >= 1.0:
            raise NoEquilibriumError(
                f"At date 0 the government owes {due:.4g} times output, and would need a tax rate "
                f"of {tax:.0%} to bring its debt down to BondsToY. Lower the debt gradually, with "
                "a path of BondsToY in shocks."
            )

    def calc_household_inputs(self, unknowns: Array, ends: Ends) -> tuple[Array, Array]:
        returns, wages = np.split(np.exp(unknowns), 2, axis=-1)
        return prepend(ends.first_return, returns), append(wages, 1.0 - ends.last.tax_rate)

    def calc_residuals(self, unknowns: Array, households: HouseholdPaths, ends: Ends) -> Array:
        returns, wages = (x[..., :-1] for x in self.calc_household_inputs(unknowns, ends))
        debt, output = self._calc_debt(households, ends), households.labour[..., :-1]
        excess = households.saving[..., :-1] - debt[..., 1:]
        surplus = (1.0 - wages) * output + ends.trend * debt[..., 1:] - returns * debt[..., :-1]
        return np.concatenate([excess / output, surplus / output], axis=-1)

    def make_accounts(
        self, unknowns: Array, households: HouseholdPaths, ends: Ends
    ) -> pd.DataFrame:
        returns, wages = self.calc_household_inputs(unknowns, ends)
        columns = {
            "R": returns,
            "B": self._calc_debt(households, ends),
            "Y": households.labour,
            "C": households.consumption,
            "tax_rate": 1.0 - wages,
        }
        excess = self.calc_residuals(unknowns, households, ends)[: ends.horizon]
        return pd.DataFrame(columns).iloc[:-1].assign(residual=excess)

    def _calc_debt(self, households: HouseholdPaths, ends: Ends) -> Array:
        """At the start of each date."""
        return prepend(ends.first_assets, self.debt_ratio * households.labour[..., 1:])

    def _calc_net_wage(self, gross_return: float, trend: float) -> float:
        return max(1.0 - (gross_return - trend) * self.debt_ratio, _LEAST_KEPT)
