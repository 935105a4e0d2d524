"""The result of a Krusell-Smith economy."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from hark_pin._caching import cached_property
from hark_pin._checks import (
    as_count,
    as_flag,
    as_fractions,
    as_number,
    as_numbers,
    in_index_order,
    require_choice,
)
from hark_pin._reports import PER_HEAD, Report, get_axes, tabulate
from hark_pin._types import Array
from hark_pin.distribution.convergence import SolvedType
from hark_pin.errors import ConvergenceError, InvalidInputError, UnsupportedModelError
from hark_pin.models.krusell_smith.economy import History, RiskyEconomy
from hark_pin.models.krusell_smith.inequality import CrossSections
from hark_pin.models.krusell_smith.law_of_motion import Sample
from hark_pin.models.krusell_smith.paths import CapitalPath
from hark_pin.models.krusell_smith.rules import LawOfMotion
from hark_pin.models.standard.budget import LEVELS
from hark_pin.numerics.cubics import interpolate
from hark_pin.statistics.inequality import Ranking
from hark_pin.statistics.moments import calc_log_spread, check_log_spread
from hark_pin.statistics.mpc import keep_known_columns, read_periods, tabulate_mpc


@dataclass(frozen=True, eq=False)
class ForecastSolution:
    """What a result needs in order to answer later questions."""

    sections: CrossSections
    follow: Callable[[History], CapitalPath]
    is_sticky: bool
    law: LawOfMotion

    @cached_property
    def rankings(self) -> list[Ranking]:
        self._require_informed()
        return self.sections.rank_wealth()

    @cached_property
    def members(self) -> list[list[SolvedType]]:
        self._require_informed()
        return self.sections.list_members()

    def _require_informed(self) -> None:
        if self.is_sticky:
            raise UnsupportedModelError(
                "With UpdatePrb below 1 only aggregates are followed, and not who holds which "
                "belief, so there is no cross-section. Solve with UpdatePrb=1 for that of informed "
                "households."
            )


@dataclass(frozen=True, eq=False, repr=False)
class KrusellSmithResult(Report):
    """An equilibrium law of motion, ``log K' = intercept[z] + slope[z] * log K``, and its path.

    With aggregate shocks or growth, quantities are over permanent productivity ``P``. The rule
    then gives saving ``A``, from capital adjusted for the output of the transitory shock.

    Attributes
    ----------
    intercept, slope, r_squared : array
        The log-linear rule that fits the path best, with one entry for each aggregate state, in the
        order of ``MrkvIndArray`` (bad first).
    degree : int
        The degree in log capital of the rule that households use. It is one, and their rule is
        the log-linear one, unless its ``den_haan_max`` would be 1% or more.
    den_haan_max, den_haan_mean : float
        The largest and the mean absolute gap, in logs, between capital and the forecast that
        iterates that rule from the first kept date without ever seeing capital again. With
        sticky expectations they are those of the informed economy, whose rule households use.
    series : pandas.DataFrame
        By date, after the discarded ones: ``state``, ``K``, ``K_forecast``, ``L``, ``Y``, ``C``,
        ``R``, ``wRte``, saving ``A``, the trend ``P``, its growth ``PermShkAgg``, and
        ``TranShkAgg``. At fixed prices ``Y`` is labour income, and nobody uses the rule.
    iterations : int
    distance : float
        The largest gap between a coefficient that households believed and the fitted one.
    K_error : float
        An estimate of the error that the grid of assets causes in capital, taken in the equilibrium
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
    degree: int = 1

    _title = "Krusell-Smith equilibrium"
    _meanings = PER_HEAD | {
        "intercept": "of the forecast of log capital, in this aggregate state",
        "slope": "of that forecast, on log capital today",
        "r_squared": "fit of that forecast, one period ahead",
        "degree": "of the rule that households forecast by, in log capital",
        "mean K": "mean capital along the path",
        "den_haan_max": "largest error in logs of a forecast that is never updated",
        "den_haan_mean": "mean error of the same",
        "distance": "largest gap between a believed and a fitted coefficient",
    }

    def calc_statistics(self, series: pd.DataFrame | None = None) -> pd.Series:
        """The correlations in table 5 of Carroll, Slacalek and Tokuoka (2014).

        They are taken over ``series``, which is by default the whole path.
        """
        series = self.series if series is None else series
        if not (isinstance(series, pd.DataFrame) and {"C", "Y", "R"} <= set(series)):
            raise InvalidInputError("series must be a DataFrame with the columns C, Y and R.")
        logs = _take_logs(series)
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

    def calc_summary(self) -> pd.Series:
        """Means over the trend, the volatility of growth, and the slope of ``dC`` on its lag."""
        series, growth = self.series, _take_logs(self.series).diff()
        figures = {
            "mean A": series["A"].mean(),
            "mean C": series["C"].mean(),
            "mean K/Y": (series["K"] / series["Y"]).mean(),
            "sd of dC": growth["C"].std(),
            "sd of dY": growth["Y"].std(),
            "dC on dC(-1)": growth["C"].autocorr(),
        }
        return pd.Series(figures, name="value")

    def calc_mpc_table(
        self, periods_per_year: int | None = None, tops: ArrayLike = (0.01, 0.1, 0.2, 0.4, 0.5, 0.6)
    ) -> pd.DataFrame:
        """`SteadyState.calc_mpc_table`, averaged as in `calc_lorenz_shares`."""
        tops = as_numbers("tops", as_fractions("tops", tops), 0.0, exclusive=True).ravel()
        periods = read_periods(periods_per_year)
        tables = [tabulate_mpc(members, periods, tops) for members in self._solution.members]
        return keep_known_columns(
            pd.concat(tables).groupby(level=0, sort=False).mean(), periods_per_year
        )

    def calc_log_std(self, variable: str) -> float:
        """`SteadyState.calc_log_std`, averaged as in `calc_lorenz_shares`."""
        require_choice("variable", variable, (*LEVELS, *LEVELS.values(), "pLvl"))
        found = [calc_log_spread(members, variable) for members in self._solution.members]
        return check_log_spread(variable, *np.mean(found, axis=0).tolist())

    def calc_lorenz_shares(self, percentiles: ArrayLike) -> Array:
        """The poorest ``percentiles``' share of wealth in levels, averaged along the path.

        It averages 100 dates: of the last 1,000 if there are permanent shocks, else of all kept.
        """
        percentiles, solution = as_fractions("percentiles", percentiles), self._solution
        return np.mean([x.calc_lorenz_shares(percentiles) for x in solution.rankings], axis=0)

    def calc_top_shares(self, fractions: ArrayLike) -> Array:
        """The richest ``fractions``' share of wealth, averaged as in `calc_lorenz_shares`."""
        return 1.0 - self.calc_lorenz_shares(1.0 - as_fractions("fractions", fractions))

    def calc_path(
        self,
        states: ArrayLike,
        PermShkAggHist: ArrayLike | None = None,
        TranShkAggHist: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """The series along another history, under the same decision rules.

        ``PermShkAggHist`` is all growth in permanent productivity, as in HARK. By default there
        are no shocks but the changes of state.
        """
        sections = self._solution.sections
        calm = sections.economy.shocks.keep_calm(read_states("states", states, self.slope.size))
        path = self._solution.follow(read_history(calm, PermShkAggHist, TranShkAggHist))
        require_inside(path, sections.rules.nodes)
        predicted = Sample(sections.economy, path, 0).forecast(self._solution.law)
        return tabulate_path(sections.economy, path, predicted, 0)

    def calc_consumption(
        self, m: ArrayLike, employed: bool, K: float, state: int, agent: int = 0
    ) -> Array:
        """Consumption over permanent income, at cash ``m`` over permanent income; both in goods."""
        rules = self._solution.sections.rules
        capital = as_number("K", K, *_get_range(rules.nodes))
        kind = int(as_number("agent", as_count("agent", agent, 0), 0, len(rules.assets) - 1))
        regime = read_states("state", state, self.slope.size).item()
        cons = rules.interpolate(capital, regime)[kind, -as_flag("employed", employed)]
        assets = rules.assets[kind]
        return interpolate(assets + cons, assets, cons, as_numbers("m", m, 0.0))

    def to_frame(self) -> pd.DataFrame:
        """The law of motion and its accuracy."""
        by_state = {
            f"{name}[{state}]": value
            for name in ("intercept", "slope", "r_squared")
            for state, value in enumerate(getattr(self, name))
        }
        names = ("den_haan_max", "den_haan_mean", "iterations", "distance", "K_error", "degree")
        rest = {name: getattr(self, name) for name in names}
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
        first = (shown["state"] == 0) & (self.slope.size > 1)
        ax.fill_between(
            shown.index,
            0,
            1,
            where=first,
            step="mid",
            color="0.9",
            linewidth=0,
            label="State 0" if first.any() else None,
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


def read_history(drawn: History, growth: ArrayLike | None, transitory: ArrayLike | None) -> History:
    """A history with any shocks that the user gives in place of its own."""
    columns = []
    for name, given, own in zip(
        ("PermShkAggHist", "TranShkAggHist"), (growth, transitory), drawn[1:]
    ):
        values = own if given is None else in_index_order(name, given)
        columns.append(np.ravel(as_numbers(name, values, 0.0, exclusive=True)))
        if columns[-1].size != own.size:
            raise InvalidInputError(
                f"{name} has {columns[-1].size} dates, but the history of states {own.size}."
            )
    return History(drawn.states, *columns)


def _take_logs(series: pd.DataFrame) -> pd.DataFrame:
    """Of consumption and output with their trend, which itself may overflow."""
    trend = np.log(series["PermShkAgg"]).cumsum() if "PermShkAgg" in series else 0.0
    return np.log(series[["C", "Y"]]).add(trend, axis=0)


def _get_range(nodes: Array) -> tuple[float, float]:
    """At fixed prices there is one node, and capital does not matter."""
    return (np.exp(nodes[0]), np.exp(nodes[-1])) if nodes.size > 1 else (1e-300, np.inf)


def is_inside(path: CapitalPath, nodes: Array) -> bool:
    low, high = _get_range(nodes)
    return bool(low <= path.capital.min() and path.capital.max() <= high)


def require_inside(path: CapitalPath, nodes: Array) -> None:
    (low, high), least, most = _get_range(nodes), path.capital.min(), path.capital.max()
    if not is_inside(path, nodes):
        raise ConvergenceError(
            f"Capital left its grid: it ranges from {least:.5g} to {most:.5g}, and the grid from "
            f"{low:.5g} to {high:.5g}. Raise KGridWidth, and KGridCount with it."
        )


def tabulate_path(
    economy: RiskyEconomy, path: CapitalPath, forecast: Array, first: int
) -> pd.DataFrame:
    states, growth, transitory = path.history.skip(first)
    capital, labour = path.capital[first:-1] / growth, economy.labour[states] * transitory
    gross, wage = economy.calc_prices(capital, states, transitory)
    with np.errstate(over="ignore"):
        trend = growth.cumprod()
    columns = {
        "state": states,
        "K": capital,
        "K_forecast": forecast,
        "L": labour,
        "Y": wage * labour / (1.0 - economy.price_terms[0]),
        "C": path.consumption[first:],
        "R": gross,
        "wRte": wage,
        "A": path.capital[first + 1 :],
        "P": trend,
        "PermShkAgg": growth,
        "TranShkAgg": transitory,
    }
    return pd.DataFrame(columns, index=pd.RangeIndex(first, first + states.size, name="date"))
