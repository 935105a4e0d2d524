"""The stationary law of a household weighted by any power of permanent income."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hark_pin._progress import tick
from hark_pin._types import Array
from hark_pin.errors import NoSteadyStateError
from hark_pin.households.demography import Growth
from hark_pin.numerics.linear_systems import SHIFT, TOLERANCE, Resolvent
from hark_pin.numerics.operator import Operator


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


class LawSolver(ABC):
    """Finds stationary laws, however a subclass fills the operator.

    ``shape`` is that of a law. ``degree`` is the power of wealth that the law is to add up, which
    sets how it treats those beyond the ends of the grid.
    """

    def __init__(self, growth: Growth, shape: tuple[int, ...], degree: float) -> None:
        self.growth, self.household = growth, growth.household
        self.shape, self.degree = shape, degree
        self.size = shape[1] * shape[2]  # the knots of one period

    @abstractmethod
    def make_operator(self, period: int, power: complex) -> Operator: ...

    @abstractmethod
    def place_newborns(self, power: complex) -> Array:
        """Where one unit of newborns' ``p**power`` lands."""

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

    def make_cohort(self, power: complex) -> Array:
        return self.growth.calc_newborn_mass(power) * self.place_newborns(power)

    def _make_cycle(self, power: complex) -> list[Operator]:
        tick()
        return [self.make_operator(period, power) for period in range(self.household.periods)]

    def _solve_with_deaths(
        self, power: complex, tolerance: float, guess: Array | None = None
    ) -> Law:
        cycle = self._make_cycle(power)
        first = self._make_system(cycle).accumulate(self.make_cohort(power), tolerance, guess)
        mass = _walk(cycle, first, 1.0)
        return Law(power, mass, mass)

    def _follow_cohorts(self, powers: Sequence[complex] | Array, max_age: int) -> list[Law]:
        periods, cohorts = self.household.periods, np.array(list(map(self.make_cohort, powers)))
        movers = np.zeros((len(powers), *self.shape), dtype=cohorts.dtype)
        if periods == 1:
            for n, power in enumerate(powers):
                operator = self._make_cycle(power)[0]
                movers[n, 0], cohorts[n] = operator.push_repeatedly(cohorts[n], max_age - 1)
        for age in range(max_age - 1 if periods > 1 else 0):
            movers[:, age % periods] += cohorts
            cohorts = self._push_cohorts(age % periods, np.array(powers), cohorts)
            tick()
        masses = movers.copy()
        masses[:, (max_age - 1) % periods] += cohorts
        return [Law(*parts) for parts in zip(powers, masses, movers)]

    def _solve_without_deaths(self, power: float, guess: Array | None) -> Law:
        radius, cycle = self.growth.calc_radius(power), self._make_cycle(power)
        system = self._make_system(cycle, radius ** len(cycle) * (1.0 + SHIFT))
        # Two starts, poor in the first state and richer in the last, meet if the law is unique.
        poor, rich = np.zeros((2, *self.shape[1:]))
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

    def _make_system(self, cycle: list[Operator], shift: float = 1.0) -> Resolvent:
        return Resolvent(cycle, self._get_scale(), shift)

    def _push_cohorts(self, period: int, powers: Array, cohorts: Array) -> Array:
        pairs = zip(powers, cohorts)
        return np.array([self.make_operator(period, power).push(mass) for power, mass in pairs])

    def _may_have_several_laws(self) -> bool:
        return True

    def _get_scale(self) -> Array:
        """Weights under which a small residual means a small error in what the law adds up."""
        return np.ones(self.shape[1:])

    def _scale_by_wealth(self, spare: Array) -> Array:
        return 1.0 + np.minimum((spare / self.household.income_scale) ** self.degree, 1e30)


def _walk(cycle: list[Operator], first: Array, radius: float) -> Array:
    """The mass in each period of a cycle."""
    masses = [first]
    for operator in cycle[:-1]:
        masses.append(operator.push(masses[-1]) / radius)
    return np.array(masses)
