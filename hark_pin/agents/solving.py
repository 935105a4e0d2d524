"""Solve an agent, and keep track of what its solution was solved for."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from hark_pin.agents.family import (
    has_standard_ending,
    require_standard_motion,
)
from hark_pin.agents.policies import (
    SolutionReader,
    get_functions,
    read_continuation,
    require_solved,
)
from hark_pin.agents.reading import read_grid_request, read_household, require_supported_options
from hark_pin.agents.unused import warn_about_changes
from hark_pin.agents.writing import make_solutions
from hark_pin.distribution.ladder import Ladder
from hark_pin.distribution.population import Population
from hark_pin.errors import (
    ConvergenceError,
    NoSteadyStateError,
    NotSolvedError,
    TimingWarning,
    UnsupportedModelError,
    _warn,
)
from hark_pin.household.growth import Growth
from hark_pin.household.model import Household
from hark_pin.household.solver import Continuation, Problem

_MOST_LEFT_OVER = 0.01


@dataclass(frozen=True, eq=False)
class SolutionRecord:
    """Ties a solution to the problem that it solves. The agent keeps its fields as a dictionary.

    The first release pickled instances, with knots of its own in a further field, ``policy``.
    """

    functions: list[Any]
    problem: bytes
    grid: tuple[Any, ...] | None = None  # the request, if our solver can repeat the solution
    last: tuple[Any, ...] | None = None  # what followed a finite horizon
    compiled: bool = False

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
    problem, request = Problem(household, continuation), read_grid_request(agent)
    try:
        _require_one_cycle(household)
        ladder = Ladder.fit(household, problem, request).refine()
    except (NoSteadyStateError, UnsupportedModelError):
        ladder = Ladder.start(household, problem, request).refine_policy()
    store_solution(agent, household, ladder, last)


def store_solution(agent: Any, household: Household, ladder: Ladder, last: Any = None) -> None:
    """Write a compiled solution. The agent's own methods reuse its grids and laws."""
    assert isinstance(ladder.source, Problem)
    agent.solution = make_solutions(agent, household, ladder.population.policy, last)
    ending = ladder.source.last and tuple(ladder.source.last)
    record_solution(agent, household, grid=astuple(ladder.request), last=ending, compiled=True)
    if hasattr(type(agent), "_solved_ladder"):
        agent._solved_ladder = (fingerprint_life(household), ladder)


def record_solution(agent: Any, household: Household, **ours: Any) -> None:
    vars(agent).pop("_solved_ladder", None)
    record = SolutionRecord(_list_functions(agent), fingerprint(household), **ours)
    agent._solution_record = dict(vars(record))


def transfer_record(agent: Any, record: SolutionRecord | None) -> None:
    """Say that the agent's solution is a copy of the one that a record was made for."""
    vars(agent).pop("_solution_record", None)
    if record is not None:
        agent._solution_record = vars(record) | {"functions": _list_functions(agent)}


def get_record(agent: Any) -> SolutionRecord | None:
    stored = getattr(agent, "_solution_record", None)
    if stored is None:
        return None
    if isinstance(stored, dict):
        record = SolutionRecord(**stored)
    else:
        record = SolutionRecord(stored.functions, stored.problem, compiled=bool(stored.policy))
    return record if record.describes(agent) else None


def find_compiled_ladder(agent: Any, household: Household) -> Ladder | None:
    """The grids behind the agent's solution, if it is compiled and its inputs are unchanged."""
    record, request = get_record(agent), read_grid_request(agent)
    if record is None or (record.problem, record.grid) != (
        fingerprint(household),
        astuple(request),
    ):
        return None
    life, ladder = getattr(agent, "_solved_ladder", None) or (None, None)
    if life == fingerprint_life(household):
        return ladder
    last = None if record.last is None else Continuation(*record.last)
    return Ladder.fit(household, Problem(household, last), request)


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
    _require_one_cycle(household)
    return household


def _require_one_cycle(household: Household) -> None:
    if household.cycles > 1:
        raise UnsupportedModelError(
            f"With cycles={household.cycles}, HARK simulates only the first cycle's solution. "
            "Write the life out with cycles=1, or use cycles=0."
        )


def warn_about_timing(household: Household) -> None:
    if household.cycles == 1 and (household.max_age or np.inf) > household.periods:
        _warn(
            f"This life cycle has {household.periods} period(s), and its survivors start it again "
            f"with their assets, as in HARK's simulation. End LivPrb with 0 to end their lives "
            "there, or set cycles=0 for an infinite horizon.",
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


def warn_about_last_age(population: Population) -> None:
    """HARK solves a life for one period more than it simulates, unless survival ends with zero."""
    household, last = population.household, (population.household.max_age or 0) - 1
    if household.cycles != 1 or not 0 <= last < household.periods:
        return
    held = np.abs(population.calc_totals()[1]).sum(axis=1)
    if household.beliefs[last].survival.any() and held[last] > _MOST_LEFT_OVER * held.sum():
        _warn(
            f"{held[last] / held.sum():.1%} of wealth is saved for a period that nobody lives: "
            f"T_age={last + 1} ends lives that households expect to go on. Set LivPrb[{last}] to 0 "
            "so that they know it.",
            TimingWarning,
        )


def read_ladder(agent: Any) -> Ladder:
    """The stationary population that follows ``agent.solution``, on a grid that is fine enough."""
    household = read_stationary_household(agent)
    require_current(agent, household)
    Growth(household).require_finite(degree=0.0)
    ladder = find_compiled_ladder(agent, household) or Ladder.fit(
        household, SolutionReader(agent, household), read_grid_request(agent)
    )
    ladder.growth.require_finite()
    warn_about_changes(agent)
    warn_about_timing(household)
    warn_about_last_age(ladder.refine().population)
    return ladder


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
