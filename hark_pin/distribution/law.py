"""The stationary law of a household weighted by any power of permanent income."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from hark_pin._progress import tick
from hark_pin._types import Array
from hark_pin.distribution.tails import follow_bottom, follow_top
from hark_pin.errors import NoSteadyStateError
from hark_pin.household.growth import Growth
from hark_pin.household.lottery import Lottery, Operator
from hark_pin.household.model import Policy
from hark_pin.household.resolvent import TOLERANCE, Resolvent


@dataclass(frozen=True, eq=False)
class Law:
    """The sum of ``p**power`` at each ``[period, state, knot]``.

    The masses are weights that integrate smooth functions, and some may be negative. With no
    deaths there is no stationary level: they sum to one, and grow by ``radius``.
    """

    power: complex
    mass: Array
    movers: Array  # those who are not at the maximum age
    radius: float = 1.0


class Chain:
    """A household, its policy, and the lotteries that carry it from knot to knot.

    ``degree`` is the power of wealth that the law is to add up, which sets how it treats those
    beyond the ends of the grid. With ``probabilities`` each lottery has two knots.
    """

    def __init__(
        self, growth: Growth, policy: Policy, degree: float = 1.0, *, probabilities: bool = False
    ) -> None:
        self.growth, self.household, self.policy = growth, growth.household, policy
        self.degree, self.probabilities = degree, probabilities
        self._lotteries: dict[int | None, Lottery] = {}

    def get_lottery(self, period: int | None) -> Lottery:
        """The lottery out of a period, or with ``None`` out of birth."""
        if period in self._lotteries:
            return self._lotteries[period]
        lottery, household = self._make_lottery(period), self.household
        # A life cycle uses each once, and keeping them would only cost memory.
        if period is None or (household.max_age or np.inf) > household.periods:
            self._lotteries[period] = lottery
        return lottery

    def weigh(self, period: int, power: complex | Array) -> tuple[Array, Array]:
        move = self.household.moves[period]
        return self.growth.weigh_states(move), self.growth.weigh_atoms(move, power)

    def make_operator(self, period: int, power: complex) -> Operator:
        return self.get_lottery(period).weigh(*self.weigh(period, power))

    def place_newborns(self, power: complex) -> Array:
        """Where one unit of newborns' ``p**power`` lands."""
        birth = self.household.birth
        factor = self.growth.weigh_atoms(birth.move, power)
        mass = birth.asset_prob[None].astype(factor.dtype)
        return self.get_lottery(None).push(birth.move.mix, factor, mass)

    def solve(self, power: complex, guess: Array | None = None) -> Law:
        """``guess`` is the first period's mass under a similar policy on the same grid."""
        if self.household.immortal:
            return self._solve_without_deaths(power.real, guess)
        if self.household.max_age is not None:
            return self._follow_cohorts([power], self.household.max_age)[0]
        return self._solve_with_deaths(power, TOLERANCE, guess)

    def solve_many(self, powers: Sequence[complex] | Array, tolerance: float) -> list[Law]:
        """The laws at several powers, for households who die."""
        if self.household.max_age is not None:
            return self._follow_cohorts(powers, self.household.max_age)
        laws: list[Law] = []
        for power in powers:
            laws.append(
                self._solve_with_deaths(power, tolerance, laws[-1].mass[0] if laws else None)
            )
        return laws

    def _make_lottery(self, period: int | None) -> Lottery:
        if period is None:
            birth = self.household.birth
            sources, move, arrival = birth.holdings, birth.move, 0
        else:
            sources, move = self.policy.get_sources(period), self.household.moves[period]
            arrival = (period + 1) % self.household.periods
        cash, assets = self.policy.cash[arrival], self.policy.assets[arrival]
        spacing = None if self.probabilities else assets
        lottery = Lottery.between(sources, move, cash, spacing, capped=self.degree != 1.0)
        if self.degree < 0.0:
            follow_bottom(lottery, sources, move, cash, self.degree)
        elif self.degree not in (0.0, 1.0):
            follow_top(lottery, sources, move, cash, self.degree)
        return lottery

    def _make_cohort(self, power: complex) -> Array:
        return self.growth.calc_newborn_mass(power) * self.place_newborns(power)

    def _make_cycle(self, power: complex) -> list[Operator]:
        tick()
        return [self.make_operator(period, power) for period in range(self.household.periods)]

    def _solve_with_deaths(
        self, power: complex, tolerance: float, guess: Array | None = None
    ) -> Law:
        cycle = self._make_cycle(power)
        first = Resolvent(cycle, self._get_scale()).accumulate(
            self._make_cohort(power), tolerance, guess
        )
        mass = _walk(cycle, first, 1.0)
        return Law(power, mass, mass)

    def _follow_cohorts(self, powers: Sequence[complex] | Array, max_age: int) -> list[Law]:
        periods, cohorts = self.household.periods, np.array(list(map(self._make_cohort, powers)))
        movers = np.zeros((len(powers), *self.policy.cash.shape), dtype=cohorts.dtype)
        if periods == 1:
            for n, power in enumerate(powers):
                operator = self._make_cycle(power)[0]
                movers[n, 0], cohorts[n] = operator.push_repeatedly(cohorts[n], max_age - 1)
        stacked = np.array(powers)[:, None, None]
        for age in range(max_age - 1 if periods > 1 else 0):
            movers[:, age % periods] += cohorts
            cohorts = self.get_lottery(age % periods).push_each(
                *self.weigh(age % periods, stacked), cohorts
            )
            tick()
        masses = movers.copy()
        masses[:, (max_age - 1) % periods] += cohorts
        return [Law(*parts) for parts in zip(powers, masses, movers)]

    def _solve_without_deaths(self, power: float, guess: Array | None) -> Law:
        radius, cycle = self.growth.calc_radius(power), self._make_cycle(power)
        system = Resolvent.at_radius(cycle, self._get_scale(), radius ** len(cycle))
        # Two starts, poor in the first state and richer in the last, meet if the law is unique.
        poor, rich = np.zeros((2, *self.policy.cash.shape[1:]))
        poor[0, poor.shape[1] // 8 + 1] = rich[-1, rich.shape[1] // 2] = 1.0
        first = system.find_stationary(poor, guess)
        if system.direct or self._may_have_several_laws():
            gap = np.abs(first - system.find_stationary(rich)).sum() / 2.0
            if not gap < 1e-4:
                raise NoSteadyStateError(
                    "There is no unique stationary distribution: two different starts end with "
                    f"{gap:.1%} of their mass in different places. With no deaths, MrkvArray must "
                    "connect the states and wealth must not stay put; or set LivPrb below 1."
                )
        mass = _walk(cycle, first, radius)
        mass /= mass.sum()
        return Law(power, mass, mass, radius)

    def _may_have_several_laws(self) -> bool:
        """Under the Euler equation wealth has one resting place, if the states are connected."""
        links = sum(move.mix != 0.0 for move in self.household.moves)
        connected = np.all(links) or connected_components(links, connection="strong")[0] == 1
        return not (connected and self.policy.solves_euler and self.household.periods == 1)

    def _get_scale(self) -> Array:
        """Weights under which a small residual means a small error in what the law adds up."""
        assets = self.policy.assets[0]
        spare = np.maximum(assets, assets[:, 2:3]) - assets[:, :1]
        return 1.0 + np.minimum((spare / self.household.income_scale) ** self.degree, 1e30)


def _walk(cycle: list[Operator], first: Array, radius: float) -> Array:
    """The mass in each period of a cycle."""
    masses = [first]
    for operator in cycle[:-1]:
        masses.append(operator.push(masses[-1]) / radius)
    return np.array(masses)
