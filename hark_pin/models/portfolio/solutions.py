"""Add the risky share to a compiled solution, in the form that the agent's own solver gives."""

from __future__ import annotations

from typing import Any

from HARK.ConsumptionSaving.ConsPortfolioModel import PortfolioConsumerType, PortfolioSolution
from HARK.interpolation import ConstantFunction, IdentityFunction, LinearInterp, MargValueFuncCRRA

from hark_pin._agent import Agent
from hark_pin._types import Array
from hark_pin.households.model import Household, Policy
from hark_pin.models.portfolio.fixed_share import Deferred, FixedShare


def add_portfolio(
    agent: Agent, household: Household, policy: Policy, solutions: list[Any], terminal: Any
) -> list[Any]:
    """``solutions`` are those of consumption; ``terminal`` follows them in a finite horizon."""
    for period, solution in enumerate(solutions):
        solution.ShareFunc = ConstantFunction(household.rich_exposure)
        if household.chooses_share:
            solution.ShareFunc = _interpolate(policy.cash[period, 0], policy.exposure[period, 0])
    if not isinstance(agent, PortfolioConsumerType):
        return solutions
    following = [*solutions[1:], terminal if household.cycles else solutions[0]]
    return [
        _make_solution(plain, FixedShare.of(agent, household, period, assets[0], ahead))
        for period, (plain, assets, ahead) in enumerate(zip(solutions, policy.assets, following))
    ]


def _interpolate(cash: Array, shares: Array) -> LinearInterp:
    first = cash.searchsorted(cash[0], "right") - 1  # At a natural limit the first samples repeat.
    shares = shares[first:].copy()
    shares[-1] = shares[-2]  # A level end keeps the share within its bounds at any cash.
    return LinearInterp(cash[first:], shares)


def _make_solution(plain: Any, fixed: FixedShare) -> PortfolioSolution:
    marginal = MargValueFuncCRRA(None, fixed.crra)  # It would copy the function.
    marginal.cFunc = Deferred(fixed, "cFunc")
    solution = PortfolioSolution(
        cFuncAdj=plain.cFunc,
        ShareFuncAdj=plain.ShareFunc,
        vFuncAdj=plain.vFunc,
        vPfuncAdj=plain.vPfunc,
        cFuncFxd=marginal.cFunc,
        ShareFuncFxd=IdentityFunction(i_dim=1, n_dims=2),
        vFuncFxd=None if fixed.later_value is None else fixed.calc_value,
        dvdmFuncFxd=marginal,
        dvdsFuncFxd=Deferred(fixed, "dvdsFunc"),
        AdjPrb=1.0,
    )
    solution.hNrm, solution.MPCmin = plain.hNrm, plain.MPCmin
    return solution
