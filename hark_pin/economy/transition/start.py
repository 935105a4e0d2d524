"""The households that a transition starts from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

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
        count = max(member.count * new.count // old.count, min(member.count, new.count))
        return replace(widened, count=count)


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
    origin = Origin(1.0, given, source.steady_state.wage, factor)
    scale = origin.calc_scale(ending.wage)
    regridded = [origin.regrid(n, *pair) for n, pair in enumerate(zip(members, ending.members))]
    heads, has_given_births = _match_births(given, members, solved.has_given_births)
    snapshots = []
    for old, new in zip(regridded, members):
        resting, share = Timeline(old).resting.scale_assets(scale), heads * old.weight / new.weight
        births = Timeline(replace(new, has_given_births=has_given_births)).births
        snapshots.append(
            Snapshot(resting.sources, share * resting.mass, share * resting.heads, births)
        )
    assets = heads * scale * add_up(given, "assets")
    spare = assets - heads * scale * add_up(regridded, "assets")
    debt = heads * factor * source.B * find_common_trend([x.refinement.demography for x in given])
    return Start([origin], [snapshots], assets, spare, debt / ending.wage, source.R)


def _match_births(
    initial: Sequence[SolvedType], ending: Sequence[SolvedType], are_given: bool
) -> tuple[float, bool]:
    """The first population over the last, when each cohort follows the trend from the one before.

    The second value says whether births must then be given, and cannot replace the dead.
    """
    old, new = (
        np.array([x.weight * x.refinement.demography.birth_rate for x in side])
        for side in (initial, ending)
    )
    weights = [[x.weight for x in side] for side in (initial, ending)]
    if np.allclose(old, new, 1e-12, 0.0) and np.allclose(weights[0], weights[1], 1e-10, 0.0):
        return 1.0, are_given
    if not (old.all() and new.all()):
        raise InvalidInputError(
            f"The types have the weights {weights[0]} and the births {old.tolist()} at first, and "
            f"{weights[1]} and {new.tolist()} in the end. Those who never die cannot change in "
            "number, so make these the same."
        )
    return float(new.sum() / old.sum()), True


def _require_same_types(initial: Sequence[SolvedType], ours: Sequence[SolvedType]) -> None:
    def describe(member: SolvedType) -> tuple[object, ...]:
        household = member.refinement.household
        return member.position, household.periods, household.max_age, household.states

    theirs, markets = (list(map(describe, members)) for members in (initial, ours))
    if theirs != markets:
        raise InvalidInputError(
            f"The initial equilibrium's types have (number, T_cycle, T_age, states) {theirs}, and "
            f"the market's {markets}; they must match."
        )
