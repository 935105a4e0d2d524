"""What can be shocked, and the backward and forward steps that every response takes."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, cast

import numpy as np

from hark_pin._caching import cached_property
from hark_pin._checks import require_memory
from hark_pin._types import Array
from hark_pin.distribution.convergence import SolvedType
from hark_pin.distribution.cross_section import CrossSection
from hark_pin.errors import UnsupportedModelError
from hark_pin.households.course import Course, DateTable
from hark_pin.households.dates import TOTALS, DiscreteBehaviour, Snapshot
from hark_pin.households.model import Household

Shock = str | tuple[Any, ...]  # name, (name, state), or ("MrkvArray", from, to)
Shifts = Mapping[Shock, float | Array]
_MOST_DRIFT = 1e-4


def get_name(shock: Shock) -> str:
    return shock if isinstance(shock, str) else shock[0]


def make_label(shock: Shock) -> str:
    return shock if isinstance(shock, str) else "_".join(map(str, shock))


def list_dated_shifts(paths: Mapping[Shock, Array], least: int = 0) -> list[Shifts]:
    """The shifts at each date, up to the last at which there is one."""
    dates = max([least, *(1 + np.nonzero(x)[0].max(initial=-1) for x in paths.values())])
    return [{shock: path[date] for shock, path in paths.items()} for date in range(dates)]


def add_exactly(value: Any, change: Any) -> Any:
    """A sum that misses zero or one only by rounding is put there, since ranges end at those."""
    total, rounding = np.add(value, change), 1e-14 * (np.abs(value) + np.abs(change))
    for bound in (0.0, 1.0):
        total = np.where((np.abs(total - bound) < rounding) & (change != 0.0), bound, total)
    return total[()]


def pad_path(path: Array, dates: int) -> Array:
    return np.concatenate([path, np.zeros((dates - len(path), *path.shape[1:]))])


STEP, MANY_STEPS = 1e-6, 100.0


@dataclass(frozen=True, eq=False)
class Perturbation:
    """A small step in a parameter, to both sides, or to one from the edge of its range."""

    make: Callable[[float], Household]  # the household with an addition to the parameter
    step: float  # It may be negative at an edge.
    name: str
    at_edge: bool = False

    @cached_property
    def steady(self) -> Household:
        return self.make(0.0)

    @cached_property
    def low(self) -> Household:
        return self.steady if self.at_edge else self.make(-self.step)

    @cached_property
    def high(self) -> Household:
        return self.make(self.step)

    @cached_property
    def further(self) -> tuple[Household, ...]:
        """At an edge, the household after two steps, and after `MANY_STEPS`."""
        return tuple(self.make(x * self.step) for x in (2.0, MANY_STEPS) * self.at_edge)

    @property
    def width(self) -> float:
        return self.step if self.at_edge else 2.0 * self.step

    @cached_property
    def lifts_zero_income(self) -> bool:
        """Whether an outcome that had no income gets some."""
        return self.at_edge and any(
            (new.income == 0.0).sum() < (old.income == 0.0).sum()
            for old, new in zip(self.low.beliefs, self.high.beliefs)
        )

    @property
    def lifts_zero_pay(self) -> bool:
        """Whether hours that were unpaid, and so not worked, become paid."""
        if not (self.at_edge and self.low.model.takes_wage):
            return False
        old, new = self.low.moves.stack, self.high.moves.stack
        same_outcomes = old.prob.shape == new.prob.shape
        return same_outcomes and bool((new.mark_workers() > old.mark_workers())[old.prob > 0].any())

    def differentiate(self, function: Callable[[Household], Sequence[Array]]) -> list[Array]:
        """The slope of each array that a function gives."""
        low = function(self.low)
        slopes = [(y - x) / self.width for x, y in zip(low, function(self.high))]
        if not self.further:
            return slopes
        # A step to one side errs in proportion to its length, so two of them cancel that error.
        twice = zip(slopes, low, function(self.further[0]))
        return [2.0 * slope - (y - x) / (2.0 * self.width) for slope, x, y in twice]


class Timeline:
    """A stationary population, and how it chooses and moves when parameters leave their values.

    ``steady`` holds those values, as it comes from whatever makes the other dates' parameters.
    """

    def __init__(self, member: SolvedType, steady: Household | None = None) -> None:
        self.population, self.problem = member.population, member.refinement.source
        self.behaviour = cast(DiscreteBehaviour, self.population.behaviour)
        self.household, self.demography = self.population.household, self.population.demography
        self.steady, self.ages = steady or self.household, self.household.max_age or 1
        # Births that copied deaths would echo through a life cycle for ever.
        is_given = member.has_given_births or self.household.max_age is not None
        self.births = self.demography.birth_rate if is_given else None

    @cached_property
    def resting(self) -> Snapshot:
        population, household = self.population, self.household
        if household.periods == 1 and household.max_age is not None:
            mass, heads = self._follow_cohort()
        else:
            mass = population.demography.calc_level(1.0) * population.get_dist().mass[: self.ages]
            heads = self.demography.calc_masses(0.0)[0][: self.ages]
        return Snapshot(self.behaviour.get_points(), mass, heads, self.births)

    def count_heads(
        self, dated: Sequence[Household], horizon: int, start: Snapshot | None = None
    ) -> Array:
        """The population at each date, net of its trend. The steady state follows ``dated``."""
        start, stack = start or self.resting, self.household.moves.stack

        def moves_heads(other: Household) -> bool:
            new = other.moves.stack
            is_mixed = np.ptp(stack.survival, axis=1).any() and new.markov is not stack.markov
            return bool(is_mixed) or not np.array_equal(new.survival, stack.survival)

        nodes = Course.of(self.steady, dated).nodes
        if start.births is None or (start is self.resting and not any(map(moves_heads, nodes))):
            return np.full(horizon, start.heads.sum())
        return np.array([heads.sum() for heads, _ in self._step_heads(dated, horizon, start)])

    def count_births(self, course: Course, horizon: int, start: Snapshot) -> Array:
        """At each date of a course that has a table."""
        if start.births is not None:
            return np.full(horizon, start.births)
        survival = cast(DateTable, course.table).moves.survival[:, 0]
        if np.ptp(survival, axis=1).any():
            return np.array([births for _, births in self._step_heads(course, horizon, start)])
        survival = survival[np.arange(horizon).clip(max=len(survival) - 1), 0]
        return start.heads.sum() * (1.0 - survival / self.household.population_growth)

    def _step_heads(
        self, dated: Sequence[Household], horizon: int, start: Snapshot
    ) -> Iterator[tuple[Array, float]]:
        heads = start.heads
        for date in range(horizon):
            inputs = dated[date] if date < len(dated) else self.steady
            heads, births = self.demography.step_heads(inputs, heads, start.births)
            yield heads, births

    def _follow_cohort(self) -> tuple[Array, Array]:
        """The mass and the heads at each age, when all ages make the same move."""
        chain, household = self.behaviour.for_degree(1.0), self.household
        require_memory(
            64.0 * self.ages * math.prod(chain.shape),
            f"Following {self.ages:,} ages",
            "lower T_age",
        )
        mass = chain.make_operator(0, 1.0).list_pushes(
            chain.make_cohorts(np.ones(1))[0], self.ages - 1
        )
        heads = [self.demography.birth_rate * household.birth.move.markov[0]]
        chances = self.demography.weigh_states(household.moves[0])
        for _ in range(self.ages - 1):
            heads.append(heads[-1] @ chances)
        return mass, np.array(heads)

    def split_by_age(self) -> CrossSection:
        return self.population.split_by_age() if self.household.periods == 1 else self.population

    def get_period(self, age: int) -> int:
        return age % self.household.periods

    def list_stages(self, horizon: int) -> list[slice]:
        """The ages from the oldest. Those who choose alike and outlive the horizon are together."""
        young = max(self.ages - horizon, 1) if self.household.cycles == 0 else 1
        return [
            *(slice(age, age + 1) for age in reversed(range(young, self.ages))),
            slice(0, young),
        ]

    def step_backward(self, ahead: Any, today: Household, tomorrow: Household) -> Any:
        """Today's plan. ``None`` is the steady state's."""
        return self.problem.backward(self.behaviour, ahead, today, tomorrow)

    def step_forward(
        self, plan: Any, dated: Household, before: Snapshot, outputs: Sequence[str] = ()
    ) -> tuple[Snapshot, dict[str, float]]:
        """The next date's households, with their `TOTALS` and some further outputs."""
        further = [name for name in outputs if name not in TOTALS]
        return self.move(plan, dated).advance(dated, before, further)

    def calc_resting_resources(self, dated: Household) -> float:
        """What the stationary population's assets would bring at other parameters."""
        return self.move(None, dated).calc_resources(dated, self.resting)

    def require_solver(self) -> None:
        """Refuse a solution that one more step of its solver would change."""
        if self.problem.is_compiled:
            return
        same = self.steady.at()  # It is not known to be the steady state's.
        plans = None, self.step_backward(None, same, same)
        ours, again = (self.step_forward(x, self.steady, self.resting)[1]["C"] for x in plans)
        if not abs(again / ours - 1.0) < _MOST_DRIFT:
            raise UnsupportedModelError(
                "Paths and Jacobians need a solution that solve_one_period reproduces, but one "
                f"more step of it moves consumption by {again / ours - 1.0:.3%}. Lower the agent's "
                "tolerance, or move into that function whatever solve or post_solve changes."
            )

    def move(self, plan: Any, dated: Household) -> DiscreteBehaviour:
        """The behaviour into a date."""
        if plan is None and dated is self.household:
            return self.behaviour
        return cast(DiscreteBehaviour, self.problem.forward(self.behaviour, plan, dated))


def make_spare_resources(member: SolvedType, refined: SolvedType) -> Callable[[Household], float]:
    """The cash that a steady state has beyond its twin's on a finer grid, at any parameters.

    A response is found on the finer grid and added to the steady state. If changes in this small
    difference are consumed, the sum still meets the budget exactly.
    """
    base, fine = Timeline(member), Timeline(refined)
    return cache(
        lambda dated: base.calc_resting_resources(dated) - fine.calc_resting_resources(dated)
    )
