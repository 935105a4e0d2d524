"""The types of an economy, and statistics of them that are checked against a second grid."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Generic, TypeVar

import numpy as np

from hark_pin._caching import cached_property
from hark_pin._checks import require_choice
from hark_pin._threads import map_on_threads
from hark_pin._types import Array
from hark_pin.distribution.cross_section import CrossSection
from hark_pin.distribution.refinement import GridRefinement
from hark_pin.errors import (
    ConvergenceError,
    InvalidInputError,
    NoSteadyStateError,
    TooLargeError,
    UnsupportedModelError,
    _collect_warnings,
    _warn,
)
from hark_pin.households.demography import Demography
from hark_pin.households.grid import TOLERANCE

Value = TypeVar("Value")
Key = TypeVar("Key", bound=Hashable)
RAISE_OUR_TOP = "Raise aGridMax, or leave it unset."
# The gap to the half grid is several times the error. In units of the tolerance on assets, a
# statistic is refined until its gap is under the first, and warns if it stays over the second.
_WANTED, _ACCEPTED = 5.0, 25.0
_USELESS = 500.0  # in the same units
GRID_FAULTS = (ConvergenceError, NoSteadyStateError, TooLargeError)


@dataclass(frozen=True, eq=False)
class SolvedType:
    """One type in an economy, with its share of all households, on one grid of its refinement."""

    weight: float
    refinement: GridRefinement
    count: int
    position: int = 0  # among the economy's types
    cuts: tuple[tuple[Array | None, Array | None], ...] = ()  # the ages and states to keep
    has_given_births: bool = False  # along a path, even if lives have no last age
    for_welfare: bool = False  # whether consumption stands for all that enters utility

    @classmethod
    def of(cls, weight: float, refinement: GridRefinement, position: int = 0) -> SolvedType:
        return cls(weight, refinement, refinement.count, position)

    @cached_property
    def population(self) -> CrossSection:
        population = self.refinement.get(self.count)
        for ages, states in self.cuts:
            population = population.select(ages, states)
        return population.for_welfare() if self.for_welfare else population

    def calc_error(self) -> float:
        """A bound on the error of its assets per unit of permanent income."""
        if not self.cuts:
            return self.refinement.calc_error()
        (other,) = make_comparison([self])
        gap = abs(self.population.assets_ratio - other.population.assets_ratio)
        return max(gap, self.refinement.get(self.count).calc_jump_error())

    def widen(self) -> SolvedType:
        """The same households with no top of the user's, if one cuts their grid short."""
        wider = self.refinement.wider
        return self if wider is None else replace(self, refinement=wider)

    def calc_truncation(self) -> float:
        """What a top of the user's adds to the error of its assets per unit of income."""
        if (wide := self.widen()) is self:
            return 0.0
        try:
            gap = abs(self.population.assets_ratio - wide.population.assets_ratio)
            return gap + max(wide.calc_error() - self.calc_error(), 0.0)
        except (ConvergenceError, NoSteadyStateError):
            return math.inf


@dataclass(frozen=True, eq=False)
class Estimate(Generic[Value]):
    """A statistic on the members' grids, with relative errors from their spacing and their top."""

    value: Value
    members: Sequence[SolvedType]
    gap: Any
    truncation: Any = 0.0

    @property
    def error(self) -> Any:
        return self.gap + self.truncation

    def advise(self) -> str:
        if np.max(self.truncation) > 2.0 * np.max(self.gap):
            return f"The cause is the top of the grid. {RAISE_OUR_TOP}"
        return advise(self.members)


def add_up(members: Sequence[SolvedType], name: str) -> float:
    """One of the `Aggregates`, over all types."""
    return float(sum(x.weight * getattr(x.population.aggregates, name) for x in members))


def add_up_output(members: Sequence[SolvedType], name: str) -> float:
    """In levels, over all types. ``L`` is what users know by that name."""

    def add_up_type(population: CrossSection) -> float:
        return float(
            population.add_up(population.behaviour.labour_output if name == "L" else name).sum()
        )

    return float(sum(x.weight * add_up_type(x.population) for x in members))


def are_worth_threads(members: Iterable[SolvedType]) -> bool:
    return all(x.refinement.source.is_worth_a_thread(x.count) for x in members)


def find_common_trend(lives: Sequence[Demography]) -> float:
    """The growth factor of total income, which every type must share."""
    trends = sorted(x.trend * x.household.population_growth for x in lives)
    if trends[-1] - trends[0] > 1e-10:
        raise UnsupportedModelError(
            f"The types' total incomes grow at different rates, from {trends[0]:.6g} to "
            f"{trends[-1]:.6g}, so their shares are not stationary. Give them one "
            "PermGroFacAgg and PopGroFac, and one PermGroFac if nobody dies."
        )
    return trends[0]


def require_variable(members: Sequence[SolvedType], variable: str) -> None:
    """Refuse a name that is not a variable of every type."""
    first, *others = known = [member.population.list_variables() for member in members]
    if isinstance(variable, str) and len({variable in x for x in known}) > 1:
        raise InvalidInputError(
            f"Only some of the types have {variable!r}. Take those with select(type=...)."
        )
    require_choice("variable", variable, [x for x in first if all(x in y for y in others)])


def describe_grid(members: Sequence[SolvedType]) -> str:
    if any(member.refinement.own_advice for member in members):
        return "the grid"
    return f"the grid of {max(member.count for member in members):,} points"


def make_comparison(members: Sequence[SolvedType]) -> list[SolvedType]:
    return [replace(x, count=x.refinement.choose_comparison(x.count)) for x in members]


def get_tolerance(members: Sequence[SolvedType]) -> float:
    return max(member.refinement.request.tolerance for member in members)


def refine_each(
    members: Sequence[SolvedType],
    statistics: Callable[[Sequence[SolvedType], list[Key]], Mapping[Key, Value]],
    keys: Sequence[Key],
    measure_gap: Callable[[Value, Value], Any],
    can_double: Callable[[SolvedType], bool],
    earlier_gap: float = 0.0,
    wanted: float = _WANTED,
    on_threads: bool = False,
) -> dict[Key, Estimate[Value]]:
    """Statistics that share their work, each on the first grid that is fine enough for it.

    ``measure_gap`` takes the values on a grid and on the one that it is compared with. Since two
    grids may agree by luck, the gap is at least ``earlier_gap`` times the one before it. It is
    ``wanted`` under so many times the tolerance on assets. The first grids may be ``on_threads``.
    """

    def attempt(members: Sequence[SolvedType], keys: list[Key]) -> Mapping[Key, Value]:
        try:
            with _collect_warnings():  # They would repeat those of the first grid.
                return statistics(members, keys) if keys else {}
        except GRID_FAULTS:
            return {}

    def compare(fine: Mapping[Key, Value], rough: Mapping[Key, Value]) -> dict[Key, Any]:
        return {x: measure_gap(fine[x], rough[x]) if x in rough else math.inf for x in fine}

    def compare_halves(keys: list[Key]) -> tuple[Mapping[Key, Value], dict[Key, Any]]:
        """The values on half the points, and their gaps to those on a quarter."""
        rough, quarters = attempt(halves, keys), make_comparison(halves)
        has_third = earlier_gap and all(x.count > y.count for x, y in zip(halves, quarters))
        rougher = attempt(quarters, list(rough)) if has_third else {}
        return rough, compare(rough, rougher) if rougher else {}

    halves, wanted = make_comparison(members), wanted * get_tolerance(members)
    first, found = partial(statistics, members, list(keys)), dict[Key, Estimate[Value]]()
    if on_threads:
        for member in members:  # The other grids start from it.
            member.population.get_dist()
        jobs: list[Any] = [first, partial(compare_halves, list(keys))]
        given, (rough, before) = map_on_threads(lambda job: job(), jobs)
        values = dict(given)
    else:
        values = dict(first())
        for key in keys:
            if isinstance(values[key], float) and values[key] in (math.inf, -math.inf):
                found[key] = Estimate(values.pop(key), members, 0.0)
        rough, before = compare_halves(list(values))
    gaps = compare(values, rough)
    while values:
        errors = {
            x: np.maximum(y, earlier_gap * _finite(before.get(x, 0.0))) for x, y in gaps.items()
        }
        finer = [replace(x, count=2 * x.count) if can_double(x) else x for x in members]
        unsettled = [x for x in values if not np.max(errors[x]) <= wanted]
        better = attempt(finer, unsettled) if any(map(can_double, members)) else {}
        done = {key: value for key, value in values.items() if key not in better}
        wide, cut = [member.widen() for member in members], dict[Key, Any]()
        if any(x is not y for x, y in zip(wide, members)):
            cut = compare(done, attempt(wide, list(done)))
        found |= {x: Estimate(y, members, errors[x], cut.get(x, 0.0)) for x, y in done.items()}
        members, before, gaps, values = finer, gaps, compare(better, values), dict(better)
    return {key: found[key] for key in keys}


def converge(
    members: Sequence[SolvedType],
    name: str,
    statistic: Callable[[Sequence[SolvedType]], Value],
    measure_gap: Callable[[Value, Value], float],
    most_points: int,
    is_smooth: bool = False,
    on_threads: bool = False,
) -> Estimate[Value]:
    """One statistic, on finer grids than the members' own if it needs them. It warns if it fails.

    A costly statistic has few ``most_points``, and starts from at most half of them. A quarter
    serves if it has settled there as closely as assets must, and ``is_smooth``: an average over all
    ranks is, but at any one rank two coarse grids may agree by luck.
    """

    def can_double(member: SolvedType) -> bool:
        return member.count < most_points and member.refinement.can_refine(member.count)

    def estimate(points: int, may_double: Callable[[SolvedType], bool]) -> Estimate[Value]:
        start = [limit_points(member, points) for member in members]
        return refine_each(
            start,
            lambda x, _: {0: statistic(x)},
            [0],
            measure_gap,
            may_double,
            on_threads=on_threads,
        )[0]

    if is_smooth and any(limit_points(x, most_points // 4) is not x for x in members):
        with _collect_warnings() as messages, suppress(*GRID_FAULTS):
            found = estimate(most_points // 4, lambda _: False)
            if found.error <= get_tolerance(members) and not messages:
                return found
    found = estimate(most_points // 2, can_double)
    if not found.error <= _ACCEPTED * max(get_tolerance(members), TOLERANCE):
        report_error(
            f"{name} has not converged: it still moves by {found.error:.2%} when "
            f"{describe_grid(found.members)} is changed. {found.advise()}",
            found.error,
            members,
        )
    return found


def report_error(message: str, error: float, members: Sequence[SolvedType]) -> None:
    """Warn of a relative error; but on grids of our own choosing, a large one is no answer."""
    requests = [member.refinement.request for member in members]
    is_users = members[0].refinement.own_advice or any(x.count or x.top for x in requests)
    if not is_users and error > _USELESS * max(get_tolerance(members), TOLERANCE):
        raise ConvergenceError(message)
    _warn(message)


def advise(members: Sequence[SolvedType]) -> str:
    if advice := members[0].refinement.own_advice:
        return advice
    if any(member.refinement.request.count for member in members):
        return "Raise aGridCount, or leave it unset so that the grid refines itself."
    count = max(member.count for member in members)
    return (
        f"The grid refines itself no further. Try aGridCount={2 * count}, which is slow, or accept "
        "the error by raising aGridTolerance."
    )


def limit_points(member: SolvedType, points: int) -> SolvedType:
    needless = member.count > points and member.refinement.request.count is None
    return replace(member, count=points) if needless else member


def _finite(gap: Any) -> Any:
    """A coarse grid that failed says nothing against a finer one."""
    return np.nan_to_num(gap, posinf=0.0)
