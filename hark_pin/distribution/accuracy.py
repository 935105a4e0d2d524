"""The evidence that a steady state carries about its own accuracy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hark_pin._types import Array
from hark_pin.distribution.population import Member, Population
from hark_pin.errors import NoSteadyStateError, _warn
from hark_pin.household.model import compress_rows
from hark_pin.household.solver import calc_euler_choice, get_continuation

MOST_AT_TOP = 1e-3
_MOST_EULER_ERROR = 1e-3
_MOST_BUDGET_GAP = 1e-5


@dataclass(frozen=True)
class Accuracy:
    top_share: float
    euler_error: float | None


def assess(members: Sequence[Member]) -> Accuracy:
    """Measure the grids of all types, and warn about what can move the aggregates."""
    wealth = at_top = at_risk = income = error = 0.0
    for member in members:
        population = member.population
        _require_feasible(population)
        weight = member.weight * population.calc_level(1.0)
        held = weight * population.get_law().mass * np.abs(population.policy.assets)
        above, curvature = _find_top(population)
        wealth += held.sum()
        at_top += (held * above).sum()
        at_risk += ((held * above).sum(axis=-1) * curvature).sum()
        if population.policy.solves_euler:
            error += weight * _sum_euler_errors(population)
            income += member.weight * population.aggregates.income
    share, euler_error = at_top / (wealth or 1.0), error / income if income else None
    if share > MOST_AT_TOP and at_risk > 0.1 * MOST_AT_TOP * wealth:
        _warn(
            f"{share:.2%} of wealth lies at or beyond the top of a grid, where consumption is only "
            "extrapolated. With HARK's solver, raise aXtraMax and aXtraCount or use "
            "solve(compiled=True); with the compiled one, raise aGridMax or leave it unset."
        )
    if euler_error is not None and euler_error > _MOST_EULER_ERROR:
        _warn(
            f"Consumption misses the Euler equation by {euler_error:.2%} on average. With HARK's "
            "solver, raise aXtraCount or use solve(compiled=True); with the compiled one, raise "
            "aGridCount."
        )
    return Accuracy(max(float(share), 0.0), euler_error)


def calc_capital_income(population: Population) -> tuple[float, float]:
    """What survivors bring into a period with its return, and what newborns do, in levels."""
    household, policy, growth = population.household, population.policy, population.growth

    def pay(move_index: int | None, mass: Array, assets: Array, exposure: Array) -> float:
        move = household.birth.move if move_index is None else household.moves[move_index]
        held, premium = mass * assets, (move.prob * move.excess).sum(axis=1)
        states = move.mix if move_index is None else growth.weigh_states(move)
        paid = held.sum(axis=-1) @ states @ move.gross
        return float(paid + (held * exposure).sum(axis=-1) @ states @ premium) / growth.trend

    movers, birth = population.get_law().movers, household.birth
    survivors = sum(
        pay(t, movers[t], policy.assets[t], policy.exposure[t]) for t in range(household.periods)
    )
    born = growth.calc_newborn_mass(1.0).real * birth.asset_prob[None]
    return population.calc_level(1.0) * survivors, pay(None, born, birth.assets, birth.exposure)


def _require_feasible(population: Population) -> None:
    """Cash must add up; it does not if someone arrives below the borrowing limit."""
    household = population.household
    if (
        population.policy.assets[..., 0].max()
        <= 0.0
        <= min(
            population.policy.assets.min(),
            household.birth.assets.min(),
            *(move.income.min() for move in household.moves),
        )
    ):
        return
    totals = population.aggregates
    earnings = totals.income * population.growth.calc_mean_earnings()
    gap = totals.assets + totals.consumption - earnings - sum(calc_capital_income(population))
    if abs(gap) > _MOST_BUDGET_GAP * (abs(earnings) + abs(totals.assets)):
        raise NoSteadyStateError(
            "Some households start a period with less cash than their borrowing limit allows, by "
            f"{gap / earnings:.3g} of mean income; HARK's simulation gives NaN there. Tighten "
            "BoroCnstArt, or raise the newborns' assets."
        )


def _find_top(population: Population) -> tuple[Array, Array]:
    """Which knots are at or beyond a grid's top, and how far from linear the policy still is."""
    policy = population.policy
    spare = policy.assets - policy.assets[..., :1]
    above = spare >= np.minimum(spare[..., -2:-1], policy.solved_up_to)
    top = above.argmax(axis=-1)[..., None]
    average = np.take_along_axis(policy.cons / np.maximum(policy.cons + spare, 1e-300), top, -1)
    return above, np.abs(1.0 - policy.top_mpc / average[..., 0])


def _sum_euler_errors(population: Population) -> float:
    """Relative errors in consumption midway between knots, weighted by permanent income."""
    household, policy = population.household, population.policy
    # Over many periods, every fifth segment tells as much.
    stride, mass = 1 if household.periods < 10 else 5, population.get_law().mass
    lower, upper = (np.s_[..., start : start + mass.shape[-1] - 2 : stride] for start in (1, 2))
    assets, cons, exposure, mass = (
        (x[lower] + x[upper]) / 2.0 for x in (policy.assets, policy.cons, policy.exposure, mass)
    )
    exact = cons.copy()
    # The last period of a life looks ahead to the terminal solution, which is not in the policy.
    for period in range(household.periods - (household.cycles > 0)):
        ahead = get_continuation(policy, (period + 1) % household.periods)
        sources, move = compress_rows(assets[period], exposure[period]), household.beliefs[period]
        exact[period] = calc_euler_choice(sources, move, household.crra, ahead)[0]
    free = (policy.assets[upper] > policy.assets[lower]) & (cons > 0.0)
    return stride * float(np.abs(mass[free] * (exact[free] / cons[free] - 1.0)).sum())
