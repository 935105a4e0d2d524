"""Keep track of what an agent's solution was solved for."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from HARK.interpolation import LinearInterp

from hark_pin._hark import Agent
from hark_pin._types import Array
from hark_pin.errors import NotSolvedError, UnsupportedModelError
from hark_pin.hark_io.checks.dependence import digest_attributes, digest_solver_inputs
from hark_pin.hark_io.checks.family import list_further_inputs
from hark_pin.hark_io.read.household import read_household
from hark_pin.hark_io.read.solutions import require_solved
from hark_pin.households.model import Household
from hark_pin.models.standard.solutions import get_functions

_CHOICES = ("cFunc", "cFuncAdj", "ShareFunc", "ShareFuncAdj", "LbrFunc")
_CASH = np.geomspace(0.05, 300.0, 48)
_fingerprints: WeakKeyDictionary[Household, bytes] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Provenance:
    """Ties a solution to the problem that it solves. The agent keeps its fields as a dictionary."""

    functions: list[Any]
    problem: bytes
    grid: tuple[Any, ...] | None = None  # the request, if our solver can repeat the solution
    last: tuple[Any, ...] | None = None  # what followed a finite horizon
    compiled: bool = False
    inputs: dict[str, Any] | None = None  # digests of what else the solver was given
    samples: Array | None = None  # of its choices, which show an edit in place
    ending: Any = None  # the solution that the user gave to start a finite horizon from

    def is_edited(self, agent: Agent) -> bool:
        if self.samples is None:
            return False
        now = _sample_for_edits(agent.solution)
        return now.shape != self.samples.shape or not (
            np.array_equal(now, self.samples) or np.allclose(now, self.samples, 1e-11, 0.0, True)
        )

    def list_changes(self, agent: Agent) -> list[str]:
        """The solver's inputs that are no longer what they were."""
        then = self.inputs or {}
        return [name for name, now in digest_attributes(agent, then).items() if now != then[name]]

    def describes(self, agent: Agent) -> bool:
        current = _list_functions(agent)
        return len(current) == len(self.functions) and all(
            ours is theirs for ours, theirs in zip(self.functions, current)
        )


def record_solution(agent: Agent, household: Household, **ours: Any) -> None:
    vars(agent).pop("_solved_grids", None)
    inputs = digest_solver_inputs(agent, ours.get("compiled", False))
    if ours.get("compiled"):
        inputs |= digest_attributes(agent, list_further_inputs(agent))
    ours |= {"inputs": inputs, "samples": _sample_for_edits(agent.solution)}
    agent._solution_record = dict(
        vars(Provenance(_list_functions(agent), fingerprint(household), **ours))
    )


def get_ending(agent: Agent) -> Any:
    """The terminal solution that the last solve was given, if it was given one."""
    record = get_record(agent)
    if record is None or agent.cycles == 0:
        return None
    is_old = record.samples is None and record.last is not None and not agent.pseudo_terminal
    return agent.solution[-1] if is_old else record.ending


def sample_choices(solutions: Sequence[Any], scale: float = 1.0) -> Array:
    """Consumption at some levels of cash, in every period and state."""
    functions = _list_choices(solutions, _CHOICES[:2])
    return np.concatenate([np.zeros(0), *(_evaluate(x, scale * _CASH) for x in functions)])


def _sample_for_edits(solutions: Sequence[Any]) -> Array:
    def sample(function: Any) -> Any:
        if type(function) is LinearInterp:  # Its sums are quicker, and miss no point.
            return function.x_list.sum(), function.y_list.sum()
        is_ours = type(function).__module__.startswith("hark_pin.")  # It follows from cFunc.
        return () if is_ours else _evaluate(function, _CASH)

    return np.concatenate([np.zeros(0), *map(sample, _list_choices(solutions, _CHOICES))])


def _list_choices(solutions: Sequence[Any], names: Sequence[str]) -> list[Any]:
    found = (getattr(period, name, None) for period in solutions for name in names)
    return [
        x for entry in found for x in (entry if isinstance(entry, list) else [entry]) if callable(x)
    ]


def _evaluate(function: Any, cash: Array) -> Array:
    """A second argument is a shock, or some other state. A function of more gives no sample."""
    for arguments in ([cash], [cash, np.ones(cash.size)]):
        with suppress(TypeError, ValueError, IndexError), np.errstate(all="ignore"):
            return np.ravel(function(*map(np.copy, arguments))).astype(float)
    return np.zeros(0)


def transfer_record(agent: Agent, record: Provenance | None) -> None:
    """Say that the agent's solution is a copy of the one that a record was made for."""
    vars(agent).pop("_solution_record", None)
    if record is not None:
        found = {"functions": _list_functions(agent), "samples": _sample_for_edits(agent.solution)}
        agent._solution_record = vars(record) | found


def get_record(agent: Agent) -> Provenance | None:
    stored = getattr(agent, "_solution_record", None)
    if stored is None:
        return None
    if isinstance(stored, dict):
        record = Provenance(**stored)
    else:  # As the first release pickled it. Its solution is followed as any solver's is.
        record = Provenance(stored.functions, stored.problem, compiled=bool(stored.policy))
    return record if record.describes(agent) else None


def require_current(agent: Agent, household: Household) -> Provenance | None:
    """Refuse an agent with no solution, or with one for other parameters."""
    require_solved(agent, household)
    record = get_record(agent)
    changed = [] if record is None else record.list_changes(agent)
    if record is not None and (changed or not _is_solved_for(record, agent, household)):
        which = f" ({', '.join(changed)})" if changed else ""
        raise NotSolvedError(
            f"The parameters of this {type(agent).__name__} changed after it was solved{which}; "
            "call solve() again."
        )
    return record


def _is_solved_for(record: Provenance, agent: Agent, household: Household) -> bool:
    """HARK's solver and ours may read the same parameters as different lives."""
    return record.problem in (fingerprint(household), fingerprint(read_household(agent)))


def _list_functions(agent: Agent) -> list[Any]:
    try:
        return [f for period in getattr(agent, "solution", []) for f in get_functions(period)]
    except UnsupportedModelError:
        return []


def fingerprint(household: Household) -> bytes:
    if household not in _fingerprints:
        _fingerprints[household] = _take_fingerprint(household.before_terminal)
    return _fingerprints[household]


def _take_fingerprint(household: Household) -> bytes:
    digest = hashlib.blake2b(repr((household.crra, household.cycles)).encode())
    # Stored agents hold this digest, so its bytes stay in this order: by period, then by part.
    stack, widths = household.beliefs.stack, household.beliefs.widths
    parts = (*stack.arrays, stack.limit)
    table = np.concatenate([x.reshape(len(widths), -1) for x in parts], axis=1)
    if min(widths) < (widest := stack.prob.shape[2]):
        states, is_kept = household.states, np.ones(table.shape, dtype=bool)
        is_atom = np.arange(widest) < np.array(widths)[:, None]
        is_kept[:, states : states * (1 + 4 * widest)] = np.tile(is_atom, 4 * states)
        table = table[is_kept]
    digest.update(table.tobytes())
    for values in (stack.values, household.birth.move.values) * household.model.takes_wage:
        digest.update(np.asarray(values).tobytes())
    return digest.digest()


def fingerprint_life(household: Household) -> bytes:
    """Like `fingerprint`, with its tastes and all that moves the population."""
    birth = household.birth
    rest = (
        household.max_age,
        household.cohort_growth,
        household.population_growth,
        household.bequest,
        household.rich_excess_share,
        household.splurge,
        household.own_tax,
    )
    arrays = (birth.assets, birth.asset_prob, birth.income, birth.income_prob, birth.move.markov)
    stack = household.moves.stack
    parts = [*arrays, birth.move.income, stack.survival, stack.retired, stack.employed]
    parts += [] if stack.values is None else [stack.values]
    return fingerprint(household) + repr(rest).encode() + b"".join(x.tobytes() for x in parts)
