"""The households who enter a period under HARK's standard budget, and what extra cash does."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hark_pin._types import Array
from hark_pin.households.dates import CashResponse
from hark_pin.households.model import Policy
from hark_pin.households.movement import CASH, Arrival, Law
from hark_pin.households.moves import Move
from hark_pin.numerics.cubics import find_segments, make_basis
from hark_pin.numerics.densities import AssetIntervals, Atoms

if TYPE_CHECKING:
    from hark_pin.models.standard.movement import BudgetMovement

_NARROWEST = 1e-7


@dataclass(eq=False)
class BudgetArrival(Arrival):
    """Everyone who enters a period and state from one grid, as ``[atom, point]``.

    Evaluating the last move exactly gives variables that knots do not determine, such as income.
    """

    movement: BudgetMovement
    source: int | None  # the period left, or None for newborns
    rows: slice  # the source states that share the grid
    move: Move
    period: int
    state: int
    cash: Array
    intervals: AssetIntervals | Atoms | None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.cash.shape

    def evaluate(self, variable: str) -> Array:
        kept = self.move.income[self.state, :, None]
        if variable in (CASH, "bNrm"):
            return self.cash if variable == CASH else self.cash - kept
        if variable in ("yNrm", "mNrm"):
            values = kept if variable == "yNrm" else self.cash
        else:
            values = self.movement.evaluate(variable, (self.period, self.state), self.cash)
        splurge = self.movement.household.splurge_per_income
        return (
            values + splurge * kept if splurge and variable in ("yNrm", "mNrm", "cNrm") else values
        )

    def weigh(self, law: Law) -> tuple[Array, Array]:
        demography = self.movement.demography
        atoms = demography.weigh_atoms(self.move, law.power)[self.state] / law.radius
        if self.source is None:
            newborns = demography.calc_newborn_mass(law.power) * self.move.mix[0, self.state]
            points = newborns * demography.household.birth.asset_prob
        else:
            moving = demography.weigh_states(self.move)[self.rows, self.state]
            points = moving @ law.movers[self.source, self.rows]
        return atoms, points if self.intervals is None else self.intervals.spread(points)

    def calc_mpc(self) -> Array:
        low, node = self.cash[:, :-1], (self.period, self.state)
        high = np.maximum(self.cash[:, 1:], low + _NARROWEST * (1.0 + np.abs(low)))
        below, above = (self.movement.evaluate("cNrm", node, x) for x in (low, high))
        return self.movement.household.add_splurge((above - below) / (high - low))

    def locate_zero(self, variable: str, edges: Array) -> tuple[Array, float]:
        if variable != "aNrm":
            return edges, 0.0
        policy, node = self.movement.policy, (self.period, self.state)
        # Assets are flat in cash up to the kink.
        return self.cash, float(np.interp(1e-300, policy.assets[node], policy.cash[node]))

    def receive(self, policy: Policy, sizes: Array) -> tuple[Array, Array]:
        """The cash in the middle of each interval: without any extra, and with each size of it."""
        least = policy.cash[self.period % len(policy.cons), self.state, 0]
        before = np.maximum((self.cash[:, 1:] + self.cash[:, :-1]) / 2.0, least)
        return before, before + (1.0 - self.movement.household.splurge) * sizes[:, None, None]

    def add_cash(self, policy: Policy, sizes: Array, masses: Array) -> CashResponse:
        node = self.period % len(policy.cons), self.state
        cash, (before, after) = policy.cash[node], self.receive(policy, sizes)
        splurge = self.movement.household.splurge
        segment, distance = find_segments(cash, np.append(after, before))
        mass, moments = np.append(masses, -masses.sum(axis=0)), []
        for _ in range(4):
            moments.append(np.bincount(segment, mass, cash.size))
            mass = mass * distance
        knots, basis = make_basis(cash, policy.assets[node])
        received = np.einsum("pk,kpn->kn", moments, basis)
        moved = np.bincount(knots.ravel(), received.ravel(), cash.size)
        short = float((masses * np.maximum(cash[0] - after, 0.0)).sum())
        spent = moved @ policy.cons[node] + splurge * sizes @ masses.sum(axis=(1, 2))
        return CashResponse(moved, spent, moved @ policy.assets[node], short)
