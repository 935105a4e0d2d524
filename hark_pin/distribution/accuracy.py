"""The evidence that a steady state carries about its own accuracy."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hark_pin._types import Array
from hark_pin.distribution.convergence import RAISE_OUR_TOP, Member, advise, get_tolerance
from hark_pin.distribution.cross_section import Population
from hark_pin.distribution.refinement import LEAST_ASSETS
from hark_pin.errors import NoSteadyStateError, _warn
from hark_pin.households.model import Policy, compress_rows
from hark_pin.households.movement import GridPopulation
from hark_pin.households.standard.solver import Continuation, calc_euler_choice
from hark_pin.numerics.cubics import differentiate_cubics, evaluate_cubics, fit_cubics

MOST_AT_TOP = 1e-3
_MOST_EULER_ERROR = 1e-3
_MOST_BUDGET_GAP = 1e-5
# On a grid of the user's choice, or in part of a population, a larger error than this warns.
_MOST_ERROR_UNREFINED = 1e-3


@dataclass(frozen=True)
class Accuracy:
    top_share: float
    euler_error: float | None


def assess(members: Sequence[Member]) -> Accuracy:
    """Measure the policies of all types, and warn about what can move the aggregates."""
    wealth = at_top = at_risk = income = error = foreign_error = 0.0
    fixes = set()
    for member in members:
        population, request = member.population, member.ladder.request
        if isinstance(population, GridPopulation):
            total, outside, beyond = (member.weight * x for x in population.measure_top())
            wealth, at_top, at_risk = wealth + total, at_top + outside, at_risk + beyond
            if beyond:
                fixes.add(_advise_on_top(member, population.solved_up_to))
            continue
        _require_feasible(population)
        policy, weight = population.policy, member.weight * population.calc_level(1.0)
        held = weight * population.get_law().mass * np.abs(policy.assets)
        above, curvature = _find_top(population)
        wealth, at_top = wealth + held.sum(), at_top + (held * above).sum()
        # A top that the model chose moves out with the grid, and so shows in the grid's error.
        if math.isfinite(policy.solved_up_to) or request.top:
            at_risk += ((held * above).sum(axis=-1) * curvature).sum()
            fixes.add(_advise_on_top(member, policy.solved_up_to))
        if policy.solves_euler:
            missed = weight * _sum_euler_errors(population)
            error, income = error + missed, income + member.weight * population.aggregates.income
            foreign_error += missed * math.isfinite(policy.solved_up_to)
    share = float(np.clip(at_top / (wealth or 1.0), 0.0, 1.0))
    if share > MOST_AT_TOP and at_risk > 0.1 * MOST_AT_TOP * wealth:
        _warn(
            f"{share:.2%} of wealth lies at or beyond the top of a grid, where consumption is only "
            f"extrapolated. {' '.join(sorted(fixes))}"
        )
    if foreign_error > _MOST_EULER_ERROR * income:
        _warn(
            f"Consumption misses the Euler equation by {foreign_error / income:.2%} on average. "
            f"Raise aXtraCount{_offer_compiling(members)}."
        )
    return Accuracy(share, error / income if income else None)


def _advise_on_top(member: Member, solved_up_to: float) -> str:
    if (member.ladder.request.top or math.inf) <= 1.001 * solved_up_to:
        return RAISE_OUR_TOP
    return f"Raise aXtraMax and aXtraCount{_offer_compiling([member])}."


def _offer_compiling(members: Sequence[Member]) -> str:
    helps = all(member.ladder.source.can_compile for member in members)
    return ", or use solve(compiled=True)" if helps else ""


def calc_assets_error(members: Sequence[Member]) -> float:
    """A bound on the grid's error in assets per unit of permanent income. It warns if too large."""
    error = cut = size = income = 0.0
    for member in members:
        totals = member.population.aggregates
        floor = LEAST_ASSETS * member.ladder.household.income_scale * totals.income
        error += member.weight * totals.income * member.calc_error()
        cut += member.weight * totals.income * member.calc_truncation()
        size += member.weight * max(abs(totals.assets), floor)
        income += member.weight * totals.income
    allowed = get_tolerance(members)
    if any(member.cuts or member.ladder.request.count for member in members):
        allowed = max(allowed, _MOST_ERROR_UNREFINED)
    if not (error <= allowed * size or members[0].ladder.own_advice):
        _warn(
            f"Mean assets may be off by {error / size:.3%} on a grid of "
            f"{max(member.count for member in members):,} points, against the {allowed:.3%} "
            f"allowed. {advise(members)}"
        )
    elif not cut <= 2.0 * error + max(allowed, _MOST_ERROR_UNREFINED) * size:
        _warn(
            f"Mean assets may be off by {cut / size:.3%}, because of the top of a grid. "
            f"{RAISE_OUR_TOP}"
        )
    return float((error + cut) / income)


def calc_capital_income(population: Population) -> tuple[float, float]:
    """What survivors bring into a period with its return, and what newborns do, in levels."""
    if isinstance(population, GridPopulation):
        return population.calc_capital_income(), 0.0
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


def _sum_euler_errors(population: Population) -> float:
    """Relative errors in consumption midway between knots, weighted by permanent income."""
    household, policy = population.household, population.policy
    # Over many periods, every fifth segment tells as much.
    stride, mass = 1 if household.periods < 10 else 5, population.get_law().mass
    lower, upper = (np.s_[..., start : start + mass.shape[-1] - 2 : stride] for start in (1, 2))
    assets, exposure, mass = (
        (x[lower] + x[upper]) / 2.0 for x in (policy.assets, policy.exposure, mass)
    )
    cons = _find_consumption(policy, lower, assets)
    exact = cons.copy()
    # The last period of a life looks ahead to the terminal solution, which is not in the policy.
    for period in range(household.periods - (household.cycles > 0)):
        ahead = Continuation.of(policy, (period + 1) % household.periods)
        sources, move = compress_rows(assets[period], exposure[period]), household.beliefs[period]
        exact[period] = calc_euler_choice(sources, move, household.crra, ahead)[0]
    free = (policy.assets[upper] > policy.assets[lower]) & (cons > 0.0)
    return stride * float(np.abs(mass[free] * (exact[free] / cons[free] - 1.0)).sum())
