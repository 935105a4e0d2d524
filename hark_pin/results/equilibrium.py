"""The stationary equilibrium of a capital market, and of a bond market."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd
from matplotlib.axes import Axes

from hark_pin._reports import PER_HEAD, Report, tabulate
from hark_pin.results.steady_state import SteadyState

_FISCAL = ("B", "G", "pensions", "revenue", "LbrTaxRte")


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium(Report):
    """A stationary equilibrium. Quantities are per head and net of the trend in income.

    Attributes
    ----------
    K, L, Y, C : float
        Capital, labour in efficiency units, output and consumption.
    R, wRte : float
        The gross return on capital net of depreciation, before any annuity; and the wage.
        Both are before tax.
    KtoY : float
    TFP, DeprRte : float
        The firm's parameters, which `AiyagariMarket.solve_indirect` finds.
    leakage : float
        Income that no household receives: estates not covered by annuities, the spread paid by
        debtors and an agent's own ``tax_rate``, less the assets that newborns bring.
    capital_residual : float
        Households' capital over the firm's, less one.
    goods_residual : float
        ``Y - C - investment - G - leakage``, over ``Y``; zero by Walras' law.
    K_error : float
        An estimate of the grid's error in ``K``. It leaves out that of a joint grid or a
        simulation.
    K_se : float or None
        The standard error of ``K``, if the market simulates.
    iterations : int
        The number of prices tried.
    steady_state : SteadyState
        All the households at these prices, computed without simulating. Their levels, such as
        ``cLvl``, are in goods.
    B, G, pensions, revenue : float
        Public debt at the start of the period, spending, the pensions paid, and what both taxes
        raise. They are zero, and not in the table, with no `Government` and no retirees.
    LbrTaxRte : float
        The tax on wages that balances the budget. It is negative if there is money left over.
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
    B: float
    G: float
    pensions: float
    revenue: float
    LbrTaxRte: float
    _has_government: bool

    _title = "Stationary equilibrium"
    _meanings = PER_HEAD

    def _omits_solver_error(self) -> bool:
        return self.steady_state._omits_solver_error()

    def to_frame(self) -> pd.DataFrame:
        """The quantities, the prices and the evidence of their accuracy."""
        return tabulate_equilibrium(
            self, self.steady_state, () if self._has_government else _FISCAL
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the distribution of normalised assets; return the axes."""
        return self.steady_state.plot(ax)


@dataclass(frozen=True, eq=False, repr=False)
class BondEquilibrium(Report):
    """A stationary equilibrium of a `BondMarket`, per head and net of the trend in income.

    Attributes
    ----------
    R : float
        The gross return before any tax or annuity. A bond costs ``1 / R``.
    B, Y, C : float
        Public debt at the start of the period, labour income before tax, and consumption.
    tax_rate : float
        On labour income. It is negative if the economy grows faster than the debt.
    leakage : float
        As in `Equilibrium`.
    bond_residual, goods_residual : float
        Households' bonds less ``B``, and ``Y - C - G - leakage``; both over ``Y``.
    R_error : float
        An estimate of the grid's error in ``R``.
    iterations : int
        The number of prices tried.
    steady_state : SteadyState
        All the households. Their levels are in goods.
    G, pensions, revenue, LbrTaxRte : float
        As in `Equilibrium`. ``LbrTaxRte`` is ``tax_rate``.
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
    G: float
    pensions: float
    revenue: float
    LbrTaxRte: float
    _has_government: bool

    _title = "Bond market equilibrium"
    _meanings = PER_HEAD | {
        "Y": "labour income before tax",
        "tax_rate": "tax on labour income",
        "bond_residual": "households' bonds less the debt, over income",
        "R_error": "estimated grid error in the return",
    }

    def _omits_solver_error(self) -> bool:
        return self.steady_state._omits_solver_error()

    def to_frame(self) -> pd.DataFrame:
        """The quantities, the return and the evidence of their accuracy."""
        hidden = () if self._has_government else _FISCAL[1:]
        return tabulate_equilibrium(self, self.steady_state, hidden)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the distribution of normalised assets; return the axes."""
        return self.steady_state.plot(ax)


def tabulate_equilibrium(
    result: Report, steady: SteadyState, hidden: tuple[str, ...]
) -> pd.DataFrame:
    hidden = (*hidden, "steady_state", "_has_government")
    figures = {name: x for name, x in vars(result).items() if name not in hidden}
    grids = {name: getattr(steady, name) for name in ("A_error", "top_share", "euler_error")}
    return tabulate(figures | grids)
