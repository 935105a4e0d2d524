"""An agent's `Household` at shifted parameters, for paths and Jacobians."""

from __future__ import annotations

import re
from collections.abc import Collection
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from HARK.ConsumptionSaving.ConsIndShockModel import KinkedRconsumerType
from HARK.ConsumptionSaving.ConsMarkovModel import MarkovConsumerType
from HARK.ConsumptionSaving.ConsRiskyAssetModel import RiskyAssetConsumerType

from hark_pin._checks import as_number, as_numbers, require_choice
from hark_pin._hark import Agent
from hark_pin._types import Array
from hark_pin.dynamics.steps import (
    MANY_STEPS,
    STEP,
    Perturbation,
    Shifts,
    Shock,
    add_exactly,
    get_name,
)
from hark_pin.errors import InvalidInputError, UnsupportedModelError, _collect_warnings
from hark_pin.hark_io.checks.dependence import digest_attributes, get_arguments, list_own_names
from hark_pin.hark_io.checks.family import (
    get_declared,
    get_family,
    has_warm_glow,
    is_fully_compiled,
    list_further_inputs,
    list_own_steps,
)
from hark_pin.hark_io.checks.inputs import sort_by_variation
from hark_pin.hark_io.checks.records import fingerprint_life
from hark_pin.hark_io.copies.cloning import copy_unsolved
from hark_pin.hark_io.copies.constructors import (
    BUILT,
    DIRECT,
    KINKED_RATES,
    list_dependants,
    list_inputs,
    rebuild_dependants,
)
from hark_pin.hark_io.copies.dated import DatedAgent
from hark_pin.hark_io.copies.incomes import pay_pension
from hark_pin.hark_io.copies.patches import adopt_patches
from hark_pin.hark_io.read.household import AS_GOOD_AS_DEAD, list_last_limits, read_household
from hark_pin.hark_io.read.income import get_pension
from hark_pin.households.model import Household

_NOT_SHOCKS = (
    "aGridMax",
    "aGridTolerance",
    "RNG",
    "neutral_measure",
    "AR1Method",
    "cycles",
    "seed",
    "tolerance",
    "ShareLimit",
)
_SETTINGS = re.compile(r"^T_|^aXtra|^aGrid|Count$|Grid$|^PrefShk_tail_|AugFac$|^Chi(From|Func)")

_NO_CHANCE = 1e-9


# Other solvers are less exact than ours, so their step is longer, and grows with the parameter.
_OWN_STEP, _LEAST_LEVEL = 1e-4, 0.1


class Shifter:
    """Makes households that differ from an agent's by additions to its parameters."""

    def __init__(self, agent: Agent) -> None:
        self._resting: DatedAgent | None = None  # unless the compiled steps need no agent
        keys, others = [*BUILT, *DIRECT], list[str]()
        if not is_fully_compiled(agent):
            agent = copy_unsolved(agent)
            agent.quiet, self._resting = True, DatedAgent(agent, {}, self._make_dated)
            keys += [x for x in agent.constructors if not x.endswith("Grid")]
            own = list_own_names(agent) & (set(agent.parameters) | set(vars(type(agent))))
            others += [*get_arguments(agent.solve_one_period), *sorted(own)]
            others += list_further_inputs(agent) if get_declared(agent) else ()
        elif others := list_further_inputs(agent):
            keys += [x for x in others if x in agent.constructors]
        self.agent, self._is_kinked = agent, isinstance(agent, KinkedRconsumerType)
        self.step = STEP if self._resting is None else _OWN_STEP
        is_markov = isinstance(agent, MarkovConsumerType)
        self._states = len(agent.MrkvArray[0]) if is_markov else 0
        self._inputs = list_inputs(agent, keys)
        inputs = [x for names in (*self._inputs.values(), others) for x in names]
        rates = [*KINKED_RATES * self._is_kinked, *["MrkvArray"] * is_markov]
        shocks = (name for name in inputs if _is_shock(agent, name))
        self._names = list(dict.fromkeys([*DIRECT, *shocks, *rates]))
        self._made: dict[frozenset[Any], Household] = {}
        self._dated: dict[frozenset[Any], DatedAgent] = {}
        self._rebuildable: set[str] = set()

    def list_names(self) -> list[str]:
        return list(dict.fromkeys([*self._names, "wage"]))

    def get_level(self, shock: Shock) -> float:
        name = "Rsave" if self._is_kinked and get_name(shock) == "Rfree" else get_name(shock)
        if name not in self._names:
            return 1.0
        values = np.array(getattr(self.agent, name), dtype=float)
        return float(np.nanmean(values[(..., *shock[1:])] if self._is_indexed(shock) else values))

    def shift(self, shifts: Shifts) -> Household:
        for shock in shifts:
            self._require_known(shock)
        shifts = {shock: x for shock, x in shifts.items() if np.any(x)}
        if (key := _make_key(shifts)) not in self._made:
            self._made[key] = self._make_household(shifts)
        return self._made[key]

    def shift_agent(self, shifts: Shifts) -> Agent:
        """A copy of the agent, for shifts that its own parameters can hold."""
        for shock in shifts:
            self._require_known(shock)
            if get_name(shock) not in self._names or self._needs_splice(shock):
                raise UnsupportedModelError(
                    f"{shock!r} is not a parameter of this {type(self.agent).__name__}, so it "
                    "cannot change for good. Shock it for a time, or change the agent."
                )
        stale = list_dependants(self._inputs, map(get_name, shifts))
        self._require_rebuildable(stale)
        twin = self._copy(shifts, stale)
        if has_warm_glow(self.agent) and not has_warm_glow(twin):
            raise InvalidInputError(
                f"BeqFac cannot be negative, but becomes {twin.BeqFac:g}. Make the change smaller."
            )
        if "AdjustPrb" in shifts:
            as_numbers("AdjustPrb", twin.AdjustPrb, 0.0, 1.0)
        return twin

    def perturb(self, shock: Shock) -> Perturbation:
        """Step both ways, or one way from the edge of the parameter's range."""
        if shock == "MrkvArray":
            raise InvalidInputError(
                "A Jacobian needs one number to move. Give ('MrkvArray', i, j) for the chance of "
                "going from state i to j, or an input of its constructor, such as Mrkv_p11."
            )
        self._require_known(shock)
        name, steps, size = str(shock), [], self.step
        if self._resting is not None:
            size *= max(abs(self.get_level(shock)), _LEAST_LEVEL)
        for step in (-size, size):
            with suppress(InvalidInputError):
                self.shift({shock: step})
                steps.append(step)
        if not steps:
            raise InvalidInputError(
                f"{shock} is at both edges of its range, in different ages or states, so it cannot "
                "shift. Shock it in one state."
            )
        change = Perturbation(lambda x: self.shift({shock: x}), steps[-1], name, len(steps) == 1)
        if change.lifts_zero_pay:
            raise UnsupportedModelError(
                f"The response to {name} has no useful derivative: an hour pays 0 in some age or "
                "state, and hours there go as a power of that pay. Where nobody is to work, keep "
                "the pay positive and set LbrDisutil=np.inf; or use calc_path."
            )
        # Next to no income, the poorest have so little that even the usual step is not small.
        return (
            replace(change, step=change.step / MANY_STEPS) if change.lifts_zero_income else change
        )

    def _require_known(self, shock: Shock) -> None:
        name, kind = get_name(shock), type(self.agent).__name__
        require_choice("shock", name, self.list_names())
        if name == "BoroCnstArt" and self.agent.BoroCnstArt in (None, -np.inf):
            raise InvalidInputError(f"This {kind} has no BoroCnstArt to shock; set one.")
        if isinstance(shock, str):
            return
        if max(shock[1:]) >= self._states:
            known = f"states 0 to {self._states - 1}" if self._states else "no Markov states"
            raise InvalidInputError(
                f"{shock!r} names state {max(shock[1:])}, but this {kind} has {known}."
            )
        if name == "MrkvArray":
            if len(shock) != 3 or shock[1] == shock[2]:
                raise InvalidInputError(
                    f"{shock!r} must name two different states, as in ('MrkvArray', 0, 1). The "
                    "chance of staying in the first changes by the opposite amount."
                )
        elif len(shock) != 2 or not (name in self._list_by_state() or self._sets_income(name)):
            raise InvalidInputError(f"{shock!r} is not a parameter in one state; give {name!r}.")

    def _list_by_state(self) -> list[str]:
        declared = get_declared(self.agent)
        return [*DIRECT[:-1], "wage", *(declared.parameters if declared else ())]

    def _sets_income(self, name: str) -> bool:
        return set(list_dependants(self._inputs, [name])) & set(BUILT) == {"IncShkDstn"}

    def _is_indexed(self, shock: Shock) -> bool:
        """Whether it names an entry of a parameter whose last axis runs over the states."""
        if isinstance(shock, str) or shock[0] not in self._names:
            return False
        shape = np.shape(value := getattr(self.agent, shock[0]))
        by_period = len(shape) == 1 and isinstance(value, list) and shape[0] == self.agent.T_cycle
        return shape[-1:] == (self._states,) and not by_period

    def _needs_splice(self, shock: Shock) -> bool:
        return not isinstance(shock, str) and not self._is_indexed(shock)

    def _make_household(self, shifts: Shifts) -> Household:
        """A parameter that is common to the states is shifted in all, and one state's part kept."""
        spliced = {shock: x for shock, x in shifts.items() if self._needs_splice(shock)}
        if spliced and self._resting is not None:
            shock = next(iter(spliced))
            raise UnsupportedModelError(
                f"This {type(self.agent).__name__}'s own solver or steps take one {shock[0]} for "
                f"all states, so it cannot change in state {shock[1]} alone. Shock it in all, or "
                "give the agent an array of it by state."
            )
        common = {shock: x for shock, x in shifts.items() if shock not in spliced}
        household = self._read(common)
        for state in {int(shock[1]) for shock in spliced}:
            own = {x[0]: common.get(x[0], 0.0) + y for x, y in spliced.items() if x[1] == state}
            household = household.take_state(self._read(common | own), state)
        return household

    def _read(self, shifts: Shifts) -> Household:
        own = {shock: x for shock, x in shifts.items() if get_name(shock) in self._names}
        if self._resting is None:
            household = read_household(self.shift_agent(own))
        else:
            dated = self._make_dated(own)
            household = replace(read_household(dated.agent), parameters=dated)
            for name in map(get_name, own):
                self._require_effect(name)
        if len(own) == len(shifts):
            return household
        return household.at(wage=as_number("The wage", add_exactly(1.0, shifts["wage"]), 0.0))

    def _make_dated(self, shifts: Shifts) -> DatedAgent:
        if not shifts and self._resting is not None:
            return self._resting
        if (key := _make_key(shifts)) not in self._dated:
            self._dated[key] = DatedAgent(self.shift_agent(shifts), shifts, self._make_dated)
        return self._dated[key]

    def _require_effect(self, name: str) -> None:
        """A value that was worked out once, as in ``__init__``, does not follow its inputs."""
        agent, changed = self.agent, {name, *list_dependants(self._inputs, [name])}
        read = {
            *get_arguments(agent.solve_one_period),
            "solution_terminal",
            *DIRECT,
            *BUILT,
            *KINKED_RATES,
            *list_further_inputs(agent),
        }
        if changed.isdisjoint(read | list_own_names(agent, [*list_own_steps(agent), "pre_solve"])):
            raise UnsupportedModelError(
                f"A change in {name} reaches neither the solver nor the steps of this "
                f"{type(agent).__name__}. Shock what they read, or build that in constructors."
            )

    def _copy(self, shifts: Shifts, stale: list[str]) -> Agent:
        twin = adopt_patches(copy(self.agent), self.agent)
        twin.parameters, twin._constructor_errors = dict(twin.parameters), {}
        twin.RNG = np.random.default_rng(0) if stale else twin.RNG
        for key in [None, *stale]:
            if key is not None:
                with _collect_warnings():  # The twin's old value is meant to be replaced.
                    twin.construct(key)
            for shock, change in shifts.items():
                if get_name(shock) == key or (key is None and get_name(shock) not in stale):
                    self._add(twin, shock, change)
        if "IncShkDstn" in stale:
            pay_pension(twin, get_pension(self.agent))
        return twin

    def _add(self, twin: Agent, shock: Shock, change: float | Array) -> None:
        name, states = get_name(shock), np.eye(max(self._states, 1))
        if name == "MrkvArray" and not isinstance(shock, str):
            change = change * np.outer(states[shock[1]], states[shock[2]] - states[shock[1]])
        elif not isinstance(shock, str):
            change = change * states[shock[1]]
        elif name == "MrkvArray":
            _require_balanced(np.asarray(change), self._states)
        if name == "BoroCnstArt" and twin.T_cycle > 1:  # A life that ends keeps its last limit.
            limits = np.broadcast_to(np.array(twin.BoroCnstArt, dtype=object), twin.T_cycle)
            goes_on = (np.max(chance) > AS_GOOD_AS_DEAD for chance in twin.LivPrb)
            moved = (None if limit is None else _add_to(limit, change, False) for limit in limits)
            choices = zip(moved, list_last_limits(twin), goes_on)
            twin.BoroCnstArt = [limit if lives else last for limit, last, lives in choices]
            sort_by_variation(twin)
            return
        for target in KINKED_RATES if self._is_kinked and name == "Rfree" else (name,):
            # It also keeps its end.
            setattr(twin, target, _add_to(getattr(twin, target), change, name == "LivPrb"))

    def _require_rebuildable(self, stale: list[str]) -> None:
        if set(stale) <= self._rebuildable:
            return
        rebuilt, given = self._copy({}, stale), self.agent
        others = set(stale).difference(BUILT, ["solution_terminal"]) if self._resting else ()
        ours, theirs = (
            (fingerprint_life(read_household(x)), digest_attributes(x, others))
            for x in (rebuilt, given)
        )
        if ours != theirs:
            raise UnsupportedModelError(
                f"This {type(self.agent).__name__}'s {' or '.join(stale)} is not the one that its "
                "constructor builds from its parameters, so they cannot be shocked. Call "
                "update(), or register your own in constructors."
            )
        self._rebuildable |= set(stale)


def prepare_for(agent: Agent, shocks: Collection[Shock]) -> Agent:
    """The agent; or if a shock may leave it stuck with its share, a copy with that in its state."""
    may_be_stuck = isinstance(agent, RiskyAssetConsumerType) and "AdjustPrb" in shocks
    if not may_be_stuck or np.min(agent.AdjustPrb) < 1.0:
        return agent
    twin = copy_unsolved(agent)
    twin.assign_parameters(AdjustPrb=_add_to(agent.AdjustPrb, -_NO_CHANCE, False))
    rebuild_dependants(twin, ["AdjustPrb"])
    return twin


def _make_key(shifts: Shifts) -> frozenset[Any]:
    return frozenset((shock, np.asarray(x).tobytes()) for shock, x in shifts.items())


def _is_shock(agent: Agent, name: str) -> bool:
    # HARK's settings are known by their names. A user's are whole numbers or arrays named alike.
    value, stock = getattr(agent, name, None), get_family(agent).default_["params"]  # type: ignore[attr-defined]
    is_amount = name not in stock and isinstance(value, float | list)
    if name in _NOT_SHOCKS or (_SETTINGS.search(name) and not is_amount):
        return False
    try:
        return np.asarray(getattr(agent, name, None)).dtype.kind in "fi"
    except ValueError:
        return False


def _add_to(value: Any, change: float | Array, keep_zeros: bool) -> Any:
    if isinstance(value, list | tuple) and np.ndim(value) > np.ndim(change):
        return [_add_to(entry, change, keep_zeros) for entry in value]
    if keep_zeros and np.max(value) <= AS_GOOD_AS_DEAD:
        return value
    total = add_exactly(value, change)
    return total if total.ndim else float(total)  # Some of HARK's constructors need the very type.


def _require_balanced(change: Array, states: int) -> None:
    if change.shape != (states, states) or np.abs(change.sum(axis=1)).max() > 1e-10:
        raise InvalidInputError(
            f"A change in MrkvArray must be {states} by {states}, with rows that sum to zero, but "
            f"is {change.tolist()!r:.80}. Give the new matrix less the old one."
        )
