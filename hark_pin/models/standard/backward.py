"""The backward step of a compiled household, on the knots of its steady state."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from hark_pin._types import Array
from hark_pin.households.grid import follow_floors
from hark_pin.households.limits import step_floors
from hark_pin.households.model import Household, Policy
from hark_pin.households.moves import Holdings, Move
from hark_pin.models.standard.euler import Continuation, Dates

if TYPE_CHECKING:
    from hark_pin.models.standard.problem import Problem


class EulerSteps:
    def __init__(self, problem: Problem, policy: Policy) -> None:
        self.problem, self.household, self.policy = problem, problem.household, policy

    def place_knots(self, period: int, floors: Array) -> Array:
        return follow_floors(self.policy.assets[period], floors, self.household.debt_spread)

    def find_next_period(self, period: int) -> int | None:
        """``None`` follows the last period of a life."""
        if self.household.cycles == 0:
            return 0
        return period + 1 if period + 1 < self.household.periods else None

    def look_ahead(self, policy: Policy, period: int, tomorrow: Household) -> Continuation:
        later = self.find_next_period(period)
        return (
            self.problem.get_ending(tomorrow) if later is None else Continuation.of(policy, later)
        )

    def choose(self, period: int, dates: Dates, ahead: Continuation) -> tuple[Array, ...]:
        """The four arrays of a `Policy` that has only one period."""
        move = dates.tomorrow.beliefs[period].stacked
        return self._choose(slice(period, period + 1), dates, move, ahead.select(None))

    def step_backward(self, ahead: Policy, dates: Dates) -> Policy:
        last = self.household.periods - 1
        choices = self.choose(last, dates, self.look_ahead(ahead, last, dates.tomorrow))
        if last > 0:
            moves = dates.tomorrow.beliefs.stack.select(slice(last))
            younger = self._choose(
                slice(last), dates, moves, Continuation.of(ahead, slice(1, None))
            )
            choices = tuple(map(np.concatenate, zip(younger, choices)))
        assets, cons, exposure, top_mpc = choices
        # Sharing what has not changed saves most of a path's memory.
        if np.array_equal(assets, self.policy.assets):
            assets = self.policy.assets
        if not self.problem.sets_exposure:
            exposure = self.policy.exposure
        return replace(self.policy, assets=assets, cons=cons, exposure=exposure, top_mpc=top_mpc)

    def _choose(
        self, periods: slice, dates: Dates, moves: Move, ahead: Continuation
    ) -> tuple[Array, ...]:
        held = Holdings(self.policy.assets[periods], self.policy.exposure[periods])
        limits = dates.today.beliefs.stack.limit[periods]
        (assets, exposure), cons = choose_each(self.problem, dates, held, limits, moves, ahead)
        return assets, cons, exposure, self.problem.step_top_mpcs(dates.today, moves, ahead.top_mpc)


def choose_each(
    problem: Problem,
    dates: Dates,
    resting: Holdings,
    limits: Array,
    moves: Move,
    ahead: Continuation,
) -> tuple[Holdings, Array]:
    """The knots, and consumption at them, before each of several moves."""
    today, assets, cons = dates.today, resting.assets.copy(), np.empty(resting.assets.shape)
    floors = step_floors(today, ahead.assets[..., 0], *problem.restrict(today, moves, limits))
    for n in (floors != assets[..., 0]).any(axis=1).nonzero()[0].tolist():
        assets[n] = follow_floors(assets[n], floors[n], today.debt_spread)
    held = Holdings(assets, resting.exposure.copy() if problem.sets_exposure else resting.exposure)
    problem.step_each(dates, held, moves, ahead, cons)
    return held, cons
