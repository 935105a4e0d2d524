"""Two ways to add a population up that a market offers for comparison."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hark_pin._types import Array
from hark_pin.distribution.cross_section import CrossSection
from hark_pin.economy.clearing.terms import Aggregator, Totals
from hark_pin.errors import UnsupportedModelError
from hark_pin.households.demography import Demography
from hark_pin.households.model import Household
from hark_pin.models.standard import fixed_grid, joint
from hark_pin.models.standard.sampling import straighten
from hark_pin.simulation.run import Plan, simulate

# The joint chain has true probabilities, which need more points than cubics do.
_JOINT_POINTS = 400


def make_simulation_aggregator(plan: Plan) -> Aggregator:
    """The same seed at every price, so that supply is a smooth function of it."""

    def add(population: CrossSection) -> Totals:
        nonlocal plan
        result, income = simulate(population, plan), population.aggregates.income
        plan = replace(plan, warn=False)
        return Totals(income * result.A, income * result.C, income * result.A_se)

    return add


def make_joint_aggregator(
    household: Household, name: str, incomes: Array | int, knots: int | None
) -> Aggregator:
    if household.periods > 1 or household.states > 1 or household.cycles != 0:
        raise UnsupportedModelError(
            f"The joint grid covers one repeating period with no Markov states, which this {name} "
            "is not. Set neutral_measure=True, or method='simulation'."
        )
    joint.require_room(
        knots or _JOINT_POINTS,
        np.size(incomes) if np.ndim(incomes) else int(incomes),
        household.moves[0].prob.size,
    )
    grid = (
        incomes
        if isinstance(incomes, np.ndarray)
        else joint.choose_income_grid(Demography(household), incomes)
    )

    def add(population: CrossSection) -> Totals:
        policy = straighten(population.policy, knots or _JOINT_POINTS)
        matrix = fixed_grid.build_matrices(population.household, policy, grid)[0]
        weights = fixed_grid.solve_matrix(matrix, grid).reshape(-1, grid.size) @ grid
        assets, consumption = (float(weights @ x[0, 0]) for x in (policy.assets, policy.cons))
        income, splurge = weights.sum(), population.demography.calc_splurge()
        found = income / population.aggregates.income
        return Totals(assets, consumption + splurge * income, income_found=found)

    return add
