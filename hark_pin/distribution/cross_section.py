"""The stationary cross-section of one type, weighted by any power of permanent income."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from hark_pin._caching import cached_property
from hark_pin._checks import require_memory
from hark_pin._progress import tick
from hark_pin._threads import map_on_threads
from hark_pin._types import Array
from hark_pin.errors import NoSteadyStateError, UnsupportedModelError
from hark_pin.households.behaviour import Arrival, Behaviour, WeightedDistribution
from hark_pin.households.model import Policy
from hark_pin.households.moves import Cycle
from hark_pin.numerics.densities import make_probabilities
from hark_pin.numerics.linear_systems import SHIFT, TOLERANCE
from hark_pin.numerics.operator import Operator

_FOR_UNIQUENESS = 1e-9  # the tolerance of a distribution that is only compared with another
_RUN = 3  # Threads take powers in runs of this length, whatever their number.


class DistributionSolver:
    """Finds stationary distributions, for adding up what grows like ``a**degree``."""

    def __init__(self, behaviour: Behaviour, degree: float) -> None:
        self.behaviour, self.degree = behaviour.for_degree(degree), degree
        self.demography = behaviour.demography
        self.household = behaviour.household
        self.shape = behaviour.shape

    def solve(self, power: complex, guess: Array | None = None) -> WeightedDistribution:
        """``guess`` is the first period's mass under a similar policy on the same grid."""
        if self.household.immortal:
            return self._solve_without_deaths(power.real, guess)
        if self.household.max_age is not None:
            masses, last, moving = self._follow_cohorts(np.array([power]), self.household.max_age)
            return WeightedDistribution(power, masses[0], (last, moving[0]), degree=self.degree)
        mass = self._solve_with_deaths(np.array([power]), TOLERANCE, guess)[0]
        return WeightedDistribution(power, mass, degree=self.degree)

    def solve_many(self, powers: Array, tolerance: float, ages: int | None) -> WeightedDistribution:
        """At several powers, for households who die; if ages end, for so many of the first."""
        if ages is not None:
            masses, last, moving = self._follow_cohorts(powers, ages)
            return WeightedDistribution(powers, masses, (last, moving), degree=self.degree)
        length = _RUN if self.behaviour.is_worth_threads() else len(powers)
        runs = [powers[first : first + length] for first in range(0, len(powers), length)]
        found = map_on_threads(lambda run: self._solve_with_deaths(run, tolerance), runs)
        return WeightedDistribution(powers, np.concatenate(found), degree=self.degree)

    def _make_cycle(self, power: complex) -> list[Operator]:
        tick()
        return [
            self.behaviour.make_operator(period, power) for period in range(self.household.periods)
        ]

    def _solve_with_deaths(
        self, powers: Array, tolerance: float, guess: Array | None = None
    ) -> Array:
        """Each power's mass is the guess at the next."""
        masses = []
        for power, born in zip(powers.tolist(), self.behaviour.make_cohorts(powers)):
            cycle = self._make_cycle(power)
            guess = self.behaviour.make_system(cycle).accumulate(born, tolerance, guess)
            masses.append(_walk(cycle, guess, 1.0))
        return np.array(masses)

    def _follow_cohorts(self, powers: Array, ages: int) -> tuple[Array, int, Array]:
        """The masses; the period of the oldest; and the mass in it that moves on."""
        born = self.behaviour.make_cohorts(powers)
        masses, oldest = self.behaviour.follow_cohorts(powers, born, ages - 1)
        moving = masses[:, last := (ages - 1) % self.household.periods].copy()
        masses[:, last] += oldest
        return masses, last, moving

    def _solve_without_deaths(self, power: float, guess: Array | None) -> WeightedDistribution:
        radius, cycle = self.demography.calc_radius(power), self._make_cycle(power)
        system = self.behaviour.make_system(cycle, radius ** len(cycle) * (1.0 + SHIFT))
        # Two starts, one at a point and one nearly everywhere, meet if the distribution is unique.
        (poor, spread), edge = np.zeros((2, *self.shape[1:])), self.shape[2] // 8 + 1
        poor[0, edge] = 1.0
        spread[:, min(2, edge) : max(self.shape[2] - edge, edge + 1)] = 1.0
        first = system.find_stationary(poor, guess)
        if system.direct or self.behaviour.may_have_several_dists():
            second = system.find_stationary(spread / spread.sum(), None, _FOR_UNIQUENESS)
            gap = np.abs(first - second).sum() / 2.0
            if not gap < 1e-4:
                raise NoSteadyStateError(
                    "There is no unique stationary distribution: two different starts end with "
                    f"{gap:.1%} of their mass in different places. With no deaths, MrkvArray must "
                    "connect the states and wealth must not stay put; or set LivPrb below 1."
                )
        mass = _walk(cycle, first, radius)
        mass /= mass.sum()
        return WeightedDistribution(power, mass, radius=radius, degree=self.degree)


def _walk(cycle: list[Operator], first: Array, radius: float) -> Array:
    """The mass in each period of a cycle."""
    if len(cycle) == 1:
        return first[None]
    masses = [first]
    for operator in cycle[:-1]:
        masses.append(operator.push(masses[-1]) / radius)
    return np.array(masses)


@dataclass(frozen=True)
class Aggregates:
    """Means of levels over the whole population, in units of the wage."""

    income: float
    assets: float
    consumption: float


class CrossSection:
    """The households of a behaviour in its stationary state; ``mask`` keeps some of its nodes."""

    def __init__(self, behaviour: Behaviour) -> None:
        self.behaviour = behaviour
        self.demography = behaviour.demography
        self.household = behaviour.household
        self.mask = np.ones(behaviour.shape[:2], dtype=bool)
        self._dists: dict[tuple[float, float], WeightedDistribution] = {}

    @property
    def policy(self) -> Policy:
        return self.behaviour.get_policy()

    def get_dist(
        self, power: float = 1.0, degree: float = 1.0, guess: Array | None = None
    ) -> WeightedDistribution:
        """The distribution weighted by ``p**power``, to add up what grows like ``a**degree``."""
        key = (float(power), float(degree))
        if key not in self._dists:
            self._dists[key] = DistributionSolver(self.behaviour, key[1]).solve(key[0], guess)
        return self._dists[key]

    def get_outline(self) -> tuple[Policy, Array]:
        """`Behaviour.get_outline`, and the permanent income at each of its gridpoints."""
        outline, mass = self.behaviour.get_outline(), self.behaviour.fold(self.get_dist().mass)[1]
        if mass.shape != outline.cons.shape:  # Its first gridpoint is repeated.
            mass = np.concatenate([0.0 * mass[..., :1], mass], axis=-1)
        return outline, mass

    def solve_dists(self, powers: Array, tolerance: float) -> WeightedDistribution:
        """At many powers, which may be complex, for adding up what is bounded.

        Ages beyond those of the mask are left empty.
        """
        ages = self.household.max_age
        if ages is not None and ages <= self.household.periods:
            ages = min(ages, 1 + int(self.mask.nonzero()[0].max(initial=0)))
        return DistributionSolver(self.behaviour, 0.0).solve_many(powers, tolerance, ages)

    def list_variables(self) -> list[str]:
        return [*self.behaviour.degrees, *self.behaviour.levels, "pLvl"]

    def normalise(self, variable: str) -> str:
        return self.behaviour.levels.get(variable, variable)

    def add_up(self, aggregate: str) -> Array:
        """``P``, ``A``, ``C``, ``M``, ``Y`` or a variable, in levels, by ``[period, state]``."""
        variable = None if aggregate == "P" else self.behaviour.aggregated.get(aggregate, aggregate)
        sums = self.behaviour.add_up(self.get_dist(), variable)
        return self.demography.calc_level(1.0) * np.where(self.mask, sums, 0.0)

    def calc_capital_income(self) -> float:
        return self.behaviour.calc_capital_income(self.get_dist())

    def for_welfare(self) -> CrossSection:
        twin = copy(self)
        twin.behaviour = self.behaviour.for_welfare()
        return twin

    def calc_labour(self) -> float | None:
        """Mean labour income, if it may depend on choices."""
        return None if "Y" in self.behaviour.exogenous else float(self.add_up("Y").sum())

    def calc_jump_error(self, variable: str | None = None) -> float:
        """The error in assets, or in another aggregate, that jumps between gridpoints may cause."""
        variable = variable or self.behaviour.aggregated["A"]
        return self.behaviour.calc_jump_error(self.get_dist(), variable)

    def set_dist(self, dist: WeightedDistribution, degree: float) -> None:
        """Put households who are not in their steady state in its place."""
        self._dists[float(dist.power.real), degree] = dist

    def calc_probabilities(self) -> Array:
        """The income-weighted distribution with no negative mass, to draw households from."""
        mass = self.get_dist(degree=0.0).mass
        rows = (x.reshape(-1, mass.shape[-1]) for x in (self.policy.assets, mass))
        return np.array(list(map(make_probabilities, *rows))).reshape(mass.shape)

    def calc_mass(self, power: float) -> float:
        """The sum of ``p**power``, per head of the whole type."""
        return self.demography.calc_level(power) * float(
            self.demography.calc_masses(power)[0][self.mask].sum()
        )

    @cached_property
    def aggregates(self) -> Aggregates:
        behaviour, dist, level = self.behaviour, self.get_dist(), self.demography.calc_level(1.0)
        variables = (None, behaviour.aggregated["A"], behaviour.aggregated["C"])
        sums = np.array([behaviour.add_up(dist, variable) for variable in variables])
        return Aggregates(*(level * x for x in sums[:, self.mask].sum(axis=1).tolist()))

    @cached_property
    def assets_ratio(self) -> float:
        variables = None, self.behaviour.aggregated["A"]
        income, assets = (self.behaviour.add_up(self.get_dist(), x)[self.mask] for x in variables)
        return float(assets.sum() / income.sum())

    def calc_sum(self, dist: WeightedDistribution, function: Callable[[Arrival], Array]) -> float:
        """The sum of ``p**dist.power`` times a function of the outcomes."""
        total = 0.0
        for arrival in self.iterate_arrivals():
            weights = np.outer(*arrival.weigh(dist))
            values = np.broadcast_to(function(arrival), weights.shape)
            reached = weights != 0.0
            if not np.isfinite(values := values[reached]).all():
                return float(values.sum())  # A weight's sign must not turn an infinity around.
            total += weights[reached] @ values
        self.behaviour.check_sum(dist, self.mask, function)
        return self.demography.calc_level(dist.power.real) * float(total)

    def iterate_arrivals(self) -> Iterator[Arrival]:
        return self.behaviour.iterate_arrivals(self.mask)

    def iterate_intervals(self) -> Iterator[Arrival]:
        return self.behaviour.iterate_intervals(self.mask)

    def select(self, ages: Array | None, states: Array | None) -> CrossSection:
        """The households of some ages and states. They share the distributions of the whole."""
        part = copy(self if ages is None else self.follow_ages())
        for name in ("aggregates", "assets_ratio"):
            vars(part).pop(name, None)
        for labels, wanted in zip(np.indices(part.mask.shape), (ages, states)):
            part.mask = part.mask & (True if wanted is None else np.isin(labels, wanted))
        return part

    def follow_ages(self) -> CrossSection:
        if self.household.max_age is None and self.household.periods == 1:
            raise UnsupportedModelError(
                "Ages have no end here, so they are not followed. Set T_age, as high as you like, "
                "to group households by age."
            )
        return self.split_by_age()

    def split_by_age(self) -> CrossSection:
        """The same households with one period for each age, if ages end."""
        household, ages = self.household, self.household.max_age
        if ages is None or ages == household.periods:
            return self
        require_memory(
            64.0 * ages * math.prod(self.behaviour.shape[1:]),
            f"Following {ages:,} ages",
            "lower T_age",
        )
        periods = np.arange(ages) % household.periods
        beliefs, moves = (
            Cycle.of(cycle[t] for t in periods.tolist())
            for cycle in (household.beliefs, household.moves)
        )
        unrolled = replace(household, beliefs=beliefs, moves=moves)
        split = CrossSection(self.behaviour.unroll(unrolled, periods))
        split.mask = self.mask[periods]
        return split
