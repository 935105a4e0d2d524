"""The result of a compiled simulation."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from hark_pin._checks import require_choice
from hark_pin._reports import Report, get_axes
from hark_pin._types import Array
from hark_pin.errors import InvalidInputError
from hark_pin.statistics.inequality import Ranking


@dataclass(frozen=True, eq=False, repr=False)
class SimulationResult(Report):
    """Long-run aggregates estimated by Monte Carlo.

    Attributes
    ----------
    A, C, M : float
        Assets, consumption and cash on hand, in the units of `SteadyState`.
    A_se, C_se, M_se : float
        Their standard errors, which allow for correlation over time.
    series : pandas.DataFrame
        ``A``, ``C`` and ``M`` in each measured period. Variance reduction adjusts the estimates
        and not the series, so the two can differ by the series' own noise.
    burn_in : int
        The periods that were simulated first and dropped.
    cross_section : pandas.DataFrame or None
        ``aNrm``, ``cNrm``, ``mNrm``, ``pLvl``, ``t_age``, ``Mrkv``, ``PermShk`` and ``TranShk`` in
        the last period, if asked for. ``pLvl`` is net of the trend.
    panel : dict or None
        The same variables as arrays ``[period, household]``, if asked for. Where ``t_age`` is 0, a
        newborn has taken the place of the household before.
    """

    A: float
    C: float
    M: float
    A_se: float
    C_se: float
    M_se: float
    series: pd.DataFrame
    burn_in: int
    cross_section: pd.DataFrame | None
    panel: dict[str, Array] | None

    _title = "Simulated aggregates"

    def calc_lorenz_shares(self, percentiles: ArrayLike, variable: str = "aLvl") -> Array:
        """The cross-section's share of the total held by the poorest ``percentiles``."""
        return self._rank(variable).calc_lorenz_shares(percentiles)

    def calc_top_shares(self, fractions: ArrayLike, variable: str = "aLvl") -> Array:
        """The cross-section's share of the total held by the richest ``fractions``."""
        return self._rank(variable).calc_top_shares(fractions)

    def calc_gini(self, variable: str = "aLvl") -> float:
        """The cross-section's Gini coefficient."""
        return self._rank(variable).calc_gini()

    def to_frame(self) -> pd.DataFrame:
        """The estimates and their standard errors."""
        rows = {name: (getattr(self, name), getattr(self, f"{name}_se")) for name in "ACM"}
        return pd.DataFrame.from_dict(rows, orient="index", columns=["estimate", "standard error"])

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw aggregate assets over time, with the estimate; return the axes."""
        ax = get_axes(ax)
        ax.plot(self.series["A"], linewidth=0.8, label="Each period")
        ax.axhline(self.A, color="black", label=f"Estimate {self.A:.5g} ± {self.A_se:.2g}")
        ax.set(xlabel="Period", ylabel="Assets per unit of permanent income")
        ax.legend()
        return ax

    def _rank(self, variable: str) -> Ranking:
        require_choice("variable", variable, ["aLvl", "cLvl", "mLvl", "pLvl"])
        if (table := self.cross_section) is None:
            raise InvalidInputError(
                "This simulation kept no cross-section; run it with cross_section=True and "
                "neutral_measure=False."
            )
        ratio = 1.0 if variable == "pLvl" else table[f"{variable[0]}Nrm"]
        return Ranking.from_sample(table["pLvl"] * ratio)
