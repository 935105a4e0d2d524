"""A market at its equilibrium, and how its households respond around it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hark_pin._types import Array
from hark_pin.distribution.population import Population
from hark_pin.dynamics.export import HouseholdBlock, make_block
from hark_pin.dynamics.jacobian import Linearisation, Perturbation
from hark_pin.dynamics.path import require_fixed_grid
from hark_pin.equilibrium.accounts import Equilibrium
from hark_pin.equilibrium.firm import Firm
from hark_pin.equilibrium.household_type import HouseholdType, ParameterShifts
from hark_pin.errors import UnsupportedModelError

_STEP = 1e-6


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
            require_fixed_grid(
                population.household, population.policy.assets[..., 0], kind.origin.name
            )

    def make_shifters(self) -> list[ParameterShifts]:
        return [kind.origin.make_shifter(self.equilibrium.R) for kind in self.types]

    def calc_jacobians(self, shocks: list[str], horizon: int) -> dict[str, Array]:
        """Of consumption and assets in goods, summed over the types."""
        equilibrium = self.equilibrium
        totals = {name: np.zeros((2, horizon, horizon)) for name in shocks}
        for kind, shifter, population in zip(self.types, self.make_shifters(), self.populations):
            perturbations = {}
            for name in shocks:
                if name in ("R", "wRte"):
                    ratios = (
                        (1.0 + x, 1.0) if name == "R" else (1.0, 1.0 + x) for x in (-_STEP, _STEP)
                    )
                    low, high = (population.household.reprice(*pair) for pair in ratios)
                    perturbations[name] = Perturbation(
                        low, high, 2 * _STEP * getattr(equilibrium, name)
                    )
                else:
                    perturbations[name] = shifter.perturb(name)
            if self.annuities and (shock := perturbations.get("LivPrb")):
                # A fair annuity pays survivors less when fewer die.
                survival = population.household.moves[0].survival[0]
                low, high = (
                    x.reprice(survival / x.moves[0].survival[0]) for x in (shock.low, shock.high)
                )
                perturbations["LivPrb"] = Perturbation(low, high, shock.width)
            linear = Linearisation(population, horizon, kind.weight * equilibrium.wRte)
            for name, shock in perturbations.items():
                totals[name] += linear.calc_jacobians(shock)
        return totals


def make_market_block(
    solved: SolvedMarket, shocks: list[str], horizon: int, names: Mapping[str, str] | None
) -> HouseholdBlock:
    solved.require_dynamics()
    equilibrium, shifters = solved.equilibrium, solved.make_shifters()
    jacobians = solved.calc_jacobians(shocks, horizon)
    steady = equilibrium.steady_state
    levels = {"C": equilibrium.C, "A": equilibrium.wRte * steady.A * steady.P}
    for name in shocks:
        levels[name] = getattr(equilibrium, name, None) or sum(
            kind.weight * shifter.get_level(name) for kind, shifter in zip(solved.types, shifters)
        )
    return make_block(jacobians, levels, names)
