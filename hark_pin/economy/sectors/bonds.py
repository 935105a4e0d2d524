"""An endowment economy in which households hold each other's debt, and the government's."""

from __future__ import annotations

from dataclasses import dataclass

from hark_pin.economy.clearing.price_search import Clearing, Demand
from hark_pin.economy.clearing.supply import AssetSupply
from hark_pin.economy.sectors.capital import calc_leakage
from hark_pin.errors import NoEquilibriumError
from hark_pin.households.standard.limits import calc_floors
from hark_pin.results.equilibrium import BondEquilibrium
from hark_pin.results.steady_state import make_steady_state

_SCANNED_RETURNS = (0.3, 2.0)
_LEAST_KEPT = 1e-6  # of labour income, after tax


@dataclass(frozen=True)
class Government:
    """Keeps its debt at a multiple of labour income, which it taxes to pay the interest."""

    debt_ratio: float
    supply: AssetSupply

    def calc_net_wage(self, gross_return: float) -> float:
        return max(1.0 - (gross_return - self.supply.trend) * self.debt_ratio, _LEAST_KEPT)

    def make_demand(self) -> Demand:
        labour = self.supply.labour
        issued = self.supply.trend * self.debt_ratio * labour
        return Demand(
            lambda gross: issued / self.calc_net_wage(gross),
            least_return=0.0,
            name="the supply of bonds",
            scale=labour,
            scanned=_SCANNED_RETURNS,
        )

    def require_trade(self) -> None:
        # Whether a household can borrow does not depend on the return, so any high one will do.
        lives = (x.household.reprice(2.0) for x in self.supply.types if x.weight > 0.0)
        if self.debt_ratio <= 0.0 and all(calc_floors(x).min() >= 0.0 for x in lives):
            raise NoEquilibriumError(
                f"With BondsToY = {self.debt_ratio:g} and nobody able to borrow, no bond is "
                "traded, and that sets no return. Lower BoroCnstArt below zero, keep the worst "
                "income above zero, or raise BondsToY."
            )

    def make_equilibrium(self, clearing: Clearing, progress: bool) -> BondEquilibrium:
        trial, output, trend = clearing.trial, clearing.trial.labour, self.supply.trend
        gross, totals = trial.gross_return, trial.totals
        wage, debt = self.calc_net_wage(gross), self.debt_ratio * output
        leakage = wage * calc_leakage(trial, trend)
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
