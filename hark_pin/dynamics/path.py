"""The nonlinear response of one type of household to a foreseen path of parameters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hark_pin._progress import tick
from hark_pin._types import Array
from hark_pin.distribution.population import Population
from hark_pin.errors import UnsupportedModelError, _warn
from hark_pin.household.lottery import Lottery
from hark_pin.household.model import Holdings, Household
from hark_pin.household.solver import Continuation, step_back

_MOST_BUDGET_GAP = 1e-8


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A population at the end of a period."""

    sources: Holdings  # the assets and exposure at its knots
    mass: Array  # [state, knot], of permanent income
    heads: Array  # [state]

    @classmethod
    def of(cls, population: Population, asset_scale: float = 1.0) -> Snapshot:
        assets, exposure = population.policy.get_sources(0)
        mass = population.calc_level(1.0) * population.get_law().mass[0]
        return cls(
            Holdings(asset_scale * assets, exposure), mass, population.growth.calc_masses(0.0)[0][0]
        )


def require_fixed_grid(household: Household, floors: Array, name: str) -> None:
    if household.cycles != 0 or household.periods > 1 or household.max_age is not None:
        raise UnsupportedModelError(
            f"Paths and Jacobians need an infinite horizon, but this {name} has cycles="
            f"{household.cycles}, T_cycle={household.periods} and T_age={household.max_age}. Set "
            "them to 0, 1 and None."
        )
    if (moving := floors[(floors != household.moves[0].limit) & (floors != 0.0)]).size:
        raise UnsupportedModelError(
            f"This {name} borrows up to its natural limit, {moving[0]:.5g}, which would move "
            "along a path. Set BoroCnstArt above it."
        )


def step_forward(
    steady: Population, dated: Household, before: Snapshot, cash: Array
) -> tuple[Snapshot, float, float]:
    """Move a population into a period whose knots are ``cash``.

    Also returns what it earns, and what its assets bring with their return.
    """
    growth, move, birth = steady.growth, dated.moves[0], dated.birth
    mix, assets = growth.weigh_states(move), steady.policy.assets[0]
    groups = [(move, before.sources, mix, before.mass)]
    heads = before.heads @ mix
    if (births := before.heads @ (1.0 - move.survival / dated.population_growth)) != 0.0:
        born = births * birth.calc_income_moment(1.0).real * birth.asset_prob[None]
        groups.append((birth.move, birth.holdings, birth.move.mix, born))
        heads = heads + births * birth.move.mix[0]
    mass, earnings, wealth = np.zeros(cash.shape), 0.0, 0.0
    for step, sources, chances, leaving in groups:
        factor = growth.weigh_atoms(step, 1.0)
        mass += Lottery.between(sources, step, cash, assets).push(chances, factor, leaving)
        earnings += leaving.sum(axis=1) @ chances @ (factor * step.income).sum(axis=1)
        wealth += (leaving * sources.assets).sum(axis=1) @ chances @ step.gross / growth.trend
    return Snapshot(steady.policy.get_sources(0), mass, heads), float(earnings), float(wealth)


def follow_path(steady: Population, dated: Sequence[Household], start: Snapshot) -> pd.DataFrame:
    """Assets, consumption, permanent income, earnings, and the gap in the budget, by date.

    ``dated[t]`` holds the move into date ``t``; ``steady`` comes after the last.
    """
    policy, crra = steady.policy, steady.household.crra
    assets, sources = policy.assets[0], policy.get_sources(0)
    cons = [policy.cons[0]]
    for household in dated[:0:-1]:
        ahead = Continuation(assets, cons[-1], policy.top_mpc[0])
        cons.append(step_back(sources, household.beliefs[0], crra, ahead))
    rows = []
    for household, chosen in zip(dated, cons[::-1]):
        start, earnings, wealth = step_forward(steady, household, start, assets + chosen)
        tick()
        saved, eaten = np.vdot(start.mass, assets), np.vdot(start.mass, chosen)
        rows.append((saved, eaten, start.mass.sum(), earnings, saved + eaten - earnings - wealth))
    return pd.DataFrame(rows, columns=["A", "C", "P", "L", "gap"]).rename_axis("date")


def check_budget(path: pd.DataFrame) -> None:
    """Cash below the borrowing limit is lifted to it, which shows as a gap in the budget."""
    gaps = path["gap"].abs() / (path["A"].abs() + path["C"])
    if not gaps.max() < _MOST_BUDGET_GAP:
        _warn(
            f"At date {gaps.idxmax()} some households cannot stay above their borrowing limit even "
            f"by consuming nothing, and are handed {gaps.max():.2g} of aggregate resources. Use a "
            "smaller shock, or a tighter BoroCnstArt."
        )
