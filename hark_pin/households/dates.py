"""A population at one date, and the interface of a movement that takes it to the next."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

from hark_pin._types import Array
from hark_pin.households.model import Birth, Household
from hark_pin.households.movement import Arrival, Movement
from hark_pin.households.moves import Move

# What every date of a path adds up. ``gap`` is what households are handed to keep them above their
# limit, and ``outside`` the income of those who leave a grid.
TOTALS = ("C", "A", "P", "L", "gap", "outside")


class Points(Protocol):
    """Where one period's households stand, in whatever form their movement keeps that."""

    def scale(self, factor: float) -> Points:
        """With assets multiplied by a factor."""


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A population at the end of a date. With no last age, everyone counts as of age zero."""

    sources: Sequence[Any]  # the `Points` of each period
    mass: Array  # [age, state, knot], of permanent income
    heads: Array  # [age, state]

    def add_up(self, values: Array | list[Array]) -> float:
        """The sum of permanent income times values by ``[period, state, knot]``."""
        if len(values) == 1:
            return float((self.mass.sum(axis=0) * values[0]).sum())
        return float(sum((mass * x).sum() for mass, x in zip(self.mass, values)))

    def pool(self, ages: int) -> Snapshot:
        """With the mass of the first so many ages at the last of them. The heads stay."""
        if ages <= 1:
            return self
        mass = self.mass.copy()
        mass[: ages - 1], mass[ages - 1] = 0.0, self.mass[:ages].sum(axis=0)
        return replace(self, mass=mass)

    def scale_assets(self, factor: float) -> Snapshot:
        return replace(self, sources=[x.scale(factor) for x in self.sources])


class Group(NamedTuple):
    """Households who make one move from one grid, and arrive at consecutive ages."""

    first_age: int
    period: int | None  # that they leave, or None for newborns
    move: Move
    sources: Any
    chances: Array  # [from, to], survival included
    leaving: Array  # [age, from, point]

    @property
    def ages(self) -> slice:
        return slice(self.first_age, self.first_age + len(self.leaving))


class CashResponse(NamedTuple):
    """What extra cash changes at the date when it is paid."""

    mass: Array  # at the points of the period and state
    consumption: float
    assets: float
    unpaid: float  # what a tax cannot collect


class DiscreteMovement(Movement):
    """A movement from one date to the next, which also takes households who are not at rest."""

    @abstractmethod
    def get_points(self, period: int) -> Points: ...

    @abstractmethod
    def get_newborns(self, birth: Birth) -> tuple[Points | None, Array]:
        """The points that they start from, and their chances."""

    @abstractmethod
    def advance(
        self, groups: Sequence[Group], heads: Array, outputs: Sequence[str]
    ) -> tuple[Snapshot, dict[str, float]]:
        """Where some groups end the date, and their `TOTALS` and further outputs."""

    @abstractmethod
    def calc_resources(self, groups: Sequence[Group]) -> float:
        """What some groups bring into the date, with its return."""

    @abstractmethod
    def expect(self, period: int, output: str) -> Array:
        """What a unit of income at each ``[state, point]`` adds to an output at the next date."""

    @abstractmethod
    def iterate_recipients(self) -> Iterator[Arrival]:
        """Everyone, in the form that `add_cash` takes."""

    @abstractmethod
    def add_cash(self, arrival: Any, sizes: Array, masses: Array) -> CashResponse:
        """Give each of some masses of income, ``[size, atom, point]``, its size of extra cash."""

    def list_outputs(self) -> list[str]:
        others = (x for x in self.degrees if x not in (*self.aggregated.values(), "bNrm", "MPC"))
        return [*TOTALS[:4], *others]

    def iterate_groups(self, dated: Household, before: Snapshot, births: float) -> Iterator[Group]:
        if births != 0.0:
            birth, (points, chances) = dated.birth, self.get_newborns(dated.birth)
            born = births * birth.calc_income_moment(1.0).real * chances[None, None]
            yield Group(0, None, birth.move, points, birth.move.mix, born)
        parts, ages = [(0, before.mass)], len(before.mass)
        if self.household.max_age is not None and self.household.periods == 1:
            first = int(before.mass[:-1].any(axis=(1, 2)).argmax()) if ages > 1 else 0
            parts = [(first + 1, before.mass[first:-1])] * (ages > 1)
        if self.household.periods > 1:
            parts = [(age, before.mass[age - 1 : age]) for age in range(1, ages)]
        for period, (age, leaving) in enumerate(parts):
            move, points = dated.moves[period], before.sources[period]
            yield Group(age, period, move, points, self.demography.weigh_states(move), leaving)
