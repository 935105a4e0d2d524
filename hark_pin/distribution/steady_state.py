"""The result that describes a stationary population."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from hark_pin._checks import as_count, as_fractions, as_number, as_numbers, require_choice
from hark_pin._reports import Report, get_axes, tabulate
from hark_pin._types import Array
from hark_pin.distribution import groups, moments
from hark_pin.distribution.accuracy import Accuracy, assess
from hark_pin.distribution.inequality import Ranking
from hark_pin.distribution.levels import rank_households
from hark_pin.distribution.plots import plot_densities
from hark_pin.distribution.population import Member
from hark_pin.errors import InvalidInputError


@dataclass(frozen=True, eq=False, repr=False)
class SteadyState(Report):
    """The stationary cross-section of one agent, or of all the types in a market.

    Variables are named as in HARK: ``aNrm`` (end-of-period assets), ``cNrm``, ``mNrm``, ``bNrm``
    (assets with their return) and ``yNrm`` (income), each divided by permanent income; their
    levels ``aLvl``, ``cLvl``, ``mLvl``, ``bLvl`` and ``yLvl``; ``pLvl``; ``MPC``; and the risky
    ``Share``. In a market, levels are in units of the wage.

    Attributes
    ----------
    A, C, M : float
        Aggregate assets, consumption and cash on hand, per unit of aggregate permanent income.
    P : float
        Mean permanent income over HARK's ``PlvlAgg``, so that mean assets are ``A * P``. If
        nobody dies, it is measured against the households' own trend.
    top_share : float
        The share of wealth at or beyond the top of the solver's or the distribution's grid.
    euler_error : float or None
        The income-weighted mean relative error of consumption in the Euler equation; ``None``
        for an agent with its own solver.
    """

    A: float
    C: float
    M: float
    P: float
    top_share: float
    euler_error: float | None
    _members: tuple[Member, ...]
    _wage: float = 1.0
    _rankings: dict[str, Ranking] = field(default_factory=dict)

    _title = "Steady state"

    def calc_mean(self, variable: str, power: float = 0.0) -> float:
        """The mean of a variable, with households weighted by ``p**power``.

        ``power=0`` counts households and ``power=1`` gives aggregates. An infinite mean is
        returned as ``inf``, with a warning.
        """
        return self.calc_moment(variable, 1.0, power)

    def calc_moment(self, variable: str, order: float, power: float = 0.0) -> float:
        """The mean of ``variable**order``, with households weighted by ``p**power``.

        An infinite moment is returned as ``inf``, with a warning.
        """
        order, power = as_number("order", order), as_number("power", power)
        return moments.calc_moment(self._members, variable, order, power)

    def calc_variance(self, variable: str) -> float:
        """The variance of a variable across households."""
        second = self.calc_moment(variable, 2.0)
        return second if math.isinf(second) else max(second - self.calc_mean(variable) ** 2, 0.0)

    def calc_income_covariance(self, variable: str = "cNrm") -> float:
        """The covariance of a variable with permanent income (Harmenberg's equation 12)."""
        return self.P * (self.calc_mean(variable, 1.0) - self.calc_mean(variable, 0.0))

    def calc_welfare(self) -> float:
        """Utilitarian welfare: mean period utility of consumption, a market's wage included."""
        return moments.calc_mean_utility(self._members, self._wage)

    def calc_consumption_equivalent(self, other: SteadyState) -> float:
        """The fraction by which all consumption here must rise to give the welfare of ``other``."""
        if not isinstance(other, SteadyState):
            raise InvalidInputError(f"other must be a SteadyState, not a {type(other).__name__}.")
        crra, *rest = sorted({m.population.household.crra for m in self._members + other._members})
        if rest:
            raise InvalidInputError(
                f"Welfare is comparable only at one CRRA, but the types have {[crra, *rest]}."
            )
        here, there = self.calc_welfare(), other.calc_welfare()
        if not (math.isfinite(here) and math.isfinite(there)):
            raise InvalidInputError(
                f"Welfare is {here:g} here and {there:g} in the other economy, and both must be "
                "finite; lower CRRA or permanent risk."
            )
        return math.expm1(there - here if crra == 1.0 else math.log(there / here) / (1.0 - crra))

    def calc_lorenz_shares(self, percentiles: Any, variable: str = "aLvl") -> Array:
        """The share of the total held by the poorest ``percentiles``; all are fractions."""
        percentiles = as_fractions("percentiles", percentiles)
        return self._rank(variable).calc_lorenz_shares(percentiles)

    def calc_top_shares(self, fractions: Any, variable: str = "aLvl") -> Array:
        """The share of the total held by the richest ``fractions`` of households."""
        fractions = as_fractions("fractions", fractions)
        return self._rank(variable).calc_top_shares(fractions)

    def calc_gini(self, variable: str = "aLvl") -> float:
        """The Gini coefficient. With debtors it can exceed one."""
        return self._rank(variable).calc_gini()

    def calc_quantiles(self, percentiles: Any, variable: str = "aLvl") -> Array:
        """The values below which the given fractions of households lie."""
        percentiles = as_fractions("percentiles", percentiles)
        return self._rank(variable).calc_quantiles(percentiles)

    def calc_mpc(self, power: float = 0.0, periods: int = 1) -> float:
        """The mean of ``1 - (1 - MPC)**periods``, with households weighted by ``p**power``."""
        periods, power = as_count("periods", periods), as_number("power", power)
        return moments.calc_bounded_mean(
            self._members, "MPC", lambda mpc: groups.compound(mpc, periods), power
        )

    def calc_mpc_table(
        self, periods_per_year: int = 4, tops: Any = (0.01, 0.1, 0.2, 0.4, 0.5, 0.6)
    ) -> pd.DataFrame:
        """Mean MPCs overall, by the ratio of wealth to permanent income, and by employment.

        ``tops`` are the fractions of households with the highest ratios. The unemployed are
        those whose transitory shock is ``IncUnemp``.
        """
        tops = as_numbers("tops", as_fractions("tops", tops), 0.0, exclusive=True).ravel()
        periods = as_count("periods_per_year", periods_per_year)
        return groups.tabulate_mpc(self._members, periods, tops)

    def calc_profile(self, by: str = "age") -> pd.DataFrame:
        """Population shares, ``P``, ``A``, ``C``, ``M`` and mean levels by "age" or by "state".

        Newborns have age 0. In a seasonal cycle with no ``T_age``, the age is the season.
        """
        require_choice("grouping", by, ["age", "state"])
        return groups.tabulate_profile(self._members, by)

    def select(self, age: Any = None, state: Any = None) -> SteadyState:
        """The steady state of the households of some ages and Markov states (one, or a list)."""
        ages = None if age is None else as_numbers("age", age, 0.0)
        states = None if state is None else as_numbers("state", state, 0.0)
        members = groups.select_members(self._members, ages, states)
        if not members:
            raise InvalidInputError(f"No household has age {age} and state {state}.")
        return make_steady_state(members, self._wage, Accuracy(self.top_share, self.euler_error))

    def to_frame(self) -> pd.DataFrame:
        """The aggregates and the evidence of their accuracy."""
        names = ("A", "C", "M", "P", "top_share", "euler_error")
        return tabulate({name: getattr(self, name) for name in names})

    def plot(self, ax: Any = None) -> Any:
        """Draw the density of normalised assets, by income and by household; return the axes."""
        return plot_densities(self._members, get_axes(ax))

    def plot_lorenz(
        self,
        ax: Any = None,
        *,
        variable: str = "aLvl",
        label: str = "Model",
        wealth: Any = None,
        weights: Any = None,
    ) -> Any:
        """Draw the Lorenz curve, and that of a sample if one is given; return the axes."""
        data = None if wealth is None else Ranking.from_sample(wealth, weights)
        ax = self._rank(variable).plot_lorenz(ax, label)
        return ax if data is None else data.plot_lorenz(ax, "Data", color="black", linestyle="--")

    def _rank(self, variable: str) -> Ranking:
        if variable not in self._rankings:
            self._rankings[variable] = rank_households(self._members, variable)
        return self._rankings[variable]


def make_steady_state(
    members: Sequence[Member], wage: float = 1.0, accuracy: Accuracy | None = None
) -> SteadyState:
    sums = np.zeros(4)
    for member in members:
        population = member.population
        population.growth.require_finite()
        totals = population.aggregates
        heads = 1.0 if population.mask.all() else population.calc_mass(0.0)
        sums += member.weight * np.array([heads, totals.income, totals.assets, totals.consumption])
    heads, income, assets, consumption = sums.tolist()
    accuracy = accuracy or assess(members)
    return SteadyState(
        A=assets / income,
        C=consumption / income,
        M=(assets + consumption) / income,
        P=income / heads,
        top_share=accuracy.top_share,
        euler_error=accuracy.euler_error,
        _members=tuple(members),
        _wage=wage,
    )
