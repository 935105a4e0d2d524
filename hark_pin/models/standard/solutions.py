"""Write a `Policy` as HARK's ordinary solution objects."""

from __future__ import annotations

from copy import copy, deepcopy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from HARK.ConsumptionSaving.ConsIndShockModel import ConsumerSolution
from HARK.ConsumptionSaving.ConsMarkovModel import MarkovConsumerType
from HARK.interpolation import IndexedInterp, LinearInterp, MargMargValueFuncCRRA, MargValueFuncCRRA

from hark_pin._hark import Agent
from hark_pin._types import Array
from hark_pin.errors import UnsupportedModelError
from hark_pin.households.limits import calc_human_wealth
from hark_pin.households.model import Household, Policy
from hark_pin.models.standard.euler import Continuation
from hark_pin.models.standard.value import calc_value_functions, value_ending
from hark_pin.numerics.cubics import fit_cubics

# Straight lines between this many samples of the cubics are off by about a millionth.
_SAMPLES = 1200
# A long life has fewer, since errors add up less in it and memory adds up more.
_MANY_PERIODS = 100


def straighten(policy: Policy, samples: int | None = None) -> Policy:
    """The policy on so many gridpoints that straight lines between them serve as well as cubics."""
    samples = samples or (_SAMPLES if len(policy.cons) < _MANY_PERIODS else _SAMPLES // 2)
    pieces = max(-(-samples // policy.cons.shape[-1]), 1)
    share, width = np.arange(pieces) / pieces, np.diff(policy.cash)
    terms = fit_cubics(policy.cash, policy.assets, policy.assets)[..., :-1, :]
    terms *= width[..., None] ** np.arange(4)
    # A chord misses a curve always on one side. This shift centres it, except at a kink.
    shift = np.array([0.0 * share, 0.0 * share, 1.0 + 0.0 * share, 3.0 * share]) / (6 * pieces**2)
    assets = _sample(terms, share ** np.arange(4)[:, None] - shift, policy.assets)
    np.maximum(assets, policy.assets[..., :1], out=assets)
    after_kink, gridpoints = np.diff(policy.assets) == 0.0, assets[..., pieces::pieces]
    gridpoints[after_kink] = policy.assets[..., 1:][after_kink]

    def sample_lines(values: Array) -> Array:
        terms = np.stack([values[..., :-1], np.diff(values)], axis=-1)
        return _sample(terms, share ** np.arange(2)[:, None], values)

    cash, excess_share = sample_lines(policy.cash), np.zeros(assets.shape)
    if policy.excess_share.any():
        excess_share = sample_lines(policy.excess_share)
    return replace(policy, assets=assets, cons=cash - assets, excess_share=excess_share)


def _sample(terms: Array, powers: Array, values: Array) -> Array:
    """Polynomials ``[..., segment, power]`` at points ``[power, piece]``, and the last value."""
    out = np.empty((*values.shape[:-1], terms.shape[-2] * powers.shape[1] + 1))
    np.matmul(terms, powers, out=out[..., :-1].reshape(*terms.shape[:-1], -1))
    out[..., -1] = values[..., -1]
    return out


def make_cash_solutions(agent: Agent, policy: Policy, **others: Any) -> list[ConsumerSolution]:
    """One for each period of a policy whose gridpoints straight lines can join.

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
