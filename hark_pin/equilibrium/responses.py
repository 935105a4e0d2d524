"""A market at its equilibrium, and how its households respond around it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hark_pin._types import Array
from hark_pin.distribution.population import Population
from hark_pin.dynamics.anticipation import STEP, Perturbation
from hark_pin.dynamics.export import HouseholdBlock, make_block
from hark_pin.dynamics.jacobian import calc_jacobians, make_inattentive
from hark_pin.dynamics.shocks import Shock, get_name
from hark_pin.dynamics.steps import require_ages
from hark_pin.equilibrium.accounts import Equilibrium
from hark_pin.equilibrium.firm import Firm
from hark_pin.equilibrium.household_type import HouseholdType, ParameterShifts
from hark_pin.errors import UnsupportedModelError
from hark_pin.household.model import Household


@dataclass(frozen=True, eq=False)
class SolvedMarket:
    """A market at its equilibrium."""

    firm: Firm
    types: list[HouseholdType]
    populations: list[Population]
    equilibrium: Equilibrium
    annuities: bool
    exact: bool = True  # whether the neutral measure's matrices cleared it

    def require_dynamics(self) -> None:
        if not self.exact:
            raise UnsupportedModelError(
                "Paths and Jacobians start from the equilibrium of method='matrix' with "
                "neutral_measure=True; set those."
            )
        self.make_shifters()  # It refuses agents that have no dynamics.
        for kind, population in zip(self.types, self.populations):
            require_ages(population.household, kind.origin.name)

    def make_shifters(self) -> list[ParameterShifts]:
        return [kind.origin.make_shifter(self.equilibrium.R) for kind in self.types]

    def calc_jacobians(self, shocks: Sequence[Shock], horizon: int) -> dict[Shock, Array]:
        """Of consumption and assets in goods, summed over the types."""
        total = np.zeros((len(shocks), 2, horizon, horizon))
        for kind, shifter, population in zip(self.types, self.make_shifters(), self.populations):
            changes = [self._perturb(population.household, shifter, x) for x in shocks]
            total += kind.weight * calc_jacobians(population, changes, horizon)
        return dict(zip(shocks, self.equilibrium.wRte * total))

    def _perturb(self, steady: Household, shifter: ParameterShifts, shock: Shock) -> Perturbation:
        if shock in ("R", "wRte"):
            ratios = ((1.0 + x, 1.0) if shock == "R" else (1.0, 1.0 + x) for x in (-STEP, STEP))
            low, high = (steady.reprice(*pair) for pair in ratios)
            return Perturbation(low, high, 2 * STEP * getattr(self.equilibrium, str(shock)))
        change = shifter.perturb(shock)
        if not (self.annuities and get_name(shock) == "LivPrb"):
            return change
        if shock != "LivPrb":
            raise UnsupportedModelError(
                f"With {shock!r}, fair annuities would differ by state. Set annuities=False."
            )
        low, high = (_keep_annuities_fair(steady, x) for x in (change.low, change.high))
        further = tuple(_keep_annuities_fair(steady, x) for x in change.further)
        return replace(change, low=low, high=high, further=further)


def _keep_annuities_fair(steady: Household, shifted: Household) -> Household:
    """Survivors are paid less when fewer die."""
    moves = tuple(
        replace(new, gross=new.gross * (old.survival[0] or 1.0) / (new.survival[0] or 1.0))
        for old, new in zip(steady.moves, shifted.moves)
    )
    paid = moves[0 if steady.states > 1 else -1].gross  # HARK's rule for newborns
    birth = replace(shifted.birth, move=replace(shifted.birth.move, gross=paid))
    return replace(shifted, beliefs=moves, moves=moves, birth=birth)


def make_market_block(
    solved: SolvedMarket,
    shocks: Sequence[Shock],
    horizon: int,
    names: Mapping[Shock, str] | None,
    update: float,
) -> HouseholdBlock:
    solved.require_dynamics()
    equilibrium, shifters = solved.equilibrium, solved.make_shifters()
    jacobians = solved.calc_jacobians(shocks, horizon)
    steady = equilibrium.steady_state
    levels: dict[Shock, float] = {"C": equilibrium.C, "A": equilibrium.wRte * steady.A * steady.P}
    for shock in shocks:
        levels[shock] = getattr(equilibrium, str(shock), None) or sum(
            kind.weight * shifter.get_level(shock) for kind, shifter in zip(solved.types, shifters)
        )
    return make_block({x: make_inattentive(y, update) for x, y in jacobians.items()}, levels, names)
