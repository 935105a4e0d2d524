"""Rank households by a variable: a normalised one, or one in levels."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain, groupby
from typing import Any

import numpy as np

from hark_pin._threads import map_on_threads
from hark_pin._types import Array
from hark_pin.distribution.convergence import SolvedType, are_worth_threads
from hark_pin.distribution.cross_section import CrossSection
from hark_pin.errors import InvalidInputError, NoSteadyStateError
from hark_pin.households.behaviour import CASH, Arrival, WeightedDistribution
from hark_pin.households.demography import Demography
from hark_pin.statistics.inequality import Histogram, Ranking, add_histograms, make_atoms, thin
from hark_pin.statistics.inversion import LEVELS
from hark_pin.statistics.moments import require_dist
from hark_pin.statistics.mpc import sum_propensities
from hark_pin.statistics.transforms import LevelTransform

_LEVELS_IN_A_GROUP = 2048


def rank_households(members: Sequence[SolvedType], variable: str) -> Ranking:
    def iterate_parts(member: SolvedType) -> Iterator[Histogram]:
        for edges, masses in _list_histograms(member.population, variable):
            yield edges, member.weight * masses

    by_type: Iterable[Iterable[Histogram]] = map(iterate_parts, members)
    # Only the transform's histograms are few enough to hold for all types at once.
    if are_worth_threads(members) and all(_is_transformed(x, variable) for x in members):
        by_type = map_on_threads(list, by_type)
    parts = chain.from_iterable(by_type)
    heads = sum(member.weight * member.population.calc_mass(0.0) for member in members)
    total = sum(member.weight * _calc_total(member.population, variable) for member in members)
    return Ranking.from_histograms(parts, total / heads)


def rank_groups(
    members: Sequence[SolvedType], variable: str, by: str, groups: Mapping[Any, Array]
) -> list[Ranking]:
    """A ranking for each group of ages, states or types."""
    sums: list[list[Histogram]] = [[] for _ in groups]
    for member in members:
        whole = member.population.follow_ages() if by == "age" else member.population
        shared = LevelTransform(whole, whole.normalise(variable))
        # The oldest go first, since their sums give those of all the others.
        for parts, labels in zip(sums[::-1], reversed(list(groups.values()))):
            chosen = whole.select(*(labels if by == x else None for x in ("age", "state")))
            if chosen.calc_mass(0.0) > 0.0 and (by != "type" or member.position in labels):
                found = _list_histograms(chosen, variable, shared)
                parts += ((edges, member.weight * masses) for edges, masses in found)
                parts[:] = [thin(*add_histograms(parts))]
    for name, parts in zip(groups, sums):
        if not parts:
            raise InvalidInputError(f"No household is in the band {name!r}; leave it out.")
    return list(map(Ranking.from_histograms, sums))


def needs_transform(population: CrossSection, variable: str) -> bool:
    """Whether it is a level that varies with permanent income within a period."""
    if not variable.endswith("Lvl") or _is_income_certain(population.demography):
        return False
    if population.household.immortal:
        raise NoSteadyStateError(
            f"{variable} has no stationary distribution: nobody dies, so permanent incomes "
            "spread without bound. Set LivPrb below 1 or set T_age, or ask for a normalised "
            "variable such as aNrm."
        )
    return True


def list_certain_incomes(population: CrossSection) -> Callable[[int, int], tuple[Array, Array]]:
    """Permanent incomes in a period and state, and their chances, if birth alone sets them."""
    heads, incomes = (population.demography.calc_masses(power)[0] for power in (0.0, 1.0))
    birth = population.household.birth
    unit = birth.income * population.demography.calc_level(1.0) / birth.calc_income_moment(1.0).real
    means = np.divide(incomes, heads, out=np.zeros(heads.shape), where=heads > 0.0)
    return lambda period, state: (unit * means[period, state], birth.income_prob)


def find_log_income_range(population: CrossSection, left_out: float) -> tuple[float, float]:
    """Logs of permanent income with at most a share of heads beyond each (Chernoff's bound)."""

    def find_end(sign: float) -> float:
        powers = [
            x for x in 2.0 ** np.arange(-3.0, 5.1, 0.5) if population.demography.is_finite(sign * x)
        ]
        # Over a long life a high moment may overflow, which only makes its bound useless.
        with np.errstate(over="ignore", invalid="ignore"):
            moments = [abs(population.calc_mass(sign * x)) for x in powers]
        return sign * min(
            (math.log(y / left_out) / x for x, y in zip(powers, moments) if y < math.inf),
            default=100.0,
        )

    return find_end(-1.0), find_end(1.0)


def count_affordable_points(members: Sequence[SolvedType], variable: str) -> int:
    """The transform solves dozens of distributions, so it stops at a coarser grid than one."""
    return 800 if any(_is_transformed(member, variable) for member in members) else 3200


def _is_transformed(member: SolvedType, variable: str) -> bool:
    return str(variable).endswith("Lvl") and not _is_income_certain(member.refinement.demography)


def _calc_total(population: CrossSection, variable: str) -> float:
    normalised, power = population.normalise(variable), float(variable.endswith("Lvl"))
    if variable == "pLvl":
        return population.calc_mass(1.0)
    if variable == "aLvl" and normalised == population.behaviour.aggregated["A"]:
        return population.aggregates.assets
    if variable == "MPC" and variable in population.behaviour.chosen:
        return float(sum_propensities(population, [0.0], lambda mpc: mpc[None])[1].sum())
    degree = float(population.behaviour.degrees[normalised])
    if not population.demography.is_finite(power, degree):
        return math.inf
    return population.calc_sum(population.get_dist(power, degree), lambda x: x.evaluate(normalised))


def _list_histograms(
    population: CrossSection, variable: str, shared: LevelTransform | None = None
) -> Iterator[Histogram]:
    normalised = population.normalise(variable)
    if needs_transform(population, variable):
        transform = shared or LevelTransform(population, normalised)
        yield from transform.list_histograms(population, _LEVELS_IN_A_GROUP if shared else LEVELS)
    elif variable.endswith("Lvl"):
        incomes = list_certain_incomes(population)
        for node, (edges, masses) in _list_by_node(population, normalised):
            levels, chances = incomes(*node)
            yield np.outer(levels, edges), np.outer(chances, masses)
    else:
        require_dist(population, 0.0, needs_wealth=True)
        yield from (histogram for _, histogram in _list_by_node(population, normalised))


def _is_income_certain(demography: Demography) -> bool:
    """Whether a household's period and its income at birth fix its permanent income."""
    household, trend = demography.household, demography.trend
    period_is_age = household.immortal or (household.max_age or np.inf) <= household.periods
    for stack in (household.birth.move.stacked, household.moves.stack):
        possible = stack.prob > 0.0
        highest = np.where(possible, stack.growth, 0.0).max(axis=(1, 2), keepdims=True)
        gaps = stack.growth / (highest if period_is_age else trend) - 1.0
        if np.abs(gaps[possible]).max() > 1e-12:
            return False
    return True


def _list_by_node(
    population: CrossSection, variable: str
) -> Iterator[tuple[tuple[int, int], Histogram]]:
    """A normalised variable's share of the population, for each period and state."""
    dist = population.get_dist(0.0, degree=0.0)
    arrivals = population.iterate_intervals()
    spanned = CASH if variable in population.behaviour.chosen else variable
    for node, group in groupby(arrivals, lambda arrival: (arrival.period, arrival.state)):
        edges, masses = add_histograms(_spread(arrival, dist, spanned) for arrival in group)
        if masses.size and variable in population.behaviour.chosen:
            edges, masses = population.behaviour.choose(variable, node, edges, masses)
        if masses.size:
            yield node, (edges, masses)


def _spread(arrival: Arrival, dist: WeightedDistribution, variable: str) -> Histogram:
    atoms, intervals = arrival.weigh(dist)
    edges = np.ones((atoms.size, 1)) if variable == "pLvl" else arrival.evaluate(variable)
    if edges.shape[1] == 1:
        return make_atoms(edges, atoms * intervals.sum())
    return edges[atoms != 0.0], np.outer(atoms[atoms != 0.0], intervals)
