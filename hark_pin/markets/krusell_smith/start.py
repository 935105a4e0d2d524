"""Where a path starts: the stationary equilibrium with the aggregate states averaged out."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from hark_pin._types import Array
from hark_pin.distribution.population import Population
from hark_pin.errors import NoEquilibriumError, NoSolutionError, NoSteadyStateError
from hark_pin.household.grid import GridRequest
from hark_pin.household.solver import Solver
from hark_pin.markets.krusell_smith.economy import Economy
from hark_pin.markets.roots import compare, find_root


@dataclass(frozen=True, eq=False)
class Start:
    capital: float
    populations: list[Population]
    masses: list[Array]  # [employment, knot], each summing to one

    def get_masses(self, economy: Economy, state: int) -> list[Array]:
        """The same wealth, with the unemployment rate of an aggregate state."""
        return [np.outer(economy.chain.shares[state], mass.sum(axis=0)) for mass in self.masses]


def find_start(economy: Economy, grids: list[GridRequest]) -> Start:
    chain = economy.chain
    flows = np.einsum(
        "z,zy,ze,zyef->ef", chain.long_run, chain.aggregate, chain.shares, chain.employment
    )
    shares = flows.sum(axis=1)
    mix = np.where(shares[:, None] > 0.0, flows / np.maximum(shares, 1e-300)[:, None], shares)
    firm = replace(economy.firm, tfp=float(chain.long_run @ economy.firm.tfp))
    labour, pay = float(chain.long_run @ economy.labour), chain.long_run @ economy.pay
    solvers, found = [Solver(grid, tolerance=1e-8) for grid in grids], {}

    def populate(log_product: float, finite: bool = True) -> tuple[float, list[Population]]:
        gross = 1.0 - firm.depreciation + math.exp(log_product)
        per_worker = firm.calc_capital_per_worker(gross)
        prices = (np.full(2, gross), firm.calc_wage(per_worker) * pay)
        households = [economy.make_household(k, mix, shares, *prices) for k in range(len(solvers))]
        solved = [
            Population(x, s.solve(x, finite_assets=finite)) for x, s in zip(households, solvers)
        ]
        return per_worker * labour, solved

    def excess(log_product: float) -> float:
        try:
            capital, populations = found[log_product] = populate(log_product)
            return compare(
                float(economy.weights @ [x.aggregates.assets for x in populations]), capital
            )
        except (NoSolutionError, NoSteadyStateError):
            return 1.0

    ones = np.ones(2)
    moves = [economy.make_household(k, mix, shares, ones, ones).moves[0] for k in range(len(grids))]
    patience = max((move.discount * move.gross).max() for move in moves)
    guess = math.log(max(1.0 / patience - 1.0 + firm.depreciation, 0.005))
    if _is_riskless(economy):
        # Any distribution is stationary then, so all start with the representative agent's assets.
        capital, populations = populate(guess, finite=False)
        knots = [x.policy.assets[0, 0] for x in populations]
        masses = [
            np.diff(
                np.clip(
                    (x[1:] - capital / economy.incomes.sum()) / np.maximum(np.diff(x), 1e-300), 0, 1
                ),
                prepend=0.0,
                append=1.0,
            )
            for x in knots
        ]
        return Start(capital, populations, [np.outer(shares, mass) for mass in masses])
    root = find_root(excess, guess, 10.0, 1e-4, (-16.0, 7.0))
    if abs(root.value) > 0.01:
        raise NoEquilibriumError(
            "There is no stationary equilibrium to start from: with the aggregate states averaged "
            f"out, the gap between assets and capital is {2 * root.value:.3g} of capital at best. "
            "Change DiscFac."
        )
    capital, populations = found[root.x]
    laws = [x.get_law().mass[0] for x in populations]
    return Start(capital, populations, [mass / mass.sum() for mass in laws])


def _is_riskless(economy: Economy) -> bool:
    spreads = [
        np.ptp(x) for h in economy.households for x in (h.moves[0].growth, h.moves[0].income)
    ]
    gap = (np.ptp(economy.pay, axis=1) * economy.chain.shares[:, 0]).max()
    return all(h.immortal for h in economy.households) and max(gap, *spreads) < 1e-5
