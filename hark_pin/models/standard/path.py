"""A whole path of the standard budget, with one call of each kernel for each cohort.

A cohort passes through a run of nodes, each a date and a period. That is a life cycle with other
parameters at each age, so the steps that solve and follow a life serve it too. If lives have no
last age there is one run, which newborns join at every date.
"""

from __future__ import annotations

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
from hark_pin.models.standard.policy import BudgetProblem, EulerSteps, place_each

_SHARES_OF_WORK = 4  # that threads take in turn
_SUMS = "income", "assets", "exposed", "cash", "share"


class _Run(NamedTuple):
    dates: Array
    periods: Array


class _Choices(NamedTuple):
    """By node. Gridpoints that are the same at all nodes have one entry."""

    held: Holdings
    cash: Array


class EulerPath:
    """The steady state follows the course, which must have a table."""

    def __init__(self, timeline: Timeline, course: Course, start: Snapshot, horizon: int) -> None:
        self.timeline, self.start, self.horizon = timeline, start, horizon
        self.table, self.last = cast(DateTable, course.table), len(course)
        self.household, self.demography = course.nodes[0], timeline.demography
        self.problem, self.policy = (
            cast(BudgetProblem, timeline.problem),
            timeline.population.policy,
        )
        self.steps = EulerSteps(self.problem, self.policy)
        birth, self.is_life = self.table.birth, timeline.household.cycles > 0
        chances = (birth.income_prob * birth.income).sum(axis=1, keepdims=True) * birth.asset_prob
        births = timeline.count_births(course, horizon, start)
        self.born = (births[:, None] * self._by_date(chances))[:, None]  # [date, 1, point]
        # By `_SUMS`, of the households at the end of the date before.
        self.sums = np.zeros((len(_SUMS), horizon + 1, *start.mass.shape[:2]))

    def add_up(self, outputs: Sequence[str]) -> dict[str, Array]:
        ages, states, count = self.timeline.ages, *self.policy.cons.shape[1:]
        nodes = self.household.periods if self.is_life else max(self.horizon, self.last)
        require_memory(48.0 * nodes * states * count, "This path", "lower T or aGridCount")
        held = cast(Gridpoints, self.start.sources).select(slice(ages))
        self.sums[:, 0] = _add_up_points(self.start.mass, _Choices(held, held.assets))
        births = range(1 - ages, min(self.last + 1, self.horizon)) if self.is_life else range(1)
        shares = [births[n::_SHARES_OF_WORK] for n in range(min(_SHARES_OF_WORK, len(births)))]
        is_large = self.problem.steps_at_once and self.problem.is_worth_a_thread(count)
        map_on_threads(lambda x: list(map(self._follow_cohort, x)), shares, is_large)
        for age in range(ages * self.is_life):  # Those who are born at rest all live alike.
            first = self.last + 1 + age
            self.sums[:, first + 1 :, age] = self.sums[:, first : first + 1, age]
        return self._make_totals(outputs)

    def _by_date(self, values: Array, dates: Array | None = None) -> Array:
        """From the table's first axis; by default for all dates, if they differ."""
        if dates is None and len(values) == 1:
            return values
        dates = np.arange(self.horizon) if dates is None else dates
        return values.take(dates, axis=0, mode="clip")

    def _list_moves(self, run: _Run) -> Move:
        """Those out of some nodes."""
        rows = np.minimum(run.dates + 1, self.last)
        return self.table.moves.map(lambda x: x[rows if len(x) > 1 else 0, run.periods])

    def _follow_cohort(self, birth: int) -> None:
        if self.is_life:
            periods = np.arange(max(-birth, 0), self.household.periods)
            run = _Run(birth + periods, periods)
        else:
            dates = np.arange(max(self.horizon, self.last))
            run = _Run(dates, 0 * dates)
        moves = self._list_moves(run)
        lived = np.count_nonzero((run.dates < self.horizon) & (run.periods < self.timeline.ages))
        held, cash = self._plan(run, moves)
        run, choices = _Run(*(x[:lived] for x in run)), _cut(_Choices(held, cash), slice(lived))
        mass = self._enter(run, choices)
        before, after = _cut(choices, slice(-1)), _cut(choices, slice(1, None))
        chances, to = self.demography.weigh_states(moves), (after.cash, after.held.assets)
        move_each(mass[:-1], before.held, moves, chances, self.demography.trend, to, mass[1:])
        self.sums[:, run.dates + 1, run.periods] = _add_up_points(mass, choices)
        tick()

    def _plan(self, run: _Run, moves: Move) -> _Choices:
        """From the last node that sees a change, back to the first."""
        problem, policy, today = self.problem, self.policy, self.household
        cons = policy.cons[run.periods]
        is_alike = not (self.is_life or problem.sets_excess_share)
        held = Holdings(
            *(x[:1] if is_alike else x[run.periods] for x in (policy.assets, policy.excess_share))
        )
        if (count := np.count_nonzero(run.dates < self.last)) > 0:
            planned, moves = _Run(*(x[:count] for x in run)), moves.select(slice(count))
            ahead = self.steps.look_ahead(policy, int(planned.periods[-1]), today).select(None)
            limits = self.table.moves.limit[
                planned.dates % len(self.table.moves.limit), planned.periods
            ]
            resting = _cut(_Choices(held, cons), slice(count)).held
            placed = place_each(problem, today, resting, limits, moves, ahead.assets[..., 0])
            self._step_back(_Choices(placed, cons[:count]), moves, ahead)
            held = Holdings(*(_overlay(*x, count, len(cons)) for x in zip(placed, resting, held)))
        cons += held.assets
        return _Choices(held, cons)

    def _step_back(self, choices: _Choices, moves: Move, ahead: Continuation) -> None:
        """Fill in consumption, where the cash is to be. What lies ``ahead`` has its own grid."""
        dates, step = Dates(self.household, self.household), self.problem.step_each
        top_mpc = self.problem.step_top_mpcs(self.household, moves, ahead.top_mpc)
        last, before, after = (
            _cut(choices, x) for x in (slice(-1, None), slice(-1), slice(1, None))
        )
        step(dates, last.held, moves.select(slice(-1, None)), ahead, last.cash)
        later = Continuation(after.held.assets, after.cash, top_mpc[1:])
        step(dates, before.held, moves, later, before.cash)

    def _enter(self, run: _Run, choices: _Choices) -> Array:
        """The mass that joins a run at each node: newborns, and those who lived before date 0."""
        mass, trend = np.zeros(choices.cash.shape), self.demography.trend
        first = _cut(choices, slice(1))
        if (left := run.periods[0] - self.is_life) >= 0:
            moves = self._list_moves(_Run(np.array([-1]), np.array([left])))
            held = cast(Gridpoints, self.start.sources).select(age := slice(left, left + 1))
            chances, to = self.demography.weigh_states(moves), (first.cash, first.held.assets)
            move_each(self.start.mass[age], held, moves, chances, trend, to, mass[:1])
        if (dates := run.dates[run.periods == 0]).size and self.born[dates].any():
            birth, young = self.table.birth, _cut(choices, slice(dates.size))
            moves = birth.move.map(lambda x: self._by_date(x, dates))
            held = Holdings(
                *(self._by_date(x, dates)[:, None] for x in (birth.assets, birth.excess_share))
            )
            to = young.cash, young.held.assets
            move_each(self.born[dates], held, moves, moves.markov, trend, to, mass[: dates.size])
        return mass

    def _make_totals(self, outputs: Sequence[str]) -> dict[str, Array]:
        """As `BudgetBehaviour.advance` gives them."""
        demography, birth = self.demography, self.table.birth
        moving = slice(self.timeline.ages - self.is_life)
        moves = self.table.moves.map(lambda x: self._by_date(x[:, moving]))
        first, born = birth.move.map(self._by_date), self.born[:, 0]
        income, assets, exposed = self.sums[:3, :-1, moving]
        chances = demography.weigh_states(moves)
        pay = np.einsum("...f,...ft,...t->...", income, chances, demography.calc_pay(moves))
        first_pay = (first.markov[:, 0] * demography.calc_pay(first)).sum(axis=1)
        earnings = pay.sum(axis=1) + born.sum(axis=1) * first_pay
        given = born * self._by_date(birth.assets)
        sums = (x.sum(axis=1)[:, None] for x in (given, given * self._by_date(birth.excess_share)))
        brought = moves.calc_brought(assets, exposed, chances).sum(axis=1)
        brought = (brought + first.calc_brought(*sums, first.markov)) / demography.trend
        found = dict(zip(_SUMS, self.sums[:, 1:].sum(axis=(2, 3))))
        cash = found["cash"] + self.household.splurge * earnings
        totals = {"C": cash - found["assets"], "A": found["assets"], "P": found["income"]}
        totals |= {"Y": earnings, "gap": cash - earnings - brought, "outside": 0.0 * cash}
        totals["retired"] = (pay * moves.retired).sum(axis=1)
        if "Share" in outputs:  # At a kinked rate, the excess share marks the debtors.
            totals["Share"] = found["share"] * (not self.household.debt_spread)
        return totals


def _cut(choices: _Choices, nodes: slice) -> _Choices:
    held = Holdings(*(x if len(x) == 1 else x[nodes] for x in choices.held))
    return _Choices(held, choices.cash[nodes])


def _overlay(new: Array, old: Array, whole: Array, count: int, nodes: int) -> Array:
    """Gridpoints for all nodes, of which the first so many may have changed."""
    if new is old:
        return whole
    return np.concatenate([new, np.broadcast_to(whole, (nodes, *new.shape[1:]))[count:]])


def _add_up_points(mass: Array, choices: _Choices) -> Array:
    """The `_SUMS`, by node and state."""
    (assets, shares), out = choices.held, np.zeros((len(_SUMS), *mass.shape[:2]))
    values = {0: np.ones(mass.shape[-1]), 1: assets, 3: choices.cash}
    if shares.any():
        values |= {2: assets * shares, 4: shares}
    for row, each in values.items():
        out[row] = np.einsum("...k,...k->...", mass, each)
    return out
