"""The types of an economy, and statistics of them that are checked against a second grid."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

from hark_pin._checks import require_choice
from hark_pin._types import Array
from hark_pin.distribution.ladder import Ladder
from hark_pin.distribution.population import Population
from hark_pin.errors import (
    ConvergenceError,
    NoSteadyStateError,
    UnsupportedModelError,
    _collect_warnings,
    _warn,
)
from hark_pin.household.grid import TOLERANCE
from hark_pin.household.growth import Growth

Value = TypeVar("Value")
# The gap to the half grid is several times the error. In units of the tolerance on assets, a
# statistic is refined until its gap is under the first, and warns if it stays over the second.
_WANTED, _ACCEPTED = 5.0, 25.0


@dataclass(frozen=True, eq=False)
class Member:
    """One type in an economy, with its share of all households, on one grid of its ladder."""

    weight: float
    ladder: Ladder
    count: int
    position: int = 0  # among the economy's types
    cuts: tuple[tuple[Array | None, Array | None], ...] = ()  # the ages and states to keep

    @classmethod
    def of(cls, weight: float, ladder: Ladder, position: int = 0) -> Member:
        return cls(weight, ladder, ladder.count, position)

    @cached_property
    def population(self) -> Population:
        population = self.ladder.get(self.count)
        for ages, states in self.cuts:
            population = population.select(ages, states)
        return population

    def calc_error(self) -> float:
        """A bound on the error of its assets per unit of permanent income."""
        if not self.cuts:
            return self.ladder.calc_error()
        (other,) = make_comparison([self])
        return abs(self.population.assets_ratio - other.population.assets_ratio)


def find_common_trend(lives: Sequence[Growth]) -> float:
    """The growth factor of total income, which every type must share."""
    trends = sorted(x.trend * x.household.population_growth for x in lives)
    if trends[-1] - trends[0] > 1e-10:
        raise UnsupportedModelError(
            f"The types' total incomes grow at different rates, from {trends[0]:.6g} to "
            f"{trends[-1]:.6g}, so their shares are not stationary. Give them one "
            "PermGroFacAgg and PopGroFac, and one PermGroFac if nobody dies."
        )
    return trends[0]


def require_variable(members: Sequence[Member], variable: str, ranked: bool = True) -> None:
    """Refuse a name that is not a variable of every type."""
    first, *others = (member.population.list_variables(ranked) for member in members)
    require_choice("variable", variable, [x for x in first if all(x in y for y in others)])


def describe_grid(members: Sequence[Member]) -> str:
    if any(member.ladder.own_advice for member in members):
        return "the grid"
    return f"the grid of {max(member.count for member in members):,} points"


def make_comparison(members: Sequence[Member]) -> list[Member]:
    return [replace(x, count=x.ladder.choose_comparison(x.count)) for x in members]


def get_tolerance(members: Sequence[Member]) -> float:
    return max(member.ladder.request.tolerance for member in members)


def converge(
    members: Sequence[Member],
    name: str,
    statistic: Callable[[Sequence[Member]], Value],
    measure_gap: Callable[[Value, Value], float],
    most_points: int,
) -> Value:
    """A statistic, on finer grids than the members' own if it needs them.

    ``measure_gap`` takes the values on a grid and on the one that it is compared with. A
    costly statistic has few ``most_points``, and starts from at most half of them.
    """
    members = [_limit(member, most_points // 2) for member in members]
    value, tolerance = statistic(members), get_tolerance(members)
    if isinstance(value, float) and math.isinf(value):
        return value
    with _collect_warnings():  # They would repeat those just given.
        try:
            gap = measure_gap(value, statistic(make_comparison(members)))
        except (ConvergenceError, NoSteadyStateError):
            gap = math.inf
        while gap > _WANTED * tolerance and any(_can_double(x, most_points) for x in members):
            members, rough = [_double(member, most_points) for member in members], value
            value = statistic(members)
            gap = measure_gap(value, rough)
    if not gap <= _ACCEPTED * max(tolerance, TOLERANCE):
        _warn(
            f"{name} has not converged: it still moves by {gap:.2%} when "
            f"{describe_grid(members)} is halved. {advise(members)}"
        )
    return value


def advise(members: Sequence[Member]) -> str:
    if advice := members[0].ladder.own_advice:
        return advice
    if any(member.ladder.request.count for member in members):
        return "Raise aGridCount, or leave it unset so that the grid refines itself."
    count = max(member.count for member in members)
    return (
        f"The grid refines itself no further. Try aGridCount={2 * count}, which is slow, or accept "
        "the error by raising aGridTolerance."
    )


def _limit(member: Member, points: int) -> Member:
    needless = member.count > points and member.ladder.request.count is None
    return replace(member, count=points) if needless else member


def _can_double(member: Member, most_points: int) -> bool:
    return member.count < most_points and member.ladder.can_refine(member.count)


def _double(member: Member, most_points: int) -> Member:
    return replace(member, count=2 * member.count) if _can_double(member, most_points) else member
