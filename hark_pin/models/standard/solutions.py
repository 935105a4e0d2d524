"""Write a `Policy` as HARK's ordinary solution objects."""

from __future__ import annotations

from copy import copy, deepcopy
from typing import Any

import numpy as np
from HARK.ConsumptionSaving.ConsIndShockModel import ConsumerSolution
from HARK.ConsumptionSaving.ConsMarkovModel import MarkovConsumerType
from HARK.interpolation import (
    IndexedInterp,
    LinearInterp,
    MargMargValueFuncCRRA,
    MargValueFuncCRRA,
)

from hark_pin._agent import Agent
from hark_pin._types import Array
from hark_pin.errors import UnsupportedModelError
from hark_pin.hark_io.write.hours import add_hours
from hark_pin.households.limits import calc_human_wealth
from hark_pin.households.model import Household, Policy
from hark_pin.models.portfolio.solutions import add_portfolio
from hark_pin.models.standard.euler import Continuation
from hark_pin.models.standard.value import calc_value_functions, value_ending


def make_solutions(
    agent: Agent,
    household: Household,
    policy: Policy,
    ending: Continuation,
    last: ConsumerSolution | None = None,
) -> list[ConsumerSolution]:
    """One solution for each period; ``last`` is the terminal one, if it is not the standard.

    The policy must have so many knots that straight lines can join them.
    """
    if household.chooses_hours and agent.vFuncBool:
        raise UnsupportedModelError(
            "With hours, value depends on the transitory shock as well as on cash, and no vFunc is "
            "made. Set vFuncBool=False; calc_newborn_value() gives a newborn's value."
        )
    later = getattr(last, "hNrm", None)
    human_wealth = calc_human_wealth(
        household, np.zeros(household.states) + (0.0 if later is None else later)
    )
    values = calc_value_functions(household, policy, ending) if agent.vFuncBool else None
    solutions, is_distinct = [], policy.cash[..., 1:] > policy.cash[..., :-1]
    for period, (cash, cons) in enumerate(zip(policy.cash, policy.cons)):
        functions = list(map(_interpolate, cash, cons, is_distinct[period]))
        by_state: dict[str, Any] = {
            "cFunc": functions,
            "vPfunc": [_make_marginal_value(function, household.crra) for function in functions],
            "mNrmMin": cash[:, 0].copy(),
            "hNrm": human_wealth[period],
            "MPCmin": policy.top_mpc[period].copy(),
            "MPCmax": np.array([f.y_list[1] / (f.x_list[1] - f.x_list[0]) for f in functions]),
        }
        if values is not None:
            by_state["vFunc"] = values[period]
        if agent.CubicBool:
            by_state["vPPfunc"] = [MargMargValueFuncCRRA(f, household.crra) for f in functions]
        if isinstance(agent, MarkovConsumerType):
            solutions.append(ConsumerSolution(**by_state))
            solutions[-1].cFuncX = IndexedInterp(functions)
        else:
            solutions.append(ConsumerSolution(**{name: x[0] for name, x in by_state.items()}))
        if household.chooses_hours:
            add_hours(household, solutions[-1], period)
    is_kept = household.cycles > 0 and not agent.pseudo_terminal
    terminal = agent.solution_terminal if last is None else last
    if is_kept:
        terminal = deepcopy(terminal)
    if household.cycles > 0 and last is None:
        terminal = _complete_ending(agent, household, ending, terminal)
    if household.has_risky_asset:
        solutions = add_portfolio(agent, household, policy, solutions, terminal)
    return solutions + [terminal] * is_kept


def _complete_ending(
    agent: Agent, household: Household, ending: Continuation, terminal: Any
) -> Any:
    """What HARK's terminal solution lacks, or gives only roughly."""
    if household.chooses_hours:
        add_hours(household, terminal := copy(terminal), None)
    if agent.vFuncBool and household.bequest.factor:  # HARK's is far off where nothing is left.
        name = "vFuncAdj" if hasattr(terminal, "vFuncAdj") else "vFunc"
        setattr(terminal := copy(terminal), name, value_ending(household, ending))
    return terminal


def _interpolate(cash: Array, cons: Array, is_distinct: Array) -> LinearInterp:
    if is_distinct.all():
        return LinearInterp(cash, cons)
    kept = np.append(True, is_distinct)
    return LinearInterp(cash[kept], cons[kept])


def _make_marginal_value(function: LinearInterp, crra: float) -> MargValueFuncCRRA:
    """It has its own copy of the function. HARK's ``deepcopy`` takes longer than solving."""
    marginal = MargValueFuncCRRA(None, crra)
    marginal.cFunc = LinearInterp(function.x_list.copy(), function.y_list.copy())
    return marginal
