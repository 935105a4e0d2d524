"""An agent's ``solve``: by HARK's solver or the compiled one, with a record of what it solved."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial, wraps
from typing import Any

import numpy as np
from HARK.ConsumptionSaving.ConsIndShockModel import ConsumerSolution

from hark_pin._checks import as_flag
from hark_pin._hark import Agent
from hark_pin._progress import show_progress
from hark_pin.agents.inherited import solve_after_splurge
from hark_pin.errors import HarkPinError, UnsupportedModelError
from hark_pin.hark_io.checks.family import (
    can_compile,
    get_declared,
    has_standard_ending,
    is_basic,
    is_only_compiled,
    list_own_steps,
)
from hark_pin.hark_io.checks.inputs import tidy_parameters
from hark_pin.hark_io.checks.records import Provenance, get_record, record_solution, transfer_record
from hark_pin.hark_io.checks.unused import warn_about_unread
from hark_pin.hark_io.checks.validation import (
    check_problem,
    explaining_solver,
    has_standard_problem,
    is_checking,
)
from hark_pin.hark_io.copies.restoring import restoring_on_error
from hark_pin.hark_io.read.household import read_household
from hark_pin.hark_io.solving import require_converged, solve_compiled
from hark_pin.hark_io.stated import note_given_values, update_model, warn_about_stale_inputs
from hark_pin.households.model import Household


def _suits_compiler(agent: Agent, has_options: bool, last: ConsumerSolution | None) -> bool:
    """What the compiled solver refuses of a basic agent, it leaves to HARK's for the others."""
    if not can_compile(agent) or is_basic(agent):
        return can_compile(agent)
    has_own_ending = agent.cycles and (last is not None or not has_standard_ending(agent))
    return not (has_options or (has_own_ending and (agent.vFuncBool or get_declared(agent))))


def _require_compiler(agent: Agent) -> bool:
    """Whether it has no other solver."""
    if is_only_compiled(agent) and not (has_standard_problem(agent) and can_compile(agent)):
        raise UnsupportedModelError(
            f"Only the compiled solver solves this {type(agent).__name__}, and it takes neither a "
            "solve_one_period of your own nor a CRRA by age. Leave those out."
        )
    return is_only_compiled(agent)


def _has_given_terminal(agent: Agent) -> bool:
    return agent.solution_terminal is not agent.parameters.get("solution_terminal")


def _claim_solution(agent: Agent, record: Provenance | None) -> None:
    """What the class's own code makes of a solution is its solver's, and no edit of the user's."""
    if record is None or not record.describes(agent) or record.is_edited(agent):
        with suppress(HarkPinError, AttributeError):
            record_solution(agent, read_household(agent, as_simulated=True))


def with_record(solve: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(solve)
    def wrapped(agent: Agent, *args: Any, **kwargs: Any) -> Any:
        result = solve(agent, *args, **kwargs)
        # A copy could not be solved alike without its arguments.
        if not args and kwargs.keys() <= {"compiled", "verbose"}:
            _claim_solution(agent, get_record(agent))
        return result

    return wrapped


class SolveMethod:
    def solve(
        self: Agent,
        verbose: bool = False,
        presolve: bool = True,
        postsolve: bool = True,
        from_solution: ConsumerSolution | None = None,
        from_t: int | None = None,
        *,
        compiled: bool = False,
        **kwargs: Any,
    ) -> None:
        """Solve the household problem. ``neutral_measure`` has no effect on the solution.

        Bad parameters and a loop that does not converge raise, and leave the agent as it was.

        Parameters
        ----------
        verbose, presolve, postsolve, from_solution, from_t
            As in HARK.
        compiled : bool
            Solve the model that `calc_steady_state` describes, with any input that awaits
            ``update()``, by the compiled solver; and store ordinary HARK solution objects. An
            agent with a solver of its own keeps that solver. So does a portfolio with
            ``AdjustPrb`` below one, with discrete shares, or with returns that depend on income.
        **kwargs
            Passed on to the parent's solver.
        """
        options = (verbose, presolve, postsolve, from_solution, from_t)
        solve_as_parent = partial(super().solve, **kwargs)  # type: ignore[safe-super]
        if not is_checking():
            solve_after_splurge(self, solve_as_parent, *options)
            return
        with restoring_on_error(self):
            note_given_values(self)
            compiled = as_flag("compiled", compiled) | _require_compiler(self)
            update_model(self) if compiled else tidy_parameters(self)
            standard, ending = has_standard_problem(self), from_solution
            if ending is None and not presolve and _has_given_terminal(self):
                ending = self.solution_terminal
            household = check_problem(self, compiled) if standard else None
            unknown = [*kwargs, *["from_t"] * (from_t is not None)]
            if compiled and standard and _suits_compiler(self, bool(unknown), ending):
                if unknown:
                    raise UnsupportedModelError(
                        f"The compiled solver takes no {unknown[0]}; leave it out."
                    )
                self._solve_compiled(presolve, postsolve, ending, household)
            else:
                with explaining_solver(self) if standard else nullcontext():
                    solve_after_splurge(self, solve_as_parent, *options)
                require_converged(self)
                # A solver of the user's own may give parameters a meaning that cannot be read.
                with suppress(HarkPinError, AttributeError):
                    record_solution(self, read_household(self, as_simulated=True))
                warn_about_stale_inputs(self)
            if ending is not None and (record := get_record(self)) is not None:
                transfer_record(self, replace(record, ending=ending))
            warn_about_unread(self)

    def _solve_compiled(
        self: Agent,
        presolve: bool,
        postsolve: bool,
        from_solution: ConsumerSolution | None,
        household: Household | None,
    ) -> None:
        with np.errstate(all="ignore"), show_progress("Solving", self.progress):
            if presolve:
                self.pre_solve()
            solve_compiled(self, from_solution, household)
            if postsolve:
                record = get_record(self)
                self.post_solve()
                if list_own_steps(self, ("post_solve",)):
                    _claim_solution(self, record)
