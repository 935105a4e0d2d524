"""The hours that go with a consumption function, which is still one of cash, earnings included.

They meet ``disutility * hours**(1 / frisch) = wage * skill * c**-crra``.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hark_pin._caching import cached_property
from hark_pin._types import Array
from hark_pin.households.moves import Holdings, Move
from hark_pin.kernels.hours import find_earnings


@dataclass(frozen=True, eq=False)
class Labour:
    """The work of arriving households, as ``[row, to, atom, point]``."""

    work: Array  # their `WORK`, with an axis for the point
    unearned: Array  # their cash before they work
    earnings: Array
    fall: Array  # in earnings, for a unit more of consumption
    slope: Array  # of consumption in cash, among those who work

    @classmethod
    def choose(
        cls, work: Array, crra: float, unearned: Array, knots: Array, spacing: Array, cons: Array
    ) -> Labour:
        """``cons[to]`` is consumption at the ``knots``, whose ``spacing`` is as for cubics."""
        pay, frisch = work["wage"] * work["skill"], float(work["frisch"].flat[0])
        rewards, out = pay * (pay / work["disutility"]) ** frisch, np.zeros((3, *unearned.shape))
        find_earnings(unearned, rewards, crra * frisch, knots, spacing, cons, out)
        return cls(work[..., None], unearned, *out)

    @classmethod
    def after(cls, held: Holdings, move: Move, crra: float, assets: Array, cons: Array) -> Labour:
        """For those who make a move, and then choose as at some knots ``[to, knot]``."""
        assert move.work is not None
        returns = (move.gross[:, None] / move.growth)[..., None]
        transfers = (move.work["transfer"] * move.work["skill"])[..., None]
        unearned = returns * held.assets[:, None, None] + transfers
        return cls.choose(move.work, crra, unearned, assets + cons, assets, cons)

    @cached_property
    def pay(self) -> Array:
        """For a unit of hours."""
        return self.work["wage"] * self.work["skill"]

    @property
    def cash(self) -> Array:
        return self.unearned + self.earnings

    @property
    def extra_income(self) -> Array:
        """Beyond a move's own, which is that of a unit of hours."""
        return self.earnings - self.pay

    @property
    def damping(self) -> Array:
        """The share of a windfall that is left as cash once hours have fallen."""
        return 1.0 / (1.0 + self.slope * self.fall)

    def get_rate(self, variable: str) -> Array:
        """How much of ``yNrm``, ``Lbr`` or ``LbrEff`` goes with a unit of earnings."""
        if variable == "yNrm":
            return np.ones(self.pay.shape)
        hours = 1.0 / np.where(self.pay > 0.0, self.pay, np.inf)
        return hours if variable == "Lbr" else hours * self.work["skill"]

    def evaluate(self, variable: str) -> Array:
        transfers = self.work["transfer"] * self.work["skill"] if variable == "yNrm" else 0.0
        return self.get_rate(variable) * self.earnings + transfers

    def calc_effort(self) -> Array:
        """The disutility of the hours."""
        power, cost = 1.0 + 1.0 / self.work["frisch"], self.work["disutility"]
        return np.where(self.pay > 0.0, cost, 0.0) * self.evaluate("Lbr") ** power / power
