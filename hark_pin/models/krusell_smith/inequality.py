"""The households at dates along a path: their wealth in levels, their MPCs and their spread."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain as chain_parts
from typing import NamedTuple, cast

import numpy as np

from hark_pin._progress import show_progress, tick
from hark_pin._types import Array
from hark_pin.distribution.convergence import SolvedType
from hark_pin.distribution.cross_section import CrossSection
from hark_pin.errors import NoSteadyStateError
from hark_pin.households.behaviour import WeightedDistribution
from hark_pin.households.model import Household, Policy
from hark_pin.households.moves import Cycle, Holdings, Move
from hark_pin.models.krusell_smith.economy import RiskyEconomy
from hark_pin.models.krusell_smith.paths import CapitalPath, split_move
from hark_pin.models.krusell_smith.rules import DecisionRules
from hark_pin.models.krusell_smith.start import StartingPoint
from hark_pin.models.standard.budget import BudgetBehaviour
from hark_pin.models.standard.lottery import Lottery
from hark_pin.numerics.densities import AssetIntervals
from hark_pin.statistics.inequality import Histogram, Ranking, make_atoms
from hark_pin.statistics.inversion import fit_spread, make_nodes, recover
from hark_pin.statistics.moments import LOG_POWERS
from hark_pin.statistics.transforms import raise_to_powers

_DATES, _FREQUENCIES = 100, 36
# With deaths, the last stretch is enough: the start is stationary and cohorts turn over.
_WINDOW, _SETTLING = 1000, 500


class _Moment(NamedTuple):
    """One type at one date. Masses are ``[power, employment, gridpoint]``."""

    household: Household
    cons: Array
    before: Array
    after: Array


class _Stages(NamedTuple):
    """A move between two aggregate states, as its permanent shock and then the rest."""

    whole: Household
    first: Move
    lottery: Lottery
    rest: Household


class _Part(NamedTuple):
    """All that the tables of a steady state need of a `SolvedType`."""

    weight: float
    population: CrossSection


@dataclass(frozen=True, eq=False)
class CrossSections:
    """Follows each type's mass of ``p**s``, at the powers that a statistic needs."""

    economy: RiskyEconomy
    rules: DecisionRules
    start: StartingPoint
    path: CapitalPath
    discard: int
    progress: bool

    def rank_wealth(self) -> list[Ranking]:
        """At evenly spaced dates after the discarded ones."""
        self.require_levels()
        powers = np.append([0.0, 0.5, 1.0], make_nodes(_FREQUENCIES))
        with show_progress("Following wealth", self.progress):
            by_type = [
                [self._spread_wealth(kind, x.after, powers) for x in self._follow(kind, used)]
                for kind, used in enumerate(powers if x else np.zeros(1) for x in self._risky)
            ]
        return [Ranking.from_histograms(chain_parts(*parts)) for parts in zip(*by_type)]

    def list_members(self) -> list[list[SolvedType]]:
        """At the same dates, the types as the tables of a steady state take them."""
        self.require_levels()
        powers = np.array([1.0, *LOG_POWERS])
        with show_progress("Following households", self.progress):
            by_type = [
                [_Part(weight, self._populate(kind, x, powers)) for x in self._follow(kind, powers)]
                for kind, weight in enumerate(self.economy.weights.tolist())
            ]
        return cast(list[list[SolvedType]], list(zip(*by_type)))

    def require_levels(self) -> None:
        if any(risky and x.immortal for risky, x in zip(self._risky, self.economy.households)):
            raise NoSteadyStateError(
                "Wealth has no stationary distribution: nobody dies, so permanent incomes spread "
                "without bound. Set LivPrb below 1."
            )

    @property
    def _risky(self) -> list[bool]:
        return [np.ptp(household.moves[0].growth) > 0.0 for household in self.economy.households]

    def _follow(self, kind: int, powers: Array) -> Iterator[_Moment]:
        economy, (states, growth, transitory) = self.economy, self.path.history
        first = max(self.discard, states.size - _WINDOW) if all(self._risky) else self.discard
        begin = max(first - _SETTLING, 0) if all(self._risky) else 0
        dates = set(np.linspace(first, states.size - 1, _DATES).round().astype(int).tolist())
        capital = self.path.capital[:-1] / growth
        gross, wage = economy.calc_prices(capital, states, transitory)
        summary = economy.summarise(capital, states, transitory)
        masses, dated = self._start_masses(kind, powers, states[begin]), {}
        for date in range(begin, states.size):
            if (key := (states[max(date - 1, begin)], states[date])) not in dated:
                dated[key] = self._prepare(kind, *key)
            prices = {"returns": gross[date] / growth[date], "wage": wage[date] * transitory[date]}
            cons = self.rules.interpolate(summary[date], states[date])[kind]
            before, masses = masses, self._advance(kind, dated[key], prices, cons, masses, powers)
            tick()
            if date in dates:
                yield _Moment(dated[key].whole.at(**prices), cons, before, masses)

    def _start_masses(self, kind: int, powers: Array, state: int) -> Array:
        masses = [self.start.masses[kind]] * powers.size
        population = self.start.refinements[kind].population
        if self._risky[kind]:
            masses = list(population.solve_dists(powers, 1e-10).mass[:, 0])
        elif not population.household.immortal:
            masses = [
                x * population.household.birth.calc_income_moment(s) for x, s in zip(masses, powers)
            ]
        return np.array([np.outer(self.economy.chain.shares[state], x.sum(axis=0)) for x in masses])

    def _prepare(self, kind: int, before: int, state: int) -> _Stages:
        whole, grid = self.economy.make_dated(kind, before, state), self.rules.assets[kind][None]
        first, second = split_move(whole.moves[0])
        gridpoints = np.tile(grid, (whole.states, 1))
        lottery = Lottery.between(
            Holdings(grid, 0.0 * grid), first, gridpoints, gridpoints, capped=True
        )
        later = Cycle.of([second])
        return _Stages(whole, first, lottery, replace(whole, beliefs=later, moves=later))

    def _advance(
        self,
        kind: int,
        stages: _Stages,
        prices: dict[str, float],
        cons: Array,
        masses: Array,
        powers: Array,
    ) -> Array:
        priced, first, stacked = stages.rest.at(**prices), stages.first, powers[:, None, None]
        move, birth, grid = priced.moves[0], priced.birth, self.rules.assets[kind][None]
        gridpoints = (grid + cons, np.tile(grid, (len(cons), 1)))
        markov = move.survival[:, None] * move.markov
        masses = stages.lottery.push_each(markov, first.prob * first.growth**stacked, masses)
        survivors = Lottery.between(Holdings(grid, 0.0 * grid), move, *gridpoints, capped=True)
        masses = survivors.push_each(np.eye(len(markov)), move.prob * move.growth**stacked, masses)
        if (deaths := 1.0 - move.survival[0]) > 0.0:
            newborns = Lottery.between(birth.holdings, birth.move, *gridpoints, capped=True)
            born = (
                deaths * (birth.income**stacked @ birth.income_prob)[..., None] * birth.asset_prob
            )
            masses += newborns.push_each(
                birth.move.markov, birth.move.prob * birth.move.growth**stacked, born
            )
        return masses

    def _populate(self, kind: int, moment: _Moment, powers: Array) -> CrossSection:
        cons = moment.cons[None]
        assets = np.broadcast_to(self.rules.assets[kind], cons.shape).copy()
        policy = Policy(assets, cons, 0.0 * cons, np.ones(cons.shape[:2]))
        population = CrossSection(BudgetBehaviour.of(moment.household, policy))
        for power, before, after in zip(powers.tolist(), moment.before, moment.after):
            population.set_dist(WeightedDistribution(power, after[None], (0, before)), degree=0.0)
        return population

    def _spread_wealth(self, kind: int, masses: Array, powers: Array) -> list[Histogram]:
        weight, assets = self.economy.weights[kind], self.rules.assets[kind]
        masses = weight * masses.sum(axis=1)
        if not self._risky[kind]:
            birth, intervals = self.economy.households[kind].birth, AssetIntervals(assets, 4)
            shares = np.outer(birth.income_prob, intervals.spread(masses[0]))
            return [(np.outer(birth.income, intervals.edges), shares)]
        held = masses[:3].real * (assets > 0.0) * assets ** powers[:3, None].real
        heads, half, mean = held.sum(axis=1)
        values = np.array([x @ y for x, y in zip(masses[3:], raise_to_powers(assets, powers[3:]))])
        positive = recover(values, heads, mean, fit_spread(half, heads, mean))
        return [positive, make_atoms(np.zeros(1), np.array([weight - heads]))]
