"""A copy of an agent that takes one period of its own simulation, from chosen states and draws."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from copy import copy, deepcopy
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from HARK.ConsumptionSaving.ConsMarkovModel import MarkovConsumerType

from hark_pin._hark import Agent
from hark_pin._types import Array
from hark_pin.errors import InvalidInputError, UnsupportedModelError, _collect_warnings
from hark_pin.hark_io.checks.family import is_kinked, list_own_steps
from hark_pin.hark_io.copies.patches import adopt_patches
from hark_pin.hark_io.own_steps.stand_ins import (
    GENERATORS,
    DrawSupplier,
    ForbiddenGenerator,
    make_stand_ins,
)
from hark_pin.hark_io.simulating import get_markov_returns
from hark_pin.households.tables.steps import RouteKey

# An unusual number of households tells their arrays from grids and parameters.
TRIAL_COUNT = 421
_SHARED = ("solution", "solution_terminal", "history", "shock_history", "newborn_init_history")
_SET_HERE = ("t_age", "t_cycle", "who_dies", "Mrkv", "pLvl")

BEFORE_CHOICE = "_before"  # a summary of the cash and the states that households choose from


@dataclass(frozen=True, eq=False)
class Setting:
    """How a date differs from the steady state."""

    attributes: Mapping[str, Any] = field(default_factory=dict)  # from `StepRunner.prepare`
    newborn_wage: float = 1.0  # what replaces the income of one that HARK gives newborns
    from_choice: bool = False  # whether the attributes hold only from `get_controls` on


class _Shocks(dict[str, Array]):
    """The agent's own, which can change HARK's income of newborns before other steps see it."""

    newborn_wage = 1.0

    def __setitem__(self, name: str, values: Array) -> None:
        if name == "TranShk" and self.newborn_wage != 1.0 and np.all(values == 1.0):
            values, self.newborn_wage = self.newborn_wage * values, 1.0
        super().__setitem__(name, values)


@dataclass(frozen=True, eq=False)
class Batch:
    """Households about to take a route. What ``values`` leaves out is the same for all."""

    route: RouteKey
    count: int
    values: Mapping[str, Array]
    chosen_events: list[Array] | None = None
    date: int = 1
    setting: Setting = Setting()
    extra_cash: float | None = None  # With a number, `BEFORE_CHOICE` is reported too.


class StepRunner:
    """Nobody dies, Markov states are dictated, and every draw comes from the `DrawSupplier`."""

    def __init__(self, agent: Agent, declared: Collection[str]) -> None:
        self.supplier, self.declared = DrawSupplier(type(agent).__name__), declared
        known = {id(x): x for x in map(vars(agent).get, (*_SHARED, "_solved_grids"))}
        twin = self._twin = deepcopy(agent, make_stand_ins(vars(agent), self.supplier) | known)
        vars(adopt_patches(twin, agent)).pop("_built", None)
        self.newborn_income = float(
            np.ravel(agent.pLvlInitDstn.atoms)[np.argmax(agent.pLvlInitDstn.pmv)]
        )
        vars(twin).update(neutral_measure=False, read_shocks=False, track_vars=[], history={})
        twin.AgentCount, twin.T_sim = TRIAL_COUNT, getattr(agent, "T_sim", 10)
        self.supplier.start(TRIAL_COUNT, None)
        with _collect_warnings(), self._explaining_failure():  # The warnings are about simulating.
            twin.initialize_sim()
        for name, value in vars(twin).items():
            if isinstance(value, GENERATORS):
                setattr(twin, name, ForbiddenGenerator(self.supplier, f"self.{name}"))
        twin.get_mortality, twin.get_markov_states = self._let_live, self._dictate_states
        has_own_return = is_kinked(agent) or list_own_steps(agent, ("get_Rport",))
        if isinstance(agent, MarkovConsumerType) and not has_own_return:
            twin.get_Rport = partial(get_markov_returns, twin)
        # Some arrays exist only after a first period.
        self._remember()
        with self._explaining_failure():
            self.run(Batch((None, 0, 0), TRIAL_COUNT, {}))
        self._remember()
        for name in declared:
            self._require_state(name)

    @property
    def memory(self) -> dict[str, Array]:
        """One household's entry in every array that could carry something into the next period."""
        merged = {name: x for typical in self._typical[::-1] for name, x in typical.items()}
        return {name: x for name, x in merged.items() if name not in _SET_HERE}

    @contextmanager
    def _explaining_failure(self) -> Iterator[None]:
        try:
            yield
        except (TypeError, AttributeError, LookupError) as error:
            raise UnsupportedModelError(
                f"{self.supplier.owner} has no steady state here: its own steps fail on the first "
                f"households to be born ({type(error).__name__}: {error}). Newborns have no "
                "state_prev; give their assets and income in kNrmInitDstn and pLvlInitDstn."
            ) from error

    def _let_live(self) -> None:
        """Deaths are in the distribution, not in the step."""

    def _dictate_states(self) -> None:
        self._twin.shocks["Mrkv"] = self._entered.copy()

    def _require_state(self, name: str) -> None:
        if name not in self.memory or self.memory[name].ndim > 1:
            raise InvalidInputError(
                f"state_grids has {name!r}, but this {self.supplier.owner} keeps no number of that "
                f"name for each household. It has {', '.join(self.memory)}."
            )

    def run(self, batch: Batch) -> dict[str, Array]:
        """Every household's numbers at the end of the period. ``pLvl`` is its growth."""
        twin, (period, _, to) = self._twin, batch.route
        self._set_states(batch)
        self._entered = np.full(batch.count, to)
        usual = np.full(batch.count, self.newborn_income if period is None else 1.0)
        income = batch.values.get("pLvl", usual)
        self.supplier.start(batch.count, batch.chosen_events)
        self.supplier.fixed = {"pLvlInitDstn": income, "MrkvInitDstn": self._entered}
        before = _describe_global_generator()
        with np.errstate(all="ignore"), self._applying(batch) as seen:
            if period is None:
                twin.sim_birth(twin.who_dies)
            twin.sim_one_period()
        if _describe_global_generator() != before:
            self.supplier.refuse_randomness("np.random")
        found = {
            name: values
            for holder in self._list_holders()[::-1]
            for name, values in holder.items()
            if _is_by_household(values, batch.count) and values.ndim == 1
        }
        return found | seen | {"pLvl": twin.state_now["pLvl"] / income}

    def prepare(self, attributes: dict[str, Any]) -> dict[str, Any]:
        """Attributes for a `Setting`, whose distributions have stand-ins like the others."""
        return deepcopy(attributes, make_stand_ins(attributes, self.supplier))

    @contextmanager
    def _applying(self, batch: Batch) -> Iterator[dict[str, Array]]:
        """The batch's setting and extra cash hold inside."""
        twin, setting, seen = self._twin, batch.setting, dict[str, Array]()
        get_controls = twin.get_controls

        def pay_cash() -> None:
            held = [name for name in ("bNrm", "mNrm") if name in twin.state_now]
            twin.state_now.update({x: twin.state_now[x] + batch.extra_cash for x in held})
            states = [twin.state_now[x] for x in (*held, *self.declared) if x in twin.state_now]
            seen[BEFORE_CHOICE] = np.nansum(np.arcsinh(states), axis=0)
            vars(twin).update(setting.attributes)
            get_controls()

        hooks = {} if batch.extra_cash is None else {"get_controls": pay_cash}
        names = [*setting.attributes, *hooks]
        usual = {name: vars(twin)[name] for name in names if name in vars(twin)}
        vars(twin).update(hooks if setting.from_choice else {**setting.attributes, **hooks})
        shocks = twin.shocks = _Shocks(twin.shocks)
        shocks.newborn_wage = setting.newborn_wage if batch.route[0] is None else 1.0
        try:
            yield seen
        finally:
            shocks.newborn_wage = 1.0
            for name in names:
                vars(twin).pop(name, None)
            vars(twin).update(usual)
        if hooks and not seen:
            raise UnsupportedModelError(
                f"The steps of {self.supplier.owner} never call self.get_controls(), which is "
                "where extra cash reaches its households. Call it in sim_one_period."
            )

    def _list_holders(self) -> list[dict[str, Any]]:
        twin = self._twin
        return [twin.state_now, twin.controls, twin.shocks, vars(twin)]

    def _remember(self) -> None:
        self._typical = [
            {name: x[:1].copy() for name, x in holder.items() if _is_by_household(x, TRIAL_COUNT)}
            for holder in self._list_holders()
        ]

    def _set_states(self, batch: Batch) -> None:
        twin, count, (period, row, to) = self._twin, batch.count, batch.route
        age = 0 if period is None else period + 1
        values = {
            "t_age": np.full(count, age),
            "t_cycle": np.full(count, age % twin.T_cycle),
            "Mrkv": np.full(count, to if period is None else row),
            "pLvl": np.ones(count),
        } | dict(batch.values)
        for holder, typical in zip(self._list_holders(), self._typical):
            for name, entry in typical.items():
                given = values.get(name)
                if given is None:
                    holder[name] = entry.repeat(count, axis=0)
                else:
                    is_whole = entry.dtype.kind != "f" and not (given % 1).any()
                    holder[name] = given.astype(entry.dtype if is_whole else float)
        twin.state_now["PlvlAgg"] = 1.0
        twin.state_prev = {name: copy(x) for name, x in twin.state_now.items()}
        twin.AgentCount, twin.t_sim, twin.who_dies = count, batch.date, np.full(count, age == 0)


def _is_by_household(value: Any, count: int) -> bool:
    return (
        isinstance(value, np.ndarray) and value.shape[:1] == (count,) and value.dtype.kind in "fiub"
    )


def _describe_global_generator() -> tuple[Any, ...]:
    state: Any = np.random.get_state()
    return state[1][0], *state[2:]
