"""The distribution of wealth in levels at dates along a path."""

from __future__ import annotations

from itertools import chain as chain_parts

import numpy as np

from hark_pin._progress import show_progress
from hark_pin._types import Array
from hark_pin.distribution import mellin
from hark_pin.distribution.inequality import Histogram, Ranking, make_atoms
from hark_pin.distribution.law import Chain
from hark_pin.distribution.levels import raise_to_powers
from hark_pin.distribution.slabs import Slabs
from hark_pin.equilibrium.aggregate_risk.economy import RiskyEconomy
from hark_pin.equilibrium.aggregate_risk.paths import CapitalPath, DecisionRules
from hark_pin.equilibrium.aggregate_risk.start import StartingPoint
from hark_pin.errors import NoSteadyStateError
from hark_pin.household.lottery import Lottery
from hark_pin.household.model import Holdings

_DATES, _FREQUENCIES = 100, 36
# With deaths, the last stretch is enough: the start is stationary and cohorts turn over.
_WINDOW, _SETTLING = 1000, 500


def rank_along(
    economy: RiskyEconomy,
    rules: DecisionRules,
    start: StartingPoint,
    path: CapitalPath,
    discard: int,
    progress: bool,
) -> list[Ranking]:
    """Rank households by wealth at evenly spaced dates after the discarded ones."""
    risky = [np.ptp(household.moves[0].growth) > 0.0 for household in economy.households]
    if any(r and h.immortal for r, h in zip(risky, economy.households)):
        raise NoSteadyStateError(
            "Wealth has no stationary distribution: nobody dies, so permanent incomes spread "
            "without bound. Set LivPrb below 1."
        )
    end = path.states.size
    first = max(discard, end - _WINDOW) if all(risky) else discard
    begin = max(first - _SETTLING, 0) if all(risky) else 0
    dates = set(np.linspace(first, end - 1, _DATES).round().astype(int).tolist())
    with show_progress("Following wealth", progress, len(risky) * (end - begin), "periods") as bar:
        by_type = []
        for kind in range(len(risky)):
            follower, atoms = (
                _Follower(economy, rules, start, kind, risky[kind], path.states[begin]),
                [],
            )
            for date in range(begin, end):
                follower.advance(
                    path.states[max(date - 1, begin)], path.states[date], path.capital[date]
                )
                if date in dates:
                    atoms.append(follower.find_histograms())
                bar.update()
            by_type.append(atoms)
    return [Ranking.from_histograms(chain_parts(*parts)) for parts in zip(*by_type)]


class _Follower:
    """One type's mass of ``p**s`` at each power that the wealth transform needs."""

    def __init__(
        self,
        economy: RiskyEconomy,
        rules: DecisionRules,
        start: StartingPoint,
        kind: int,
        risky: bool,
        state: int,
    ) -> None:
        self.economy, self.rules, self.kind = economy, rules, kind
        self.assets, regimes = np.tile(rules.assets[kind], (2, 1)), range(len(economy.labour))
        self.dated = [[economy.make_dated(kind, z, y) for y in regimes] for z in regimes]
        self.powers: Array = np.zeros(1)
        masses, population = [start.masses[kind]], start.ladders[kind].population
        if risky:
            self.powers = np.append([0.0, 0.5, 1.0], mellin.make_nodes(_FREQUENCIES))
            chain = Chain(population.growth, population.policy, degree=0.0)
            masses = [law.mass[0] for law in chain.solve_many(self.powers, 1e-8)]
        self.masses = [np.outer(economy.chain.shares[state], mass.sum(axis=0)) for mass in masses]
        self.risky = risky

    def advance(self, before: int, state: int, capital: float) -> None:
        household = self.dated[before][state].reprice(*self.economy.calc_prices(capital, state))
        move, birth = household.moves[0], household.birth
        cash = self.assets + self.rules.interpolate(capital, state)[self.kind]
        sources = (
            Holdings(self.assets[:1], 0.0 * self.assets[:1]),
            birth.holdings,
        )
        survivors, newborns = (
            Lottery.between(points, step, cash, self.assets, capped=True)
            for points, step in zip(sources, (move, birth.move))
        )
        mix, deaths = move.survival[:, None] * move.mix, 1.0 - move.survival[0]
        for n, power in enumerate(self.powers):
            self.masses[n] = survivors.push(mix, move.prob * move.growth**power, self.masses[n])
            if deaths > 0.0:
                factor = birth.move.prob * birth.move.growth**power
                born = deaths * birth.calc_income_moment(power) * birth.asset_prob[None]
                self.masses[n] += newborns.push(birth.move.mix, factor, born)

    def find_histograms(self) -> list[Histogram]:
        weight, assets = self.economy.weights[self.kind], self.assets[0]
        masses = weight * np.sum(self.masses, axis=1)
        if not self.risky:
            birth, slabs = self.economy.households[self.kind].birth, Slabs(assets, 4)
            shares = np.outer(birth.income_prob, slabs.spread(masses[0]))
            return [(np.outer(birth.income, slabs.edges), shares)]
        heads, half, mean = (
            masses[:3].real * (assets > 0.0) * assets ** self.powers[:3, None].real
        ).sum(axis=1)
        values = np.array(
            [x @ term for x, term in zip(masses[3:], raise_to_powers(assets, self.powers[3:]))]
        )
        positive = mellin.recover(values, heads, mean, mellin.fit_spread(half, heads, mean))
        return [positive, make_atoms(np.zeros(1), np.array([weight - heads]))]
