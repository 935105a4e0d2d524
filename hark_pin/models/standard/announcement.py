"""A lump sum that is announced before it is paid.

While households wait, its worth to them depends on their permanent income, so for those dates
income is a state again. Once it is paid the neutral measure takes over.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from hark_pin._checks import require_memory
from hark_pin._progress import tick
from hark_pin._types import Array
from hark_pin.dynamics.steps import Timeline
from hark_pin.dynamics.transfers.payment import Effect, Payment, require_paid
from hark_pin.households.grid import cross_kink
from hark_pin.households.limits import step_floors
from hark_pin.households.model import Household, Policy
from hark_pin.households.moves import Holdings
from hark_pin.models.standard.euler import Continuation, Dates
from hark_pin.models.standard.income_grid import Branching, IncomeGrid
from hark_pin.models.standard.lottery import move_each
from hark_pin.models.standard.problem import Problem, choose_each


class Announcement:
    """For the standard budget. Arrays are ``[age or period, point of income, state, knot]``.

    ``dated`` and ``plans`` are those with no transfer, from date 0 to the date of payment.
    """

    def __init__(
        self,
        timeline: Timeline,
        payment: Payment,
        dated: Sequence[Household],
        plans: Sequence[Policy],
        points: int,
    ) -> None:
        self.timeline, self.dated, self.plans = timeline, dated, plans
        changed = [x for x in dated if x is not timeline.steady]
        self.household, self.grid = timeline.household, IncomeGrid(payment, points, changed)
        self.count, (periods, states, knots) = self.grid.inverses.size, timeline.movement.shape
        atoms = self.household.moves.stack.prob.shape[2]
        # Those of the plans, the masses and one move's branches.
        arrays = 3 * len(dated) * periods + 3 * timeline.ages + 12 * atoms
        size = 8.0 * self.count * states * knots * arrays
        require_memory(size, "This announcement", "lower date or aGridCount")

    def pay(self, horizon: int) -> Effect:
        timeline, last = self.timeline, len(self.dated) - 1
        if not self.grid.sizes.any():
            return Effect(np.zeros(timeline.resting.mass.shape), np.zeros((2, last + 1)), 0.0)
        # Those who will all outlive the horizon, and choose alike, need not be told apart.
        pooled = timeline.list_stages(horizon)[-1].stop - 1
        without = timeline.resting.pool(pooled)
        mass = replace(without, mass=self.grid.place_households(timeline)).pool(pooled).mass
        held = self._tile_knots(timeline.population.policy)
        totals, unpaid = np.zeros((2, last + 1)), 0.0
        for date, (knots, cons) in enumerate(self._plan()):
            births = timeline.demography.step_heads(
                self.dated[date], without.heads, without.births
            )[1]
            mass, brought = self._advance(date, mass, births, held, knots.assets, cons)
            without, usual = timeline.step_forward(self.plans[date], self.dated[date], without)
            eaten, saved = (self._add_up(mass, x) for x in (cons, knots.assets))
            paid = (date == last) * self.grid.sizes * mass.sum(axis=(0, 2, 3))
            eaten += self.household.splurge * (usual["Y"] + paid.sum())
            totals[:, date], held = (eaten - usual["C"], saved - usual["A"]), knots
            unpaid += eaten + saved - brought - usual["Y"] - paid.sum() - usual["gap"]
        if self.grid.sizes.min() < 0.0:
            require_paid(unpaid, np.abs(paid).sum())
        return Effect(mass.sum(axis=1) - without.mass, totals, paid.sum())

    def _plan(self) -> list[tuple[Holdings, Array]]:
        """The knots of assets, and consumption at them, at each date."""
        household, resting = self.household, self._tile_knots(self.timeline.population.policy)
        choices = [(self._tile_knots(x), self._tile(x.cons)) for x in self.plans]
        problem = cast(Problem, self.timeline.problem)
        for date in reversed(range(len(choices) - 1)):
            dates = Dates(*self.dated[date : date + 2])
            (knots, cons), (later_knots, later_cons) = choices[date : date + 2]
            later = later_knots.assets, later_cons, self._tile(self.plans[date + 1].top_mpc)
            # The last period of a life has nothing to wait for.
            for period in range(household.periods - (household.cycles > 0)):
                branching = self._branch(date + 1, period, believed=True)
                entered, moves = household.get_next_period(period), branching.moves
                ahead = Continuation(*(branching.gather(x[entered]) for x in later))
                limits = np.full(self.count, self.dated[date].beliefs[period].limit)
                held = Holdings(resting.assets[period].copy(), knots.exposure[period])
                if household.debt_spread:
                    _follow_kink(held, step_floors(household, ahead.assets[..., 0], moves, limits))
                held, cons[period] = choose_each(problem, dates, held, limits, moves, ahead)
                knots.assets[period] = held.assets
                tick()
        return choices

    def _advance(
        self, date: int, before: Array, births: float, held: Holdings, assets: Array, cons: Array
    ) -> tuple[Array, float]:
        """The mass at the end of a date, and the assets with their return that came into it."""
        household, demography = self.household, self.timeline.demography
        birth = self.dated[date].birth
        incomes = births * self.grid.spread(birth.income) @ birth.income_prob
        born = np.outer(incomes, birth.asset_prob)
        newborns = Holdings(*(self._tile(x[None])[0] for x in birth.holdings))
        groups: list[tuple[int, int | None, Array, Holdings]] = [(0, None, born[:, None], newborns)]
        for age in range(len(before) - (household.max_age is not None)):
            period = age % household.periods
            sources = Holdings(held.assets[period], held.exposure[period])
            groups.append(((age + 1) % len(before), period, before[age], sources))
        after, brought = np.zeros(before.shape), 0.0
        for age, left, leaving, sources in groups:
            if not leaving.any():
                continue
            branching, entered = self._branch(date, left), household.get_next_period(left)
            moves = branching.moves
            chances = moves.mix if left is None else demography.weigh_states(moves)
            saved = branching.gather(assets[entered])
            knots = saved + branching.gather(cons[entered]), saved
            landed = move_each(leaving, sources, moves, chances, demography.trend, knots)
            branching.scatter(landed, after[age])
            brought += moves.pay_returns(leaving, sources, chances) / demography.trend
            tick()
        return after, brought

    def _branch(self, date: int, period: int | None, believed: bool = False) -> Branching:
        dated, extra = self.dated[date], None
        move = dated.beliefs[period] if believed and period is not None else dated.get_move(period)
        if date == len(self.dated) - 1:
            extra = (1.0 - dated.splurge) * self.grid.sizes
        return Branching(self.grid, move, self.timeline.demography.trend, extra)

    def _tile(self, by_period: Array) -> Array:
        return np.repeat(by_period[:, None], self.count, axis=1)

    def _tile_knots(self, policy: Policy) -> Holdings:
        return Holdings(self._tile(policy.assets), self._tile(policy.exposure))

    def _add_up(self, mass: Array, values: Array) -> float:
        if len(values) == 1:  # All ages choose alike.
            return float(np.vdot(mass.sum(axis=0), values))
        return float(np.vdot(mass, values[: len(mass)]))


def _follow_kink(held: Holdings, floors: Array) -> None:
    """A cheque may let some borrow who could not, and a tax may make some save."""
    for node in map(tuple, np.argwhere((floors < 0.0) != (held.assets[..., 0] < 0.0))):
        held.assets[node], held.exposure[node] = cross_kink(held.assets[node], floors[node])
