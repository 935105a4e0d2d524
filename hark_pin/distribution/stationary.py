"""The stationary law of a household weighted by any power of permanent income."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hark_pin._progress import tick
from hark_pin._threads import map_on_threads
from hark_pin._types import Array
from hark_pin.errors import NoSteadyStateError
from hark_pin.households.movement import Law, Movement
from hark_pin.numerics.linear_systems import SHIFT, TOLERANCE
from hark_pin.numerics.operator import Operator

_RUN = 3  # Threads take powers in runs of this length, whatever their number.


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
        return self._solve_with_deaths([power], TOLERANCE, guess)[0]

    def solve_many(self, powers: Sequence[complex] | Array, tolerance: float) -> list[Law]:
        """The laws at several powers, for households who die."""
        if self.household.max_age is not None:
            return self._follow_cohorts(powers, self.household.max_age)
        if not self.movement.is_worth_threads():
            return self._solve_with_deaths(powers, tolerance)
        runs = [powers[first : first + _RUN] for first in range(0, len(powers), _RUN)]
        found = map_on_threads(lambda run: self._solve_with_deaths(run, tolerance), runs)
        return [law for laws in found for law in laws]

    def _make_cycle(self, power: complex) -> list[Operator]:
        tick()
        return [
            self.movement.make_operator(period, power) for period in range(self.household.periods)
        ]

    def _solve_with_deaths(
        self, powers: Sequence[complex] | Array, tolerance: float, guess: Array | None = None
    ) -> list[Law]:
        """Each law is the guess at the next."""
        laws = []
        for power, born in zip(powers, self.movement.make_cohorts(np.array(powers))):
            cycle = self._make_cycle(power)
            guess = self.movement.make_system(cycle).accumulate(born, tolerance, guess)
            mass = _walk(cycle, guess, 1.0)
            laws.append(Law(power, mass, degree=self.degree))
        return laws

    def _follow_cohorts(self, powers: Sequence[complex] | Array, max_age: int) -> list[Law]:
        born = self.movement.make_cohorts(np.array(powers))
        masses, oldest = self.movement.follow_cohorts(np.array(powers), born, max_age - 1)
        last = (max_age - 1) % self.household.periods
        moving = [(last, mass[last].copy()) for mass in masses]
        masses[:, last] += oldest
        return [Law(*parts, degree=self.degree) for parts in zip(powers, masses, moving)]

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
        return Law(power, mass, radius=radius, degree=self.degree)


def _walk(cycle: list[Operator], first: Array, radius: float) -> Array:
    """The mass in each period of a cycle."""
    if len(cycle) == 1:
        return first[None]
    masses = [first]
    for operator in cycle[:-1]:
        masses.append(operator.push(masses[-1]) / radius)
    return np.array(masses)
