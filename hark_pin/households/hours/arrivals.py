"""The households who enter a period and then choose their hours."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hark_pin._types import Array
from hark_pin.errors import UnsupportedModelError
from hark_pin.households.hours.labour import Labour
from hark_pin.households.model import Policy
from hark_pin.models.standard.arrivals import BudgetArrival

if TYPE_CHECKING:
    from hark_pin.households.hours.movement import HoursMovement

_NARROWEST = 1e-7


@dataclass(eq=False)
class HoursArrival(BudgetArrival):
    """It is given the cash of a unit of hours, and keeps that of the hours that are chosen."""

    movement: HoursMovement

    def __post_init__(self) -> None:
        assert self.move.work is not None
        self._work = self.move.work[self.state : self.state + 1]
        self._balances = self.cash - self.move.income[self.state, :, None]
        self._labour = self._choose(self.movement.policy, self._balances)
        self.cash = self._labour.cash[0, 0]

    def evaluate(self, variable: str) -> Array:
        if variable == "bNrm":
            return self._balances
        if variable in ("yNrm", "Lbr", "LbrEff"):
            return self._labour.evaluate(variable)[0, 0]
        values = super().evaluate(variable)
        if variable == "MPC":
            return values * self._labour.damping[0, 0]
        return (
            self._charge_effort(values) if variable == "cNrm" and self.movement.is_net else values
        )

    def calc_mpc(self) -> Array:
        widths, damping = np.diff(self._balances), self._labour.damping[0, 0, :, 1:]
        is_wide = widths > _NARROWEST * (1.0 + np.abs(self._balances[:, 1:]))
        kept = np.where(is_wide, np.diff(self.cash) / np.where(is_wide, widths, 1.0), damping)
        return super().calc_mpc() * kept

    def receive(self, policy: Policy, sizes: Array) -> tuple[Array, Array]:
        middles = (self._balances[:, 1:] + self._balances[:, :-1]) / 2.0
        cash = self._choose(policy, middles + np.append(0.0, sizes)[:, None, None]).cash[:, 0]
        return cash[0], cash[1:]

    def _choose(self, policy: Policy, balances: Array) -> Labour:
        node = self.period % len(policy.cons), slice(self.state, self.state + 1)
        transfers = (self._work["transfer"] * self._work["skill"])[..., None]
        unearned = balances.reshape(-1, 1, *balances.shape[-2:]) + transfers
        choices = policy.cash[node], policy.assets[node], policy.cons[node]
        return Labour.choose(self._work, self.movement.household.crra, unearned, *choices)

    def _charge_effort(self, cons: Array) -> Array:
        """The consumption that is as good with no work."""
        power, effort = 1.0 - self.movement.household.crra, self._labour.calc_effort()[0, 0]
        if power == 0.0:
            return cons * np.exp(-effort)
        with np.errstate(divide="ignore"):
            net = cons**power - power * effort
        if net.min() < 0.0:
            raise UnsupportedModelError(
                f"With CRRA = {1.0 - power:g}, some households' hours cost them more than their "
                "consumption gives, which calc_welfare cannot add up. Use calc_newborn_value()."
            )
        return net ** (1.0 / power)
