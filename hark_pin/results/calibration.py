"""The result of a calibration."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hark_pin._reports import Report
from hark_pin._types import Array
from hark_pin.results.steady_state import SteadyState
from hark_pin.statistics.inequality import Ranking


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
