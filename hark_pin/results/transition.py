"""The result of a transition."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd
from matplotlib.axes import Axes

from hark_pin._checks import require_choice
from hark_pin._reports import PER_HEAD, Report, get_axes
from hark_pin.results.equilibrium import Equilibrium


@dataclass(frozen=True, eq=False, repr=False)
class Transition(Report):
    """A perfect-foresight path.

    Attributes
    ----------
    series : pandas.DataFrame
        By date: ``K`` (the capital used at that date), ``L``, ``Y``, ``C``, ``R``, ``wRte``,
        ``TFP``, and the ``residual``: households' saving over next period's capital, less one.
    residual : float
        The largest absolute residual. For a linear response, that of the linearised market.
    iterations : int
    before, after : Equilibrium
        The market's equilibrium, and the one that the path leads to.
    K_error, C_error : float
        Estimates of the grid's largest error in the deviations of ``K`` and ``C`` from equilibrium.
    """

    series: pd.DataFrame
    residual: float
    iterations: int
    before: Equilibrium
    after: Equilibrium
    K_error: float
    C_error: float

    _title = "Transition"
    _meanings = PER_HEAD | {"residual": "saving over next period's capital, less one"}

    def to_frame(self) -> pd.DataFrame:
        """The series."""
        return self.series.copy()

    def plot(
        self, ax: Axes | None = None, variables: Sequence[str] = ("K", "Y", "C", "wRte", "R")
    ) -> Axes:
        """Draw percentage deviations from the market's equilibrium; return the axes."""
        for name in variables:
            require_choice("variable", name, self.series.columns.drop("residual"))
        ax = get_axes(ax)
        for name in variables:
            ax.plot(100.0 * (self.series[name] / getattr(self.before, name) - 1.0), label=name)
        ax.axhline(0.0, color="0.7", linewidth=0.8)
        ax.set(xlabel="Date", ylabel="Percent from the initial equilibrium")
        ax.legend()
        return ax

    def _summarise(self) -> pd.DataFrame:
        last = len(self.series) - 1
        return self.series.loc[
            sorted({t for t in (0, 1, 2, 5, 10, 20, 50, 100, last) if t <= last})
        ]
