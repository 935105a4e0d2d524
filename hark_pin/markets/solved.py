"""A market at its equilibrium, and how its households respond around it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hark_pin._types import Array
from hark_pin.agents.dynamics import list_shocks
from hark_pin.agents.shifting import (
    Shifter,
    require_covered,
)
from hark_pin.distribution.population import Population
from hark_pin.dynamics.export import HouseholdBlock, make_block
from hark_pin.dynamics.jacobian import Linearisation, Perturbation
from hark_pin.dynamics.path import require_fixed_grid
from hark_pin.errors import UnsupportedModelError
from hark_pin.markets.equilibrium import Equilibrium
from hark_pin.markets.firm import Firm
from hark_pin.markets.savers import Saver

_STEP = 1e-6


@dataclass(frozen=True, eq=False)
class Solved:
    """A market at its equilibrium."""

    firm: Firm
    savers: list[Saver]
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
        for saver, population in zip(self.savers, self.populations):
            require_covered(saver.agent)
            require_fixed_grid(
                population.household, population.policy.assets[..., 0], type(saver.agent).__name__
            )

    def make_shifters(self) -> list[Shifter]:
        return [Shifter(saver.copy_at(self.equilibrium.R)) for saver in self.savers]

    def calc_jacobians(self, shocks: list[str], horizon: int) -> dict[str, Array]:
        """Of consumption and assets in goods, summed over the types."""
        equilibrium = self.equilibrium
        totals = {name: np.zeros((2, horizon, horizon)) for name in shocks}
        for saver, shifter, population in zip(self.savers, self.make_shifters(), self.populations):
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
            linear = Linearisation(population, horizon, saver.weight * equilibrium.wRte)
            for name, shock in perturbations.items():
                totals[name] += linear.calc_jacobians(shock)
        return totals


def make_market_block(
    solved: Solved, shocks: Any, horizon: int, names: Mapping[str, str] | None
) -> HouseholdBlock:
    solved.require_dynamics()
    equilibrium, shocks, shifters = solved.equilibrium, list_shocks(shocks), solved.make_shifters()
    jacobians = solved.calc_jacobians(shocks, horizon)
    steady = equilibrium.steady_state
    levels = {"C": equilibrium.C, "A": equilibrium.wRte * steady.A * steady.P}
    for name in shocks:
        levels[name] = getattr(equilibrium, name, None) or sum(
            saver.weight * shifter.get_level(name)
            for saver, shifter in zip(solved.savers, shifters)
        )
    return make_block(jacobians, levels, names)
