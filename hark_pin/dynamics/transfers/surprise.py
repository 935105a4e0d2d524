"""A lump sum that comes unforeseen, which needs the joint law of wealth and income only once.

A household with permanent income ``p`` that gets ``x`` has ``x / p`` more normalised cash. That
moves income-weighted mass between knots at date 0, and the neutral measure carries it on.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, cast

import numpy as np
from scipy.interpolate import CubicSpline

from hark_pin._types import Array
from hark_pin.distribution.cross_section import CrossSection
from hark_pin.dynamics.steps import Timeline
from hark_pin.dynamics.transfers.payment import Effect, Payment, require_paid
from hark_pin.errors import UnsupportedModelError
from hark_pin.households.dates import DiscreteMovement
from hark_pin.households.model import Household
from hark_pin.households.movement import Arrival

# In periods' incomes: where sizes turn from even to geometric, and where all act alike.
_SMALL, _HUGE, _TINY = 0.05, 1e3, 1e-6
_SIZE_STEP = 0.35


class Surprise:
    """The effect of each unit paid is interpolated over a few ``sizes`` of normalised transfer."""

    def __init__(self, timeline: Timeline, payment: Payment) -> None:
        self.timeline, self.payment, self.unit = timeline, payment, timeline.household.income_scale
        places = self._to_place(payment.ratios)
        low, high = places.min(), max(places.max(), places.min() + _TINY)
        self.places = np.linspace(low, high, 4 + int((high - low) / _SIZE_STEP))
        sizes = _SMALL * np.sinh(self.places)
        self.sizes = self.unit * np.where(np.abs(sizes) < _TINY, _TINY, sizes)
        self._basis = CubicSpline(self.places, np.eye(self.places.size), axis=1)

    def pay(self, plan: Any, dated: Household) -> Effect:
        """To households who have the plan and the parameters of date 0."""
        payment, movement = self.payment, self.timeline.move(plan, dated)
        weights = None if payment.is_proportional else payment.weigh_by(self._share_out)
        law, level = payment.population.get_law(), self.timeline.demography.calc_level(1.0)
        moved, used = np.zeros(self.timeline.resting.mass.shape), np.zeros((2, 1))
        cost = unpaid = turnover = 0.0
        for arrival in self._iterate_recipients(movement, dated):
            paid = payment.rate * level * np.outer(*arrival.weigh(law))[None]
            sizes = np.array([payment.rate or _TINY])
            if weights is not None:
                paid = np.vstack([paid, weights.weigh(arrival)])
                sizes = np.append(sizes, self.sizes)
            change = movement.add_cash(arrival, sizes, paid / sizes[:, None, None])
            moved[arrival.period, arrival.state] += change.mass
            used[:, 0] += [change.consumption, change.assets]
            cost, unpaid = cost + paid.sum(), unpaid + change.unpaid
            turnover += np.abs(paid.sum(axis=(1, 2))).sum()
        require_paid(unpaid, turnover)
        return Effect(moved, used, cost)

    def _iterate_recipients(
        self, movement: DiscreteMovement, dated: Household
    ) -> Iterator[Arrival]:
        """The stationary population as it makes the move into date 0, by age if ages end."""
        timeline, demography = self.timeline, self.timeline.demography
        births = demography.step_heads(dated, timeline.resting.heads, timeline.resting.births)[1]
        if timeline.household.immortal and births > 0.0:
            raise UnsupportedModelError(
                "Nobody dies in this steady state, so a transfer at date 0 cannot come with deaths "
                "at that date. Set LivPrb below 1, or start its shock at date 1."
            )
        assert demography.top_mpc is not None
        lives = demography.reprice(dated, demography.top_mpc)
        arriving = CrossSection(movement.start_from(timeline.movement, lives))
        arriving = arriving.split_by_age() if dated.periods == 1 else arriving
        arriving.demography.birth_rate = births
        return cast(DiscreteMovement, arriving.movement).iterate_recipients()

    def _share_out(self, incomes: Array) -> Array:
        """What is paid at each size, beyond the part that is in proportion to income."""
        paid, rate = self.payment.pay(incomes), self.payment.rate
        places = self._to_place(paid / incomes).clip(self.places[0], self.places[-1])
        of_rate = self._basis(self._to_place(np.array([rate])))
        return paid * self._basis(places) - rate * incomes * of_rate

    def _to_place(self, sizes: Array) -> Array:
        return np.arcsinh(np.clip(sizes / self.unit, -_HUGE, _HUGE) / _SMALL)
