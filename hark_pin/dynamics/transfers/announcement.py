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
from hark_pin.dynamics.transfers.income_grid import Branching, IncomeGrid
from hark_pin.dynamics.transfers.payment import Effect, Payment, require_paid
from hark_pin.households.model import Household, Knots, Policy
from hark_pin.households.moves import Holdings
from hark_pin.households.standard.backward import choose_each
from hark_pin.households.standard.lottery import move_each
from hark_pin.households.standard.solver import Continuation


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
        self.household, self.grid = timeline.household, IncomeGrid(payment, points)
        self.count, (periods, states, knots) = self.grid.inverses.size, timeline.movement.shape
        atoms = self.household.moves.stack.prob.shape[2]
        # Those of the plans, the masses and one move's branches.
        arrays = 2 * len(dated) * periods + 3 * timeline.ages + 12 * atoms
        size = 8.0 * self.count * states * knots * arrays
        require_memory(size, "This announcement", "lower date or aGridCount")
        self.exposure = self._tile(plans[0].exposure)

    def pay(self, horizon: int) -> Effect:
        timeline, last = self.timeline, len(self.dated) - 1
        # Those who will all outlive the horizon, and choose alike, need not be told apart.
        pooled = timeline.list_stages(horizon)[-1].stop - 1
        without = timeline.resting.pool(pooled)
        mass = replace(without, mass=self.grid.place_households(timeline)).pool(pooled).mass
        held = self._tile(cast(Knots, without.sources).assets)
        totals, unpaid = np.zeros((2, last + 1)), 0.0
        for date, (assets, cons) in enumerate(self._plan()):
            births = timeline.demography.step_heads(self.dated[date], without.heads)[1]
            mass, brought = self._advance(date, mass, births, held, assets, cons)
            without, usual = timeline.step_forward(self.plans[date], self.dated[date], without)
            eaten, saved = (self._add_up(mass, x) for x in (cons, assets))
            paid = (date == last) * self.grid.sizes * mass.sum(axis=(0, 2, 3))
            eaten += self.household.splurge * (usual["L"] + paid.sum())
            totals[:, date], held = (eaten - usual["C"], saved - usual["A"]), assets
            unpaid += eaten + saved - brought - usual["L"] - paid.sum() - usual["gap"]
        if self.grid.sizes.min() < 0.0:
            require_paid(unpaid, np.abs(paid).sum())
        return Effect(mass.sum(axis=1) - without.mass, totals, paid.sum())

    def _plan(self) -> list[tuple[Array, Array]]:
        """The knots of assets and of consumption at each date."""
        household, resting = self.household, self._tile(self.timeline.population.policy.assets)
        choices = [(self._tile(x.assets), self._tile(x.cons)) for x in self.plans]
        for date in reversed(range(len(choices) - 1)):
            later = (*choices[date + 1], self._tile(self.plans[date + 1].top_mpc))
            # The last period of a life has nothing to wait for.
            for period in range(household.periods - (household.cycles > 0)):
                branching = self._branch(date + 1, period, believed=True)
                entered = household.get_next_period(period)
                ahead = Continuation(*(branching.gather(x[entered]) for x in later))
                knots = Holdings(resting[period], self.exposure[period])
                limits = np.full(self.count, self.dated[date].beliefs[period].limit)
                chosen = choose_each(household, knots, limits, branching.moves, ahead)
                choices[date][0][period], choices[date][1][period] = chosen
                tick()
        return choices

    def _advance(
        self, date: int, before: Array, births: float, held: Array, assets: Array, cons: Array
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
            sources = Holdings(held[period], self.exposure[period])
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

    def _add_up(self, mass: Array, values: Array) -> float:
        if len(values) == 1:  # All ages choose alike.
            return float(np.vdot(mass.sum(axis=0), values))
        return float(np.vdot(mass, values[: len(mass)]))
