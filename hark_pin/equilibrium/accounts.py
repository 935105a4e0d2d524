"""A stationary equilibrium and its accounts."""

from __future__ import annotations

import math
from dataclasses import dataclass

import pandas as pd
from matplotlib.axes import Axes

from hark_pin._reports import PER_HEAD, Report, tabulate
from hark_pin.distribution.accuracy import calc_capital_income
from hark_pin.distribution.joint import check_income_grid
from hark_pin.distribution.steady_state import SteadyState, make_steady_state
from hark_pin.equilibrium.firm import Firm
from hark_pin.equilibrium.labour import warn_about_labour
from hark_pin.equilibrium.price_search import Clearing
from hark_pin.equilibrium.supply import AssetSupply, Trial
from hark_pin.errors import NoEquilibriumError


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium(Report):
    """A stationary equilibrium. Quantities are per head and net of the trend in income.

    Attributes
    ----------
    K, L, Y, C : float
        Capital, labour in efficiency units, output and consumption.
    R, wRte : float
        The gross return on capital net of depreciation, before any annuity; and the wage.
    KtoY : float
    TFP, DeprRte : float
        The firm's parameters, which `AiyagariMarket.solve_indirect` finds.
    leakage : float
        Capital income that no household receives: estates not covered by annuities and the
        spread paid by debtors, less the assets that newborns bring.
    capital_residual : float
        Households' capital over the firm's, less one.
    goods_residual : float
        ``Y - C - investment - leakage``, over ``Y``; zero by Walras' law.
    K_error : float
        A bound on the grid's error in ``K``. It leaves out that of a joint grid or a simulation.
    K_se : float or None
        The standard error of ``K``, if the market simulates.
    iterations : int
        The number of prices tried.
    steady_state : SteadyState
        All the households at these prices, from the neutral measure's matrices.
    """

    K: float
    L: float
    Y: float
    C: float
    R: float
    wRte: float
    KtoY: float
    TFP: float
    DeprRte: float
    leakage: float
    capital_residual: float
    goods_residual: float
    K_se: float | None
    iterations: int
    steady_state: SteadyState
    K_error: float

    _title = "Stationary equilibrium"
    _meanings = PER_HEAD

    def to_frame(self) -> pd.DataFrame:
        """The quantities, the prices and the evidence of their accuracy."""
        return tabulate_equilibrium(self, self.steady_state)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the distribution of normalised assets; return the axes."""
        return self.steady_state.plot(ax)


def tabulate_equilibrium(result: Report, steady: SteadyState) -> pd.DataFrame:
    figures = {name: x for name, x in vars(result).items() if name != "steady_state"}
    grids = {name: getattr(steady, name) for name in ("A_error", "top_share", "euler_error")}
    return tabulate(figures | grids)


def calc_leakage(trial: Trial, trend: float) -> float:
    """What assets pay and no household receives, in units of the wage."""
    paid = trial.gross_return / trend
    return sum(
        x.weight * (paid * x.population.aggregates.assets - sum(calc_capital_income(x.population)))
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
