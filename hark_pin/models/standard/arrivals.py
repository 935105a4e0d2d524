"""The households who enter a period under HARK's standard budget, and what extra cash does."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hark_pin._types import Array
from hark_pin.households.behaviour import CASH, Arrival, WeightedDistribution
from hark_pin.households.dates import CashResponse
from hark_pin.households.demography import Demography
from hark_pin.households.model import Household, Policy
from hark_pin.households.moves import Move
from hark_pin.kernels.lottery import add_cash
from hark_pin.numerics.cubics import (
    differentiate_cubics,
    find_segments,
    fit_cubics,
    interpolate,
)
from hark_pin.numerics.densities import AssetIntervals, Atoms

_NARROWEST = 1e-7


@dataclass(eq=False)
class BudgetArrival(Arrival):
    """Everyone who enters a period and state from one grid, as ``[atom, point]``.

    Evaluating the last move exactly gives variables that gridpoints do not determine, such as
    income.
    """

    demography: Demography
    policy: Policy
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
            values = self._choose(variable, self.cash)
        splurge = self.demography.household.splurge_per_income
        return (
            values + splurge * kept if splurge and variable in ("yNrm", "mNrm", "cNrm") else values
        )

    def _choose(self, variable: str, cash: Array) -> Array:
        node = self.period, self.state
        return evaluate_choice(self.demography.household, self.policy, variable, node, cash)

    def weigh(self, dist: WeightedDistribution) -> tuple[Array, Array]:
        demography, move, state = self.demography, self.move, self.state
        powers = np.asarray(dist.power)[..., None]
        atoms = demography.weigh_atoms(move, powers[..., None])[..., state, :] / dist.radius
        if self.source is None:
            newborns = demography.calc_newborn_mass(powers) * move.markov[0, state]
            points = newborns * demography.household.birth.asset_prob
        else:
            moving = demography.weigh_states(move)[self.rows, state]
            points = moving @ dist.movers[..., self.source, self.rows, :]
        return atoms, points if self.intervals is None else self.intervals.spread(points)

    def calc_mpc(self) -> Array:
        low = self.cash[:, :-1]
        high = np.maximum(self.cash[:, 1:], low + _NARROWEST * (1.0 + np.abs(low)))
        below, above = (self._choose("cNrm", x) for x in (low, high))
        return self.demography.household.add_splurge((above - below) / (high - low))

    def locate_zero(self, variable: str, edges: Array) -> tuple[Array, float]:
        if variable != "aNrm":
            return edges, 0.0
        policy, node = self.policy, (self.period, self.state)
        # Assets are flat in cash up to the kink.
        return self.cash, float(np.interp(1e-300, policy.assets[node], policy.cash[node]))

    def add_cash(self, policy: Policy, sizes: Array, masses: Array) -> CashResponse:
        node = self.period % len(policy.cons), self.state
        cash, splurge = policy.cash[node], self.demography.household.splurge
        before = np.maximum((self.cash[:, 1:] + self.cash[:, :-1]) / 2.0, cash[0])
        moved, amounts = np.zeros(cash.size), (1.0 - splurge) * sizes
        short = add_cash(before, amounts, masses, cash, policy.assets[node], moved)
        spent = moved @ policy.cons[node] + splurge * sizes @ masses.sum(axis=(1, 2))
        return CashResponse(moved, spent, moved @ policy.assets[node], short)


def evaluate_choice(
    household: Household, policy: Policy, variable: str, node: tuple[int, int], cash: Array
) -> Array:
    """In one period and state, at any cash. Consumption leaves out the splurge."""
    gridpoints, assets = policy.cash[node], policy.assets[node]
    if variable == "Share":  # At a kinked rate, the excess share marks the debtors instead.
        return np.interp(cash, gridpoints, policy.excess_share[node] * (not household.debt_spread))
    if variable == "MPC":
        segment, distance = find_segments(gridpoints, cash)
        terms = fit_cubics(gridpoints, assets, policy.cons[node])
        return household.add_splurge(differentiate_cubics(terms[segment], distance))
    values = assets if variable == "aNrm" else policy.cons[node]
    return np.maximum(interpolate(gridpoints, assets, values, cash), values[0])
