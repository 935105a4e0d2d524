"""An economy in which households' assets are a firm's capital."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hark_pin._checks import as_numbers
from hark_pin._types import Array
from hark_pin.distribution.joint import check_income_grid
from hark_pin.economy.clearing.supply import AssetSupply, Clearing, Trial
from hark_pin.economy.interface import Economy, Ends, HouseholdPaths, append, prepend
from hark_pin.economy.sectors.firm import Firm
from hark_pin.economy.sectors.labour import warn_about_labour
from hark_pin.errors import InvalidInputError
from hark_pin.results.equilibrium import Equilibrium
from hark_pin.results.steady_state import make_steady_state


@dataclass(frozen=True)
class CapitalEconomy(Economy):
    """A path's unknowns are the logs of capital per worker."""

    firm: Firm

    demand_name, scanned, watched = "the firm's demand for capital", (2e-3, 10.0), ("K", "capital")

    def get_parameters(self) -> dict[str, Any]:
        return {"TFP": self.firm.tfp}

    def change(self, additions: Mapping[Any, float | Array]) -> CapitalEconomy:
        tfp = self.firm.tfp + additions.get("TFP", 0.0)
        as_numbers("TFP along the path", tfp, 0.0, exclusive=True)
        return CapitalEconomy(replace(self.firm, tfp=tfp))

    @property
    def least_return(self) -> float:
        return 1.0 - self.firm.depreciation

    def calc_demand(self, supply: AssetSupply, gross_return: float) -> float:
        return self.firm.calc_capital_over_wages(gross_return) * supply.labour * supply.trend

    def accept(self, trial: Trial, evaluations: int = 1) -> Clearing:
        """Where no price can adjust, an error in assets passes whole into capital."""
        return Clearing(trial, evaluations, 1.0 / (1.0 - self.firm.capital_share))

    def make_equilibrium(
        self, supply: AssetSupply, clearing: Clearing, progress: bool
    ) -> Equilibrium:
        firm, trial, labour, trend = self.firm, clearing.trial, clearing.trial.labour, supply.trend
        per_worker = firm.find_capital_per_worker(trial.gross_return)
        elasticity = clearing.slope * (1.0 - firm.capital_share)  # of excess supply in capital
        capital, wage = per_worker * labour, firm.calc_wage(per_worker)
        output, consumption = firm.calc_output(capital, labour), wage * trial.totals.consumption
        check_income_grid(trial.totals.income_found, 1.0)
        warn_about_labour(trial.members, labour, supply.calc_adjustment(trial))
        leakage = wage * trial.calc_leakage(trend)
        investment = (trend - 1.0 + firm.depreciation) * capital
        error = wage * trial.totals.assets_se / trend
        steady = make_steady_state(trial.members, progress, wage)
        return Equilibrium(
            K=capital,
            L=labour,
            Y=output,
            C=consumption,
            R=trial.gross_return,
            wRte=wage,
            KtoY=capital / output,
            TFP=firm.tfp,
            DeprRte=firm.depreciation,
            leakage=leakage,
            capital_residual=wage * trial.totals.assets / (trend * capital) - 1.0,
            goods_residual=(output - consumption - investment - leakage) / output,
            K_se=error / elasticity if error else None,
            iterations=clearing.evaluations,
            steady_state=steady,
            K_error=wage * steady.P * steady.A_error / (trend * elasticity),
        )

    def make_unknowns(self, ends: Ends) -> Array:
        return np.full(ends.horizon, math.log(ends.last.K / ends.last.L))

    def require_start(self, ends: Ends) -> None:
        if not ends.first_assets > 0.0:
            raise InvalidInputError(
                f"Initial capital is {ends.first_assets:.4g}; it must be positive."
            )

    def calc_household_inputs(self, unknowns: Array, ends: Ends) -> tuple[Array, Array]:
        per_worker = np.exp(unknowns)
        return self.firm.calc_return(per_worker), self.firm.calc_wage(per_worker)

    def calc_residuals(self, unknowns: Array, households: HouseholdPaths, ends: Ends) -> Array:
        capital = prepend(ends.first_assets, households.saving[..., :-1])
        return np.log(capital / households.labour) - unknowns

    def make_accounts(
        self, unknowns: Array, households: HouseholdPaths, ends: Ends
    ) -> pd.DataFrame:
        capital = prepend(ends.first_assets, households.saving[:-1])
        returns, wages = self.calc_household_inputs(unknowns, ends)
        gaps = np.expm1(self.calc_residuals(unknowns, households, ends))
        columns = {
            "K": capital,
            "L": households.labour,
            "Y": self.firm.calc_output(capital, households.labour),
            "C": households.consumption,
            "R": returns,
            "wRte": wages,
            "TFP": self.firm.tfp,
            "residual": append(gaps[1:], 0.0),
        }
        return pd.DataFrame(columns)
