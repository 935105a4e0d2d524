"""The one backward step and the one forward step that paths, Jacobians and transfers take."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hark_pin._checks import require_memory
from hark_pin._types import Array
from hark_pin.distribution.convergence import Member
from hark_pin.distribution.cross_section import Population
from hark_pin.errors import UnsupportedModelError
from hark_pin.households.model import Holdings, Household, Move, Policy, compress_rows
from hark_pin.households.standard.limits import step_floor, step_top_mpc
from hark_pin.households.standard.lottery import Lottery
from hark_pin.households.standard.solver import Continuation, step_back

_SAME_FLOOR = 1e-11


def require_ages(household: Household, name: str) -> None:
    """Refuse a household whose period is neither constant nor its age."""
    repeats = household.cycles == 0 and household.periods == 1
    ends = household.cycles == 1 and (household.max_age or np.inf) <= household.periods
    if not (repeats or ends):
        raise UnsupportedModelError(
            f"Paths and Jacobians cover one repeating period, or a life that ends, but this {name} "
            f"has cycles={household.cycles}, T_cycle={household.periods} and "
            f"T_age={household.max_age}. Write seasons as Markov states, or end LivPrb with 0."
        )


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A population at the end of a date. With no last age, everyone counts as of age zero."""

    sources: list[Holdings]  # by period, the assets and exposure at its knots
    mass: Array  # [age, state, knot], of permanent income
    heads: Array  # [age, state]

    def add_up(self, values: Array | list[Array]) -> float:
        """The sum of permanent income times values by ``[period, state, knot]``."""
        if len(values) == 1:
            return float((self.mass.sum(axis=0) * values[0]).sum())
        return float(sum((mass * x).sum() for mass, x in zip(self.mass, values)))

    def pool(self, ages: int) -> Snapshot:
        """With the mass of the first so many ages at the last of them. The heads stay."""
        if ages <= 1:
            return self
        mass = self.mass.copy()
        mass[: ages - 1], mass[ages - 1] = 0.0, self.mass[:ages].sum(axis=0)
        return replace(self, mass=mass)

    def scale_assets(self, factor: float) -> Snapshot:
        return replace(self, sources=[x._replace(assets=factor * x.assets) for x in self.sources])


class Group(NamedTuple):
    """Households who make one move from one grid, and arrive at consecutive ages."""

    first_age: int
    move: Move
    sources: Holdings
    chances: Array  # [from, to], survival included
    leaving: Array  # [age, from, point]


class Timeline:
    """A stationary population, and how it chooses and moves when parameters leave their values."""

    def __init__(self, population: Population) -> None:
        self.population, self.growth = population, population.growth
        self.household, self.policy = population.household, population.policy
        self.ages = self.household.max_age or 1
        self._ending = Continuation.eating_everything(self.household.states)

    @cached_property
    def resting(self) -> Snapshot:
        population, household = self.population, self.household
        if household.periods == 1 and household.max_age is not None:
            mass, heads = self._follow_cohort()
        else:
            mass = population.growth.calc_level(1.0) * population.get_law().mass[: self.ages]
            heads = self.growth.calc_masses(0.0)[0][: self.ages]
        return Snapshot([self.policy.get_sources(x) for x in range(household.periods)], mass, heads)

    def _follow_cohort(self) -> tuple[Array, Array]:
        """The mass and the heads at each age, when all ages make the same move."""
        chain, household = self.population.movement.for_degree(1.0), self.household
        require_memory(
            64.0 * self.ages * math.prod(chain.shape),
            f"Following {self.ages:,} ages",
            "lower T_age",
        )
        mass = chain.make_operator(0, 1.0).list_pushes(chain.make_cohort(1.0), self.ages - 1)
        heads = [self.growth.birth_rate * household.birth.move.mix[0]]
        chances = self.growth.weigh_states(household.moves[0])
        for _ in range(self.ages - 1):
            heads.append(heads[-1] @ chances)
        return mass, np.array(heads)

    def split_by_age(self) -> Population:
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

    def find_next_period(self, period: int) -> int | None:
        """``None`` follows the last period of a life."""
        if self.household.cycles == 0:
            return 0
        return period + 1 if period + 1 < self.household.periods else None

    def look_ahead(self, policy: Policy, period: int) -> Continuation:
        later = self.find_next_period(period)
        return self._ending if later is None else Continuation.of(policy, later)

    def place_knots(self, period: int, floors: Array) -> Array:
        """The knots follow the borrowing limit; with a kinked rate, only those in debt do."""
        assets, floors = self.policy.assets[period], floors[:, None]
        resting = assets[:, :1]
        if np.abs(floors - resting).max() <= _SAME_FLOOR * np.abs(resting).max():
            return assets
        if not self.household.debt_spread or min(floors.min(), resting.min()) >= 0.0:
            return floors + (assets - resting)
        if not max(floors.max(), resting.max()) < 0.0:
            raise UnsupportedModelError(
                f"The borrowing limit moves from {resting.min():g} to {floors.min():g}, which adds "
                "or removes the kink in the interest rate. Keep BoroCnstArt on one side of zero."
            )
        return np.where(assets < 0.0, assets / resting * floors, assets)

    def choose(self, period: int, limit: float, move: Move, ahead: Continuation) -> Continuation:
        """One period's choices, at its knots and beyond them, under today's limit."""
        floors = step_floor(self.household, move, ahead.assets[:, 0], limit)
        assets = self.place_knots(period, floors)
        sources = compress_rows(assets, self.policy.exposure[period])
        cons = step_back(sources, move, self.household.crra, ahead)
        return Continuation(assets, cons, step_top_mpc(self.household, move, ahead.top_mpc))

    def step_backward(self, today: Household, tomorrow: Household, ahead: Policy) -> Policy:
        choices = [
            self.choose(period, now.limit, later, self.look_ahead(ahead, period))
            for period, (now, later) in enumerate(zip(today.beliefs, tomorrow.beliefs))
        ]
        assets, cons, top_mpc = map(np.array, zip(*choices))
        if np.array_equal(assets, self.policy.assets):
            assets = self.policy.assets  # Sharing them halves a path's memory.
        return replace(self.policy, assets=assets, cons=cons, top_mpc=top_mpc)

    def iterate_groups(self, dated: Household, before: Snapshot, births: float) -> Iterator[Group]:
        if births != 0.0:
            birth = dated.birth
            born = births * birth.calc_income_moment(1.0).real * birth.asset_prob[None, None]
            yield Group(0, birth.move, birth.holdings, birth.move.mix, born)
        parts = [(0, before.mass)]
        if self.household.max_age is not None and self.household.periods == 1:
            first = int(before.mass[:-1].any(axis=(1, 2)).argmax()) if self.ages > 1 else 0
            parts = [(first + 1, before.mass[first:-1])] * (self.ages > 1)
        if self.household.periods > 1:
            parts = [(age, before.mass[age - 1 : age]) for age in range(1, self.ages)]
        for (age, leaving), move, sources in zip(parts, dated.moves, before.sources):
            yield Group(age, move, sources, self.growth.weigh_states(move), leaving)

    def push(self, group: Group, policy: Policy) -> Array:
        """Where a group's permanent income lands, as ``[age, state, knot]``."""
        period, factor = self.get_period(group.first_age), self.growth.weigh_atoms(group.move, 1.0)
        knots = policy.assets[period] + policy.cons[period], policy.assets[period]
        lottery = Lottery.between(group.sources, group.move, *knots)
        return lottery.push_each(group.chances, factor[None], group.leaving)

    def step_forward(
        self, dated: Household, before: Snapshot, policy: Policy
    ) -> tuple[Snapshot, float, float]:
        """Also returns what the population earns, and what its assets bring with their return."""
        heads, births = self.growth.step_heads(dated, before.heads)
        mass = np.zeros((self.ages, *policy.cons.shape[1:]))
        groups = list(self.iterate_groups(dated, before, births))
        for group in groups:
            mass[group.first_age : group.first_age + len(group.leaving)] += self.push(group, policy)
        sources = [policy.get_sources(x) for x in range(self.household.periods)]
        return Snapshot(sources, mass, heads), *self._add_up_resources(groups)

    def calc_resting_resources(self, dated: Household) -> float:
        """The cash that the stationary population would have after one move at other parameters."""
        births = self.growth.step_heads(dated, self.resting.heads)[1]
        return sum(self._add_up_resources(self.iterate_groups(dated, self.resting, births)))

    def _add_up_resources(self, groups: Iterable[Group]) -> tuple[float, float]:
        earnings = wealth = 0.0
        for _, move, (assets, exposure), chances, leaving in groups:
            pay = (self.growth.weigh_atoms(move, 1.0) * move.income).sum(axis=1)
            earnings += leaving.sum(axis=(0, 2)) @ chances @ pay
            held, spread = leaving.sum(axis=0) * assets, (move.prob * move.excess).sum(axis=1)
            wealth += held.sum(axis=1) @ chances @ move.gross
            wealth += (held * exposure).sum(axis=1) @ chances @ spread
        return float(earnings), float(wealth / self.growth.trend)


def make_spare_resources(member: Member, refined: Member) -> Callable[[Household], float]:
    """The cash that a steady state has beyond its twin's on a finer grid, at any parameters.

    A response is found on the finer grid and added to the steady state. If changes in this small
    difference are consumed, the sum still meets the budget exactly.
    """
    base, fine = Timeline(member.population), Timeline(refined.population)
    return lambda dated: base.calc_resting_resources(dated) - fine.calc_resting_resources(dated)
