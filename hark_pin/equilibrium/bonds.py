"""An endowment economy in which households hold each other's debt, and the government's."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd
from matplotlib.axes import Axes

from hark_pin._reports import PER_HEAD, Report
from hark_pin.distribution.steady_state import SteadyState, make_steady_state
from hark_pin.equilibrium.accounts import calc_leakage, tabulate_equilibrium
from hark_pin.equilibrium.price_search import Clearing, Demand
from hark_pin.equilibrium.supply import AssetSupply
from hark_pin.errors import NoEquilibriumError
from hark_pin.household.limits import calc_floors

_SCANNED_RETURNS = (0.3, 2.0)
_LEAST_KEPT = 1e-6  # of labour income, after tax


@dataclass(frozen=True, eq=False, repr=False)
class BondEquilibrium(Report):
    """A stationary equilibrium of a `BondMarket`, per head and net of the trend in income.

    Attributes
    ----------
    R : float
        The gross return before any annuity. A bond costs ``1 / R``.
    B, Y, C : float
        Public debt at the start of the period, labour income before tax, and consumption.
    tax_rate : float
        On labour income. It is negative if the economy grows faster than the debt.
    leakage : float
        As in `Equilibrium`.
    bond_residual, goods_residual : float
        Households' bonds less ``B``, and ``Y - C - leakage``; both over ``Y``.
    R_error : float
        A bound on the grid's error in ``R``.
    iterations : int
        The number of prices tried.
    steady_state : SteadyState
        All the households. Their levels are in units of the wage after tax.
    """

    R: float
    B: float
    Y: float
    C: float
    tax_rate: float
    leakage: float
    bond_residual: float
    goods_residual: float
    R_error: float
    iterations: int
    steady_state: SteadyState

    _title = "Bond market equilibrium"
    _meanings = PER_HEAD | {
        "B": "public debt",
        "Y": "labour income before tax",
        "tax_rate": "tax on labour income",
        "bond_residual": "households' bonds less the debt, over income",
        "R_error": "bound on the grid's error in the return",
    }

    def to_frame(self) -> pd.DataFrame:
        """The quantities, the return and the evidence of their accuracy."""
        return tabulate_equilibrium(self, self.steady_state)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the distribution of normalised assets; return the axes."""
        return self.steady_state.plot(ax)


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
