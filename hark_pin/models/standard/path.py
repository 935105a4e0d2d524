"""A whole path of the standard budget, with few calls of its kernels.

If lives have no last age, the dates are like the ages of one life, which newborns join at each. So
one call takes all steps back, and one all steps forward. In a life cycle one call takes an age, for
many cohorts. Cohorts do not depend on each other, so threads can share them.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from hark_pin._checks import require_memory
from hark_pin._progress import tick
from hark_pin._threads import map_on_threads
from hark_pin._types import Array
from hark_pin.dynamics.steps import Timeline
from hark_pin.households.course import Course, DateTable
from hark_pin.households.dates import Snapshot
from hark_pin.households.model import Gridpoints
from hark_pin.households.moves import Holdings, Move
from hark_pin.models.standard.euler import Continuation, Dates
from hark_pin.models.standard.lottery import move_each
from hark_pin.models.standard.policy import BudgetProblem, place_each

_POINTS_AT_ONCE = 4e6  # in the plans of the cohorts that are followed together
_SUMS = "income", "assets", "exposed", "cash", "share"


class _Plans(NamedTuple):
    """One period's choices, by date. Gridpoints that are the same at all have one entry."""

    held: Holdings
    cons: Array  # It becomes cash when all steps back have been taken.
    top_mpc: Array

    def cut(self, dates: slice) -> _Plans:
        held = Holdings(*(x if len(x) == 1 else x[dates] for x in self.held))
        return _Plans(held, self.cons[dates], self.top_mpc[dates])

    def as_ahead(self) -> Continuation:
        return Continuation(self.held.assets, self.cons, self.top_mpc)

    def with_gridpoints(self, dates: slice, held: Holdings) -> _Plans:
        """With others at some dates."""

        def put(whole: Array, part: Array) -> Array:
            if len(part) == 1 and np.array_equal(part, whole):
                return whole
            whole = np.repeat(whole, len(self.cons), axis=0)
            whole[dates] = part
            return whole

        return self._replace(held=Holdings(*map(put, self.held, held)))


class EulerPath:
    """The steady state follows the course, which must have a table."""

    def __init__(self, timeline: Timeline, course: Course, start: Snapshot, horizon: int) -> None:
        self.timeline, self.start, self.horizon = timeline, start, horizon
        self.table, self.last = cast(DateTable, course.table), len(course)
        self.household, self.demography = course.nodes[0], timeline.demography
        self.problem = cast(BudgetProblem, timeline.problem)
        self.policy = timeline.population.policy
        birth, self.is_life = self.table.birth, timeline.household.cycles > 0
        chances = (birth.income_prob * birth.income).sum(axis=1, keepdims=True) * birth.asset_prob
        births = timeline.count_births(course, horizon, start)
        self.born = births[:, None] * self._by_date(chances)  # [date, point]
        # The `_SUMS` by date, age and state, of the households at the end of the date before.
        self.sums = np.zeros((len(_SUMS), horizon + 1, *start.mass.shape[:2]))
        self.sources = cast(Gridpoints, start.sources).select(slice(timeline.ages))
        self.sums[:, 0] = _add_up_points(start.mass, self.sources, self.sources.assets)

    def add_up(self, outputs: Sequence[str]) -> dict[str, Array]:
        """As `BudgetBehaviour.advance` gives them at each date."""
        if self.is_life:
            self._follow_lives()
        else:
            self._follow_dates()
        found = dict(zip(_SUMS, self.sums[:, 1:].sum(axis=(2, 3))))
        earnings, retired, brought = self._add_up_incomes()
        cash = found["cash"] + self.household.splurge * earnings
        totals = {"C": cash - found["assets"], "A": found["assets"], "P": found["income"]}
        totals |= {"Y": earnings, "gap": cash - earnings - brought, "retired": retired}
        if "Share" in outputs:  # At a kinked rate, the excess share marks the debtors.
            totals["Share"] = found["share"] * (not self.household.debt_spread)
        return totals | {"outside": np.zeros(self.horizon)}

    def _follow_dates(self) -> None:
        dates = np.arange(max(self.horizon, self.last) + 1)
        size = 48.0 * dates.size * self.policy.cons.size
        require_memory(size, "This path", "lower T or aGridCount")
        plans = self._plan(0, dates, None).cut(slice(self.horizon))
        np.add(plans.cons, plans.held.assets, out=plans.cons)
        mass = np.zeros(plans.cons.shape)
        self._add_newborns(dates[: self.horizon], plans, mass)
        self._add_first_survivors(0, plans.cut(slice(1)), mass[:1])
        before, after = plans.cut(slice(-1)), plans.cut(slice(1, None))
        self._move(mass[:-1], before.held, self._get_moves(0, dates[1:]), after, mass[1:])
        self.sums[:, 1:, 0] = _add_up_points(mass, plans.held, plans.cons)

    def _follow_lives(self) -> None:
        ages, problem = self.timeline.ages, self.problem
        births = np.arange(1 - ages, min(self.last + 1, self.horizon))
        # Each call takes one age of half the cohorts that plan.
        work = self.last * self.policy.cons.shape[2] // self.household.periods
        is_large = problem.steps_at_once and problem.is_worth_a_thread(work)
        rounds = math.ceil(births.size * self.policy.cons.size / _POINTS_AT_ONCE)
        count = min((1 + is_large) * rounds, births.size)
        map_on_threads(self._follow_cohorts, [births[n::count] for n in range(count)], is_large)
        for age in range(ages):  # Those who are born at rest all live alike.
            first = self.last + 1 + age
            self.sums[:, first + 1 :, age] = self.sums[:, first : first + 1, age]

    def _follow_cohorts(self, births: Array) -> None:
        """Those who are born at some rising dates."""
        by_age, before = self._plan_lives(births), None
        for age, plans in enumerate(by_age[: self.timeline.ages]):
            dates, mass = births + age, np.zeros(plans.cons.shape)
            first, second, end = dates.searchsorted([0, 1, self.horizon]).tolist()
            alive, at_start, later = slice(first, end), slice(first, second), slice(second, end)
            np.add(plans.cons, plans.held.assets, out=plans.cons)
            if before is None:
                self._add_newborns(dates[alive], plans.cut(alive), mass[alive])
            else:
                self._add_first_survivors(age - 1, plans.cut(at_start), mass[at_start])
                held = by_age[age - 1].cut(later).held
                moves = self._get_moves(age - 1, dates[later])
                self._move(before[later], held, moves, plans.cut(later), mass[later])
            before, (held, cash, _) = mass, plans.cut(alive)
            self.sums[:, dates[alive] + 1, age] = _add_up_points(mass[alive], held, cash)
            tick()

    # Steps back

    def _plan_lives(self, births: Array) -> list[_Plans]:
        """By period, for each cohort."""
        assets, *choices = (x[None] for x in self.problem.get_ending(self.household))
        held, by_age = Holdings(assets, 0.0 * assets), list[_Plans]()
        ahead = _Plans(held, *(x.repeat(births.size, axis=0) for x in choices))
        for period in reversed(range(self.household.periods)):
            by_age.append(ahead := self._plan(period, births + period, ahead))
        return by_age[::-1]

    def _plan(self, period: int, dates: Array, ahead: _Plans | None) -> _Plans:
        """At some rising dates, given the plans at each one's next; or with none, in turn."""
        problem, today = self.problem, self.household
        policy = self.policy.select(slice(period, period + 1))
        resting = Holdings(policy.assets, policy.excess_share)
        usual = (x.repeat(dates.size, axis=0) for x in (policy.cons, policy.top_mpc))
        plans = _Plans(resting, *usual)
        planned = slice(*dates.searchsorted([0, self.last]).tolist())
        if not (count := planned.stop - planned.start):
            return plans
        moves = self._get_moves(period, dates[planned] + 1)
        limits = self._by_date(self.table.moves.limit[:, period], dates[planned])
        floors, top_mpc = policy.assets[..., 0], policy.top_mpc
        if ahead is not None:
            top_mpc = (ahead := ahead.cut(planned)).top_mpc
            floors = np.broadcast_to(ahead.held.assets[..., 0], top_mpc.shape)
        held = place_each(problem, today, resting, limits, moves, floors)
        plans = plans.with_gridpoints(planned, held)
        if problem.sets_excess_share:
            shares = policy.excess_share.repeat(dates.size, axis=0)
            plans = plans._replace(held=Holdings(plans.held.assets, shares))
        plans.top_mpc[planned] = problem.step_top_mpcs(today, moves, top_mpc)
        now, later = plans.cut(planned), ahead or plans.cut(slice(1, count + 1))
        problem.step_each(Dates(today, today), now.held, moves, later.as_ahead(), now.cons)
        tick()
        return plans

    # Steps forward

    def _by_date(self, values: Array, dates: Array | None = None) -> Array:
        """From the table's first axis; by default for all dates, if they differ."""
        if dates is None and len(values) == 1:
            return values
        dates = np.arange(self.horizon) if dates is None else dates
        return values[np.minimum(dates, len(values) - 1)]

    def _get_moves(self, period: int, dates: Array) -> Move:
        """Those out of a period, into some dates."""
        rows, first = np.minimum(dates, self.last), 0 * dates
        return self.table.moves.map(lambda x: x[rows if len(x) > 1 else first, period])

    def _move(
        self,
        mass: Array,
        held: Holdings,
        moves: Move,
        to: _Plans,
        out: Array,
        chances: Array | None = None,
    ) -> None:
        chances = self.demography.weigh_states(moves) if chances is None else chances
        move_each(mass, held, moves, chances, self.demography.trend, (to.cons, to.held.assets), out)

    def _add_newborns(self, dates: Array, to: _Plans, out: Array) -> None:
        if (born := self.born[dates, None]).any():
            birth = self.table.birth
            moves = birth.move.map(lambda x: self._by_date(x, dates))
            held = (self._by_date(x, dates)[:, None] for x in (birth.assets, birth.excess_share))
            self._move(born, Holdings(*held), moves, to, out, moves.markov)

    def _add_first_survivors(self, age: int, to: _Plans, out: Array) -> None:
        """Those who had an age before date 0. They may come from a grid of another size."""
        if len(out):
            held = Holdings(*(x[age : age + 1] for x in self.sources))
            moves = self._get_moves(age, np.zeros(1, dtype=int))
            self._move(self.start.mass[age : age + 1], held, moves, to, out)

    def _add_up_incomes(self) -> tuple[Array, Array, Array]:
        """By date: all earnings, those of the retired, and assets with their return."""
        demography, birth = self.demography, self.table.birth
        moving = slice(self.timeline.ages - self.is_life)
        moves = self.table.moves.map(lambda x: self._by_date(x[:, moving]))
        income, assets, exposed = self.sums[:3, :-1, moving]
        chances = demography.weigh_states(moves)
        pay = np.einsum("...f,...ft,...t->...", income, chances, demography.calc_pay(moves))
        brought = moves.calc_brought(assets, exposed, chances).sum(axis=1)
        first, given = birth.move.map(self._by_date), self.born * self._by_date(birth.assets)
        first_pay = (first.markov[:, 0] * demography.calc_pay(first)).sum(axis=1)
        at_risk = (given * self._by_date(birth.excess_share)).sum(axis=1, keepdims=True)
        brought += first.calc_brought(given.sum(axis=1, keepdims=True), at_risk, first.markov)
        earnings = pay.sum(axis=1) + self.born.sum(axis=1) * first_pay
        return earnings, (pay * moves.retired).sum(axis=1), brought / demography.trend


def _add_up_points(mass: Array, held: Holdings, cash: Array) -> Array:
    """The `_SUMS`, by the first two axes of the mass."""
    (assets, shares), out = held, np.zeros((len(_SUMS), *mass.shape[:2]))
    values = {0: np.ones(mass.shape[-1]), 1: assets, 3: cash}
    if shares.any():
        values |= {2: assets * shares, 4: shares}
    for row, each in values.items():
        out[row] = np.einsum("...k,...k->...", mass, each)
    return out
