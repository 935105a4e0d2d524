"""A population at one date, and the interface of a behaviour that takes it to the next."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from hark_pin._types import Array
from hark_pin.households.behaviour import Arrival
from hark_pin.households.demography import Demography
from hark_pin.households.lifetime import ValuedBehaviour
from hark_pin.households.model import Household
from hark_pin.households.moves import Move
from hark_pin.households.utility import Points

# What every date of a path adds up. ``Y`` is earnings, ``gap`` what households are handed to keep
# them above their limit, ``outside`` the income of those who leave a grid, and ``retired`` the
# retired's earnings.
TOTALS = ("C", "A", "P", "Y", "gap", "outside", "retired")


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A population at the end of a date. With no last age, everyone counts as of age zero."""

    sources: Points
    mass: Array  # [age, state, gridpoint], of permanent income
    heads: Array  # [age, state]
    births: float | None = None  # at each later date, net of their trend; or else, the deaths

    def add_up(self, values: Array) -> float:
        """The sum of permanent income times values by ``[period, state, gridpoint]``."""
        if len(values) == 1:
            return float((self.mass.sum(axis=0) * values[0]).sum())
        return float(np.vdot(self.mass, values[: len(self.mass)]))

    def list_movers(self, household: Household) -> Array:
        """The mass that makes each move, as ``[period, state, point]``. The oldest make none."""
        moving = self.mass if household.max_age is None else self.mass[:-1]
        return moving.sum(axis=0, keepdims=True) if household.periods == 1 else moving

    def pool(self, ages: int) -> Snapshot:
        """With the mass of the first so many ages at the last of them. The heads stay."""
        if ages <= 1:
            return self
        mass = self.mass.copy()
        mass[: ages - 1], mass[ages - 1] = 0.0, self.mass[:ages].sum(axis=0)
        return replace(self, mass=mass)

    def scale_assets(self, factor: float) -> Snapshot:
        return replace(self, sources=self.sources.scale(factor))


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


class DiscreteBehaviour(ValuedBehaviour):
    """A behaviour from one date to the next, which also takes households who are not at rest."""

    @abstractmethod
    def advance(
        self, dated: Household, before: Snapshot, outputs: Sequence[str]
    ) -> tuple[Snapshot, dict[str, float]]:
        """Where households end the next date, and their `TOTALS` and further outputs."""

    @abstractmethod
    def calc_resources(self, dated: Household, before: Snapshot) -> float:
        """What households bring into the next date, with its return."""

    @abstractmethod
    def expect(self, period: int, output: str) -> Array:
        """What a unit of income at each ``[state, point]`` adds to an output at the next date."""

    @abstractmethod
    def start_from(self, resting: Any, demography: Demography) -> DiscreteBehaviour:
        """One whose arrivals leave the steady state's points, and make this date's move."""

    @abstractmethod
    def iterate_recipients(self) -> Iterator[Arrival]:
        """Everyone, in the form that `add_cash` takes."""

    @abstractmethod
    def add_cash(self, arrival: Any, sizes: Array, masses: Array) -> CashResponse:
        """Give each of some masses of income, ``[size, atom, point]``, its size of extra cash.

        The arrival is from `start_from`, and its period may be an age.
        """

    def list_outputs(self) -> list[str]:
        others = (x for x in self.degrees if x not in (*self.aggregated.values(), "bNrm", "MPC"))
        return [*"CAPL", *others]

    def list_groups(self, dated: Household, before: Snapshot) -> tuple[Array, list[Group]]:
        """The next date's heads, and the groups that make it up."""
        heads, births = self.demography.step_heads(dated, before.heads, before.births)
        born = [self.make_newborns(dated, births)] if births != 0.0 else []
        return heads, [*born, *self.iterate_survivors(dated, before)]

    def make_newborns(self, dated: Household, births: float) -> Group:
        birth, (points, chances) = dated.birth, self.get_newborns(dated.birth)
        born = births * birth.calc_income_moment(1.0).real * chances[None, None]
        return Group(0, None, birth.move, points, birth.move.markov, born)

    def add_up_pay(self, dated: Household, before: Snapshot) -> tuple[float, float]:
        """What the income shocks pay to all survivors, and to the retired among them."""
        movers, stack = before.list_movers(self.household).sum(axis=-1), dated.moves.stack
        parts = self.demography.weigh_states(stack), self.demography.calc_pay(stack), stack.retired
        chances, pay, retired = (x[: len(movers)] for x in parts)
        by_period = np.einsum("pf,pft,pt->p", movers, chances, pay)
        return float(by_period.sum()), float(by_period[retired].sum())

    def iterate_survivors(self, dated: Household, before: Snapshot) -> Iterator[Group]:
        parts, ages = [(0, before.mass)], len(before.mass)
        if self.household.max_age is not None and self.household.periods == 1:
            first = int(before.mass[:-1].any(axis=(1, 2)).argmax()) if ages > 1 else 0
            parts = [(first + 1, before.mass[first:-1])] * (ages > 1)
        if self.household.periods > 1:
            parts = [(age, before.mass[age - 1 : age]) for age in range(1, ages)]
        for period, (age, leaving) in enumerate(parts):
            move, points = dated.moves[period], before.sources[period]
            yield Group(age, period, move, points, self.demography.weigh_states(move), leaving)


def select_arrivals(groups: Sequence[Group], ages: slice) -> list[Group]:
    """The groups that reach some ages, each as if it reached the first of them."""
    arrivals = []
    for group in groups:
        first, last = (max(age - group.first_age, 0) for age in (ages.start, ages.stop))
        if first < min(last, len(group.leaving)):
            leaving = group.leaving[first:last].sum(axis=0, keepdims=True)
            arrivals.append(group._replace(first_age=ages.start, leaving=leaving))
    return arrivals
