"""The result of a Krusell-Smith economy."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from hark_pin._checks import as_count, as_flag, as_fractions, as_number, as_numbers, in_index_order
from hark_pin._reports import Report, get_axes, tabulate
from hark_pin._types import Array
from hark_pin.distribution.inequality import Ranking
from hark_pin.equilibrium.aggregate_risk.economy import RiskyEconomy
from hark_pin.equilibrium.aggregate_risk.paths import CapitalPath, DecisionRules
from hark_pin.errors import ConvergenceError, InvalidInputError
from hark_pin.household.curves import interpolate


@dataclass(frozen=True, eq=False)
class ForecastSolution:
    """What a result needs in order to answer later questions."""

    economy: RiskyEconomy
    rules: DecisionRules
    follow: Callable[[Array], CapitalPath]
    rank: Callable[[], list[Ranking]]
    rankings: list[Ranking] = field(default_factory=list)


@dataclass(frozen=True, eq=False, repr=False)
class KrusellSmithResult(Report):
    """An equilibrium law of motion, ``log K' = intercept[z] + slope[z] * log K``, and its path.

    Attributes
    ----------
    intercept, slope, r_squared : array
        One entry for each aggregate state, in the order of ``MrkvIndArray`` (bad first).
    den_haan_max, den_haan_mean : float
        The largest and the mean absolute gap, in logs, between capital and the forecast that
        iterates the law from the first kept date without ever seeing capital again.
    series : pandas.DataFrame
        By date, after the discarded ones: ``state``, ``K``, ``K_forecast``, ``L``, ``Y``, ``C``,
        ``R`` and ``wRte``.
    iterations : int
    distance : float
        The largest gap between a coefficient that households believed and the fitted one.
    K_error : float
        A bound on the error that the grid of assets causes in capital, taken in the equilibrium
        with the aggregate states averaged out.
    """

    intercept: Array
    slope: Array
    r_squared: Array
    den_haan_max: float
    den_haan_mean: float
    series: pd.DataFrame
    iterations: int
    distance: float
    K_error: float
    _solution: ForecastSolution

    _title = "Krusell-Smith equilibrium"

    def calc_statistics(self, series: pd.DataFrame | None = None) -> pd.Series:
        """The correlations in table 5 of Carroll, Slacalek and Tokuoka (2014).

        They are taken over ``series``, which is by default the whole path.
        """
        series = self.series if series is None else series
        if not (isinstance(series, pd.DataFrame) and {"C", "Y", "R"} <= set(series)):
            raise InvalidInputError("series must be a DataFrame with the columns C, Y and R.")
        logs = np.log(series[["C", "Y"]])
        growth, income = logs["C"].diff(), logs["Y"].diff()
        pairs = {
            "dC, dC(-1)": (growth, growth.shift()),
            "dC, dY": (growth, income),
            "dC, dY(-1)": (growth, income.shift()),
            "dC, dY(-2)": (growth, income.shift(2)),
            "dC, r": (growth, series["R"]),
            "dC, r(-1)": (growth, series["R"].shift()),
            "d4C, d4Y": (logs["C"].diff(4), logs["Y"].diff(4)),
            "d8C, d8Y": (logs["C"].diff(8), logs["Y"].diff(8)),
        }
        return pd.Series({name: x.corr(y) for name, (x, y) in pairs.items()}, name="correlation")

    def calc_lorenz_shares(self, percentiles: ArrayLike) -> Array:
        """The poorest ``percentiles``' share of wealth in levels, averaged along the path.

        It averages 100 dates: of the last 1,000 if there are permanent shocks, else of all kept.
        """
        percentiles, solution = as_fractions("percentiles", percentiles), self._solution
        if not solution.rankings:
            solution.rankings.extend(solution.rank())
        return np.mean([x.calc_lorenz_shares(percentiles) for x in solution.rankings], axis=0)

    def calc_top_shares(self, fractions: ArrayLike) -> Array:
        """The richest ``fractions``' share of wealth, averaged as in `calc_lorenz_shares`."""
        return 1.0 - self.calc_lorenz_shares(1.0 - as_fractions("fractions", fractions))

    def calc_path(self, states: ArrayLike) -> pd.DataFrame:
        """The series along another history of aggregate states, under the same decision rules."""
        solution = self._solution
        path = solution.follow(read_states("states", states, self.slope.size))
        require_inside(path, solution.rules.nodes)
        return tabulate_path(solution.economy, path, self.intercept, self.slope, 0)

    def calc_consumption(
        self, m: ArrayLike, employed: bool, K: float, state: int, agent: int = 0
    ) -> Array:
        """Consumption over permanent income, at cash ``m`` over permanent income; both in goods."""
        rules = self._solution.rules
        capital = as_number("K", K, *np.exp(rules.nodes[[0, -1]]))
        kind = int(as_number("agent", as_count("agent", agent, 0), 0, len(rules.assets) - 1))
        regime = read_states("state", state, self.slope.size).item()
        cons = rules.interpolate(capital, regime)[kind, int(as_flag("employed", employed))]
        assets = rules.assets[kind]
        return interpolate(assets + cons, assets, cons, as_numbers("m", m, 0.0))

    def to_frame(self) -> pd.DataFrame:
        """The law of motion and its accuracy."""
        by_state = {
            f"{name}[{state}]": value
            for name in ("intercept", "slope", "r_squared")
            for state, value in enumerate(getattr(self, name))
        }
        rest = {
            x: getattr(self, x)
            for x in ("den_haan_max", "den_haan_mean", "iterations", "distance", "K_error")
        }
        return tabulate(by_state | {"mean K": self.series["K"].mean()} | rest)

    def plot(self, ax: Axes | None = None, periods: int = 400) -> Axes:
        """Draw capital and its dynamic forecast over the last periods; return the axes."""
        ax, shown = get_axes(ax), self.series.tail(as_count("periods", periods))
        ax.plot(shown["K"], label="Capital")
        ax.plot(
            shown["K_forecast"],
            "--",
            color="black",
            linewidth=0.9,
            label="The law of motion, iterated",
        )
        first = shown["state"] == 0
        ax.fill_between(
            shown.index,
            0,
            1,
            where=first,
            step="mid",
            color="0.9",
            linewidth=0,
            label="State 0",
            transform=ax.get_xaxis_transform(),
        )
        ax.set(xlabel="Date", ylabel="Capital")
        ax.legend()
        return ax


def read_states(name: str, given: ArrayLike, count: int) -> Array:
    states = np.ravel(as_numbers(name, in_index_order(name, given), 0, count - 1))
    if (states % 1).any():
        raise InvalidInputError(f"{name} must hold whole numbers from 0 to {count - 1}.")
    return states.astype(np.int64)


def require_inside(path: CapitalPath, nodes: Array) -> None:
    (low, high), least, most = np.exp(nodes[[0, -1]]), path.capital.min(), path.capital.max()
    if not low <= least <= most <= high:
        raise ConvergenceError(
            f"Capital left its grid: it ranges from {least:.5g} to {most:.5g}, and the grid from "
            f"{low:.5g} to {high:.5g}. Raise KGridWidth, and KGridCount with it."
        )


def tabulate_path(
    economy: RiskyEconomy, path: CapitalPath, intercept: Array, slope: Array, first: int
) -> pd.DataFrame:
    states, capital = path.states[first:], path.capital[first:-1]
    forecast = [float(np.log(capital[0]))]
    for constant, weight in zip(intercept[states[:-1]].tolist(), slope[states[:-1]].tolist()):
        forecast.append(constant + weight * forecast[-1])
    gross, wage = economy.calc_prices(capital, states)
    firm, labour = replace(economy.firm, tfp=economy.firm.tfp[states]), economy.labour[states]
    columns = {
        "state": states,
        "K": capital,
        "K_forecast": np.exp(forecast),
        "L": labour,
        "Y": firm.calc_output(capital, labour),
        "C": path.consumption[first:],
        "R": gross,
        "wRte": wage,
    }
    return pd.DataFrame(columns, index=pd.RangeIndex(first, path.states.size, name="date"))
