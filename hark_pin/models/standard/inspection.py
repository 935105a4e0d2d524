"""How well a policy and its grid serve the households who follow them."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from hark_pin._types import Array
from hark_pin.households.behaviour import Behaviour, Inspection, WeightedDistribution
from hark_pin.households.limits import require_feasible
from hark_pin.households.model import Household, Policy
from hark_pin.households.moves import Holdings, Move
from hark_pin.models.standard.euler import Continuation, Dates
from hark_pin.numerics.cubics import differentiate_cubics, evaluate_cubics, fit_cubics

EulerStep = Callable[[Dates, Holdings, Move, Continuation, Array], None]


def inspect_policy(
    behaviour: Behaviour, steps: EulerStep, dist: WeightedDistribution, top_is_given: bool
) -> Inspection:
    """``steps`` are those of the Euler equation, if the policy is meant to solve one."""
    policy, household = behaviour.get_policy(), behaviour.household
    _check_budget(behaviour, policy, dist)
    mass = behaviour.demography.calc_level(1.0) * dist.mass
    held, (above, curvature) = mass * np.abs(policy.assets), _find_top(policy)
    at_top = (held * above).sum(axis=-1)
    # A top that the model chose moves out with the grid, and so shows in the grid's error.
    is_fixed = top_is_given or math.isfinite(policy.solved_up_to)
    missed = _sum_euler_errors(household, steps, policy, mass) if policy.solves_euler else None
    return Inspection(held.sum(), at_top.sum(), is_fixed * (at_top * curvature).sum(), missed)


def _check_budget(behaviour: Behaviour, policy: Policy, dist: WeightedDistribution) -> None:
    """Cash must add up; it does not if someone arrives below the borrowing limit."""
    household, level = behaviour.household, behaviour.demography.calc_level(1.0)
    incomes = household.moves.stack.income
    lowest = min(policy.assets.min(), household.birth.assets.min(), incomes.min())
    if policy.assets[..., 0].max() <= 0.0 <= lowest:
        return
    income, assets, cash = (level * behaviour.add_up(dist, x).sum() for x in (None, "aNrm", "mNrm"))
    earnings = income * behaviour.demography.calc_mean_earnings()
    gap = cash - earnings - behaviour.calc_capital_income(dist)
    require_feasible(gap, earnings, assets)


def _find_top(policy: Policy) -> tuple[Array, Array]:
    """Which points are at or beyond a grid's top, and how far from linear the policy still is."""
    spare = policy.assets - policy.assets[..., :1]
    above = spare >= np.minimum(spare[..., -2:-1], policy.solved_up_to)
    top = above.argmax(axis=-1)[..., None]
    average = np.take_along_axis(policy.cons / np.maximum(policy.cons + spare, 1e-300), top, -1)
    return above, np.abs(1.0 - policy.top_mpc / average[..., 0])


def _find_consumption(policy: Policy, segments: Any, assets: Array) -> Array:
    """What goes with some assets in each of some segments, by Newton's steps on its cubic."""
    terms = fit_cubics(policy.cash, policy.assets, policy.assets)[(*segments, slice(None))]
    distance = np.diff(policy.cash, append=policy.cash[..., -1:])[segments] / 2.0
    for _ in range(2):
        slope = differentiate_cubics(terms, distance)
        distance += (assets - evaluate_cubics(terms, distance)) / np.where(
            slope > 0.0, slope, np.inf
        )
    return policy.cash[segments] + distance - assets


def _sum_euler_errors(household: Household, steps: EulerStep, policy: Policy, mass: Array) -> float:
    """Relative errors in consumption midway between gridpoints, weighted by permanent income."""
    # Over many periods, every fifth segment tells as much; with many shocks, fewer still must do.
    stride = 1 if household.periods < 10 else 5 if household.moves.outcomes < 5000 else 15
    lower, upper = (np.s_[..., start : start + mass.shape[-1] - 2 : stride] for start in (1, 2))
    assets, excess_share, mass = (
        (x[lower] + x[upper]) / 2.0 for x in (policy.assets, policy.excess_share, mass)
    )
    cons = _find_consumption(policy, lower, assets)
    # The last period of a life looks ahead to the terminal solution, which is not in the policy.
    periods = household.periods - (household.cycles > 0)
    ahead = Continuation.of(policy, np.arange(1, periods + 1) % household.periods)
    # A step's first point is the limit.
    parts = ((policy.assets, assets), (policy.excess_share, excess_share), (policy.cons, cons))
    points, exposed, exact = (np.concatenate([x[..., :1], y], axis=-1) for x, y in parts)
    held, stack = Holdings(points, exposed), household.beliefs.stack
    steps(Dates(household, household), held, stack, ahead, exact[:periods])
    exact = exact[..., 1:]
    free = (policy.assets[upper] > policy.assets[lower]) & (cons > 0.0)
    return stride * float(np.abs(mass[free] * (exact[free] / cons[free] - 1.0)).sum())
