"""Read what an agent that chooses its hours is paid for them, and what they cost it."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from hark_pin._agent import Agent
from hark_pin._checks import as_number, as_numbers
from hark_pin._types import Array
from hark_pin.errors import InvalidInputError, UnsupportedModelError
from hark_pin.hark_io.read.pensions import get_pension
from hark_pin.households.model import Household
from hark_pin.households.moves import WORK, Move, Moves, stop_working


def add_hours(agent: Agent, household: Household, as_simulated: bool) -> Household:
    """``household`` has the agent's transitory shocks as its income."""
    rates, periods = read_rates(agent, household.states), np.arange(1, household.periods + 1)
    # A move has the rates of the period that it leads into. The terminal one has the last.
    entered = periods % household.periods
    planned = entered if household.cycles != 1 else np.minimum(periods, household.periods - 1)
    has_pension, wage = get_pension(agent) is not None, getattr(agent, "_market_wage", None)
    rates["transfer"] /= wage or 1.0  # `at_wage` could not tell it from a pension.

    def employ(move: Move, periods: Array | int) -> Move:
        work = np.broadcast_to(rates[periods][..., None], move.income.shape).copy()
        work["skill"] = move.income
        work = stop_working(work, move.retired) if has_pension else work
        return replace(move, income=(work["wage"] + work["transfer"]) * move.income, work=work)

    if (lowest := household.beliefs.stack.income.min()) < 0.0:
        raise InvalidInputError(
            f"A transitory shock is {lowest:g}, but it multiplies the pay for an hour and cannot "
            "be negative. Put costs in Transfer."
        )
    beliefs = moves = Moves(employ(household.beliefs.stack, planned), household.beliefs.widths)
    starts_again = household.cycles == 1 and (household.max_age or np.inf) > household.periods
    if household.moves is not household.beliefs or (
        as_simulated and starts_again and household.periods > 1
    ):
        moves = Moves(employ(household.moves.stack, entered), household.moves.widths)
    birth = replace(household.birth, move=employ(household.birth.move, 0))
    working = replace(household, beliefs=beliefs, moves=moves, birth=birth)
    return working.at_wage(wage)


def read_rates(agent: Agent, states: int) -> Array:
    """`WORK` by ``[period, state]``, for a skill of one."""
    rates, cost = np.ones((agent.T_cycle, states), WORK), agent.LbrDisutil
    rates["frisch"] = as_number("Frisch", agent.Frisch, 0.0, exclusive=True)
    is_idle = _tabulate(agent, "LbrDisutil", np.asarray(cost, dtype=object) == np.inf, states)
    finite = np.where(np.asarray(cost, dtype=object) == np.inf, 1.0, cost).tolist()
    values = {
        "LbrDisutil": as_numbers("LbrDisutil, unless it is np.inf,", finite, 0.0, exclusive=True),
        "wage": as_numbers("wage", agent.wage, 0.0),
        "Transfer": as_numbers("Transfer", agent.Transfer),
    }
    for field, (name, value) in zip(("disutility", "wage", "transfer"), values.items()):
        rates[field] = _tabulate(agent, name, value, states)
    rates["wage"] *= ~is_idle
    return rates


def require_market_wage(agent: Agent) -> None:
    if np.ptp(wage := as_numbers("wage", agent.wage)) > 0.0:
        raise UnsupportedModelError(
            f"wage runs from {wage.min():g} to {wage.max():g}, but a market pays one wage to all. "
            "Put the differences in PermGroFac or in the transitory shocks."
        )
    if (transfer := np.abs(as_numbers("Transfer", agent.Transfer)).max()) != 0.0:
        raise UnsupportedModelError(
            f"Transfer reaches {transfer:g}, but nobody in a market pays it. Set it to 0; for "
            "pensions, give the market a Government with a PensionRte."
        )


def _tabulate(agent: Agent, name: str, value: Any, states: int) -> Array:
    """A list runs over the periods, and an array over the states, where both would fit."""
    table, periods = np.asarray(value), agent.T_cycle
    is_by_state = table.size == states and not isinstance(getattr(agent, name), list | tuple)
    if table.ndim == 1 and table.size == periods and not is_by_state:
        table = table[:, None]
    try:
        return np.broadcast_to(table, (periods, states))
    except ValueError:
        raise InvalidInputError(
            f"{name} has shape {np.shape(value)}. Give one number, a list of T_cycle = {periods} "
            f"of them, or arrays of one for each of the {states} state(s)."
        ) from None
