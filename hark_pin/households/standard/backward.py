"""The backward step of the standard household, on the knots of its steady state."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hark_pin._types import Array
from hark_pin.households.grid import follow_floors
from hark_pin.households.model import Household, Policy, compress_rows
from hark_pin.households.moves import Holdings, Move
from hark_pin.households.standard.limits import (
    step_each_floor,
    step_each_top_mpc,
    step_floor,
    step_top_mpc,
)
from hark_pin.households.standard.solver import Continuation, step_back, step_each_back


class EulerSteps:
    """``last`` is what follows a life; by default everything is eaten."""

    def __init__(self, household: Household, policy: Policy, last: Continuation | None) -> None:
        self.household, self.policy = household, policy
        self._ending = last or Continuation.eating_everything(household.states)

    def place_knots(self, period: int, floors: Array) -> Array:
        return follow_floors(self.policy.assets[period], floors, self.household.debt_spread)

    def find_next_period(self, period: int) -> int | None:
        """``None`` follows the last period of a life."""
        if self.household.cycles == 0:
            return 0
        return period + 1 if period + 1 < self.household.periods else None

    def look_ahead(self, policy: Policy, period: int) -> Continuation:
        later = self.find_next_period(period)
        return self._ending if later is None else Continuation.of(policy, later)

    def choose(self, period: int, limit: float, move: Move, ahead: Continuation) -> Continuation:
        """One period's choices, at its knots and beyond them, under today's limit."""
        floors = step_floor(self.household, move, ahead.assets[:, 0], limit)
        assets = self.place_knots(period, floors)
        sources = compress_rows(assets, self.policy.exposure[period])
        cons = step_back(sources, move, self.household.crra, ahead)
        return Continuation(assets, cons, step_top_mpc(self.household, move, ahead.top_mpc))

    def step_backward(self, ahead: Policy, today: Household, tomorrow: Household) -> Policy:
        last, limits = self.household.periods - 1, today.beliefs.stack.limit
        final = self.choose(
            last, limits[last], tomorrow.beliefs[last], self.look_ahead(ahead, last)
        )
        assets, cons, top_mpc = (x[None] for x in final)
        if last > 0:
            moves, later = tomorrow.beliefs.stack.select(slice(last)), slice(1, None)
            held = Holdings(self.policy.assets[:last], self.policy.exposure[:last])
            younger = (
                *choose_each(
                    self.household, held, limits[:last], moves, Continuation.of(ahead, later)
                ),
                step_each_top_mpc(self.household, moves, ahead.top_mpc[later]),
            )
            assets, cons, top_mpc = map(np.concatenate, zip(younger, (assets, cons, top_mpc)))
        if np.array_equal(assets, self.policy.assets):
            assets = self.policy.assets  # Sharing them halves a path's memory.
        return replace(self.policy, assets=assets, cons=cons, top_mpc=top_mpc)


def choose_each(
    household: Household, resting: Holdings, limits: Array, moves: Move, ahead: Continuation
) -> tuple[Array, Array]:
    """The knots of assets and consumption before each of several moves, in one compiled call."""
    floors = step_each_floor(household, moves, ahead.assets[..., 0], limits)
    assets, cons = resting.assets.copy(), np.empty(resting.assets.shape)
    for n in np.flatnonzero((floors != assets[..., 0]).any(axis=1)).tolist():
        assets[n] = follow_floors(assets[n], floors[n], household.debt_spread)
    step_each_back(Holdings(assets, resting.exposure), moves, household.crra, ahead, cons)
    return assets, cons
