"""A compiled household's response to news, from the derivative of its Euler step.

Ages are taken in stages from the oldest, so that memory does not grow with the length of life.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from hark_pin._progress import tick
from hark_pin._types import Array
from hark_pin.dynamics.expectations import Expectations, iterate_expectations
from hark_pin.dynamics.steps import STEP, Perturbation, Timeline
from hark_pin.households.dates import select_arrivals
from hark_pin.households.model import Household, compress_rows
from hark_pin.households.moves import Holdings
from hark_pin.kernels.news import DIAGONALS, apply_shifts, shift_gridpoints
from hark_pin.models.standard.anticipation import Changes, iterate_changes, require_slope
from hark_pin.models.standard.lottery import Lottery
from hark_pin.models.standard.policy import BudgetProblem, EulerSteps
from hark_pin.numerics.sampling import fill_sequence

_DATES_AT_ONCE = 64  # so that the work stays in the processor's cache
_LEAD_TOLERANCE = 1e-5
_ROUNDING, _SHARE_STEP = 1e-14, 1e-5


class EulerNews:
    """The fake-news matrix: the response at each date to news that all believe for one date only.

    As in Auclert, Bardóczy, Rognlie and Straub (2021), with ``D`` the mass, ``y`` an output at the
    gridpoints, and ``E[t]`` what a unit of mass adds to it ``t`` dates later::

        F[0, s] = D . dy[s] + y . dD[s]        F[t, s] = E[t] . dD[s]

    The outputs are consumption, without any splurge; assets; and if asked, the risky share.
    """

    def __init__(
        self, timeline: Timeline, shocks: Sequence[Perturbation], horizon: int, with_share: bool
    ) -> None:
        self.timeline, self.shocks, self.horizon = timeline, shocks, horizon
        self.outputs = 2 + with_share
        # Those who stay in the youngest stage for another date need not be told apart.
        self.resting = timeline.resting.pool(timeline.list_stages(horizon)[-1].stop - 1)
        self.policy = timeline.population.policy
        planner = replace(timeline.household, splurge=0.0)
        demography = timeline.demography.reprice(planner, self.policy.top_mpc)
        self.problem = cast(BudgetProblem, timeline.problem)
        self.behaviour = self.problem.make_behaviour(demography, self.policy)
        self.groups = self.behaviour.list_groups(timeline.household, self.resting)[1]

    def add_up(self) -> Array:
        """As ``[shock, output, t, s]``."""
        timeline, later = self.timeline, None
        for shock in self.shocks:
            require_slope(timeline, shock)
        matrices = np.zeros((len(self.shocks), self.outputs, self.horizon, self.horizon))
        impacts, heads = zip(*map(self._respond_on_impact, self.shocks))
        steps = EulerSteps(self.problem, self.policy)
        choices = iterate_changes(timeline, steps, self.shocks, self.horizon)  # dy[s]
        today = np.array(
            [self.policy.cons, self.policy.assets, self.policy.excess_share][: self.outputs]
        )
        outlooks = iterate_expectations(timeline, today, self.horizon)  # E[t]
        for (ages, outlook), responses in zip(outlooks, choices):
            gridpoint_shifts = self._respond_to_gridpoints(ages)  # from dy[s] to dD[s]
            later = outlook if timeline.household.max_age is None else later
            for news, impact, changes in zip(matrices, impacts, responses):
                self._add_impact(news, impact[ages], outlook)
                self._add_choices(
                    news[:, : outlook.dates], ages, changes, gridpoint_shifts, outlook
                )
                if later is not None and changes.floors.any():
                    self._add_departures(news, ages, changes.floors, later)
                if changes.shares.any():
                    self._add_shares(news, ages, changes.shares, later)
            later = outlook
        for news, change in zip(matrices, heads):
            self._add_births(news, change, outlook)
        return matrices

    def _respond_on_impact(self, shock: Perturbation) -> tuple[Array, Array]:
        """The changes in the mass and in the heads, under the resting policy."""

        def step(side: Household) -> tuple[Array, ...]:
            after, totals = self.behaviour.advance(side, self.resting, ())
            resources = np.array([totals["Y"], self.behaviour.calc_resources(side, self.resting)])
            return after.mass, after.heads, resources

        mass, heads, resources = shock.differentiate(step)
        if self.timeline.ages == 1:
            self._restore_cash(mass[0], resources.sum(), abs(shock.width))
        return mass, heads

    def _restore_cash(self, change: Array, resources: float, width: float) -> None:
        """Rounding the fortunes of a heavy tail can lose more cash than a weak shock brings."""
        cash = self.policy.cash[0]
        held = np.abs(self.resting.mass[0] * cash)
        lost = resources - (change * cash).sum()
        if abs(lost) * width < _ROUNDING * held.sum():
            state = held[:, -1].argmax()
            change[state, -2:] += lost / (cash[state, -1] - cash[state, -2]) * np.array([-1.0, 1.0])

    @staticmethod
    def _add_impact(news: Array, impact: Array, outlook: Expectations) -> None:
        """A change at date 0 moves households even if they choose as before."""
        moved = impact.sum(axis=0).reshape(-1, 1)
        news[:, : outlook.dates, :1] += outlook.apply(moved)

    def _add_choices(
        self,
        news: Array,
        ages: slice,
        changes: Changes,
        shifts: Array,
        outlook: Expectations,
    ) -> None:
        """Gridpoints move with choices, so both the values at them and the mass on them change."""
        mass, leads = self.resting.mass[ages].sum(axis=0).ravel(), len(changes.cons)
        cash = changes.cons.reshape(leads, -1)
        if changes.floors.any():
            assets = (changes.floors[..., None] * self._follow_floor(ages.start)).reshape(leads, -1)
            news[:2, 0, :leads] += np.outer([-1.0, 1.0], assets @ mass)
            cash = cash + assets

        def respond(dates: Array) -> Array:
            """Each lead's response meets the budget, so any mixture of them does."""
            responses = []
            for first in range(0, dates.size, _DATES_AT_ONCE):
                moves = cash[dates[first : first + _DATES_AT_ONCE]]
                apply_shifts(shifts, moves, moved := np.zeros(moves.shape))
                responses.append(outlook.apply(moved.T))
                responses[-1][0, 0] += moves @ mass
                tick()
            return np.concatenate(responses, axis=-1)

        # In a life cycle, any one age may stand out.
        if self.timeline.household.cycles == 0 and leads > _DATES_AT_ONCE:
            news[:, :, :leads] += fill_sequence(respond, leads, _LEAD_TOLERANCE)
        else:
            news[:, :, :leads] += respond(np.arange(leads))

    def _follow_floor(self, age: int) -> Array:
        """How far each gridpoint moves with its state's floor."""
        assets = self.policy.assets[self.timeline.get_period(age)]
        if self.timeline.household.debt_spread and assets[:, 0].max() < 0.0:
            return np.minimum(assets, 0.0) / assets[:, :1]
        return np.ones(assets.shape)

    def _add_departures(self, news: Array, ages: slice, floors: Array, later: Expectations) -> None:
        """Households on gridpoints that moved with the floor also start the next date elsewhere."""
        timeline, age, period = self.timeline, ages.start, self.timeline.get_period(ages.start)
        following = ages.stop % timeline.ages
        group = select_arrivals(self.groups, slice(following, following + 1))[-1]
        mass = self.resting.mass[ages].sum(axis=0)
        resting = self.policy.assets[period]
        # A step grows with the gridpoint's height, or rounding would swallow it among the rich.
        steps, sides = STEP * np.maximum(resting - resting[:, :1], 1.0), []
        by_state = np.eye(len(mass))[..., None] * mass / (2.0 * steps)
        for sign in (-1.0, 1.0):
            assets = resting + sign * steps * self._follow_floor(age)
            sources = compress_rows(assets, self.policy.excess_share[period])
            sides.append(self.behaviour.push(group._replace(sources=sources, leaving=by_state)))
        moved = (sides[1] - sides[0]).reshape(len(mass), -1).T
        response = later.apply(moved)[:, : self.horizon - 1] @ floors.T
        news[:, 1 : 1 + response.shape[1], : len(floors)] += response

    def _add_shares(
        self, news: Array, ages: slice, shares: Array, later: Expectations | None
    ) -> None:
        """Households with another risky share land elsewhere at the next date."""
        timeline, period = self.timeline, self.timeline.get_period(ages.start)
        moved, leads = shares * self.resting.mass[ages].sum(axis=0), len(shares)
        news[2:, 0, :leads] += moved.sum(axis=(1, 2))
        if later is None:
            return
        move, policy = timeline.household.moves[period], self.policy
        entered = timeline.household.get_next_period(period)
        weights = self.behaviour.weigh(period, 1.0)
        assets, chosen = policy.get_sources(period)
        low, high = (
            Lottery.between(
                Holdings(assets, chosen + x), move, policy.cash[entered], policy.assets[entered]
            )
            .weigh(*weights)
            .push_each(moved)
            for x in (-_SHARE_STEP, _SHARE_STEP)
        )
        response = later.apply((high - low).reshape(leads, -1).T / (2.0 * _SHARE_STEP))
        news[:, 1 : 1 + later.dates, :leads] += response[:, : self.horizon - 1]

    def _add_births(self, news: Array, heads: Array, outlook: Expectations) -> None:
        """A shift of heads between states changes later deaths, and so later births."""
        timeline, household = self.timeline, self.timeline.household
        all_alike = np.ptp(household.moves[0].survival) == 0.0
        if all_alike or self.resting.births is not None or not heads.any():
            return
        births = np.zeros(self.horizon)
        for date in range(1, self.horizon):
            heads, births[date] = timeline.demography.step_heads(household, heads, None)
        newborns = self.behaviour.make_newborns(household, 1.0)
        lives = outlook.apply(self.behaviour.push(newborns).reshape(-1, 1))[..., 0]
        news[:, :, 0] += [np.convolve(births, life)[: self.horizon] for life in lives]

    def _respond_to_gridpoints(self, ages: slice) -> Array:
        """How the mass moves with the cash at each gridpoint, as `apply_shifts` takes it."""
        shifts = np.zeros((*self.policy.cons.shape[1:], DIAGONALS))
        period = self.timeline.get_period(ages.start)
        for group in select_arrivals(self.groups, ages):
            leaving = group.chances[:, :, None] * group.leaving[0, :, None]  # [row, to, point]
            leaving = leaving.sum(axis=0)[None] if len(group.sources.assets) == 1 else leaving
            atoms = self.behaviour.demography.weigh_atoms(group.move, 1.0)
            mass = leaving[:, :, None] * atoms[..., None]
            cash = group.move.calc_landings(group.sources)
            for to, gridpoints in enumerate(
                zip(self.policy.cash[period], self.policy.assets[period])
            ):
                shift_gridpoints(cash[:, to].ravel(), mass[:, to].ravel(), *gridpoints, shifts[to])
        return shifts.reshape(-1, DIAGONALS)
