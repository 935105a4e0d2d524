"""Means, moments and variances, of variables and of their logs."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from hark_pin._types import Array
from hark_pin.distribution.convergence import SolvedType, make_comparison, require_variable
from hark_pin.distribution.cross_section import CrossSection
from hark_pin.distribution.refinement import EARLIER_GAP
from hark_pin.errors import (
    InfiniteMomentWarning,
    InvalidInputError,
    NoSteadyStateError,
    _collect_warnings,
    _warn,
)
from hark_pin.households.behaviour import Arrival
from hark_pin.households.demography import KNIFE_EDGE
from hark_pin.statistics.mpc import compound, sum_propensities

# The step in the power of permanent income whose differences give moments of its log.
_POWER_STEP = 3e-3
LOG_POWERS = (0.0, -_POWER_STEP, _POWER_STEP)
_ROUNDING = 1e-14  # At a limit of zero, cash less consumption may leave this much.
# The power that stands for a log, which is the limit of powers near zero.
_LOG_DEGREE = -1e-6


@dataclass(frozen=True, eq=False)
class IntervalOutcomes:
    """One arrival's intervals, and a normalised variable at their edges, as ``[atom, edge]``."""

    arrival: Arrival
    edges: Array

    @classmethod
    def iterate(cls, population: CrossSection, variable: str) -> Iterator[IntervalOutcomes]:
        for arrival in population.iterate_intervals():
            values = 1.0 if variable == "pLvl" else arrival.evaluate(variable)
            values = np.where(np.abs(values) < _ROUNDING, 0.0, values)
            yield cls(arrival, np.broadcast_to(values, arrival.shape))

    def integrate_logs(self, variable: str) -> Array:
        """Each cell's share that is positive, times its mean of one, the log, and its square."""
        low, high = (f(self.edges[:, :-1], self.edges[:, 1:]) for f in (np.minimum, np.maximum))
        span, start = self.arrival.locate_zero(variable, self.edges)
        farthest = np.maximum(span[:, :-1], span[:, 1:])
        with np.errstate(divide="ignore", invalid="ignore"):
            share = np.where(
                low > 0.0, 1.0, ((farthest - start) / np.abs(np.diff(span))).clip(0.0, 1.0)
            )
        share = np.where(high > 0.0, np.nan_to_num(share), 0.0)
        high = np.where(high > 0.0, high, 1.0)
        # A uniform draw between ratio * high and high.
        ratio = (low / high).clip(1e-300, 1.0 - 1e-6)
        tail = ratio * np.log(ratio) / (1.0 - ratio)
        mean, square = -1.0 - tail, 2.0 + tail * (2.0 - np.log(ratio))
        top = np.log(high)
        return share * np.array([np.ones(top.shape), top + mean, top * (top + 2.0 * mean) + square])


def calc_log_spread(members: Sequence[SolvedType], variable: str) -> tuple[float, float]:
    """The standard deviation of a variable's log, and the share for whom it is not positive."""
    powers = LOG_POWERS if variable.endswith("Lvl") else (0.0,)
    sums, heads = np.zeros((3, 3)), 0.0  # by power of p, and by power of the log
    for member in members:
        population, normalised = member.population, member.population.normalise(variable)
        dists = [population.get_dist(power, degree=0.0) for power in powers]
        heads += member.weight * population.calc_mass(0.0)
        for cells in IntervalOutcomes.iterate(population, normalised):
            logs = cells.integrate_logs(normalised)
            for power, dist, row in zip(powers, dists, sums):
                atoms, intervals = cells.arrival.weigh(dist)
                row += (
                    member.weight
                    * population.demography.calc_level(power)
                    * ((logs * intervals).sum(axis=-1) @ atoms)
                )
    (positive, first, second), below, above = sums
    if not positive > 0.0:
        return 0.0, 1.0
    if len(powers) > 1:
        slopes = (above - below) / (2.0 * _POWER_STEP)
        first += slopes[0]
        second += 2.0 * slopes[1] + (above[0] + below[0] - 2.0 * positive) / _POWER_STEP**2
    return math.sqrt(max(second / positive - (first / positive) ** 2, 0.0)), 1.0 - positive / heads


def check_log_spread(variable: str, std: float, missing: float) -> float:
    if missing == 1.0:
        raise InvalidInputError(f"No household has a positive {variable}, so it has no log.")
    if missing > 1e-6:
        _warn(
            f"{variable} is not positive for {100 * missing:.3g}% of households, who are left "
            "out of the standard deviation of its log. calc_quantiles covers everyone."
        )
    return std


def calc_moment(members: Sequence[SolvedType], variable: str, order: float, power: float) -> float:
    """The mean of ``variable**order`` with households weighted by ``p**power``."""
    require_variable(members, variable)
    normalised = members[0].population.normalise(variable)
    total_power = power + order * variable.endswith("Lvl")
    degree = max(order, 0.0) * members[0].population.behaviour.degrees.get(normalised, 0)
    name = f"The mean of {variable}**{order:g}" + (f" weighted by p**{power:g}" if power else "")
    weighed, base_growth = _keep_fastest(members, power)
    summed, growth = _keep_fastest(members, total_power)
    for member in weighed:
        require_dist(member.population, power, needs_wealth=False)
    if abs(growth - base_growth) > KNIFE_EDGE:
        if growth < base_growth:
            return 0.0
        return _report_infinite(name, growth / base_growth, "set LivPrb below 1")
    total = 0.0
    for member in summed:
        population = member.population
        if not population.demography.is_finite(total_power, degree):
            factor = population.demography.calc_factor(total_power, degree)
            return _report_infinite(name, factor, "take a lower order, or see check_stationarity()")
        if order < 0.0:
            factor = population.behaviour.calc_bottom_factor(normalised, total_power, order)
            if factor >= 1.0:
                fix = (
                    "take a higher order, or give the worst income a floor (IncUnemp, BoroCnstArt)"
                )
                return _report_infinite(name, factor, fix)
        if variable == "pLvl" or order == 0.0:
            total += member.weight * population.calc_mass(total_power)
        else:
            total += member.weight * _sum_power(population, normalised, order, total_power, degree)
    if math.isinf(total):
        _warn(f"{name} is infinite: some households have {variable} = 0.", InfiniteMomentWarning)
    return total / sum(member.weight * member.population.calc_mass(power) for member in weighed)


def measure_aggregate(members: Sequence[SolvedType], variable: str) -> tuple[float, float]:
    """A variable's mean, weighted by permanent income, and a bound on the grid's error in it."""
    half = make_comparison(members)
    other_half = [replace(x, refinement=x.refinement.rival or x.refinement) for x in half]
    grids = members, half, other_half, make_comparison(half)
    with _collect_warnings():  # The steady state gave them when it was made.
        fine, rough, other, roughest = (calc_moment(x, variable, 1.0, 1.0) for x in grids)
    jumps = max(member.population.calc_jump_error(variable) for member in members)
    gaps = abs(fine - rough), abs(fine - other), EARLIER_GAP * abs(rough - roughest)
    return fine, max(*gaps, jumps)


def calc_mean_propensity(members: Sequence[SolvedType], periods: int, power: float) -> float:
    """The ``p**power``-weighted mean of the MPC over some periods."""
    total = mass = 0.0
    for member in _keep_fastest(members, power)[0]:
        require_dist(member.population, power, needs_wealth=True)
        function = partial(compound, periods=periods, population=member.population)
        total += member.weight * _sum_propensities(member.population, function, power)
        mass += member.weight * member.population.calc_mass(power)
    return total / mass


def calc_mean_utility(members: Sequence[SolvedType], wage: float) -> float:
    """Mean period utility in levels, each type with its own risk aversion."""
    total = mass = 0.0
    for member in members:
        member = replace(member, for_welfare=True)
        crra, heads = member.population.household.crra, member.population.calc_mass(0.0)
        if crra == 1.0:
            utility = math.log(wage) + _calc_mean_log_consumption(member.population)
        else:
            moment = calc_moment([member], "cLvl", 1.0 - crra, 0.0)
            utility = wage ** (1.0 - crra) * moment / (1.0 - crra)
        total += member.weight * (heads * utility + _sum_bequest_utility(member.population, wage))
        mass += member.weight * heads
    return total / mass


def weigh_bequests(members: Sequence[SolvedType]) -> float:
    """The mean weight of bequests in a period's utility, where that of consumption is one."""
    weights = (x.weight * _sum_bequests(x.population, 0.0, np.ones_like) for x in members)
    return sum(weights) / sum(x.weight * x.population.calc_mass(0.0) for x in members)


def _sum_bequest_utility(population: CrossSection, wage: float) -> float:
    power, step = 1.0 - population.household.crra, 1e-5
    if power:
        return _sum_bequests(population, power, lambda x: (wage * x) ** power) / power
    above, below = (_sum_bequests(population, x, np.ones_like) for x in (step, -step))
    return _sum_bequests(population, 0.0, lambda x: np.log(wage * x)) + (above - below) / (2 * step)


def _sum_bequests(whole: CrossSection, power: float, function: Callable[[Array], Array]) -> float:
    """Over the living: the weight of their estate, ``p**power``, and a function of its size."""
    factor, shift = whole.household.bequest
    if not factor or whole.household.immortal:
        return 0.0
    if not whole.demography.is_finite(power):  # Consumption's utility is then infinite too.
        return 0.0
    population = whole.split_by_age()
    deaths = 1.0 - population.household.beliefs.stack.survival
    deaths[-1] = deaths[-1] if population.household.max_age is None else 1.0

    def value(arrival: Arrival) -> Array:
        if not (weight := factor * deaths[arrival.period, arrival.state]):
            return np.zeros((1, 1))
        with np.errstate(divide="ignore"):
            return weight * function(np.maximum(arrival.evaluate("aNrm") + shift, 0.0))

    return population.calc_sum(population.get_dist(power, max(power, 0.0)), value)


def require_dist(population: CrossSection, power: float, needs_wealth: bool) -> None:
    """Refuse a power of income under which households have no stationary distribution."""
    demography = population.demography
    if not demography.is_finite(power):
        raise NoSteadyStateError(
            f"Households cannot be weighted by p**{power:g}: its mean is infinite, since each "
            f"period multiplies a cohort's by {demography.calc_factor(power):.6g}. Lower LivPrb "
            "or permanent risk; any power between 0 and 1 has a finite mean."
        )
    if (
        needs_wealth
        and population.household.immortal
        and (drift := demography.calc_drift(power)) >= 0
    ):
        raise NoSteadyStateError(
            f"With households weighted by p**{power:g}, normalised wealth has no stationary "
            f"distribution: its log drifts up by {drift:.3g} a period and nobody dies. Lower "
            "DiscFac or LivPrb; aggregates, which weight by p itself, need neither."
        )


def _keep_fastest(members: Sequence[SolvedType], power: float) -> tuple[list[SolvedType], float]:
    """The types whose ``p**power`` dominates in the long run, and its growth factor."""
    rates = [
        member.population.demography.calc_radius(power)
        if member.population.household.immortal
        else 1.0
        for member in members
    ]
    fastest = max(rates)
    return [m for m, rate in zip(members, rates) if rate > fastest - KNIFE_EDGE], fastest


def _report_infinite(name: str, factor: float, fix: str) -> float:
    _warn(
        f"{name} is infinite: each period multiplies it by {factor:.6g} in the tail, and only a "
        f"factor below 1 leaves it finite; {fix}.",
        InfiniteMomentWarning,
    )
    return math.inf


def _sum_power(
    population: CrossSection, variable: str, order: float, power: float, degree: float
) -> float:
    def raise_to_order(values: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return values**order

    if variable != "yNrm" and population.household.immortal:
        require_dist(population, power, needs_wealth=True)
    if variable == "MPC" and population.behaviour.chosen:
        return _sum_propensities(population, raise_to_order, power)
    dist = population.get_dist(power, order if order < 0.0 and variable != "Share" else degree)
    total = population.calc_sum(dist, lambda arrival: raise_to_order(arrival.evaluate(variable)))
    if math.isnan(total):
        raise InvalidInputError(
            f"{variable} is negative for some households, so it has no moment of order {order:g}; "
            "take a whole positive order."
        )
    return total


def _sum_propensities(
    population: CrossSection, function: Callable[[Array], Array], power: float
) -> float:
    return float(sum_propensities(population, [power], lambda mpc: function(mpc)[None])[1].sum())


def _calc_mean_log_consumption(population: CrossSection) -> float:
    def log(values: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(values)

    demography, step = population.demography, 1e-5
    if population.household.immortal and demography.calc_radius(-1.0) > 1.0 + KNIFE_EDGE:
        name = "Minus the mean of log income"
        return -_report_infinite(name, demography.calc_radius(-1.0), "set LivPrb below 1")
    require_dist(population, 0.0, needs_wealth=True)
    log_income = (population.calc_mass(step) - population.calc_mass(-step)) / (2.0 * step)
    dist = population.get_dist(0.0, _LOG_DEGREE)
    log_ratio = population.calc_sum(dist, lambda arrival: log(arrival.evaluate("cNrm")))
    if math.isinf(log_ratio):
        _warn("Welfare is minus infinity: some households consume nothing.", InfiniteMomentWarning)
    return (log_ratio + log_income) / population.calc_mass(0.0)
