"""One period of HARK's model of labour on the intensive margin, for copies of its agent.

HARK's solver errs by amounts that no grid of assets removes. It draws straight lines through the
region where nothing is saved, and between transitory shocks; and it has those with the lowest shock
never work. Here only saving is interpolated, and the split of spending has its closed form.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from HARK.ConsumptionSaving.ConsLaborModel import (
    ConsumerLaborSolution,
    make_labor_intmarg_solution_terminal,
    solve_ConsLaborIntMarg,
)
from HARK.interpolation import HARKinterpolator2D, LinearInterp
from HARK.metric import MetricObject

from hark_pin._hark import Agent
from hark_pin._types import Array
from hark_pin.errors import InvalidInputError, UnsupportedModelError


class _LabourPlan(MetricObject):
    """``idle`` is the consumption that goes with each level of assets, for one who does not work.

    Utility is CRRA in consumption times leisure to the power ``cost``.
    """

    distance_criteria = ["idle"]

    def __init__(self, assets: Array, idle: Array, crra: float, cost: float, wage: float) -> None:
        self.assets, self.idle, self.crra, self.cost, self.wage = assets, idle, crra, cost, wage

    def consume(self, balances: Array, shocks: Array) -> Array:
        return self._choose(balances, shocks)[0]

    def work(self, balances: Array, shocks: Array) -> Array:
        return 1.0 - self._choose(balances, shocks)[1]

    def calc_marginal_value(self, balances: Array, shocks: Array) -> Array:
        cons, leisure = self._choose(balances, shocks)
        return np.asarray(cons**-self.crra * leisure ** (self.cost * (1.0 - self.crra)))

    def _choose(self, balances: Array, shocks: Array) -> tuple[Array, Array]:
        pay, spent = self.wage * shocks, np.empty(balances.shape)
        for level in np.unique(pay):
            spent[pay == level] = self._spend(balances[pay == level], level)
        working = (spent + pay) / (1.0 + self.cost)
        leisure = np.where(self.cost * working < pay, self.cost * working / pay, 1.0)
        return spent + pay * (1.0 - leisure), leisure

    def _spend(self, balances: Array, pay: float) -> Array:
        """What is not saved of the balances, by the endogenous grid for one level of pay."""
        crra, cost, spent = self.crra, self.cost, self.idle
        if pay > 0.0:
            bend = cost * (crra - 1.0)
            weight = bend / (crra + bend)
            working = self.idle ** (1.0 - weight) * np.divide(pay, cost) ** weight
            spent = np.where(cost * working < pay, (1.0 + cost) * working - pay, self.idle)
        points = self.assets + spent
        beyond = np.maximum(balances - points[-1], 0.0)
        slope = (spent[-1] - spent[-2]) / (points[-1] - points[-2])
        return np.asarray(np.minimum(np.interp(balances, points, spent) + slope * beyond, balances))


class _Function(HARKinterpolator2D):
    """A plan's function of bank balances and the transitory shock, in HARK's form."""

    distance_criteria = ["plan"]

    def __init__(self, plan: _LabourPlan, function: Callable[[Array, Array], Array]) -> None:
        self.plan, self._function = plan, function

    def _evaluate(self, x: Array, y: Array) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._function(x, y)

    def _derX(self, x: Array, y: Array) -> Array:
        step = 1e-7 * (1.0 + np.abs(x))
        return (self._evaluate(x + step, y) - self._evaluate(x, y)) / step


def replace_labour_solver(twin: Agent) -> None:
    if twin.solve_one_period is not solve_ConsLaborIntMarg:
        return
    twin.solve_one_period = _solve_period
    if twin.constructors.get("solution_terminal") is make_labor_intmarg_solution_terminal:
        twin.constructors = twin.constructors | {"solution_terminal": _make_ending}


def _solve_period(
    solution_next: Any,
    PermShkDstn: Any,
    TranShkDstn: Any,
    LivPrb: float,
    DiscFac: float,
    CRRA: float,
    Rfree: float,
    PermGroFac: float,
    BoroCnstArt: float | None,
    aXtraGrid: Array,
    WageRte: float,
    LbrCost: float,
) -> ConsumerLaborSolution:
    _require_solvable(CRRA, LbrCost, BoroCnstArt)
    assets = np.append(0.0, aXtraGrid)
    growth, shocks = PermGroFac * PermShkDstn.atoms.ravel(), TranShkDstn.atoms.ravel()
    with np.errstate(divide="ignore"):
        later = solution_next.vPfunc(*np.meshgrid(assets, shocks, indexing="ij")) @ TranShkDstn.pmv
        # The consumption that has this mean marginal value is nearly linear in bank balances.
        consumed = LinearInterp(assets, later ** (-1.0 / CRRA))(Rfree * assets[:, None] / growth)
        worth = DiscFac * LivPrb * Rfree * (growth * consumed) ** -CRRA @ PermShkDstn.pmv
    return _describe(_LabourPlan(assets, worth ** (-1.0 / CRRA), CRRA, LbrCost, WageRte))


def _make_ending(CRRA: float, LbrCost: list[float], WageRte: list[float]) -> ConsumerLaborSolution:
    never = np.array([1e30, 2e30])  # so much consumption that nobody saves
    return _describe(_LabourPlan(np.array([0.0, 1.0]), never, CRRA, LbrCost[-1], WageRte[-1]))


def _describe(plan: _LabourPlan) -> ConsumerLaborSolution:
    return ConsumerLaborSolution(
        cFunc=_Function(plan, plan.consume),
        LbrFunc=_Function(plan, plan.work),
        vPfunc=_Function(plan, plan.calc_marginal_value),
        bNrmMin=LinearInterp(np.array([0.0, 1.0]), np.array([0.0, -plan.wage])),
    )


def _require_solvable(crra: float, cost: float, limit: float | None) -> None:
    if limit:
        raise UnsupportedModelError(
            f"BoroCnstArt is {limit}, but in HARK's model of labour nobody borrows. Set it to "
            "None, or use PINHoursConsumerType."
        )
    if crra <= cost / (1.0 + cost):
        raise InvalidInputError(
            f"With CRRA={crra:g} and LbrCost={cost:g}, utility is not concave. Make CRRA above "
            f"{cost / (1.0 + cost):g}."
        )
