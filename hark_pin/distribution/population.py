"""The stationary cross-section of one type of household."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hark_pin._checks import require_memory
from hark_pin._types import Array
from hark_pin.distribution.law import Chain, Law
from hark_pin.household.growth import Growth
from hark_pin.household.model import Household, Move, Policy

# How each normalised variable grows with wealth, and the name of its level.
DEGREES = {"aNrm": 1, "cNrm": 1, "mNrm": 1, "bNrm": 1, "yNrm": 0, "MPC": 0, "Share": 0}
LEVELS = {f"{letter}Lvl": f"{letter}Nrm" for letter in "acmby"}


@dataclass(frozen=True, eq=False)
class Arrival:
    """Everyone who enters a period and state from one grid, as ``[atom, point]``.

    Evaluating the last move exactly gives variables that knots do not determine, such as income.
    """

    population: Population
    source: int | None  # the period left, or None for newborns
    rows: slice  # the source states that share the grid
    move: Move
    period: int
    state: int
    cash: Array

    def evaluate(self, variable: str) -> Array:
        if variable in ("yNrm", "bNrm", "mNrm"):
            income = self.move.income[self.state, :, None]
            return {"yNrm": income, "bNrm": self.cash - income, "mNrm": self.cash}[variable]
        policy, node = self.population.policy, (self.period, self.state)
        knots = policy.cash[node]
        cash = np.maximum(self.cash, knots[0])
        if variable == "Share":
            return np.interp(cash, knots, policy.exposure[node])
        segment = np.minimum(np.searchsorted(knots, cash, side="right") - 1, knots.size - 2)
        values = (policy.assets if variable == "aNrm" else policy.cons)[node]
        slope = (values[segment + 1] - values[segment]) / (knots[segment + 1] - knots[segment])
        return slope if variable == "MPC" else values[segment] + slope * (cash - knots[segment])

    def weigh(self, law: Law) -> tuple[Array, Array]:
        """Weights by atom and by point, whose outer product is the mass of ``p**power``."""
        growth = self.population.growth
        atoms = growth.weigh_atoms(self.move, law.power)[self.state] / law.radius
        if self.source is None:
            newborns = growth.calc_newborn_mass(law.power) * self.move.mix[0, self.state]
            return atoms, newborns * growth.household.birth.asset_prob
        moving = growth.weigh_states(self.move)[self.rows, self.state]
        return atoms, moving @ law.movers[self.source, self.rows]


@dataclass(frozen=True)
class Aggregates:
    """Means of levels over the whole population, in units of the wage."""

    income: float
    assets: float
    consumption: float


class Population:
    """A household and its policy, in the stationary state; ``mask`` keeps some of its nodes."""

    def __init__(self, household: Household, policy: Policy, mask: Array | None = None) -> None:
        self.household, self.policy = household, policy
        self.growth = Growth(household, policy.top_mpc)
        self.mask = np.ones(policy.top_mpc.shape, dtype=bool) if mask is None else mask
        self._laws: dict[tuple[float, bool, float], Law] = {}

    def get_law(self, power: float = 1.0, cubic: bool = False, tail_power: float = 1.0) -> Law:
        key = (float(power), cubic, float(tail_power))
        if key not in self._laws:
            chain = Chain(self.growth, self.policy, cubic=cubic, tail_power=tail_power)
            self._laws[key] = chain.solve(key[0])
        return self._laws[key]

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

    def calc_sum(self, law: Law, function: Callable[[Arrival], Array]) -> float:
        """The sum of ``p**law.power`` times a function of the outcomes."""
        total = 0.0
        for arrival in self.iterate_arrivals():
            weights = np.outer(*arrival.weigh(law))
            values = np.broadcast_to(function(arrival), weights.shape)
            reached = weights != 0.0
            total += weights[reached] @ values[reached]
        return self.calc_level(law.power.real) * float(total)

    def iterate_arrivals(self, off_limit: bool = False) -> Iterator[Arrival]:
        """``off_limit`` lifts the knots that stand in for points just above a natural limit."""
        household, birth = self.household, self.household.birth
        groups: list[tuple[int | None, slice, Move, Array, Array]] = []
        if not household.immortal:
            groups.append((None, slice(1), birth.move, birth.assets, birth.exposure))
        last = min(household.periods, (household.max_age or household.periods + 1) - 1)
        for period, move in enumerate(household.moves[:last]):
            assets, exposure = self.policy.get_sources(period)
            if off_limit:
                natural = self.policy.cons[period, : len(assets), 1:2] == 0.0
                lifted = np.maximum(assets, (2 * assets[:, :1] + assets[:, 2:3]) / 3.0)
                assets = np.where(natural, lifted, assets)
            for row in range(len(assets)):
                rows = slice(None) if len(assets) == 1 else slice(row, row + 1)
                groups.append((period, rows, move, assets[row], exposure[row]))
        for source, rows, move, points, shares in groups:
            period = 0 if source is None else (source + 1) % household.periods
            for state in np.flatnonzero(self.mask[period] & move.mix[rows].any(axis=0)).tolist():
                cash = move.calc_cash(points, shares, state)
                yield Arrival(self, source, rows, move, period, state, cash)

    def split_by_age(self) -> Population:
        """The same households with one period for each age, if ages end."""
        household, ages = self.household, self.household.max_age
        if ages is None or ages == household.periods:
            return self
        require_memory(
            ages * self.policy.cons[0].size * 64.0, f"Following {ages:,} ages", "lower T_age"
        )
        periods = np.arange(ages) % household.periods
        beliefs, moves = (
            tuple(cycle[t] for t in periods) for cycle in (household.beliefs, household.moves)
        )
        unrolled = replace(household, beliefs=beliefs, moves=moves)
        return Population(unrolled, self.policy.select(periods), self.mask[periods])


@dataclass(frozen=True, eq=False)
class Member:
    """One type in an economy, with its share of all households."""

    weight: float
    population: Population
