"""Checks on what HARK's constructors and solver would accept in silence, or fail on obscurely."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

import numpy as np
from HARK.ConsumptionSaving.ConsAggShockModel import AggShockConsumerType
from HARK.utilities import get_arg_names

from hark_pin._checks import as_count, as_numbers
from hark_pin._hark import Agent
from hark_pin.distribution.cross_section import CrossSection
from hark_pin.errors import (
    HarkPinError,
    InvalidInputError,
    TimingWarning,
    UnsupportedModelError,
    _make_input_error,
    _warn,
)
from hark_pin.hark_io.checks.family import (
    can_compile,
    has_family_solver,
    list_own_steps,
    offer_compiling,
)
from hark_pin.hark_io.read.household import AS_GOOD_AS_DEAD, read_grid_request, read_household
from hark_pin.households.model import Household

_UPPER_BOUNDS = {
    "PermShkStd": np.inf,
    "TranShkStd": np.inf,
    "UnempPrb": 1.0,
    "IncUnemp": np.inf,
    "UnempPrbRet": 1.0,
    "IncUnempRet": np.inf,
    "kLogInitStd": np.inf,
    "pLogInitStd": np.inf,
    "aXtraMin": np.inf,
    "aXtraMax": np.inf,
}
_COUNTS = (
    "T_cycle",
    "PermShkCount",
    "TranShkCount",
    "aXtraCount",
    "kNrmInitCount",
    "pLvlInitCount",
)
_checking = ContextVar("checking", default=True)
_MOST_LEFT_OVER = 0.01


@contextmanager
def unchecked() -> Iterator[None]:
    """Inside, parameters may leave their range, as HARK's own differencing makes them."""
    token = _checking.set(False)
    try:
        yield
    finally:
        _checking.reset(token)


def is_checking() -> bool:
    return _checking.get()


def check_constructor_inputs(agent: Agent) -> None:
    for name, most in _UPPER_BOUNDS.items():
        if (value := getattr(agent, name, None)) is not None:
            for entry in value if isinstance(value, list) and np.ndim(value[:1]) > 1 else [value]:
                as_numbers(name, entry, 0.0, most)
    for name in _COUNTS:
        if np.isscalar(getattr(agent, name, None)):
            as_count(name, getattr(agent, name))
    chance, benefit = getattr(agent, "UnempPrb", None), getattr(agent, "IncUnemp", None)
    scalars = np.isscalar(chance) and np.isscalar(benefit) and not hasattr(agent, "LbrInd")
    if scalars and (agent.UnempPrb == 1.0 or agent.UnempPrb * agent.IncUnemp > 1.0):
        raise InvalidInputError(
            f"UnempPrb = {chance} with IncUnemp = {benefit} leaves nothing for the employed out "
            "of a mean income of one; lower them."
        )


@contextmanager
def explaining_constructors(agent: Agent) -> Iterator[None]:
    """Name the input that one of HARK's own constructors failed to build, and what it was given."""
    try:
        yield
    except (HarkPinError, Warning):
        raise
    except Exception as error:
        failed = [
            x
            for x, text in getattr(agent, "_constructor_errors", {}).items()
            if text.endswith(str(error))
        ]
        constructor = agent.constructors.get(failed[-1]) if failed else None
        is_harks = getattr(constructor, "__module__", "").startswith("HARK.")
        if not (is_harks and hasattr(constructor, "__code__")):
            raise
        names = [x for x in get_arg_names(constructor) if x not in ("RNG", "neutral_measure")]
        given = ", ".join(f"{name}={getattr(agent, name, None)!r:.40}" for name in names)
        if isinstance(error, ZeroDivisionError) and "CRRA" in names and np.all(agent.CRRA == 1):
            advice = "Its formula has no case for log utility; use CRRA=1.0001."
        else:
            advice = (
                "What varies by period must be a list of T_cycle entries, such as "
                "PermShkStd=[0.1]; what varies by Markov state must be a numpy array."
            )
        raise _make_input_error(
            f"HARK could not build {failed[-1]} from {given} ({type(error).__name__}: {error}). "
            f"{advice}",
            type(error),
        ) from error


@contextmanager
def explaining_solver(agent: Agent) -> Iterator[None]:
    """HARK's value function fails at log utility, and overflows at a high CRRA."""
    try:
        yield
    except (ArithmeticError, ValueError) as error:
        if isinstance(error, HarkPinError) or not (agent.vFuncBool or agent.CubicBool):
            raise
        raise UnsupportedModelError(
            f"HARK's solver failed with vFuncBool={agent.vFuncBool} and CubicBool="
            f"{agent.CubicBool} at CRRA = {agent.CRRA} ({type(error).__name__}: {error}). Turn "
            f"them off{offer_compiling(agent)}."
        ) from error


def has_standard_problem(agent: Agent) -> bool:
    """Whether the agent solves, with HARK's solver, a problem that a `Household` describes."""
    with suppress(UnsupportedModelError):
        return (
            not isinstance(agent, AggShockConsumerType)
            and has_family_solver(agent)
            and "CRRA" not in agent.time_vary
        )
    return False


def check_problem(agent: Agent, compiled: bool) -> Household | None:
    """Stop bad input before HARK's own checks trip on it. Return the household, if it is final."""
    if list_own_steps(agent, ("pre_solve",)):  # It may be about to set the parameters.
        return None
    read_grid_request(agent)
    household = None
    with suppress(UnsupportedModelError):  # HARK's solver may still cope.
        household = read_household(agent)
    if not compiled and household is not None and np.size(agent.DiscFac) > agent.T_cycle:
        raise UnsupportedModelError(
            "DiscFac differs by Markov state, which HARK's solver cannot take. Use "
            "solve(compiled=True)."
        )
    first = agent.IncShkDstn[0]
    if (
        can_compile(agent)
        and getattr(agent, "IndepDstnBool", True)
        and not compiled
        and not hasattr(first[0] if isinstance(first, list) else first, "dataset")
    ):
        raise InvalidInputError(
            "HARK's solver needs labels on IncShkDstn. Use DiscreteDistributionLabeled with "
            "var_names=['PermShk', 'TranShk'], or solve(compiled=True)."
        )
    # These come before the solver, and a user's own may change the parameters.
    return (
        None
        if list_own_steps(agent, ("check_restrictions", "check_conditions", "construct"))
        else household
    )


def warn_about_last_age(population: CrossSection) -> None:
    """The results are those of the stated model, in which death at that age is a surprise."""
    household, last = population.household, (population.household.max_age or 0) - 1
    if household.cycles != 1 or not 0 <= last < household.periods:
        return
    held = np.abs(population.add_up("A")).sum(axis=1)
    is_expected = household.beliefs[last].survival.max() > AS_GOOD_AS_DEAD
    if is_expected and held[last] > _MOST_LEFT_OVER * held.sum():
        _warn(
            f"{held[last] / held.sum():.1%} of wealth is saved for a period that nobody lives: "
            f"T_age={last + 1} ends lives that households expect to go on. Set LivPrb[{last}] to 0 "
            "if they are to know it.",
            TimingWarning,
        )
