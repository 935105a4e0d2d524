"""A market replaces its agents' returns with one. Refuse returns that were stated to differ."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from HARK.ConsumptionSaving.ConsIndShockModel import KinkedRconsumerType

from hark_pin._hark import Agent
from hark_pin._types import Array
from hark_pin.errors import UnsupportedModelError
from hark_pin.hark_io.checks.dependence import digest
from hark_pin.hark_io.checks.family import is_continuous
from hark_pin.hark_io.read.household import AS_GOOD_AS_DEAD
from hark_pin.households.model import Household


def get_market_return(agent: Agent) -> float | None:
    """The return before any annuity that a market gave the agent, if it still has that."""
    rates, net_return = getattr(agent, "_market_return", (None, None))
    return net_return if rates == digest_rates(agent) else None


def digest_rates(agent: Agent) -> tuple[Any, ...]:
    return tuple(digest(getattr(agent, name, None)) for name in ("Rfree", "Rsave"))


def _list_stated_returns(household: Household) -> tuple[Array, Array]:
    """Those of the moves that anyone survives, as they stand and net of a fair annuity."""
    stack = household.moves.stack
    lived = stack.survival.max(axis=1) > AS_GOOD_AS_DEAD
    return stack.gross[lived], (stack.gross * stack.survival)[lived]


def _differ(*returns: Array) -> bool:
    return all(x.size > 0 and np.ptp(x) > 1e-12 for x in returns)


def require_one_return(agent: Agent, household: Household) -> None:
    returns, net = _list_stated_returns(household)
    by_state = any(map(_differ, returns))
    if get_market_return(agent) is None and (by_state or _differ(returns, net)):
        _refuse_returns(
            returns, f"{'Markov state' if by_state else 'age'} in this {type(agent).__name__}"
        )


def require_same_returns(types: Sequence[tuple[Agent, Household]]) -> None:
    """Classes differ in their default, so that counts only beside a stated one of its class."""

    def is_stated(agent: Agent) -> bool:
        name = "Rsave" if isinstance(agent, KinkedRconsumerType) else "Rfree"
        usual = np.ravel(agent.default_["params"].get(name, np.nan))[0]
        return bool(np.any(np.asarray(getattr(agent, name)) != usual))

    own = [
        pair for pair in types if get_market_return(pair[0]) is None and not is_continuous(pair[0])
    ]
    stating = {type(agent) for agent, _ in own if is_stated(agent)}
    pairs = [_list_stated_returns(household) for agent, household in own if type(agent) in stating]
    if pairs:
        returns, net = (np.concatenate([x.ravel() for x in column]) for column in zip(*pairs))
        if _differ(returns, net):
            _refuse_returns(returns, "type")


def _refuse_returns(returns: Array, by: str) -> None:
    raise UnsupportedModelError(
        f"The return differs by {by}, from {returns.min():g} to {returns.max():g}, but a market "
        "pays one return to all. Make Rfree the same, or use calc_steady_state() at those returns."
    )
