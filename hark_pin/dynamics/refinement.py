"""Responses over time, each on a grid that is fine enough for it, with its error.

Mean assets add up a continuous policy. A response adds up the MPC, which jumps, so it may need a
far finer grid, and its error falls slowly and erratically.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from hark_pin._types import Array
from hark_pin.distribution.convergence import (
    Estimate,
    SolvedType,
    get_tolerance,
    refine_each,
    report_error,
)
from hark_pin.distribution.refinement import GridRefinement
from hark_pin.households.grid import TOLERANCE, measure_roughness
from hark_pin.households.problem import FIRST_COUNT

Key = TypeVar("Key", bound=Hashable)
# Errors halve with the grid, so the gap before the last guards against luck at this weight.
_EARLIER_GAP = 0.5
WANTED, ACCEPTED = 10.0, 50.0  # in units of the tolerance on assets
# The limits of refinement: in points, in points of all states, and in outcomes of all dates.
_MOST_POINTS, _MOST_GRIDPOINTS, _MOST_OUTCOMES = 25_600, 51_200, 1e9
_SMOOTH = 0.5  # Under this roughness times the points, the steady state's grid does as well.
_SOLVER_TOLERANCE = 1e-7  # A derivative does not take the solver's drift for a response.
_LEAST_DATES = 20  # A grid's steady state costs about as much as these.


@dataclass(frozen=True)
class Yardstick:
    """What a response's error is judged against: the largest entry of each output.

    An output whose entries are all under ``negligible`` is judged against ``instead``.
    """

    negligible: float | Array
    instead: float | Array
    outputs: int = 2  # Later rows of a response are not judged.

    def measure(self, response: Array) -> Array:
        sizes = _find_largest(response[: self.outputs])
        return np.where(sizes > self.negligible, sizes, self.instead)

    def measure_gap(self, fine: Array, rough: Array) -> Array:
        return _find_largest(fine[: self.outputs] - rough[: self.outputs]) / self.measure(fine)


@dataclass(frozen=True, eq=False)
class Response:
    """``value[0]`` is consumption and ``value[1]`` assets; ``error`` bounds each one's entries."""

    value: Array
    error: Array
    points: int
    advice: str

    @classmethod
    def of(cls, estimate: Estimate[Array], yardstick: Yardstick) -> Response:
        error = estimate.error * yardstick.measure(estimate.value)
        points = max(member.count for member in estimate.members)
        return cls(estimate.value, error, points, estimate.advise())

    def scale(self, factor: float) -> Response:
        if factor == 1.0:
            return self
        return replace(self, value=factor * self.value, error=factor * self.error)

    def __add__(self, other: Response) -> Response:
        worse = max(self, other, key=lambda part: part.error.max())
        return replace(worse, value=self.value + other.value, error=self.error + other.error)

    def get_errors(self) -> dict[str, float]:
        return dict(zip("CA", self.error.tolist()))

    def check(self, name: str, yardstick: Yardstick, members: Sequence[SolvedType]) -> None:
        share = (self.error / yardstick.measure(self.value)).max()
        if not share <= ACCEPTED * max(get_tolerance(members), TOLERANCE):
            report_error(
                f"{name} may be off by {share:.2%} of its largest entry, on a grid of "
                f"{self.points:,} points. {self.advice}",
                share,
                members,
            )


def follow_kinks(member: SolvedType) -> SolvedType:
    """The households on grids that crowd where their MPC jumps, if it jumps enough to matter."""
    steady, population = member.refinement, member.population
    request = steady.request
    if (
        request.count
        or request.top
        or not (steady.source.is_compiled and steady.source.adapts_grid)
    ):
        return member
    outline, mass = population.get_outline()
    roughness = measure_roughness(outline, mass)
    if not roughness.sum() * member.count > _SMOOTH:
        return member
    if (grid := steady.grid.follow_kinks(outline, roughness)) is steady.grid:
        return member
    refinement = GridRefinement(
        steady.household, steady.source, request, grid, population.behaviour, steady.demography
    )
    refinement.solver_tolerance = _SOLVER_TOLERANCE
    refinement.count = max(member.count // 2, 2 * FIRST_COUNT)
    return replace(member, refinement=refinement, count=refinement.count)


def refine_responses(
    members: Sequence[SolvedType],
    respond: Callable[[Sequence[SolvedType], list[Key]], Mapping[Key, Array]],
    keys: Sequence[Key],
    yardstick: Yardstick,
    dates: int,
    earlier_gap: float = _EARLIER_GAP,
    wanted: float = WANTED,
    on_threads: bool = False,
) -> dict[Key, Estimate[Array]]:
    """``dates`` measures the work of one response, in dates of a Jacobian."""

    def can_double(member: SolvedType) -> bool:
        household, finer = member.refinement.household, 2 * member.count
        work = member.refinement.source.count_work(finer) * (dates + _LEAST_DATES)
        return (
            member.refinement.request.count is None
            and finer <= _MOST_POINTS
            and finer * household.states <= _MOST_GRIDPOINTS
            and work <= _MOST_OUTCOMES
        )

    return refine_each(
        members, respond, keys, yardstick.measure_gap, can_double, earlier_gap, wanted, on_threads
    )


def refine_response(
    members: Sequence[SolvedType],
    respond: Callable[[Sequence[SolvedType]], Array],
    yardstick: Yardstick,
    dates: int,
    on_threads: bool = False,
) -> Estimate[Array]:
    return refine_responses(
        members, lambda x, _: {0: respond(x)}, [0], yardstick, dates, on_threads=on_threads
    )[0]


def _find_largest(response: Array) -> Array:
    rows = response.reshape(len(response), -1)
    return np.maximum(rows.max(axis=1), -rows.min(axis=1))
