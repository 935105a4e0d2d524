"""An agent at one date of a path, for its own solver and its own steps."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass, field, replace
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
from hark_pin.households.moves import Ratios

Regrid = Callable[[Agent], None]  # gives a copy other grids to be solved on
_AMOUNTS = ("BoroCnstArt", "kNrmInitDstn", "BeqShift", "WealthShift")  # in units of the wage
_UNCHANGED = Ratios()
_NOT_PARAMETERS = ("parameters", "RNG", "solution_terminal", "bilt", "conditions")


@dataclass(eq=False)
class DatedAgent:
    """A private copy, with multiples of its return, wage and pension that are applied when needed.

    ``given`` already has the ``shifts``, and ``make`` gives the copy with any others. ``amounts``
    are the multiples of the parameters that are in units of the wage.
    """

    given: Agent
    shifts: Shifts
    make: Callable[[Shifts], DatedAgent]
    prices: Ratios = _UNCHANGED
    amounts: Mapping[str, float] = field(default_factory=dict)
    _regridded: dict[Regrid, DatedAgent] = field(default_factory=dict, init=False)

    @property
    def is_resting(self) -> bool:
        return self is self.make({})

    def at(self, ratios: Ratios) -> DatedAgent:
        old, pension, amounts = self.prices, None, self.amounts
        if old.pension is not None or ratios.pension is not None:
            pension = math.prod(x.wage if x.pension is None else x.pension for x in (old, ratios))
        if ratios.amounts != 1.0:
            names = (*_AMOUNTS, *getattr(self.given, "wage_amounts", ()))
            held = (x for x in names if getattr(self.given, x, None) is not None)
            amounts = {x: ratios.amounts * amounts.get(x, 1.0) for x in held}
        prices = Ratios(old.returns * ratios.returns, old.wage * ratios.wage, pension)
        return replace(self, prices=prices, amounts=amounts)

    def regrid(self, change: Regrid) -> DatedAgent:
        if change not in self._regridded:
            given = adopt_patches(copy(self.given), self.given)
            given.parameters = dict(given.parameters)
            change(given)
            self._regridded[change] = replace(self, given=given)
        return self._regridded[change]

    def look_ahead(self, later: DatedAgent, is_of_move: Callable[[Shock, Any], bool]) -> DatedAgent:
        """What today's solver gets: the parameters of today's choice, and of the next move."""
        shifts = {x: y for x, y in self.shifts.items() if not is_of_move(x, y)}
        shifts |= {x: y for x, y in later.shifts.items() if is_of_move(x, y)}
        prices, wage = later.prices, self.prices.wage
        if prices.wage != wage and self._has_wage_rate and not is_of_move("WageRte", 0.01):
            prices = prices._replace(wage=wage)
        plain, amounts = self.make(shifts), dict[str, float]()
        for name in {**self.amounts, **later.amounts}.keys() - {"kNrmInitDstn"}:
            comes_later = name not in _AMOUNTS and is_of_move(name, 0.01)
            amounts[name] = (later if comes_later else self).amounts.get(name, 1.0)
        for known in (later, self, plain):
            is_same = known.given is plain.given and known.amounts == amounts
            if is_same and all(np.all(x == y) for x, y in zip(known.prices, prices)):
                return known
        return replace(plain, prices=prices, amounts=amounts)

    @cached_property
    def agent(self) -> Agent:
        """Ready to be solved."""
        twin = adopt_patches(copy(self.given), self.given)
        # A pre_solve may write into these, and other dates share them.
        vars(twin).update({x: copy(y) for x, y in vars(twin).items() if type(y) in (list, dict)})
        if np.any(self.prices.returns != 1.0):
            _scale_return(twin, self.prices.returns)
            rebuild_dependants(twin, RATES)
        if self._has_wage_rate and self.prices.wage != 1.0:
            twin.WageRte = _scale_by_period(twin.WageRte, self.prices.wage)
            rebuild_dependants(twin, ["WageRte"])
        for name, ratio in self.amounts.items():
            setattr(twin, name, scale_amount(getattr(twin, name), ratio))
        rebuild_dependants(twin, self.amounts, keep=self.amounts)
        scaled = self._scale_incomes(twin, {})
        with np.errstate(all="ignore"), unchecked(), _collect_warnings():
            twin.pre_solve()
        self._scale_incomes(twin, scaled)  # It may have built them anew.
        return twin

    @property
    def income_ratio(self) -> float:
        """What multiplies transitory shocks: the wage, unless the agent has one of its own."""
        return 1.0 if self._has_wage_rate else self.prices.wage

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
        if self.income_ratio == 1.0 and self.prices.pension is None:
            return {}
        ratios: float | Array = self.income_ratio
        if self.prices.pension is not None:
            ratios = np.where(mark_retired(twin), self.prices.pension, ratios)
        names = [x for x in list_income_names(twin) if getattr(twin, x) is not done.get(x)]
        set_incomes(twin, scaled := scale_incomes(twin, names, ratios))
        return scaled

    @cached_property
    def _has_wage_rate(self) -> bool:
        given = self.given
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
