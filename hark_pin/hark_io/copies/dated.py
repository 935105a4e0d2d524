"""An agent at one date of a path, for its own solver and its own steps."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import Any, cast

import numpy as np
from HARK.ConsumptionSaving.ConsIndShockModel import KinkedRconsumerType
from HARK.distributions import DiscreteDistribution, DiscreteDistributionLabeled, IndexDistribution

from hark_pin._types import Array
from hark_pin.dynamics.shocks import Shifts, Shock
from hark_pin.errors import _collect_warnings
from hark_pin.hark_io.checks.dependence import get_arguments, list_own_names
from hark_pin.hark_io.checks.family import needs_stepping
from hark_pin.hark_io.checks.inputs import sort_by_variation
from hark_pin.hark_io.checks.validation import unchecked
from hark_pin.hark_io.copies.constructors import RATES, rebuild_dependants
from hark_pin.hark_io.copies.patches import adopt_patches
from hark_pin.hark_io.protocol import Agent
from hark_pin.households.model import Household

# The row of the transitory shock in each distribution that a solver may take.
TRANSITORY_ROWS = {"IncShkDstn": 1, "ShockDstn": 1, "TranShkDstn": 0}
_NOT_PARAMETERS = ("parameters", "RNG", "solution_terminal", "bilt", "conditions")


class DatedAgent:
    """A private copy, with multiples of its return and its wage that are applied when needed.

    ``given`` already has the ``shifts``, and ``make`` gives the copy with any others.
    """

    def __init__(
        self,
        given: Agent,
        shifts: Shifts,
        make: Callable[[Shifts], DatedAgent],
        ratios: tuple[float | Array, float] = (1.0, 1.0),
    ) -> None:
        self._given, self.shifts, self.make = given, shifts, make
        self._return_ratio, self._wage_ratio = ratios

    @property
    def is_resting(self) -> bool:
        return self is self.make({})

    def reprice(self, return_ratio: float | Array, wage_ratio: float = 1.0) -> DatedAgent:
        ratios = self._return_ratio * return_ratio, self._wage_ratio * wage_ratio
        return DatedAgent(self._given, self.shifts, self.make, ratios)

    def look_ahead(self, later: DatedAgent, is_of_move: Callable[[Shock, Any], bool]) -> DatedAgent:
        """What today's solver gets: the parameters of today's choice, and of the next move."""
        shifts = {x: y for x, y in self.shifts.items() if not is_of_move(x, y)}
        shifts |= {x: y for x, y in later.shifts.items() if is_of_move(x, y)}
        wage = later._wage_ratio
        if wage != self._wage_ratio and self._has_wage_rate and not is_of_move("WageRte", 0.01):
            wage = self._wage_ratio
        plain = self.make(shifts)
        for known in (later, self, plain):
            is_same = known._given is plain._given and known._wage_ratio == wage
            if is_same and np.all(known._return_ratio == later._return_ratio):
                return known
        return plain.reprice(later._return_ratio, wage)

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
        value = getattr(self.agent, name)
        return value[period] if name in self.agent.time_vary else value

    def _scale_incomes(self, twin: Agent, done: dict[str, Any]) -> dict[str, Any]:
        if self.income_ratio == 1.0:
            return {}
        read = {"IncShkDstn", *get_arguments(twin.solve_one_period), *list_own_names(twin)}
        scaled = {
            name: _scale_atoms(getattr(twin, name), row, self.income_ratio)
            for name, row in TRANSITORY_ROWS.items()
            if name in read and getattr(twin, name, None) is not done.get(name)
        }
        vars(twin).update(scaled)
        rebuild_dependants(twin, scaled, keep=[*TRANSITORY_ROWS, "PermShkDstn"])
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


def _scale_atoms(dstn: Any, row: int, ratio: float) -> Any:
    if isinstance(dstn, list | IndexDistribution):
        return [_scale_atoms(entry, row, ratio) for entry in getattr(dstn, "dstns", dstn)]
    factors = np.where(np.arange(len(dstn.atoms)) == row, ratio, 1.0)
    limit = dict(dstn.limit)
    limit |= {end: factors * limit[end] for end in ("infimum", "supremum") if end in limit}
    scaled = DiscreteDistribution(dstn.pmv, factors[:, None] * dstn.atoms, seed=0, limit=limit)
    if not isinstance(dstn, DiscreteDistributionLabeled):
        return scaled
    return DiscreteDistributionLabeled.from_unlabeled(scaled, var_names=list(dstn.variables))
