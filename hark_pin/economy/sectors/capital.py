"""A stationary equilibrium and its accounts."""

from __future__ import annotations

import math

from hark_pin.distribution.joint import check_income_grid
from hark_pin.economy.clearing.price_search import Clearing
from hark_pin.economy.clearing.supply import AssetSupply, Trial
from hark_pin.economy.sectors.firm import Firm
from hark_pin.economy.sectors.labour import warn_about_labour
from hark_pin.errors import NoEquilibriumError
from hark_pin.results.equilibrium import Equilibrium
from hark_pin.results.steady_state import make_steady_state


def calc_leakage(trial: Trial, trend: float) -> float:
    """What assets pay and no household receives, in units of the wage."""
    paid = trial.gross_return / trend
    return sum(
        x.weight * (paid * x.population.aggregates.assets - x.population.calc_capital_income())
        for x in trial.members
    )


def find_supporting_firm(
    supply: AssetSupply, trial: Trial, capital_share: float, wage: float
) -> Firm:
    """The firm that pays the trial's return and a wage when it uses the households' assets."""
    rate = trial.gross_return - 1.0
    per_worker = wage * trial.totals.assets / (supply.trend * trial.labour)
    output = wage / (1.0 - capital_share)
    depreciation = capital_share * output / per_worker - rate if per_worker > 0.0 else math.inf
    if not 0.0 <= depreciation <= 1.0:
        raise NoEquilibriumError(
            f"No firm supports r = {rate:g}: households hold {per_worker:.5g} per worker, "
            f"which needs DeprRte = {depreciation:.5g}, outside 0 to 1. "
            f"{'Lower' if depreciation < 0.0 else 'Raise'} r or DiscFac."
        )
    return Firm(capital_share, depreciation, output / per_worker**capital_share)


def make_equilibrium(
    supply: AssetSupply, firm: Firm, clearing: Clearing, progress: bool
) -> Equilibrium:
    trial, labour, trend = clearing.trial, clearing.trial.labour, supply.trend
    per_worker = firm.find_capital_per_worker(trial.gross_return)
    elasticity = clearing.slope * (1.0 - firm.capital_share)  # of excess supply in capital
    capital, wage = per_worker * labour, firm.calc_wage(per_worker)
    output, consumption = (
        firm.calc_output(capital, labour),
        wage * trial.totals.consumption,
    )
    members = trial.members
    check_income_grid(trial.totals.income_found, 1.0)
    warn_about_labour(members, labour, supply.calc_adjustment(trial))
    leakage = wage * calc_leakage(trial, trend)
    investment = (trend - 1.0 + firm.depreciation) * capital
    error = wage * trial.totals.assets_se / trend
    steady = make_steady_state(members, progress, wage)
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
