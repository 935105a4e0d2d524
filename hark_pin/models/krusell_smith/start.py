"""Where a path starts: the stationary equilibrium with the aggregate states averaged out."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from hark_pin._types import Array
from hark_pin.distribution.convergence import RAISE_OUR_TOP
from hark_pin.distribution.refinement import GridRefinement
from hark_pin.errors import NoEquilibriumError, NoSolutionError, NoSteadyStateError, _warn
from hark_pin.households.grid import Grid, GridRequest
from hark_pin.households.problem import FIRST_COUNT, ROUGH_COUNT
from hark_pin.households.solver import Solver
from hark_pin.models.krusell_smith.economy import RiskyEconomy
from hark_pin.models.standard.policy import BudgetProblem
from hark_pin.numerics.roots import compare, find_root


@dataclass(frozen=True, eq=False)
class StartingPoint:
    capital: float
    error: float  # a bound on the grid's error in capital
    refinements: list[GridRefinement]
    masses: list[Array]  # [employment, gridpoint], each summing to one

    def get_masses(self, economy: RiskyEconomy, state: int) -> list[Array]:
        """The same wealth, with the unemployment rate of an aggregate state."""
        return [np.outer(economy.chain.shares[state], mass.sum(axis=0)) for mass in self.masses]


def find_start(economy: RiskyEconomy, requests: list[GridRequest]) -> StartingPoint:
    """All types have one number of points: the largest given, or as many as capital needs."""
    given = max((request.count for request in requests if request.count), default=None)
    tolerance = min(request.tolerance for request in requests)
    requests = [replace(request, count=given) for request in requests]
    rough, count = _clear(economy, requests, None), given or FIRST_COUNT
    grids = [x.grid for x in rough.refinements]
    if not _is_riskless(economy):
        grids = [
            GridRefinement.fit(x.household, x.source, x.request, x.population).grid
            for x in rough.refinements
        ]
    start = _clear(economy, requests, [grid.resize(count) for grid in grids])
    while start.error > tolerance * start.capital and start.refinements[0].can_refine(count):
        count *= 2
        start = _clear(economy, requests, [grid.resize(count) for grid in grids])
    allowed = max(tolerance, 1e-3 if given else 0.0) * start.capital
    if start.error > allowed:
        _warn(
            f"Capital may be off by {start.error / start.capital:.3%} on a grid of {count:,} "
            "points. Raise aGridCount, or accept the error by raising aGridTolerance."
        )
    if all(refinement.wider is None for refinement in start.refinements):
        return start
    wide = find_start(economy, [replace(request, top=None) for request in requests])
    cut = abs(start.capital - wide.capital)
    if cut > max(allowed, 1e-3 * start.capital):
        _warn(
            f"Capital may be off by {cut / start.capital:.3%}, because of the top of the grid. "
            f"{RAISE_OUR_TOP}"
        )
    return replace(start, error=max(start.error, wide.error) + cut)


def _clear(
    economy: RiskyEconomy, requests: list[GridRequest], grids: list[Grid] | None
) -> StartingPoint:
    """The equilibrium on some grids, or on rough ones."""
    chain, trend = economy.chain, economy.mean_growth
    firm = replace(economy.firm, tfp=float(chain.long_run @ economy.firm.tfp))
    labour, shares = float(chain.long_run @ economy.labour), chain.long_run @ chain.shares
    solvers = dict(enumerate(map(Solver, grids or [])))
    found = {}

    def populate(log_product: float, finite: bool = True) -> tuple[float, list[GridRefinement]]:
        gross = 1.0 - firm.depreciation + math.exp(log_product)
        per_worker = firm.find_capital_per_worker(gross)
        prices, refinements = economy.fixed_prices or (gross, firm.calc_wage(per_worker)), []
        for kind, request in enumerate(requests):
            problem = BudgetProblem(household := economy.make_averaged(kind, *prices))
            if kind not in solvers:
                grid = Grid.fit(
                    household, problem.floors, problem.top_mpc, ROUGH_COUNT, request.top
                )
                solvers[kind] = Solver(grid)
            refinements.append(GridRefinement(household, problem, request, solvers[kind].grid))
            if finite:
                refinements[-1].demography.require_finite()
            refinements[-1].solve_with(solvers[kind])
        return per_worker * labour, refinements

    def add_up(refinements: list[GridRefinement]) -> float:
        return (
            float(economy.weights @ [x.population.aggregates.assets for x in refinements]) / trend
        )

    def describe(
        capital: float, refinements: list[GridRefinement], elasticity: float
    ) -> StartingPoint:
        dists = [refinement.population.get_dist().mass[0] for refinement in refinements]
        error = (
            float(economy.incomes @ [refinement.calc_error() for refinement in refinements])
            / elasticity
        )
        return StartingPoint(capital, error, refinements, [mass / mass.sum() for mass in dists])

    def excess(log_product: float) -> float:
        try:
            capital, refinements = found[log_product] = populate(log_product)
            return compare(add_up(refinements), capital)
        except (NoSolutionError, NoSteadyStateError):
            return 1.0

    if economy.fixed_prices is not None:
        refinements = populate(0.0)[1]
        if not add_up(refinements) > 0.0:
            raise NoEquilibriumError("At these prices nobody saves; raise DiscFac or Rfree.")
        return describe(add_up(refinements), refinements, 1.0)
    averaged = [economy.make_averaged(kind, 1.0, 1.0) for kind in range(len(requests))]
    patience = max((x.moves[0].discount * x.moves[0].gross).max() / trend**x.crra for x in averaged)
    guess = math.log(max(1.0 / patience - 1.0 + firm.depreciation, 0.005))
    if _is_riskless(economy):
        # Any distribution is stationary then, so all start with the representative agent's assets.
        capital, refinements = populate(guess, finite=False)
        held = trend * capital / economy.incomes.sum()
        masses = [_split_between(x.population.policy.assets[0, 0], held) for x in refinements]
        return StartingPoint(capital, 0.0, refinements, [np.outer(shares, mass) for mass in masses])
    root = find_root(excess, guess, 10.0, 1e-4, (-16.0, 7.0))
    if abs(root.value) > 0.01:
        raise NoEquilibriumError(
            "There is no stationary equilibrium to start from: with the aggregate states averaged "
            f"out, the gap between assets and capital is {2 * root.value:.3g} of capital at best. "
            "Change DiscFac, and check that any PermGroFacAgg is a factor, such as 1.02."
        )
    return describe(*found[root.x], 2.0 * root.slope * (1.0 - firm.capital_share))


def _split_between(gridpoints: Array, assets: float) -> Array:
    """The masses at the two gridpoints around some assets that have them as their mean."""
    below = (gridpoints[1:] - assets) / np.maximum(np.diff(gridpoints), 1e-300)
    return np.diff(below.clip(0.0, 1.0), prepend=0.0, append=1.0)


def _is_riskless(economy: RiskyEconomy) -> bool:
    spreads = [
        np.ptp(x) for h in economy.households for x in (h.moves[0].growth, h.moves[0].income)
    ]
    gap = (np.ptp(economy.pay, axis=1) * economy.chain.shares[:, 0]).max()
    return all(h.immortal for h in economy.households) and max(gap, *spreads) < 1e-5
