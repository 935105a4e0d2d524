"""An agent's `Household` at shifted parameters, for paths and Jacobians."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd
from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType
from HARK.ConsumptionSaving.ConsMarkovModel import MarkovConsumerType
from HARK.utilities import get_arg_names
from numpy.typing import ArrayLike

from hark_pin._checks import as_number, as_numbers, require_choice, require_memory
from hark_pin._types import Array
from hark_pin.bridge.family import get_family, is_plainly_solved
from hark_pin.bridge.protocol import Agent
from hark_pin.bridge.reading import read_grid_request, read_household
from hark_pin.bridge.records import fingerprint
from hark_pin.bridge.solving import find_compiled_ladder, read_stationary_household
from hark_pin.bridge.unused import warn_about_changes
from hark_pin.distribution.ladder import Ladder
from hark_pin.dynamics.jacobian import LONGER_STEP, Perturbation
from hark_pin.dynamics.path import require_fixed_grid
from hark_pin.errors import InvalidInputError, UnsupportedModelError, _collect_warnings
from hark_pin.household.growth import Growth
from hark_pin.household.limits import calc_floors
from hark_pin.household.model import Household
from hark_pin.household.solver import Problem

_DIRECT = ("Rfree", "DiscFac", "LivPrb", "PermGroFac")
_NOT_SHOCKS = ("RNG", "neutral_measure", "T_cycle", "T_retire", "AR1Method", "AR1Persistence")
_STEP = 1e-6
_FIRST_YEAR = 1000


def require_covered(agent: Agent) -> None:
    covered = get_family(agent) in (IndShockConsumerType, MarkovConsumerType)
    if not (covered and is_plainly_solved(agent)):
        raise UnsupportedModelError(
            f"{type(agent).__name__} has no paths or Jacobians: they cover the basic and Markov "
            "consumers with HARK's standard solver."
        )


def solve_for_dynamics(agent: Agent) -> Ladder:
    """The agent's steady state on the compiled solution, whatever ``agent.solution`` holds."""
    require_covered(agent)
    warn_about_changes(agent)
    household = read_stationary_household(agent)
    Growth(household).require_finite(degree=0.0)
    require_fixed_grid(household, calc_floors(household), type(agent).__name__)
    ladder = find_compiled_ladder(agent, household) or Ladder.fit(
        household, Problem(household), read_grid_request(agent)
    )
    ladder.growth.require_finite()
    return ladder.refine()


def list_shocks(shocks: str | Sequence[str]) -> list[str]:
    names = list(shocks) if pd.api.types.is_list_like(shocks) else [shocks]
    if not names or not all(isinstance(name, str) for name in names):
        raise InvalidInputError(f"Give a parameter's name, or a list of them, not {shocks!r:.60}.")
    return [str(name) for name in names]


def list_income_parameters(agent: Agent) -> list[str]:
    constructor = agent.constructors.get("IncShkDstn")
    names = get_arg_names(constructor) if hasattr(constructor, "__code__") else ()
    return [
        name
        for name in names
        if name not in _NOT_SHOCKS
        and not name.endswith(("Count", "Ret"))
        and getattr(agent, name, None) is not None
    ]


def _read_path(name: str, path: ArrayLike, horizon: int) -> Array:
    """A column's index gives the dates, unless it is a calendar, whose first entry is date 0."""
    values = np.atleast_1d(as_numbers(name, path))
    if not isinstance(path, pd.Series) or not pd.api.types.is_numeric_dtype(path.index):
        if isinstance(path, pd.Series) and isinstance(
            path.index, pd.DatetimeIndex | pd.PeriodIndex
        ):
            return values[path.index.argsort()]
        return values
    dates = path.index.to_numpy()
    if dates[0] >= max(horizon, _FIRST_YEAR) and (np.diff(dates) == 1).all():
        return values
    if not (path.index.is_unique and np.isin(dates, np.arange(horizon)).all()):
        raise InvalidInputError(
            f"{name} has the index {dates.tolist()!r:.60}, which must hold distinct dates from 0 "
            f"to {horizon - 1}. Call to_numpy() to go by position."
        )
    return np.bincount(dates.astype(int), values)


def read_deviations(shocks: Mapping[str, ArrayLike], horizon: int) -> dict[str, Array]:
    """Paths of deviations by name, padded with zeros to the horizon."""
    require_memory(2e4 * horizon, f"A path of {horizon:,} dates", "lower T")
    if not isinstance(shocks, Mapping | pd.DataFrame):
        raise InvalidInputError(f"shocks must map names to paths, but is {type(shocks).__name__}.")
    paths = {}
    for name, path in shocks.items():
        values = _read_path(f"The path of {name}", path, horizon)
        if values.ndim > 1 or values.size > horizon:
            raise InvalidInputError(
                f"The path of {name} has shape {values.shape}; give at most T = {horizon} numbers."
            )
        paths[name] = np.pad(values, (0, horizon - values.size))
    return paths


class Shifter:
    """Makes households that differ from an agent's by additions to its parameters."""

    def __init__(self, agent: Agent) -> None:
        self.agent, self.income_parameters = agent, list_income_parameters(agent)
        self._made: dict[tuple[tuple[str, float], ...], Household] = {}
        self._rebuilds = False

    def get_level(self, name: str) -> float:
        scales_income = name == "wage" and name not in self.income_parameters
        return 1.0 if scales_income else float(np.mean(getattr(self.agent, name)))

    def shift(self, changes: Mapping[str, float]) -> Household:
        key = tuple(changes.items())
        if key not in self._made:
            scale = 1.0 if "wage" in self.income_parameters else 1.0 + changes.get("wage", 0.0)
            as_number("The wage", scale, 0.0)
            household = read_household(self.shift_agent(changes))
            self._made[key] = household.map_moves(lambda m: replace(m, income=scale * m.income))
        return self._made[key]

    def shift_agent(self, changes: Mapping[str, float]) -> Agent:
        for name in changes:
            require_choice(
                "shock", name, dict.fromkeys([*_DIRECT, *self.income_parameters, "wage"])
            )
        rebuild = any(changes.get(name) for name in self.income_parameters)
        if rebuild:
            self._require_rebuildable()
        known = (*_DIRECT, *self.income_parameters)
        return self._copy({name: x for name, x in changes.items() if x and name in known}, rebuild)

    def perturb(self, name: str) -> Perturbation:
        """Step both ways, or one way from the edge of the parameter's range."""
        self.shift_agent({name: 0.0})
        sides = []
        for step in (-_STEP, _STEP):
            try:
                sides.append((step, self.shift({name: step})))
            except InvalidInputError:
                sides.append((0.0, self.shift({name: 0.0})))
        (down, low), (up, high) = sides
        if down == up:
            raise InvalidInputError(f"{name} is at both edges of its range, so it cannot shift.")
        # At an edge the response may have no finite slope, which a longer step reveals.
        further = None if down * up else self.shift({name: LONGER_STEP * (up + down)})
        return Perturbation(low, high, up - down, name, further)

    def _copy(self, changes: Mapping[str, float], rebuild: bool) -> Agent:
        twin = copy(self.agent)
        twin.parameters, twin._constructor_errors = dict(twin.parameters), {}
        for name, change in changes.items():
            value = getattr(twin, name)
            setattr(
                twin,
                name,
                [x + change for x in value] if isinstance(value, list | tuple) else value + change,
            )
        if rebuild:
            twin.RNG = np.random.default_rng(0)
            with _collect_warnings():  # The twin's old shocks are meant to be replaced.
                twin.construct("IncShkDstn")
        return twin

    def _require_rebuildable(self) -> None:
        if not self._rebuilds and fingerprint(read_household(self._copy({}, True))) != fingerprint(
            read_household(self.agent)
        ):
            raise UnsupportedModelError(
                f"This {type(self.agent).__name__}'s IncShkDstn is not the one that its "
                "constructor builds from its parameters, so they cannot be shocked. Call "
                "update(), or register your distribution in constructors."
            )
        self._rebuilds = True
