"""The stationary equilibrium of a market, and the result of fitting one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hark_pin._reports import PER_HEAD, Report, tabulate
from hark_pin._types import Array
from hark_pin.results.steady_state import SteadyState
from hark_pin.statistics.inequality import Ranking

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


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Report):
    """Fitted discount factors, and how well they fit.

    Attributes
    ----------
    DiscFac, DiscFacSpread : float
        The centre of the discount factors, and half the width of their range.
    KtoY, KtoY_target : float
        Over output or over labour income, as the market's ``KtoY_over`` says. For a
        `PINPopulation` they are ``AtoY`` and its target.
    AtoY : float
        End-of-period assets over labour income.
    percentiles, lorenz_shares, lorenz_targets : array
        Fractions of households, and the shares of wealth that the poorest such fraction holds in
        the model and in the data. The model's are NaN if nobody dies.
    equilibrium : Equilibrium, KrusellSmithResult or None
        ``None`` for a `PINPopulation`.
    steady_state : SteadyState
        All the types together. Under aggregate risk, it is that of the economy with the risk
        averaged out.
    """

    DiscFac: float
    DiscFacSpread: float
    KtoY: float
    KtoY_target: float
    percentiles: Array
    lorenz_shares: Array
    lorenz_targets: Array
    equilibrium: Any
    _sample: Ranking | None
    AtoY: float
    steady_state: SteadyState
    _fitted_spread: bool = True

    _title = "Calibration"
    _meanings = {
        "DiscFac": "centre of the discount factors",
        "DiscFacSpread": "half the width of their range",
        "KtoY": "capital over income",
        "AtoY": "assets over labour income",
        "distance": "distance from the target shares",
    }

    def _explain(self, label: str) -> str:
        meaning = super()._explain(label) or "of all wealth"
        if label in ("DiscFacSpread", "distance") and not self._fitted_spread:
            return f"{meaning}; not fitted, as fit_spread was off"
        return meaning

    @property
    def distance(self) -> float:
        """The Euclidean distance between the Lorenz shares and their targets."""
        return float(np.linalg.norm(self.lorenz_shares - self.lorenz_targets))

    def to_frame(self) -> pd.DataFrame:
        """The fitted values beside their targets."""
        rows: dict[str, Any] = {x: (getattr(self, x), np.nan) for x in ("DiscFac", "DiscFacSpread")}
        rows["AtoY" if self.equilibrium is None else "KtoY"] = (self.KtoY, self.KtoY_target)
        for point, *pair in zip(self.percentiles, self.lorenz_shares, self.lorenz_targets):
            rows[f"share of the poorest {100 * point:g}%"] = pair
        rows["distance"] = (self.distance, np.nan)
        return pd.DataFrame.from_dict(rows, orient="index", columns=["model", "target"])

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the model's Lorenz curve against the targets; return the axes."""
        ax = self.steady_state.plot_lorenz(ax)
        if self._sample is not None:
            self._sample.plot_lorenz(ax, "Data", color="black", linestyle="--")
        ax.plot(self.percentiles, self.lorenz_targets, "o", color="black", label="Targets")
        ax.legend()
        return ax
