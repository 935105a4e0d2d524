"""HARK's own solver and simulation: the splurge in them, and their routes that bypass ours.

The solver sees only the income that is left, so ``cFunc`` is of cash after the splurge.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial, wraps
from typing import Any

import numpy as np

from hark_pin._hark import Agent
from hark_pin.errors import HarkPinWarning, UnsupportedModelError, _warn
from hark_pin.hark_io.checks.family import is_only_compiled, takes_wage
from hark_pin.hark_io.checks.records import get_record, transfer_record
from hark_pin.hark_io.checks.validation import unchecked
from hark_pin.hark_io.copies.incomes import list_income_names, scale_incomes, set_incomes
from hark_pin.hark_io.copies.restoring import restoring_on_error
from hark_pin.hark_io.read.household import read_household
from hark_pin.hark_io.read.income import read_splurge
from hark_pin.households.support import require_no_splurge

# HARK divides its solver's drift by the step, so the solution must not drift.
_SETTLED = 1e-12


class InheritedMethods:
    """Lets them start from a compiled solution, and says that they ignore the measure."""

    def make_basic_SSJ(self: Agent, shock: Any, outcomes: Any, grids: Any, **kwargs: Any) -> Any:
        """HARK's Jacobians, on HARK's solver. `calc_jacobian` is quicker and more accurate."""
        method = super().make_basic_SSJ  # type: ignore[misc]
        return _perturb(self, method, partial(method, shock, outcomes, grids), kwargs)

    def calc_impulse_response_manually(
        self: Agent, shock: Any, outcomes: Any, grids: Any, **kwargs: Any
    ) -> Any:
        """HARK's impulse response, on HARK's solver. `calc_path` is quicker and more accurate."""
        method = super().calc_impulse_response_manually  # type: ignore[misc]
        return _perturb(self, method, partial(method, shock, outcomes, grids), kwargs)

    def symulate(self: Agent, T: int | None = None, *args: Any, **kwargs: Any) -> Any:
        """Simulate from HARK's model file, always under the ordinary measure."""
        _require_harks_budget(self, "symulate", "simulate()")
        _warn_if_flag_is_on(self, "symulate", "pLvl is true permanent income; use simulate()")
        return super().symulate(T, *args, **kwargs)  # type: ignore[misc]


def _require_harks_budget(agent: Agent, name: str, instead: str) -> None:
    if is_only_compiled(agent):
        what = "hours" if takes_wage(agent) else f"the model of this {type(agent).__name__}"
        raise UnsupportedModelError(f"HARK's {name} knows nothing of {what}. Use {instead}.")
    if read_splurge(agent):
        require_no_splurge(read_household(agent), f"HARK's {name}", instead)


def _warn_if_flag_is_on(agent: Agent, name: str, advice: str) -> None:
    if agent.neutral_measure:
        _warn(f"HARK's {name} ignores neutral_measure=True: {advice}.", HarkPinWarning)


def _perturb(agent: Agent, method: Any, run: Callable[..., Any], options: dict[str, Any]) -> Any:
    """Run a method that steps parameters and swaps the solution for a copy."""
    _require_harks_budget(agent, method.__name__, "calc_jacobian or calc_path")
    advice = "it weights by permanent income only if given norm='PermShk'"
    _warn_if_flag_is_on(agent, method.__name__, advice)
    with restoring_on_error(agent):
        if not options.get("solved", False):
            agent.solve()
        record, solution, tolerance = get_record(agent), agent.solution, agent.tolerance
        compiled = record is not None and record.compiled
        if compiled:  # It is not a fixed point of HARK's solver, whose steps would be differenced.
            agent.tolerance = min(tolerance, _SETTLED)
            agent.solve()
            agent.tolerance = tolerance
        with unchecked():
            result = run(**(options | {"solved": True}))
        agent.solution = solution if compiled else agent.solution
        transfer_record(agent, record)
    return result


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
