"""The households that a transition starts from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hark_pin._checks import as_number
from hark_pin._types import Array
from hark_pin.distribution.convergence import Member, add_up
from hark_pin.dynamics.steps import Timeline
from hark_pin.economy.transition.responses import SolvedMarket
from hark_pin.errors import InvalidInputError
from hark_pin.households.dates import Snapshot
from hark_pin.households.model import Holdings
from hark_pin.results.equilibrium import Equilibrium


@dataclass(frozen=True, eq=False)
class Start:
    """Each type at the end of the date before the first, in units of the final wage."""

    snapshots: list[Snapshot]
    assets: float  # on the grids of the equilibrium that they come from
    spare_assets: float  # what that exceeds the snapshots' by

    def blend(self, other: Start, share: float) -> Start:
        """Mostly these households, with a share of the others."""
        return Start(
            [_blend(*pair, share) for pair in zip(self.snapshots, other.snapshots)],
            self.assets + share * (other.assets - self.assets),
            self.spare_assets + share * (other.spare_assets - self.spare_assets),
        )


def make_start(
    solved: SolvedMarket,
    ending: SolvedMarket,
    members: Sequence[Member],
    initial: Equilibrium | float | None,
) -> Start:
    """On grids as much finer or wider than their own as ``members`` are than the ending's."""
    given, scale = solved.members, solved.equilibrium.wRte
    if isinstance(initial, Equilibrium):
        given, scale = initial.steady_state._members, initial.wRte
        _require_same_types(given, solved.members)
    elif initial is not None:
        scale *= as_number("initial", initial, 0.0, exclusive=True)
    scale /= ending.equilibrium.wRte
    regridded = [
        replace(
            x if new.ladder is old.ladder else x.widen(), count=x.count * new.count // old.count
        )
        for x, new, old in zip(given, members, ending.members)
    ]
    assets = scale * add_up(given, "assets")
    snapshots = [Timeline(x).resting.scale_assets(scale) for x in regridded]
    return Start(snapshots, assets, assets - scale * add_up(regridded, "assets"))


def _require_same_types(initial: Sequence[Member], ours: Sequence[Member]) -> None:
    def describe(member: Member) -> tuple[object, ...]:
        household = member.ladder.household
        return household.periods, household.max_age, household.states, round(member.weight, 10)

    theirs, markets = (list(map(describe, members)) for members in (initial, ours))
    if theirs != markets:
        raise InvalidInputError(
            f"The initial equilibrium's types have (T_cycle, T_age, states, weight) {theirs}, and "
            f"the market's {markets}; they must match."
        )


def _blend(one: Snapshot, other: Snapshot, share: float) -> Snapshot:
    states = one.mass.shape[1]

    def join(*parts: Array) -> Array:
        return np.hstack([np.broadcast_to(x, (states, x.shape[1])) for x in parts]).copy()

    sources = [Holdings(*map(join, *pair)) for pair in zip(one.sources, other.sources)]
    mass = np.concatenate([(1.0 - share) * one.mass, share * other.mass], axis=-1)
    return Snapshot(sources, mass, (1.0 - share) * one.heads + share * other.heads)
