"""The stationary cross-section of one type of household."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from hark_pin._checks import require_memory
from hark_pin._progress import tick
from hark_pin._types import Array
from hark_pin.distribution.stationary import Law, LawSolver
from hark_pin.errors import UnsupportedModelError
from hark_pin.households.demography import Growth
from hark_pin.households.model import Household, Move, Policy
from hark_pin.households.standard.movement import Chain
from hark_pin.numerics.cubics import interpolate
from hark_pin.numerics.densities import Atoms, Slabs, make_probabilities

# How each normalised variable grows with wealth, and the name of its level.
DEGREES = {"aNrm": 1, "cNrm": 1, "mNrm": 1, "bNrm": 1, "yNrm": 0, "MPC": 0, "Share": 0}
LEVELS = {f"{letter}Lvl": f"{letter}Nrm" for letter in "acmby"}


class Entry(Protocol):
    """Some of the households who enter a period and state, as ``[atom, point]``."""

    period: int
    state: int

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of atoms, and of edges if the points are slabs."""

    def evaluate(self, variable: str) -> Array:
        """A variable; it may have one column if the point makes no difference."""

    def weigh(self, law: Law) -> tuple[Array, Array]:
        """Weights by atom and by point, whose outer product is the mass of ``p**power``."""


@dataclass(eq=False)
class Arrival(Entry):
    """Everyone who enters a period and state from one grid, as ``[atom, point]``.

    Evaluating the last move exactly gives variables that knots do not determine, such as income.
    With ``slabs`` the points are their edges, and the weights are those between the edges.
    """

    population: Population
    source: int | None  # the period left, or None for newborns
    rows: slice  # the source states that share the grid
    move: Move
    period: int
    state: int
    cash: Array
    slabs: Slabs | Atoms | None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.cash.shape

    def evaluate(self, variable: str) -> Array:
        if variable in ("yNrm", "bNrm", "mNrm"):
            income = self.move.income[self.state, :, None]
            return {"yNrm": income, "bNrm": self.cash - income, "mNrm": self.cash}[variable]
        return self.population.evaluate(variable, (self.period, self.state), self.cash)

    def weigh(self, law: Law) -> tuple[Array, Array]:
        growth = self.population.growth
        atoms = growth.weigh_atoms(self.move, law.power)[self.state] / law.radius
        if self.source is None:
            newborns = growth.calc_newborn_mass(law.power) * self.move.mix[0, self.state]
            points = newborns * growth.household.birth.asset_prob
        else:
            moving = growth.weigh_states(self.move)[self.rows, self.state]
            points = moving @ law.movers[self.source, self.rows]
        return atoms, points if self.slabs is None else self.slabs.spread(points)


@dataclass(frozen=True)
class Aggregates:
    """Means of levels over the whole population, in units of the wage."""

    income: float
    assets: float
    consumption: float


class Population:
    """A household and its policy, in the stationary state; ``mask`` keeps some of its nodes."""

    is_standard = True  # whether it follows HARK's standard budget, by its policy
    degrees: Mapping[str, int] = DEGREES
    levels: Mapping[str, str] = LEVELS
    chosen: tuple[str, ...] = ("aNrm", "cNrm")  # the variables that follow from cash by the policy
    listed: tuple[str, ...] = ()  # those whose aggregates its table shows, besides the usual ones
    asset_label = "Assets over permanent income"

    def __init__(self, household: Household, policy: Policy, growth: Growth | None = None) -> None:
        self.household, self.policy = household, policy
        self.growth = growth or Growth(household, policy.top_mpc)
        self.mask = np.ones(policy.top_mpc.shape, dtype=bool)
        self._laws: dict[tuple[float, float], Law] = {}

    def get_law(self, power: float = 1.0, degree: float = 1.0, guess: Array | None = None) -> Law:
        """The law weighted by ``p**power``, for adding up what grows like ``a**degree``."""
        key = (float(power), float(degree))
        if key not in self._laws:
            self._laws[key] = self.make_chain(key[1]).solve(key[0], guess)
        return self._laws[key]

    def make_chain(self, degree: float) -> LawSolver:
        return Chain(self.growth, self.policy, degree)

    def list_variables(self, ranked: bool) -> list[str]:
        """The names that have moments, or those by which households can be ``ranked``."""
        return [*(self.levels.values() if ranked else self.degrees), *self.levels, "pLvl"]

    def normalise(self, variable: str) -> str:
        return self.levels.get(variable, variable)

    def fold(self, mass: Array) -> tuple[Array, Array]:
        """The knots of assets as ``[period, state, knot]``, and a law's mass at each."""
        return self.policy.assets, mass

    def may_be_negative(self) -> bool:
        return bool(self.policy.assets.min() < 0.0)

    def calc_cash(self) -> Array:
        """The sum of ``p * m`` by ``[period, state]``."""
        return self.calc_totals()[1:].sum(axis=0)

    def calc_labour(self) -> float | None:
        """Mean labour income, if it may depend on choices."""
        return None

    def calc_jump_error(self, variable: str | None = None) -> float:
        """The error in assets, or in another aggregate, that jumps between knots may cause."""
        return 0.0

    def require_utility(self) -> None:
        """Refuse a welfare figure if consumption alone does not give utility."""

    def set_law(self, law: Law, degree: float) -> None:
        """Put households who are not in their steady state in its place."""
        self._laws[float(law.power.real), degree] = law

    def calc_probabilities(self) -> Array:
        """The income-weighted law with no negative mass, to draw households from."""
        mass = self.get_law(degree=0.0).mass
        rows = (x.reshape(-1, mass.shape[-1]) for x in (self.policy.assets, mass))
        return np.array(list(map(make_probabilities, *rows))).reshape(mass.shape)

    def evaluate(self, variable: str, node: tuple[int, int], cash: Array) -> Array:
        """A choice, in one period and state, at any cash."""
        knots, assets = self.policy.cash[node], self.policy.assets[node]
        if variable == "Share":
            return np.interp(cash, knots, self.policy.exposure[node])
        values = assets if variable == "aNrm" else self.policy.cons[node]
        return np.maximum(interpolate(knots, assets, values, cash), values[0])

    def calc_level(self, power: float) -> float:
        """What turns a law's mass into levels; it is one unless nobody dies."""
        if self.household.immortal:
            return float(self.household.birth.calc_income_moment(power).real)
        return 1.0

    def calc_mass(self, power: float) -> float:
        """The sum of ``p**power``, per head of the whole type."""
        return self.calc_level(power) * float(self.growth.calc_masses(power)[0][self.mask].sum())

    def calc_totals(self) -> Array:
        """Sums of ``p``, ``p * a`` and ``p * c``, by ``[period, state]``."""
        mass = self.get_law().mass
        weighted = (
            np.einsum("tsk,tsk->ts", mass, x) for x in (self.policy.assets, self.policy.cons)
        )
        return self.calc_level(1.0) * self.mask * np.array([mass.sum(axis=-1), *weighted])

    @cached_property
    def aggregates(self) -> Aggregates:
        return Aggregates(*self.calc_totals().sum(axis=(1, 2)).tolist())

    @property
    def assets_ratio(self) -> float:
        return self.aggregates.assets / self.aggregates.income

    def calc_sum(self, law: Law, function: Callable[[Entry], Array]) -> float:
        """The sum of ``p**law.power`` times a function of the outcomes."""
        total = 0.0
        for arrival in self.iterate_arrivals():
            weights = np.outer(*arrival.weigh(law))
            values = np.broadcast_to(function(arrival), weights.shape)
            reached = weights != 0.0
            if not np.isfinite(values := values[reached]).all():
                return float(values.sum())  # A weight's sign must not turn an infinity around.
            total += weights[reached] @ values
        return self.calc_level(law.power.real) * float(total)

    def iterate_arrivals(self, pieces: int = 0) -> Iterator[Arrival]:
        """From knots; or with ``pieces``, from slabs around them that are cut into so many."""
        household, known = self.household, {}
        for source, rows, move, points, exposure in self._list_departures():
            period = 0 if source is None else (source + 1) % household.periods
            states = np.flatnonzero(self.mask[period] & move.mix[rows].any(axis=0)).tolist()
            slabs = None
            if pieces and states:
                if (key := points.tobytes()) not in known:
                    known = {key: Atoms(points) if source is None else Slabs(points, pieces)}
                slabs = known[key]
                points, exposure = slabs.edges, np.interp(slabs.edges, points, exposure)
            for state in states:
                cash = move.calc_cash(points, exposure, state)
                yield Arrival(self, source, rows, move, period, state, cash, slabs)
            tick()

    def _list_departures(self) -> Iterator[tuple[int | None, slice, Move, Array, Array]]:
        household, birth = self.household, self.household.birth
        if not household.immortal:
            yield None, slice(1), birth.move, birth.assets, birth.exposure
        last = min(household.periods, (household.max_age or household.periods + 1) - 1)
        for period, move in enumerate(household.moves[:last]):
            assets, exposure = self.policy.get_sources(period)
            for row in range(len(assets)):
                rows = slice(None) if len(assets) == 1 else slice(row, row + 1)
                yield period, rows, move, assets[row], exposure[row]

    def select(self, ages: Array | None, states: Array | None) -> Population:
        """The households of some ages and states. They share the laws of the whole."""
        part = copy(self if ages is None else self.follow_ages())
        vars(part).pop("aggregates", None)
        for labels, wanted in zip(np.indices(part.mask.shape), (ages, states)):
            part.mask = part.mask & (True if wanted is None else np.isin(labels, wanted))
        return part

    def follow_ages(self) -> Population:
        if self.household.max_age is None and self.household.periods == 1:
            raise UnsupportedModelError(
                "Ages have no end here, so they are not followed. Set T_age, as high as you like, "
                "to group households by age."
            )
        return self.split_by_age()

    def split_by_age(self) -> Population:
        """The same households with one period for each age, if ages end."""
        household, ages = self.household, self.household.max_age
        if ages is None or ages == household.periods:
            return self
        require_memory(
            ages * self.make_chain(1.0).size * 64.0, f"Following {ages:,} ages", "lower T_age"
        )
        periods = np.arange(ages) % household.periods
        beliefs, moves = (
            tuple(cycle[t] for t in periods) for cycle in (household.beliefs, household.moves)
        )
        unrolled = replace(household, beliefs=beliefs, moves=moves)
        split = self._unroll(unrolled, periods)
        split.mask = self.mask[periods]
        return split

    def _unroll(self, household: Household, periods: Array) -> Population:
        return Population(household, self.policy.select(periods))
