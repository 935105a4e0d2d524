"""The stationary law of a household weighted by any power of permanent income."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hark_pin._progress import tick
from hark_pin._types import Array
from hark_pin.errors import NoSteadyStateError
from hark_pin.households.movement import Law, Movement
from hark_pin.numerics.linear_systems import SHIFT, TOLERANCE
from hark_pin.numerics.operator import Operator


class LawSolver:
    """Finds the stationary laws of any movement, for adding up what grows like ``a**degree``."""

    def __init__(self, movement: Movement, degree: float) -> None:
        self.movement, self.degree = movement.for_degree(degree), degree
        self.demography, self.household, self.shape = (
            movement.demography,
            movement.household,
            movement.shape,
        )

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

    def _make_cycle(self, power: complex) -> list[Operator]:
        tick()
        return [
            self.movement.make_operator(period, power) for period in range(self.household.periods)
        ]

    def _solve_with_deaths(
        self, power: complex, tolerance: float, guess: Array | None = None
    ) -> Law:
        cycle = self._make_cycle(power)
        first = self.movement.make_system(cycle).accumulate(
            self.movement.make_cohort(power), tolerance, guess
        )
        mass = _walk(cycle, first, 1.0)
        return Law(power, mass, mass, degree=self.degree)

    def _follow_cohorts(self, powers: Sequence[complex] | Array, max_age: int) -> list[Law]:
        born = np.array(list(map(self.movement.make_cohort, powers)))
        movers, oldest = self.movement.follow_cohorts(np.array(powers), born, max_age - 1)
        masses = movers.copy()
        masses[:, (max_age - 1) % self.household.periods] += oldest
        return [Law(*parts, degree=self.degree) for parts in zip(powers, masses, movers)]

    def _solve_without_deaths(self, power: float, guess: Array | None) -> Law:
        radius, cycle = self.demography.calc_radius(power), self._make_cycle(power)
        system = self.movement.make_system(cycle, radius ** len(cycle) * (1.0 + SHIFT))
        # Two starts, poor in the first state and richer in the last, meet if the law is unique.
        poor, rich = np.zeros((2, *self.shape[1:]))
        poor[0, poor.shape[1] // 8 + 1] = rich[-1, rich.shape[1] // 2] = 1.0
        first = system.find_stationary(poor, guess)
        if system.direct or self.movement.may_have_several_laws():
            gap = np.abs(first - system.find_stationary(rich)).sum() / 2.0
            if not gap < 1e-4:
                raise NoSteadyStateError(
                    "There is no unique stationary distribution: two different starts end with "
                    f"{gap:.1%} of their mass in different places. With no deaths, MrkvArray must "
                    "connect the states and wealth must not stay put; or set LivPrb below 1."
                )
        mass = _walk(cycle, first, radius)
        mass /= mass.sum()
        return Law(power, mass, mass, radius, self.degree)


def _walk(cycle: list[Operator], first: Array, radius: float) -> Array:
    """The mass in each period of a cycle."""
    if len(cycle) == 1:
        return first[None]
    masses = [first]
    for operator in cycle[:-1]:
        masses.append(operator.push(masses[-1]) / radius)
    return np.array(masses)
