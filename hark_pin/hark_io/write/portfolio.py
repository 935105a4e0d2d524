"""Add the risky share to a compiled solution, in the form that the agent's own solver gives."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from HARK.ConsumptionSaving.ConsPortfolioModel import PortfolioConsumerType, PortfolioSolution
from HARK.interpolation import ConstantFunction, IdentityFunction, LinearInterp, MargValueFuncCRRA

from hark_pin._types import Array
from hark_pin.hark_io.protocol import Agent
from hark_pin.households.model import Household, Policy

_HALVINGS = 60


def add_portfolio(
    agent: Agent, household: Household, policy: Policy, solutions: list[Any]
) -> list[Any]:
    """``solutions`` are those of consumption, with any terminal one after them."""
    periods, cycle = len(policy.cons), household.periods
    for period, solution in enumerate(solutions[:periods]):
        solution.ShareFunc = ConstantFunction(household.rich_exposure)
        if household.chooses_share:
            solution.ShareFunc = _interpolate(policy.cash[period, 0], policy.exposure[period, 0])
    if not isinstance(agent, PortfolioConsumerType):
        return solutions
    last = solutions[periods:] or [agent.solution_terminal] if household.cycles else solutions[:1]
    later = [_get_consumption(x) for x in solutions[1:periods] + last]
    for period, ahead in enumerate(later):
        move, (factor, shift) = household.beliefs[period % cycle], household.bequest
        safe, excess, growth, income = (x[0] for x in move.budget)
        weights, glow = move.discount * move.prob[0], factor * (1.0 - move.survival.item())
        fixed = FixedShareConsumption(
            ahead, safe, excess, growth, income, weights, household.crra, glow, shift
        )
        solutions[period] = _make_solution(solutions[period], fixed)
    return solutions


@dataclass(frozen=True, eq=False)
class FixedShareConsumption:
    """HARK's ``cFuncFxd``, for one period at a given share. Stored agents name this class.

    Nobody follows it if all can adjust, so it solves the Euler equation only when it is called.
    """

    later: Any
    safe: float
    excess: Array
    growth: Array
    income: Array
    weights: Array  # probabilities, discounted
    crra: float
    glow: float
    shift: float

    def __call__(self, mNrm: Any, Share: Any) -> Any:
        cash, shares = np.broadcast_arrays(np.asarray(mNrm, dtype=float), Share)
        if cash.size == 0:
            return cash.copy()
        low, high = np.zeros(cash.shape), cash
        for _ in range(_HALVINGS):
            cons = (low + high) / 2.0
            with np.errstate(all="ignore"):
                is_too_much = self._value_saving(cash - cons, shares, cons) > 1.0
            low, high = np.where(is_too_much, low, cons), np.where(is_too_much, cons, high)
        return high[()]

    def _value_saving(self, assets: Array, shares: Array, cons: Array) -> Array:
        """Its marginal value, over the marginal utility of some consumption."""
        returns = self.safe + shares[..., None] * self.excess
        later = self.growth * self.later(returns * assets[..., None] / self.growth + self.income)
        worth = np.where(self.weights > 0.0, returns * (later / cons[..., None]) ** -self.crra, 0.0)
        estate = self.glow and self.glow * ((assets + self.shift) / cons) ** -self.crra
        return worth @ self.weights + estate


def _get_consumption(solution: Any) -> Any:
    return getattr(solution, "cFuncAdj", None) or solution.cFunc


def _interpolate(cash: Array, shares: Array) -> LinearInterp:
    first = cash.searchsorted(cash[0], "right") - 1  # At a natural limit the first samples repeat.
    shares = shares[first:].copy()
    shares[-1] = shares[-2]  # A level end keeps the share within its bounds at any cash.
    return LinearInterp(cash[first:], shares)


def _make_solution(plain: Any, fixed: FixedShareConsumption) -> PortfolioSolution:
    marginal = MargValueFuncCRRA(None, fixed.crra)  # It would copy the function.
    marginal.cFunc = fixed
    solution = PortfolioSolution(
        cFuncAdj=plain.cFunc,
        ShareFuncAdj=plain.ShareFunc,
        vFuncAdj=plain.vFunc,
        vPfuncAdj=plain.vPfunc,
        cFuncFxd=fixed,
        ShareFuncFxd=IdentityFunction(i_dim=1, n_dims=2),
        dvdmFuncFxd=marginal,
        AdjPrb=1.0,
    )
    solution.hNrm, solution.MPCmin = plain.hNrm, plain.MPCmin
    return solution
