"""The nonlinear response of one type of household to a foreseen path of parameters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hark_pin._types import Array
from hark_pin.distribution.population import Population
from hark_pin.errors import UnsupportedModelError
from hark_pin.household.lottery import Lottery
from hark_pin.household.model import Household
from hark_pin.household.solver import step_back

OUTPUTS = ("A", "C", "P", "L")  # assets, consumption, permanent income and earnings, in levels


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A population at the end of a period."""

    sources: tuple[Array, Array]  # the assets and exposure at its knots
    mass: Array  # [state, knot], of permanent income
    heads: Array  # [state]

    @classmethod
    def of(cls, population: Population, asset_scale: float = 1.0) -> Snapshot:
        assets, exposure = population.policy.get_sources(0)
        mass = population.calc_level(1.0) * population.get_law().mass[0]
        return cls((asset_scale * assets, exposure), mass, population.growth.calc_masses(0.0)[0][0])


def require_fixed_grid(population: Population, name: str) -> None:
    household, policy = population.household, population.policy
    if household.cycles != 0 or household.periods > 1 or household.max_age is not None:
        raise UnsupportedModelError(
            f"Paths and Jacobians need an infinite horizon, but this {name} has cycles="
            f"{household.cycles}, T_cycle={household.periods} and T_age={household.max_age}. Set "
            "them to 0, 1 and None."
        )
    floors = policy.assets[0, :, 0]
    if (moving := floors[(floors != household.moves[0].limit) & (floors != 0.0)]).size:
        raise UnsupportedModelError(
            f"This {name} borrows up to its natural limit, {moving[0]:.5g}, which would move "
            "along a path. Set BoroCnstArt above it."
        )


def step_forward(
    steady: Population, dated: Household, before: Snapshot, cash: Array
) -> tuple[Snapshot, float]:
    """Move a population into a period whose knots are ``cash``; also return its earnings."""
    growth, move, birth = steady.growth, dated.moves[0], dated.birth
    mix, factor = growth.weigh_states(move), growth.weigh_atoms(move, 1.0)
    mass = Lottery.between(before.sources, move, cash).push(mix, factor, before.mass)
    earnings = before.mass.sum(axis=1) @ mix @ (factor * move.income).sum(axis=1)
    heads = before.heads @ mix
    if (births := before.heads @ (1.0 - move.survival / dated.population_growth)) != 0.0:
        income = births * birth.calc_income_moment(1.0).real
        factor = income * growth.weigh_atoms(birth.move, 1.0)
        lottery = Lottery.between((birth.assets[None], birth.exposure[None]), birth.move, cash)
        mass += lottery.push(birth.move.mix, factor, birth.asset_prob[None])
        earnings += birth.move.mix[0] @ (factor * birth.move.income).sum(axis=1)
        heads = heads + births * birth.move.mix[0]
    return Snapshot(steady.policy.get_sources(0), mass, heads), float(earnings)


def follow_path(steady: Population, dated: Sequence[Household], start: Snapshot) -> Array:
    """`OUTPUTS` by date. ``dated[t]`` holds the move into date ``t``; ``steady`` comes after."""
    policy, crra = steady.policy, steady.household.crra
    assets, sources = policy.assets[0], policy.get_sources(0)
    cons = [policy.cons[0]]
    for household in dated[:0:-1]:
        ahead = (assets + cons[-1], cons[-1], policy.top_mpc[0])
        cons.append(step_back(sources, household.beliefs[0], crra, ahead))
    outputs = np.empty((len(dated), len(OUTPUTS)))
    for date, (household, chosen) in enumerate(zip(dated, cons[::-1])):
        start, earnings = step_forward(steady, household, start, assets + chosen)
        outputs[date] = (
            np.vdot(start.mass, assets),
            np.vdot(start.mass, chosen),
            start.mass.sum(),
            earnings,
        )
    return outputs
