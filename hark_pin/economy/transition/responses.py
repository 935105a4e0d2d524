"""A market at its equilibrium, and how its households respond around it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hark_pin.distribution.convergence import SolvedType
from hark_pin.distribution.cross_section import CrossSection
from hark_pin.dynamics.block import make_block
from hark_pin.dynamics.jacobian import find_jacobians, make_inattentive
from hark_pin.dynamics.shocks import Perturbation, Shock, get_name
from hark_pin.economy.clearing.household_type import HouseholdType, ParameterShifts
from hark_pin.economy.interface import Economy
from hark_pin.errors import UnsupportedModelError
from hark_pin.households.model import Household
from hark_pin.households.moves import Moves
from hark_pin.results.household_block import HouseholdBlock


@dataclass(frozen=True, eq=False)
class SolvedMarket:
    """A market at its equilibrium."""

    economy: Economy
    types: list[HouseholdType]
    populations: list[CrossSection]
    equilibrium: Any  # of the economy's own kind
    annuities: bool
    exact: bool = True  # whether the neutral measure's matrices cleared it

    @property
    def members(self) -> Sequence[SolvedType]:
        """The types that have any weight."""
        return self.equilibrium.steady_state._members

    @property
    def wage(self) -> float:
        """After tax. It is the unit of the households' amounts."""
        return self.equilibrium.steady_state._wage

    def require_dynamics(self) -> None:
        if not self.exact:
            raise UnsupportedModelError(
                "Paths and Jacobians start from the equilibrium of method='matrix' with "
                "neutral_measure=True; set those."
            )
        self.make_shifters()  # It refuses agents that have no dynamics.

    def make_shifters(self) -> list[ParameterShifts]:
        """For each of the members."""
        origins = (self.types[member.position].origin for member in self.members)
        return [origin.make_shifter(self.equilibrium.R) for origin in origins]

    def list_perturbations(self, shocks: Sequence[Shock]) -> list[list[Perturbation]]:
        """By member and shock."""
        return [
            [self._perturb(shifter, shock) for shock in shocks] for shifter in self.make_shifters()
        ]

    def _perturb(self, shifter: ParameterShifts, shock: Shock) -> Perturbation:
        steady = shifter.shift({})
        if shock in ("R", "wRte"):
            level = self.equilibrium.R if shock == "R" else self.wage

            def reprice(change: float) -> Household:
                ratio = 1.0 + change / level
                prices = (ratio, 1.0) if shock == "R" else (1.0, ratio)
                return steady.reprice(*prices) if change else steady

            return Perturbation(reprice, shifter.step * level, str(shock))
        change = shifter.perturb(shock)
        if not (self.annuities and get_name(shock) == "LivPrb"):
            return change
        if shock != "LivPrb":
            raise UnsupportedModelError(
                f"With {shock!r}, fair annuities would differ by state. Set annuities=False."
            )
        return replace(change, make=lambda x: _keep_annuities_fair(steady, change.make(x)))


def _keep_annuities_fair(steady: Household, shifted: Household) -> Household:
    """Survivors are paid less when fewer die."""
    if shifted is steady:
        return steady
    moves = Moves.of(
        replace(new, gross=new.gross * (old.survival[0] or 1.0) / (new.survival[0] or 1.0))
        for old, new in zip(steady.moves, shifted.moves)
    )
    paid = moves[0 if steady.states > 1 else -1].gross  # HARK's rule for newborns
    birth = replace(shifted.birth, move=replace(shifted.birth.move, gross=paid))
    ratios = np.array([fair.gross[0] / x.gross[0] for fair, x in zip(moves, shifted.moves)])
    parameters = shifted.parameters and shifted.parameters.reprice(ratios)
    return replace(shifted, beliefs=moves, moves=moves, birth=birth, parameters=parameters)


def make_market_block(
    solved: SolvedMarket,
    shocks: Sequence[Shock],
    horizon: int,
    names: Mapping[Shock, str] | None,
    update: float,
) -> HouseholdBlock:
    solved.require_dynamics()
    equilibrium, shifters = solved.equilibrium, solved.make_shifters()
    found = find_jacobians(solved.members, solved.list_perturbations(shocks), horizon)
    jacobians = {
        x: make_inattentive(y.scale(equilibrium.wRte), update) for x, y in zip(shocks, found)
    }
    steady = equilibrium.steady_state
    levels: dict[Shock, float] = {"C": equilibrium.C, "A": equilibrium.wRte * steady.A * steady.P}
    for shock in shocks:
        levels[shock] = getattr(equilibrium, str(shock), None) or sum(
            x.weight * shifter.get_level(shock) for x, shifter in zip(solved.members, shifters)
        )
    return make_block(jacobians, levels, names)
