"""The evidence that a steady state carries about its own accuracy."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hark_pin.distribution.convergence import (
    RAISE_OUR_TOP,
    SolvedType,
    advise,
    get_tolerance,
    report_error,
)
from hark_pin.distribution.refinement import LEAST_ASSETS
from hark_pin.errors import _warn

MOST_AT_TOP = 1e-3
# A larger error warns on a grid of the user's choice, in part of a population, or on a slow solver.
_MOST_ERROR_UNREFINED = 1e-3


@dataclass(frozen=True)
class Accuracy:
    top_share: float
    euler_error: float | None


def assess(members: Sequence[SolvedType]) -> Accuracy:
    """Measure the policies of all types, and warn about what can move the aggregates."""
    wealth = at_top = at_risk = income = error = 0.0
    fixes = set()
    for member in members:
        population, weight = member.population, member.weight
        reach = population.behaviour.solved_up_to
        found = population.behaviour.inspect(
            population.get_dist(), bool(member.refinement.request.top)
        )
        wealth, at_top = wealth + weight * found.wealth, at_top + weight * found.at_top
        if found.at_risk:
            at_risk += weight * found.at_risk
            fixes.add(_advise_on_top(member, reach))
        if found.euler_error is not None:
            error += weight * found.euler_error
            income += weight * population.aggregates.income
    share = float(np.clip(at_top / (wealth or 1.0), 0.0, 1.0))
    if share > MOST_AT_TOP and at_risk > 0.1 * MOST_AT_TOP * wealth:
        _warn(
            f"{share:.2%} of wealth lies at or beyond the top of a grid, where consumption is only "
            f"extrapolated. {' '.join(sorted(fixes))}"
        )
    return Accuracy(share, error / income if income else None)


def _advise_on_top(member: SolvedType, solved_up_to: float) -> str:
    is_ours = (member.refinement.request.top or math.inf) <= 1.001 * solved_up_to
    if is_ours or not member.refinement.source.has_given_solution:
        return RAISE_OUR_TOP
    return "Raise aXtraMax and aXtraCount, or leave out use_solution."


def calc_assets_error(members: Sequence[SolvedType]) -> float:
    """A bound on the grid's error in assets per unit of permanent income. It warns if too large."""
    error = cut = size = income = 0.0
    for member in members:
        totals = member.population.aggregates
        floor = LEAST_ASSETS * member.refinement.household.income_scale * totals.income
        error += member.weight * totals.income * member.calc_error()
        cut += member.weight * totals.income * member.calc_truncation()
        size += member.weight * max(abs(totals.assets), floor)
        income += member.weight * totals.income
    allowed = get_tolerance(members)
    is_slow = not all(member.refinement.source.is_compiled for member in members)
    if is_slow or any(member.cuts or member.refinement.request.count for member in members):
        allowed = max(allowed, _MOST_ERROR_UNREFINED)
    if not (error <= allowed * size or members[0].refinement.own_advice):
        report_error(
            f"Mean assets may be off by {error / size:.3%} on a grid of "
            f"{max(member.count for member in members):,} points, against the {allowed:.3%} "
            f"allowed. {advise(members)}",
            error / size,
            members,
        )
    elif not cut <= 2.0 * error + max(allowed, _MOST_ERROR_UNREFINED) * size:
        _warn(
            f"Mean assets may be off by {cut / size:.3%}, because of the top of a grid. "
            f"{RAISE_OUR_TOP}"
        )
    return float((error + cut) / income)


_MOST_INCOME_LOST = 5e-3


def check_income_grid(found: float, exact: float) -> None:
    if abs(found / exact - 1.0) > _MOST_INCOME_LOST:
        _warn(
            f"The grid for permanent income is too short or too coarse: its mean is {found:.5g}, "
            f"against the exact {exact:.5g}. Use more points, or set neutral_measure=True."
        )
