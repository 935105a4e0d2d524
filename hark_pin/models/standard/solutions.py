"""Write a `Policy` as HARK's ordinary solution objects."""

from __future__ import annotations

from copy import copy, deepcopy
from functools import partial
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

from hark_pin._hark import Agent
from hark_pin._types import Array
from hark_pin.errors import UnsupportedModelError
from hark_pin.households.limits import calc_human_wealth
from hark_pin.households.model import Household, Policy
from hark_pin.models.standard.euler import Continuation
from hark_pin.models.standard.value import calc_value_functions, value_ending


def make_cash_solutions(agent: Agent, policy: Policy, **others: Any) -> list[ConsumerSolution]:
    """One for each period of a policy whose knots straight lines can join.

    ``others`` are further attributes: lists by period, or functions of a ``cFunc``.
    """
    solutions, is_distinct = [], policy.cash[..., 1:] > policy.cash[..., :-1]
    for period, (cash, cons) in enumerate(zip(policy.cash, policy.cons)):
        functions = list(map(_interpolate, cash, cons, is_distinct[period]))
        by_state: dict[str, Any] = {
            "cFunc": functions,
            "mNrmMin": cash[:, 0].copy(),
            "MPCmin": policy.top_mpc[period].copy(),
            "MPCmax": np.array([f.y_list[1] / (f.x_list[1] - f.x_list[0]) for f in functions]),
        }
        for name, given in others.items():
            by_state[name] = list(map(given, functions)) if callable(given) else given[period]
        if isinstance(agent, MarkovConsumerType):
            solutions.append(ConsumerSolution(**by_state))
            solutions[-1].cFuncX = IndexedInterp(functions)
        else:
            solutions.append(ConsumerSolution(**{name: x[0] for name, x in by_state.items()}))
    return solutions


def list_marginal_values(agent: Agent, crra: float) -> dict[str, Any]:
    """For `make_cash_solutions`, where the value of cash is the marginal utility of consumption."""
    first = {"vPfunc": partial(_make_marginal_value, crra=crra)}
    second = {"vPPfunc": lambda function: MargMargValueFuncCRRA(function, crra)}
    return first | second if agent.CubicBool else first


def make_solutions(
    agent: Agent, household: Household, policy: Policy, ending: Continuation, last: Any
) -> tuple[list[ConsumerSolution], Any]:
    """One for each period, and the terminal one, which is ``last`` if that is given."""
    later = getattr(last, "hNrm", None)
    later = np.zeros(household.states) + (0.0 if later is None else later)
    others = list_marginal_values(agent, household.crra)
    others["hNrm"] = calc_human_wealth(household, later)
    if agent.vFuncBool:
        others["vFunc"] = calc_value_functions(household, policy, ending)
    terminal = agent.solution_terminal if last is None else last
    if household.cycles > 0 and not agent.pseudo_terminal:
        terminal = deepcopy(terminal)
    if household.cycles and last is None and agent.vFuncBool and household.bequest.factor:
        name = "vFuncAdj" if hasattr(terminal, "vFuncAdj") else "vFunc"
        # HARK's is far off where nothing is left.
        setattr(terminal := copy(terminal), name, value_ending(household, ending))
    return make_cash_solutions(agent, policy, **others), terminal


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


def get_functions(solution: ConsumerSolution) -> list[Any]:
    """A period's consumption function in each discrete state."""
    function = getattr(solution, "cFuncAdj", None) or getattr(solution, "cFunc", None)
    if function is None:
        raise UnsupportedModelError(
            f"A {type(solution).__name__} has no cFunc of normalised cash on hand to follow."
        )
    return list(function) if isinstance(function, list) else [function]


def get_floors(solution: ConsumerSolution, states: int) -> Array:
    floor = getattr(solution, "mNrmMin", None)
    return np.zeros(states) + (0.0 if floor is None else np.asarray(floor, dtype=float))


def read_continuation(solution: ConsumerSolution, household: Household) -> Continuation:
    """A solution to start a finite horizon from, sampled finely."""
    reach = household.income_scale * np.append(0.0, np.geomspace(1e-4, 1e9, 6000))
    cash = get_floors(solution, household.states)[:, None] + reach
    cons = np.array([function(x) for function, x in zip(get_functions(solution), cash)])
    return Continuation(cash - cons, cons, measure_top_slopes(solution, household))


def measure_top_slopes(
    solution: ConsumerSolution, household: Household, solved_up_to: float = np.inf
) -> Array:
    """Each function's slope far out; or at the top of its solver's grid, if it explodes beyond."""
    cash = household.income_scale * np.geomspace(10.0, 1e9, 25)
    slopes = []
    for function in get_functions(solution):
        with np.errstate(all="ignore"):
            chords = np.diff(function(cash)) / np.diff(cash)
        sane = np.logical_and.accumulate((chords >= -1e-12) & (chords <= 1.0 + 1e-12))
        if sane.all() or np.isinf(solved_up_to):
            slopes.append(chords[sane][-1] if sane.any() else 0.0)
        else:
            ends = solved_up_to * np.array([0.9, 1.0])
            slopes.append((np.diff(function(ends)) / np.diff(ends)).item())
    return np.clip(slopes, 0.0, 1.0)
