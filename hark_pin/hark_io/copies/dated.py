"""An agent at one date of a path, for its own solver and its own steps."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from copy import copy
from typing import Any, cast

import numpy as np
from HARK.ConsumptionSaving.ConsIndShockModel import KinkedRconsumerType

from hark_pin._caching import cached_property
from hark_pin._hark import Agent
from hark_pin._types import Array
from hark_pin.dynamics.steps import Shifts, Shock
from hark_pin.errors import _collect_warnings
from hark_pin.hark_io.checks.dependence import get_arguments
from hark_pin.hark_io.checks.family import needs_stepping
from hark_pin.hark_io.checks.inputs import sort_by_variation
from hark_pin.hark_io.checks.validation import unchecked
from hark_pin.hark_io.copies.constructors import RATES, rebuild_dependants
from hark_pin.hark_io.copies.incomes import (
    list_income_names,
    scale_amount,
    scale_incomes,
    set_incomes,
)
from hark_pin.hark_io.copies.patches import adopt_patches
from hark_pin.hark_io.read.household import mark_retired
from hark_pin.hark_io.read.income import read_splurge
from hark_pin.households.model import Household

Regrid = Callable[[Agent], None]  # gives a copy other grids to be solved on
_AMOUNTS = ("BoroCnstArt", "kNrmInitDstn", "BeqShift", "WealthShift")  # in units of the wage
_NOT_PARAMETERS = ("parameters", "RNG", "solution_terminal", "bilt", "conditions")


class DatedAgent:
    """A private copy, with multiples of its return, wage and pension that are applied when needed.

    ``given`` already has the ``shifts``, and ``make`` gives the copy with any others.
    """

    def __init__(
        self,
        given: Agent,
        shifts: Shifts,
        make: Callable[[Shifts], DatedAgent],
        ratios: tuple[float | Array, float, float | None] = (1.0, 1.0, None),
        amounts: Mapping[str, float] | None = None,
    ) -> None:
        self._given, self.shifts, self.make = given, shifts, make
        self._amounts = amounts or {}  # multiples of the parameters that are in units of the wage
        self._return_ratio, self._wage_ratio, self._pension = ratios
        self._regridded: dict[Regrid, DatedAgent] = {}

    @property
    def is_resting(self) -> bool:
        return self is self.make({})

    def reprice(
        self, return_ratio: float | Array, wage_ratio: float = 1.0, pension: float | None = None
    ) -> DatedAgent:
        if pension is not None or self._pension is not None:
            old = self._wage_ratio if self._pension is None else self._pension
            pension = old * (wage_ratio if pension is None else pension)
        ratios = self._return_ratio * return_ratio, self._wage_ratio * wage_ratio, pension
        return DatedAgent(self._given, self.shifts, self.make, ratios, self._amounts)

    def scale_amounts(self, ratio: float) -> DatedAgent:
        names = (*_AMOUNTS, *getattr(self._given, "wage_amounts", ()))
        given = (x for x in names if getattr(self._given, x, None) is not None)
        return self._with_amounts({x: ratio * self._amounts.get(x, 1.0) for x in given})

    def _with_amounts(self, amounts: Mapping[str, float]) -> DatedAgent:
        if amounts == self._amounts:
            return self
        ratios = self._return_ratio, self._wage_ratio, self._pension
        return DatedAgent(self._given, self.shifts, self.make, ratios, amounts)

    def regrid(self, change: Regrid) -> DatedAgent:
        if change not in self._regridded:
            given = adopt_patches(copy(self._given), self._given)
            given.parameters = dict(given.parameters)
            change(given)
            ratios = self._return_ratio, self._wage_ratio, self._pension
            self._regridded[change] = DatedAgent(
                given, self.shifts, self.make, ratios, self._amounts
            )
        return self._regridded[change]

    def look_ahead(self, later: DatedAgent, is_of_move: Callable[[Shock, Any], bool]) -> DatedAgent:
        """What today's solver gets: the parameters of today's choice, and of the next move."""
        shifts = {x: y for x, y in self.shifts.items() if not is_of_move(x, y)}
        shifts |= {x: y for x, y in later.shifts.items() if is_of_move(x, y)}
        wage = later._wage_ratio
        if wage != self._wage_ratio and self._has_wage_rate and not is_of_move("WageRte", 0.01):
            wage = self._wage_ratio
        plain, amounts = self.make(shifts), dict[str, float]()
        for name in {**self._amounts, **later._amounts}.keys() - {"kNrmInitDstn"}:
            comes_later = name not in _AMOUNTS and is_of_move(name, 0.01)
            amounts[name] = (later if comes_later else self)._amounts.get(name, 1.0)
        for known in (later, self, plain):
            pays_same = (known._wage_ratio, known._pension) == (wage, later._pension)
            is_same = known._given is plain._given and pays_same
            if is_same and np.all(known._return_ratio == later._return_ratio):
                return known._with_amounts(amounts)
        return plain.reprice(later._return_ratio, wage, later._pension)._with_amounts(amounts)

    @cached_property
    def agent(self) -> Agent:
        """Ready to be solved."""
        twin = adopt_patches(copy(self._given), self._given)
        # A pre_solve may write into these, and other dates share them.
        vars(twin).update({x: copy(y) for x, y in vars(twin).items() if type(y) in (list, dict)})
        if np.any(self._return_ratio != 1.0):
            _scale_return(twin, self._return_ratio)
            rebuild_dependants(twin, RATES)
        if self._has_wage_rate and self._wage_ratio != 1.0:
            twin.WageRte = _scale_by_period(twin.WageRte, self._wage_ratio)
            rebuild_dependants(twin, ["WageRte"])
        for name, ratio in self._amounts.items():
            setattr(twin, name, scale_amount(getattr(twin, name), ratio))
        rebuild_dependants(twin, self._amounts, keep=self._amounts)
        scaled = self._scale_incomes(twin, {})
        with np.errstate(all="ignore"), unchecked(), _collect_warnings():
            twin.pre_solve()
        self._scale_incomes(twin, scaled)  # It may have built them anew.
        return twin

    @property
    def income_ratio(self) -> float:
        """What multiplies transitory shocks: the wage, unless the agent has one of its own."""
        return 1.0 if self._has_wage_rate else self._wage_ratio

    @cached_property
    def changes(self) -> dict[str, Any]:
        """The attributes that may differ from the steady state's."""
        resting = vars(self.make({}).agent)
        return {
            name: value
            for name, value in vars(self.agent).items()
            if not (name[0] == "_" or name in _NOT_PARAMETERS or _is_same(value, resting.get(name)))
        }

    def get_argument(self, name: str, period: int) -> Any:
        """As HARK would pass it to the solver."""
        value = getattr(self._planner, name)
        return value[period] if name in self.agent.time_vary else value

    @cached_property
    def _planner(self) -> Agent:
        """The agent with the income that any splurge leaves."""
        if not (share := read_splurge(self.agent)):
            return self.agent
        twin = adopt_patches(copy(self.agent), self.agent)
        set_incomes(twin, scale_incomes(twin, list_income_names(twin), 1.0 - share))
        return twin

    def _scale_incomes(self, twin: Agent, done: dict[str, Any]) -> dict[str, Any]:
        if self.income_ratio == 1.0 and self._pension is None:
            return {}
        ratios: float | Array = self.income_ratio
        if self._pension is not None:
            ratios = np.where(mark_retired(twin), self._pension, ratios)
        names = [x for x in list_income_names(twin) if getattr(twin, x) is not done.get(x)]
        set_incomes(twin, scaled := scale_incomes(twin, names, ratios))
        return scaled

    @cached_property
    def _has_wage_rate(self) -> bool:
        given = self._given
        return "WageRte" in get_arguments(given.solve_one_period) and needs_stepping(given)


def get_dated(household: Household) -> DatedAgent:
    return cast(DatedAgent, household.parameters)


def _is_same(one: Any, other: Any) -> bool:
    if one is other:
        return True
    if type(one) is dict and type(other) is dict:
        return one.keys() == other.keys() and all(_is_same(x, other[key]) for key, x in one.items())
    if type(one) is list and type(other) is list:
        return len(one) == len(other) and all(map(_is_same, one, other))
    return isinstance(one, float | np.ndarray) and np.array_equal(one, other)


def _scale_by_period(value: Any, ratio: float | Array) -> Any:
    if isinstance(value, list):
        return [x * y for x, y in zip(value, np.resize(ratio, len(value)).tolist())]
    return value * float(np.ravel(ratio)[0])


def _scale_return(agent: Agent, ratio: float | Array) -> None:
    if not isinstance(agent, KinkedRconsumerType):
        agent.Rfree = _scale_by_period(agent.Rfree, ratio)
        return
    saving = _scale_by_period(agent.Rsave, ratio)  # Debtors keep their spread.
    agent.Rsave, agent.Rboro = saving, (np.subtract(agent.Rboro, agent.Rsave) + saving).tolist()
    sort_by_variation(agent)
