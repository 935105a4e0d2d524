"""Solve an agent, and keep track of what its solution was solved for."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from hark_pin.agents.family import (
    has_standard_ending,
    require_standard_motion,
)
from hark_pin.agents.policies import get_functions, read_continuation, read_policy, require_solved
from hark_pin.agents.reading import read_grid_request, read_household, require_supported_options
from hark_pin.agents.writing import make_solutions
from hark_pin.distribution.population import Population
from hark_pin.errors import (
    ConvergenceError,
    NotSolvedError,
    TimingWarning,
    UnsupportedModelError,
    _warn,
)
from hark_pin.household.grid import GridRequest
from hark_pin.household.growth import Growth
from hark_pin.household.model import Household, Policy
from hark_pin.household.solver import Solver


@dataclass(frozen=True, eq=False)
class SolutionRecord:
    """Ties a solution to the problem that it solves, and to its knots if they are ours."""

    functions: list[Any]
    problem: bytes
    grid: GridRequest
    policy: Policy | None

    def describes(self, agent: Any) -> bool:
        current = _list_functions(agent)
        return len(current) == len(self.functions) and all(
            ours is theirs for ours, theirs in zip(self.functions, current)
        )


@contextmanager
def restoring_on_error(*objects: Any) -> Iterator[None]:
    """Put back the objects' attributes, and the entries of their dictionaries, on any error."""
    saved = [
        {name: x.copy() if type(x) is dict else x for name, x in vars(item).items()}
        for item in objects
    ]
    try:
        yield
    except BaseException:
        for item, attributes in zip(objects, saved):
            vars(item).clear()
            vars(item).update(attributes)
        raise


def solve_compiled(agent: Any, from_solution: Any = None) -> None:
    household, last = read_household(agent), from_solution
    if last is None and not has_standard_ending(agent):
        last = agent.solution_terminal
    if household.cycles == 0:
        last = None
    if last is not None and agent.vFuncBool:
        raise UnsupportedModelError(
            "The compiled solver gives no value function from a terminal solution of your own; "
            "set vFuncBool=False, or use HARK's solver."
        )
    continuation = None if last is None else read_continuation(last, household)
    policy = Solver(read_grid_request(agent)).solve(household, continuation)
    store_policy(agent, household, policy, last)


def store_policy(agent: Any, household: Household, policy: Policy, last: Any = None) -> None:
    agent.solution = make_solutions(agent, household, policy, last)
    record_solution(agent, household, policy)


def record_solution(agent: Any, household: Household, policy: Policy | None = None) -> None:
    agent._solution_record = SolutionRecord(
        _list_functions(agent), fingerprint(household), read_grid_request(agent), policy
    )


def get_record(agent: Any) -> SolutionRecord | None:
    record = getattr(agent, "_solution_record", None)
    return record if record is not None and record.describes(agent) else None


def require_converged(agent: Any) -> None:
    """HARK's loop also ends at its cap on cycles, or on NaN."""
    if agent.cycles == 0 and not getattr(agent, "solution_distance", 0.0) <= agent.tolerance:
        raise ConvergenceError(
            f"HARK's solver stopped after {agent.completed_cycles} cycles with a distance of "
            f"{agent.solution_distance:.3g}, above the tolerance {agent.tolerance:g}. Lower "
            "DiscFac, or use solve(compiled=True)."
        )


def require_current(agent: Any, household: Household) -> SolutionRecord | None:
    """Refuse an agent with no solution, or with one for other parameters."""
    require_solved(agent, household)
    record = get_record(agent)
    if record is not None and record.problem != fingerprint(household):
        raise NotSolvedError(
            f"The parameters of this {type(agent).__name__} changed after it was solved; call "
            "solve() again."
        )
    return record


def read_stationary_household(agent: Any) -> Household:
    """Read an agent that is to be followed to its stationary state."""
    require_standard_motion(agent)
    require_supported_options(agent)
    household = read_household(agent)
    if household.cycles > 1:
        raise UnsupportedModelError(
            f"With cycles={household.cycles}, HARK simulates only the first cycle's solution. "
            "Write the life out with cycles=1, or use cycles=0."
        )
    return household


def warn_about_timing(household: Household) -> None:
    if household.cycles == 1 and (household.max_age or np.inf) > household.periods:
        _warn(
            f"This life cycle has {household.periods} period(s), and its survivors start it again "
            f"with their assets, as in HARK's simulation. Set T_age={household.periods} to end "
            "their lives there, or cycles=0 for an infinite horizon.",
            TimingWarning,
        )
    if household.beliefs is not household.moves and not all(
        np.array_equal(mine, theirs)
        for believed, move in zip(household.beliefs, household.moves)
        for mine, theirs in zip(believed.budget, move.budget)
    ):
        _warn(
            "HARK solves period t of a repeating cycle with entry t + 1 of IncShkDstn, PermGroFac "
            "and Rfree, but simulates it with entry t, so households expect each season a period "
            "early. These results follow HARK. For consistent timing, write the seasons as the "
            "states of a PINMarkovConsumerType.",
            TimingWarning,
        )


def read_population(agent: Any, warn: bool = True) -> Population:
    """The stationary population that follows ``agent.solution``."""
    household = read_stationary_household(agent)
    record, request = require_current(agent, household), read_grid_request(agent)
    Growth(household).require_finite(degree=0.0)
    if record is not None and record.policy is not None and record.grid == request:
        policy = record.policy
    else:
        policy = read_policy(agent, household, request)
    population = Population(household, policy)
    population.growth.require_finite()
    if warn:
        warn_about_timing(household)
    return population


def _list_functions(agent: Any) -> list[Any]:
    try:
        return [f for period in getattr(agent, "solution", []) for f in get_functions(period)]
    except UnsupportedModelError:
        return []


def fingerprint(household: Household) -> bytes:
    digest = hashlib.blake2b(repr((household.crra, household.cycles)).encode())
    for move in household.beliefs:
        for values in (*move.budget, move.prob, move.mix, move.discount, np.array(move.limit)):
            digest.update(values.tobytes())
    return digest.digest()


def fingerprint_life(household: Household) -> bytes:
    """Like `fingerprint`, with all that moves the population but not its choices."""
    birth = household.birth
    rest = (household.max_age, household.cohort_growth, household.population_growth)
    arrays = (birth.assets, birth.asset_prob, birth.income, birth.income_prob, birth.move.mix)
    parts = (*arrays, birth.move.income, *(move.survival for move in household.moves))
    return fingerprint(household) + repr(rest).encode() + b"".join(x.tobytes() for x in parts)
