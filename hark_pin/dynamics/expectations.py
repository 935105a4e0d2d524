"""What a mass of households today goes on to consume and to hold, at each later date."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hark_pin._progress import tick
from hark_pin._types import Array
from hark_pin.dynamics.steps import Timeline
from hark_pin.households.standard.movement import BudgetMovement


@dataclass(frozen=True, eq=False)
class Expectations:
    """As ``[date, state and knot]``, per unit of permanent income at each knot today.

    With one return for all, the budget gives consumption for half the work. ``cons`` then holds
    only today's, and ``budget`` is that return with later earnings by ``[date, state]``.
    """

    cons: Array
    assets: Array
    budget: tuple[float, Array] | None = None

    def cut(self, dates: int) -> Expectations:
        budget = self.budget and (self.budget[0], self.budget[1][: dates - 1])
        return Expectations(self.cons[:dates], self.assets[:dates], budget)

    def apply(self, masses: Array) -> Array:
        """``[output, date, column]`` for masses ``[state and knot, column]``."""
        out = np.empty((2, len(self.assets), masses.shape[1]))
        cons, assets = out
        np.matmul(self.assets, masses, out=assets)
        np.matmul(self.cons, masses, out=cons[: len(self.cons)])
        if self.budget is not None:
            gross, earnings = self.budget
            by_state = masses.reshape(earnings.shape[1], -1, masses.shape[1]).sum(axis=1)
            cons[1:] = gross * assets[:-1] + earnings @ by_state - assets[1:]
        return out


def iterate_expectations(timeline: Timeline, horizon: int) -> Iterator[tuple[slice, Expectations]]:
    """For each stage of `Timeline.list_stages`, up to the horizon or the end of life."""
    chain, policy = BudgetMovement(timeline.growth, timeline.policy), timeline.policy
    if timeline.household.cycles == 0:
        lifetime = timeline.household.max_age or horizon
        whole = _follow_repeating(chain, min(lifetime, horizon))
        for ages in timeline.list_stages(horizon):
            yield ages, whole.cut(lifetime - ages.start)
        return
    values = np.empty((0, 2, *policy.cons.shape[1:]))
    for age in reversed(range(timeline.ages)):
        if values.size:
            values = chain.make_operator(age, 1.0).pull_each(values[: horizon - 1])
        values = np.concatenate([[[policy.cons[age], policy.assets[age]]], values])
        tick()
        yield slice(age, age + 1), Expectations(*values.reshape(len(values), 2, -1).swapaxes(0, 1))


def _follow_repeating(chain: BudgetMovement, dates: int) -> Expectations:
    policy, move = chain.policy, chain.household.moves[0]
    operator, (mix, factor) = chain.make_operator(0, 1.0), chain.weigh(0, 1.0)
    assets = operator.pull_repeatedly(policy.assets[0], dates).reshape(dates, -1)
    returns = mix @ (factor * move.gross[:, None] / move.growth).sum(axis=1)
    if np.ptp(returns) > 1e-14 or move.excess.any():
        return Expectations(
            operator.pull_repeatedly(policy.cons[0], dates).reshape(dates, -1), assets
        )
    earnings = np.empty((dates - 1, len(mix)))
    earned, staying = mix @ (factor * move.income).sum(axis=1), mix * factor.sum(axis=1)
    for date in range(dates - 1):
        earnings[date], earned = earned, staying @ earned
    return Expectations(policy.cons[0].reshape(1, -1), assets, (returns[0], earnings))
