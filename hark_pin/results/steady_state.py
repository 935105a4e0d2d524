"""The result that describes a stationary population."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from hark_pin._checks import (
    as_count,
    as_fractions,
    as_labels,
    as_number,
    as_numbers,
    require_choice,
    require_size,
)
from hark_pin._progress import show_progress
from hark_pin._reports import Report, get_axes, tabulate
from hark_pin._types import Array
from hark_pin.distribution.accuracy import Accuracy, assess, calc_assets_error
from hark_pin.distribution.convergence import (
    SolvedType,
    add_up,
    add_up_output,
    limit_points,
    require_variable,
)
from hark_pin.errors import InfiniteMomentWarning, InvalidInputError, _warn
from hark_pin.households.problem import FIRST_COUNT
from hark_pin.households.utility import LifeSum
from hark_pin.results.converging import ConvergingStatistics
from hark_pin.results.plots import plot_densities
from hark_pin.statistics import groups, moments, mpc, welfare
from hark_pin.statistics.inequality import Ranking
from hark_pin.statistics.levels import count_affordable_points, needs_transform, rank_groups
from hark_pin.statistics.moments import calc_log_spread, check_log_spread, measure_aggregate
from hark_pin.statistics.mpc_ranks import RankedPropensities, is_lumpy

# A variance this small, against the second moment, is rounding error around zero.
_ROUNDING = 1e-10
_PLOTTED = np.linspace(0.1, 0.9, 9)


@dataclass(frozen=True, eq=False, repr=False)
class SteadyState(ConvergingStatistics, Report):
    """The stationary cross-section of one agent, or of all the types in a population.

    Variables are named as in HARK: ``aNrm`` (end-of-period assets), ``cNrm``, ``mNrm``, ``bNrm``
    (assets with their return) and ``yNrm`` (income), each divided by permanent income; their
    levels ``aLvl``, ``cLvl``, ``mLvl``, ``bLvl`` and ``yLvl``; ``pLvl``; ``MPC``; and the risky
    ``Share``, or hours ``Lbr`` and effective hours ``LbrEff``. In a market, levels are in goods,
    except that permanent income in goods is ``wage * pLvl``.

    Each moment, share, quantile and MPC is checked against a grid of half the size. It is taken on
    a finer grid if it needs one, and warns if it has not converged. A table of MPCs gives each
    column's error in ``attrs["error"]``.

    Attributes
    ----------
    A, C, M : float
        Aggregate assets, consumption and cash on hand, per unit of aggregate permanent income.
    P : float
        Mean permanent income over HARK's ``PlvlAgg``, so that mean assets are ``wage * A * P``.
        If nobody dies, it is measured against the households' own trend.
    wage : float
        A market's wage after tax; otherwise one.
    A_error : float
        An estimate of the grid's error in ``A``, with what a given ``aGridMax`` cuts off. With
        ``use_solution=True``, or a solution that you wrote, it leaves out that solution's error.
    top_share : float
        The share of wealth at or beyond the top of the solver's or the distribution's grid.
    euler_error : float or None
        The income-weighted mean relative error of consumption in the Euler equation; ``None``
        for an agent with its own solver.

    Examples
    --------
    >>> from hark_pin.calibrations import make_cst
    >>> steady = make_cst().solve().steady_state
    >>> steady.calc_top_shares([0.01, 0.1]).round(2)
    array([0.09, 0.37])
    """

    A: float
    C: float
    M: float
    P: float
    top_share: float
    euler_error: float | None
    A_error: float
    _members: tuple[SolvedType, ...]
    wage: float = 1.0
    _progress: bool = True
    _rankings: dict[tuple[object, ...], Ranking] = field(default_factory=dict)

    _title = "Steady state"

    @property
    def L(self) -> float:
        """Labour per unit of aggregate permanent income.

        It is the aggregate of ``theta``, times the hours if they are chosen. Without a choice of
        hours that includes pensions, which the ``L`` of an `Equilibrium` with a government omits.
        """
        return add_up_output(self._members, "L") / add_up(self._members, "income")

    def _omits_solver_error(self) -> bool:
        return any(member.refinement.source.has_given_solution for member in self._members)

    def _explain(self, label: str) -> str:
        """Rows beyond the usual ones are the variables of a `ScalingModel`."""
        if label not in self._members[0].population.behaviour.listed:
            return super()._explain(label) or "the grid's error in the row above"
        return "its aggregate, per unit of permanent income"

    def calc_mean(self, variable: str, power: float = 0.0) -> float:
        """The mean of a variable, with households weighted by ``p**power``.

        ``p`` is permanent income. The default, ``power=0``, is the plain mean across households.
        So ``calc_mean("aLvl")`` is assets per head, and ``calc_mean("aNrm", power=1)`` is ``A``.
        An infinite mean is returned as ``inf``, with a warning.
        """
        return self.calc_moment(variable, 1.0, power)

    def calc_moment(self, variable: str, order: float, power: float = 0.0) -> float:
        """The mean of ``variable**order``, with households weighted by ``p**power``.

        An infinite moment is returned as ``inf``, with a warning.
        """
        order, power = as_number("order", order), as_number("power", power)

        def calc(members: Sequence[SolvedType]) -> float:
            return moments.calc_moment(members, variable, order, power)

        is_aggregate = order == 1.0 and power + str(variable).endswith("Lvl") == 1.0
        is_covered = is_aggregate or variable in ("yLvl", "yNrm")
        has_budget = all(member.population.behaviour.chosen for member in self._members)
        unit = self._get_unit(variable) ** order
        if (is_covered and has_budget) or order == 0.0 or variable == "pLvl":
            with show_progress("Adding up", self._progress):
                return unit * calc(self._members)  # A_error covers it, or no grid affects it.
        least = self._get_least(variable) ** order if order > 0.0 else 0.0
        return unit * self._converge_number(f"The mean of {variable}**{order:g}", calc, least)

    def calc_variance(self, variable: str) -> float:
        """The variance of a variable across households."""

        def calc(members: Sequence[SolvedType]) -> float:
            if math.isinf(second := moments.calc_moment(members, variable, 2.0, 0.0)):
                return second
            variance = second - moments.calc_moment(members, variable, 1.0, 0.0) ** 2
            return 0.0 if abs(variance) < _ROUNDING * second else variance

        least = (0.2 * self._get_least(variable)) ** 2
        variance = self._converge_number(f"The variance of {variable}", calc, least)
        return self._get_unit(variable) ** 2 * variance

    def calc_log_std(self, variable: str) -> float:
        """The standard deviation of a variable's log across households.

        Those for whom it is not positive are left out, and a warning gives their share.
        """
        require_variable(self._members, variable)
        for member in self._members:
            moments.require_dist(member.population, 0.0, needs_wealth=True)
            needs_transform(member.population, variable)  # It refuses what has no distribution.
        std, missing = self._converge(
            f"The standard deviation of log {variable}",
            lambda members: calc_log_spread(members, variable),
            lambda fine, rough: abs(fine[0] - rough[0]) / max(fine[0], 1.0),
        )
        return check_log_spread(variable, std, missing)

    def calc_income_covariance(self, variable: str = "cNrm") -> float:
        """The covariance of a variable with permanent income (Harmenberg's equation 12)."""
        return self.P * (self.calc_mean(variable, 1.0) - self.calc_mean(variable, 0.0))

    def calc_welfare(self) -> float:
        """Utilitarian welfare: mean utility of a period, in levels and with any bequests."""
        welfare.require_known_utility(self._members)
        has_log = any(member.refinement.household.crra == 1.0 for member in self._members)
        return self._converge_number(
            "Welfare", lambda x: moments.calc_mean_utility(x, self.wage), float(has_log)
        )

    def calc_newborn_value(self) -> float:
        """A newborn's expected discounted lifetime utility, in levels, a market's wage included.

        It is taken before the first shocks are drawn, and types count by their shares of births.
        Utility is ``c**(1 - CRRA) / (1 - CRRA)``, or ``log(c)``, less any disutility of hours and
        plus that of bequests. If nobody dies, it is the value of starting with a newborn's
        assets.
        """
        welfare.require_lifetimes(self._members)
        has_log = any(member.refinement.household.crra == 1.0 for member in self._members)
        least = welfare.sum_newborns(self._members, 1.0).periods if has_log else 0.0
        value = self._converge_number(
            "A newborn's value", lambda x: welfare.calc_newborn_value(x, self.wage), least
        )
        if math.isinf(value):
            _warn(
                "A newborn's value is minus infinity: some have nothing to consume. Give the worst "
                "income a floor (IncUnemp), or set NewbornTransShk=False.",
                InfiniteMomentWarning,
            )
        return value

    def calc_consumption_equivalent(self, other: SteadyState, at: str = "period") -> float:
        """The fraction by which all consumption here must rise to give the welfare of ``other``.

        If hours are chosen, permanent income rises with consumption, and hours stay as they are.
        Bequests rise with consumption too.

        Parameters
        ----------
        other : SteadyState
        at : {"period", "birth"}
            Welfare is `calc_welfare`, the mean utility of a period; or `calc_newborn_value`.
        """
        if not isinstance(other, SteadyState):
            raise InvalidInputError(f"other must be a SteadyState, not a {type(other).__name__}.")
        require_choice("value of at", at, ["period", "birth"])
        advice = "Compare one type at a time, with select(type=...)."
        utility = welfare.read_common_utility(self._members + other._members, advice)
        here, there = (x._sum_utility(at) for x in (self, other))
        if not (math.isfinite(here.value) and math.isfinite(there.value)):
            old, new = (x.value / (utility.power or 1.0) for x in (here, there))
            raise InvalidInputError(
                f"Welfare is {old:g} here and {new:g} in the other economy, and both must be "
                "finite; lower CRRA or permanent risk."
            )
        if not math.isclose(here.periods, there.periods, rel_tol=1e-7):
            welfare.refuse_other_lives()
        return float(utility.calc_gain(here, there))

    def _sum_utility(self, at: str) -> LifeSum:
        power = 1.0 - self._members[0].refinement.household.crra or 1.0
        if at == "period":
            return LifeSum(power * self.calc_welfare(), 1.0 + moments.weigh_bequests(self._members))
        value = power * self.calc_newborn_value()
        return LifeSum(value, welfare.sum_newborns(self._members, 1.0).periods)

    def calc_lorenz_shares(self, percentiles: ArrayLike, variable: str = "aLvl") -> Array:
        """The share of the total held by the poorest ``percentiles``; all are fractions."""
        percentiles = as_fractions("percentiles", percentiles)
        return self._calc_shares(variable, lambda x: x.calc_lorenz_shares(percentiles))

    def calc_top_shares(self, fractions: ArrayLike, variable: str = "aLvl") -> Array:
        """The share of the total held by the richest ``fractions`` of households."""
        fractions = as_fractions("fractions", fractions)
        return self._calc_shares(variable, lambda x: x.calc_top_shares(fractions))

    def calc_gini(self, variable: str = "aLvl") -> float:
        """The Gini coefficient. With debtors it can exceed one."""
        return float(self._converge_shares(variable, Ranking.calc_gini, is_smooth=True).calc_gini())

    def calc_quantiles(self, percentiles: ArrayLike, variable: str = "aLvl") -> Array:
        """The values below which the given fractions of households lie."""
        percentiles = as_fractions("percentiles", percentiles)
        least = self._get_least(variable)
        ranking = self._converge(
            f"A quantile of {variable}",
            lambda members: self._rank(members, variable),
            lambda fine, rough: fine.measure_gap(rough, percentiles, least),
            count_affordable_points(self._members, variable),
        )
        return self._get_unit(variable) * ranking.calc_quantiles(percentiles)

    def calc_quantile_profile(
        self,
        percentiles: ArrayLike,
        variable: str = "aLvl",
        by: str = "age",
        bands: Mapping[Any, ArrayLike] | None = None,
    ) -> pd.DataFrame:
        """Quantiles within each "age", "state" or "type", with a column for each percentile.

        ``bands`` pools them under names of your own, such as ``{"26-30": range(1, 6)}``.
        """
        require_variable(self._members, variable)
        points, least = as_fractions("percentiles", percentiles).ravel(), self._get_least(variable)
        if bands is None:
            bands = {label: label for label in self.calc_profile(by).index}
        require_choice("grouping", by, groups.GROUPINGS)
        if not isinstance(bands, Mapping) or not bands:
            raise InvalidInputError(f"bands must map names to lists, but is {bands!r:.60}.")
        labels = {name: as_labels(by, x) for name, x in bands.items()}
        rankings = self._converge(
            f"A quantile of {variable}",
            lambda members: rank_groups(members, variable, by, labels),
            lambda fine, rough: max(x.measure_gap(y, points, least) for x, y in zip(fine, rough)),
            count_affordable_points(self._members, variable),
        )
        rows = [self._get_unit(variable) * ranking.calc_quantiles(points) for ranking in rankings]
        return pd.DataFrame(rows, pd.Index(labels, name=by), columns=points)

    def calc_mpc(self, power: float = 0.0, periods: int = 1) -> float:
        """The mean marginal propensity to consume, with households weighted by ``p**power``.

        Over several periods it is the mean of ``1 - (1 - MPC)**periods``, so ``periods=4`` gives
        the annual MPC of a quarterly model. A ``Splurge`` counts in the first period only.
        """
        periods, power = as_count("periods", periods), as_number("power", power)

        def calc(members: Sequence[SolvedType]) -> float:
            return moments.calc_mean_propensity(members, periods, power)

        return self._converge_number("The mean MPC", calc, 0.0)

    def calc_mpc_table(
        self, periods_per_year: int | None = None, tops: ArrayLike = (0.01, 0.1, 0.2, 0.4, 0.5, 0.6)
    ) -> pd.DataFrame:
        """Mean MPCs overall, by the ratio of wealth to permanent income, and by employment.

        ``tops`` are the fractions of households with the highest ratios. The unemployed are
        those whose transitory shock is ``IncUnemp``, and the retired are those past ``T_retire``.
        With ``periods_per_year``, such as 4, there is a column ``annual`` too.
        """
        tops = as_numbers("tops", as_fractions("tops", tops), 0.0, exclusive=True).ravel()
        periods = mpc.read_periods(periods_per_year)
        for member in self._members:
            moments.require_dist(member.population, 0.0, needs_wealth=True)
        table = self._converge_mpcs(lambda members: mpc.tabulate_mpc(members, periods, tops))
        return mpc.keep_known_columns(table, periods_per_year)

    def calc_mpc_by(
        self, variable: str, count: int = 5, periods_per_year: int | None = None
    ) -> pd.DataFrame:
        """Mean MPCs in ``count`` equal groups by a variable such as ``aLvl`` or ``yLvl``.

        The lowest group comes first. Households who tie at a boundary are split in proportion.
        With ``periods_per_year``, such as 4, there is a column ``annual`` too.
        """
        require_variable(self._members, variable)
        count, periods = as_count("count", count, 2), mpc.read_periods(periods_per_year)
        require_size("QuantileCount", count)
        rank = partial(RankedPropensities, variable=variable, groups=count, periods=periods)
        most_points = count_affordable_points(self._members, variable)
        table = self._converge_mpcs(lambda members: rank(members).tabulate(), most_points)
        if any(is_lumpy(member.population, variable) for member in self._members):
            # Telling incomes apart takes many distributions, but no fine grid of wealth.
            with show_progress("Adding up", self._progress):
                change, error = rank(
                    [limit_points(x, 2 * FIRST_COUNT) for x in self._members]
                ).sharpen()
            errors = {
                name: x + error * float(table[name].max())
                for name, x in table.attrs["error"].items()
            }
            (table := table + change).attrs["error"] = errors
        return mpc.keep_known_columns(table, periods_per_year)

    def calc_profile(self, by: str = "age") -> pd.DataFrame:
        """A table with a row for each "age", Markov "state" or "type".

        It gives the group's share of households, its ``P``, ``A``, ``C`` and ``M``, and its mean
        levels. Types are numbered from 0, in the order of the agents. Newborns have age 0. In a
        seasonal cycle with no ``T_age``, the age is the season.
        """
        require_choice("grouping", by, groups.GROUPINGS)
        table = groups.tabulate_profile(self._members, by)
        return table.assign(aLvl=self.wage * table.aLvl, cLvl=self.wage * table.cLvl)

    def select(
        self,
        age: ArrayLike | None = None,
        state: ArrayLike | None = None,
        type: ArrayLike | None = None,
    ) -> SteadyState:
        """The steady state of the households of some ages, Markov states and types.

        Each may be one number, a list of them, or a mask of truth values.
        """
        ages = None if age is None else as_labels("age", age)
        states = None if state is None else as_labels("state", state)
        types = None if type is None else as_labels("type", type)
        members = groups.select_members(self._members, ages, states, types)
        if not members:
            raise InvalidInputError(
                f"No household has age {age!s}, state {state!s} and type {type!s}."
            )
        accuracy = Accuracy(self.top_share, self.euler_error)
        return make_steady_state(members, self._progress, self.wage, accuracy)

    def to_frame(self) -> pd.DataFrame:
        """The aggregates and the evidence of their accuracy."""
        names = ("A", "C", "M", "P", "A_error", "top_share", "euler_error")
        figures = {name: getattr(self, name) for name in names}
        if any(member.refinement.household.model.takes_wage for member in self._members):
            figures["L"] = self.L
        for name in self._members[0].population.behaviour.listed:
            figures[name], figures[f"{name}_error"] = measure_aggregate(self._members, name)
        return tabulate(figures).dropna()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the density of normalised assets, by income and by household; return the axes."""
        return plot_densities(self._members, get_axes(ax))

    def plot_lorenz(
        self,
        ax: Axes | None = None,
        *,
        variable: str = "aLvl",
        label: str = "Model",
        wealth: ArrayLike | None = None,
        weights: ArrayLike | None = None,
    ) -> Axes:
        """Draw the Lorenz curve, and that of a sample if one is given; return the axes."""
        data = None if wealth is None else Ranking.from_sample(wealth, weights)
        ranking = self._converge_shares(variable, lambda x: x.calc_lorenz_shares(_PLOTTED))
        ax = ranking.plot_lorenz(ax, label)
        return ax if data is None else data.plot_lorenz(ax, "Data", color="black", linestyle="--")


def make_steady_state(
    members: Sequence[SolvedType],
    progress: bool,
    wage: float = 1.0,
    accuracy: Accuracy | None = None,
) -> SteadyState:
    sums = np.zeros(5)
    for member in members:
        population = member.population
        population.demography.require_finite()
        totals = population.aggregates
        heads = 1.0 if population.mask.all() else population.calc_mass(0.0)
        sums += member.weight * np.array(
            [heads, totals.income, totals.assets, totals.consumption, population.add_up("M").sum()]
        )
    heads, income, assets, consumption, cash = sums.tolist()
    accuracy = accuracy or assess(members)
    return SteadyState(
        A=assets / income,
        C=consumption / income,
        M=cash / income,
        P=income / heads,
        top_share=accuracy.top_share,
        euler_error=accuracy.euler_error,
        A_error=calc_assets_error(members),
        _members=tuple(members),
        _progress=progress,
        wage=wage,
    )
