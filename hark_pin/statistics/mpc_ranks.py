"""Propensities to consume by quantile of wealth or income, in levels too.

Three measures are ranked together: households, and households weighted by each of two MPCs.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from hark_pin._types import Array
from hark_pin.distribution.convergence import SolvedType
from hark_pin.distribution.cross_section import CrossSection
from hark_pin.errors import _warn
from hark_pin.households.moves import Move
from hark_pin.households.support import Tool
from hark_pin.statistics.inequality import Histogram, Ranking, add_histograms, make_atoms
from hark_pin.statistics.levels import (
    find_log_income_range,
    list_certain_incomes,
    needs_transform,
)
from hark_pin.statistics.moments import IntervalOutcomes, require_dist
from hark_pin.statistics.mpc import accumulate_from_the_top, compound, cut_from_the_top, measure_gap
from hark_pin.statistics.transforms import TRANSFORM_TOLERANCE, LevelTransform, WeightedOutcomes

_WANTED_BLUR, _ACCEPTED_BLUR = 2e-3, 1e-2
_LEFT_OUT = 1e-4  # of households, at each end of the range of incomes
# The blur at a sharpness of one, over the standard deviation of a permanent shock's log.
_FIRST_BLUR, _LEAST_SHARPNESS = 1.0, 8.0
_CUT_OFF = 3.5  # the highest frequency, over the blur's inverse
_MOST_WORK, _BATCH = 1e6, 32  # in frequencies times gridpoints; and frequencies at a time


class RankedPropensities:
    """The table of MPCs by rank. Incomes are told apart only down to a blur, which can be cut."""

    def __init__(
        self, members: Sequence[SolvedType], variable: str, groups: int, periods: int
    ) -> None:
        self.variable, self.groups = variable, groups
        self.fixed: list[list[Histogram]] = []
        self.spectra: list[tuple[float, _IncomeSpectrum]] = []
        for member in members:
            population = member.population
            population.behaviour.require(Tool.MPC)
            require_dist(population, 0.0, needs_wealth=True)
            if is_lumpy(population, variable):
                self.spectra.append((member.weight, _IncomeSpectrum(population, variable, periods)))
            else:
                rank = _invert if needs_transform(population, variable) else _spread
                self.fixed.append(_add_up(member.weight, rank(population, variable, periods)))

    def tabulate(self, sharpness: float = 1.0) -> pd.DataFrame:
        blurred = [_add_up(weight, x.list_histograms(sharpness)) for weight, x in self.spectra]
        return _cut_into_groups([*self.fixed, *blurred], self.variable, self.groups)

    def sharpen(self) -> tuple[pd.DataFrame, float]:
        """What cutting the blur adds to the table, and the relative error that is left."""
        sharpness, table = _LEAST_SHARPNESS, self.tabulate(_LEAST_SHARPNESS)
        error = max(measure_gap(table, self.tabulate(sharpness / x)) for x in (2.0, 4.0))
        while error > _WANTED_BLUR and all(x.can_afford(2.0 * sharpness) for _, x in self.spectra):
            sharpness, rough = 2.0 * sharpness, table
            error = measure_gap(table := self.tabulate(sharpness), rough)
        if error > _ACCEPTED_BLUR:
            _warn(
                f"MPCs by {self.variable} may be off by {error:.1%}, because many households have "
                "nearly the same income at the edge of a group. Raise PermShkCount or pLogInitStd."
            )
        return table - self.tabulate(), error


def _add_up(weight: float, parts: Iterator[list[Histogram]]) -> list[Histogram]:
    return [add_histograms((edges, weight * x) for edges, x in measure) for measure in zip(*parts)]


def _cut_into_groups(types: list[list[Histogram]], variable: str, groups: int) -> pd.DataFrame:
    totals = [add_histograms(measure) for measure in zip(*types)]
    ranks = np.linspace(0.0, 1.0, groups + 1)
    bounds = Ranking.from_histograms(totals[:1]).calc_quantiles(ranks[1:-1])
    richest = accumulate_from_the_top(totals, np.append(-np.inf, bounds))
    above = np.array([cut_from_the_top(richest, (1.0 - x) * richest[0, -1]) for x in ranks])
    sums = -np.diff(above, axis=0)
    labels = [f"{100 * low:.3g} to {100 * high:.3g}%" for low, high in zip(ranks, ranks[1:])]
    index = pd.Index(labels, name=variable)
    return pd.DataFrame(sums[:, 1:] / sums[:, :1], index, columns=["per period", "annual"])


def _weigh(cells: IntervalOutcomes, periods: int, population: CrossSection) -> Array:
    mpc = cells.arrival.calc_mpc()
    return np.array([np.ones(mpc.shape), mpc, compound(mpc, periods, population)])


def _spread(population: CrossSection, variable: str, periods: int) -> Iterator[list[Histogram]]:
    """Where the variable is normalised, or the period fixes permanent income."""
    dist = population.get_dist(0.0, degree=0.0)
    incomes = list_certain_incomes(population) if variable.endswith("Lvl") else None
    for cells in IntervalOutcomes.iterate(population, population.normalise(variable)):
        arrival = cells.arrival
        levels, chances = (
            np.ones((2, 1)) if incomes is None else incomes(arrival.period, arrival.state)
        )
        masses = _weigh(cells, periods, population) * np.outer(*arrival.weigh(dist))
        edges = np.multiply.outer(levels, cells.edges)
        yield [add_histograms([(edges, np.multiply.outer(chances, x))]) for x in masses]


def _invert(population: CrossSection, variable: str, periods: int) -> Iterator[list[Histogram]]:
    def list_outcomes(group: CrossSection) -> Iterator[WeightedOutcomes]:
        for cells in IntervalOutcomes.iterate(group, group.normalise(variable)):
            middles = (cells.edges[:, 1:] + cells.edges[:, :-1]) / 2.0
            yield WeightedOutcomes.of(cells.arrival, middles, _weigh(cells, periods, group))

    yield LevelTransform(population, variable, list_outcomes).list_histograms(population)


def is_lumpy(population: CrossSection, variable: str) -> bool:
    """Whether it is an income, which discrete shocks confine to a few values among the young."""
    if not needs_transform(population, variable):
        return False
    incomes = (x.evaluate("yNrm") for x in population.iterate_arrivals())
    is_drawn = variable == "yLvl" and all(x.shape[1] == 1 and x.min() >= 0.0 for x in incomes)
    return variable == "pLvl" or is_drawn


def _measure_risk(move: Move) -> float:
    """The largest standard deviation of log growth, in any state."""
    logs = np.log(move.growth)
    gaps = logs - (move.prob * logs).sum(axis=1, keepdims=True)
    return math.sqrt((move.prob * gaps**2).sum(axis=1).max())


class _IncomeSpectrum:
    """The Fourier series of the three measures in log income, to any number of terms.

    Its histograms are exact for incomes that are blurred by a small normal error. The transform
    for wealth stops at the first quiet frequencies, and would miss the later echoes of a lattice.
    """

    def __init__(self, population: CrossSection, variable: str, periods: int) -> None:
        self.population, self.parts, logs = population, [], [0.0]
        self.at_zero = np.zeros(3)
        heads = population.get_dist(0.0, degree=0.0)
        for cells in IntervalOutcomes.iterate(population, population.normalise(variable)):
            ratios, weights = cells.edges[:, 0], _weigh(cells, periods, population)
            atoms, intervals = cells.arrival.weigh(heads)
            self.at_zero += weights @ intervals @ (atoms * (ratios == 0.0))
            log_ratios = np.log(np.where(ratios > 0.0, ratios, 1.0))
            self.parts.append((cells.arrival, log_ratios, weights * (ratios > 0.0)[:, None]))
            logs += [log_ratios.min(), log_ratios.max()]
        self.blur = _FIRST_BLUR * max(0.02, *map(_measure_risk, population.household.moves))
        low, high = find_log_income_range(population, _LEFT_OUT * population.calc_mass(0.0))
        self.low = low + min(logs) - 3.0 * self.blur
        self.length = high + max(logs) + 3.0 * self.blur - self.low
        self.terms = np.empty((3, 0), dtype=complex)
        self.gridpoints = math.prod(population.behaviour.shape)

    def can_afford(self, sharpness: float) -> bool:
        return self._count_terms(sharpness) * self.gridpoints <= _MOST_WORK

    def list_histograms(self, sharpness: float) -> Iterator[list[Histogram]]:
        count = self._count_terms(sharpness)
        while self.terms.shape[1] < count:
            self._extend()
        tapered = self.terms[:, :count] * np.exp(-0.5 * (_CUT_OFF * np.arange(count) / count) ** 2)
        masses = np.fft.irfft(tapered.conj(), 4 * count)
        edges = np.exp(self.low + self.length * (np.arange(4 * count + 1) - 0.5) / (4 * count))
        yield [(edges, row) for row in masses]
        yield [make_atoms(np.zeros(1), mass) for mass in self.at_zero[:, None]]

    def _count_terms(self, sharpness: float) -> int:
        return math.ceil(_CUT_OFF * sharpness / self.blur * self.length / (2.0 * math.pi))

    def _extend(self) -> None:
        powers = 2j * math.pi / self.length * (self.terms.shape[1] + np.arange(_BATCH))
        dists = self.population.solve_dists(powers, TRANSFORM_TOLERANCE)
        terms = np.zeros((3, _BATCH), dtype=complex)
        for arrival, log_ratios, weights in self.parts:
            atoms, intervals = arrival.weigh(dists)
            atoms = atoms * np.exp(np.outer(powers, log_ratios - self.low))
            terms += (atoms.T * (weights @ intervals.T)).sum(axis=1)
        self.terms = np.append(self.terms, terms, axis=1)
