"""The households that a transition starts from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from hark_pin._checks import as_number
from hark_pin.distribution.convergence import SolvedType, add_up, find_common_trend
from hark_pin.dynamics.steps import Timeline
from hark_pin.economy.interface import AnyEquilibrium
from hark_pin.economy.transition.responses import SolvedMarket
from hark_pin.errors import InvalidInputError
from hark_pin.households.dates import Snapshot


class Origin(NamedTuple):
    """A share of all households, who come from an equilibrium with a multiple of their assets."""

    share: float
    members: Sequence[SolvedType]
    wage: float
    factor: float

    def calc_scale(self, wage: float) -> float:
        """What multiplies their assets, in units of another wage."""
        return self.factor * self.wage / wage

    def regrid(self, place: int, new: SolvedType, old: SolvedType) -> SolvedType:
        """A type, on a grid as much finer or wider than its own as one is than another."""
        member = self.members[place]
        widened = member if new.refinement is old.refinement else member.widen()
        return replace(widened, count=member.count * new.count // old.count)


@dataclass(frozen=True, eq=False)
class Start:
    """The households at the end of the date before the first, in units of the final wage."""

    origins: list[Origin]
    snapshots: list[list[Snapshot]]  # by origin and type
    assets: float  # on the grids of the equilibrium that they come from
    spare_assets: float  # what that exceeds the snapshots' by
    debt: float  # the part of their assets that is the government's debt
    gross_return: float  # what they saved at, before tax

    def blend(self, other: Start, share: float) -> Start:
        """Mostly these households, with a share of the others."""
        origins = [x._replace(share=(1.0 - share) * x.share) for x in self.origins]
        origins += [x._replace(share=share * x.share) for x in other.origins]
        names = ("assets", "spare_assets", "debt", "gross_return")
        pairs = ((getattr(self, name), getattr(other, name)) for name in names)
        return Start(
            origins, self.snapshots + other.snapshots, *(x + share * (y - x) for x, y in pairs)
        )


def make_start(
    solved: SolvedMarket,
    ending: SolvedMarket,
    members: Sequence[SolvedType],
    initial: AnyEquilibrium | float | None,
) -> Start:
    """On grids as much finer or wider than their own as ``members`` are than the ending's."""
    source, factor = solved.equilibrium, 1.0
    if isinstance(initial, type(source)):
        source = initial
        _require_same_types(source.steady_state._members, solved.members)
    elif initial is not None:
        factor = as_number("initial", initial, 0.0, exclusive=True)
    given = source.steady_state._members
    origin = Origin(1.0, given, source.steady_state._wage, factor)
    scale = origin.calc_scale(ending.wage)
    regridded = [origin.regrid(n, *pair) for n, pair in enumerate(zip(members, ending.members))]
    assets = scale * add_up(given, "assets")
    snapshots = [Timeline(x).resting.scale_assets(scale) for x in regridded]
    spare = assets - scale * add_up(regridded, "assets")
    debt = factor * source.B * find_common_trend([x.refinement.demography for x in given])
    return Start([origin], [snapshots], assets, spare, debt / ending.wage, source.R)


def _require_same_types(initial: Sequence[SolvedType], ours: Sequence[SolvedType]) -> None:
    def describe(member: SolvedType) -> tuple[object, ...]:
        household = member.refinement.household
        return household.periods, household.max_age, household.states, round(member.weight, 10)

    theirs, markets = (list(map(describe, members)) for members in (initial, ours))
    if theirs != markets:
        raise InvalidInputError(
            f"The initial equilibrium's types have (T_cycle, T_age, states, weight) {theirs}, and "
            f"the market's {markets}; they must match."
        )
