"""The splurge in HARK's own solver and simulation.

The solver sees only the income that is left, so ``cFunc`` is of cash after the splurge.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any

import numpy as np

from hark_pin._hark import Agent
from hark_pin.hark_io.copies.incomes import list_income_names, scale_incomes, set_incomes
from hark_pin.hark_io.read.splurge import read_splurge


@contextmanager
def keeping_splurge_back(agent: Agent) -> Iterator[None]:
    """Inside, the agent's distributions hold its income after the splurge."""
    if not (share := read_splurge(agent)):
        yield
        return
    whole = {name: getattr(agent, name) for name in list_income_names(agent)}
    set_incomes(agent, scale_incomes(agent, whole, 1.0 - share))
    try:
        yield
    finally:
        set_incomes(agent, whole)


def solve_after_splurge(
    agent: Agent,
    solve: Callable[..., None],
    verbose: bool,
    presolve: bool,
    postsolve: bool,
    *rest: Any,
) -> None:
    """Run HARK's ``solve``. What comes before it may build the distributions anew."""
    if not read_splurge(agent):
        solve(verbose, presolve, postsolve, *rest)
        return
    with np.errstate(all="ignore"):
        if presolve:
            agent.pre_solve()
        with keeping_splurge_back(agent):
            solve(verbose, False, False, *rest)
        if postsolve:
            agent.post_solve()


def with_splurge(get_controls: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(get_controls)
    def wrapped(agent: Agent, *args: Any, **kwargs: Any) -> Any:
        is_applied = "_is_splurging" in vars(agent) or hasattr(agent, "_applies_splurge")
        if is_applied or not (share := read_splurge(agent)):
            return get_controls(agent, *args, **kwargs)
        spent, cash = share * agent.shocks["TranShk"], agent.state_now["mNrm"]
        agent.state_now["mNrm"], agent._is_splurging = cash - spent, True
        try:
            result = get_controls(agent, *args, **kwargs)
        finally:
            del agent._is_splurging
            agent.state_now["mNrm"] = agent.state_now["mNrm"] + spent
        agent.controls["cNrm"] = agent.controls["cNrm"] + spent
        if np.shape(getattr(agent, "MPCnow", 0.0)) == spent.shape:
            agent.MPCnow = share + (1.0 - share) * agent.MPCnow
        return result

    return wrapped
