"""Paths at given prices, and the lifetime utility of each cohort along them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import add
from typing import Any

import numpy as np
import pandas as pd

from hark_pin._checks import require_memory
from hark_pin._progress import tick
from hark_pin._threads import with_one_blas_thread
from hark_pin._types import Array
from hark_pin.distribution.convergence import SolvedType, add_up, limit_points
from hark_pin.dynamics.expectations import Outlook
from hark_pin.dynamics.refinement import Response, Yardstick, refine_response
from hark_pin.dynamics.steps import Timeline, make_spare_resources
from hark_pin.errors import InvalidInputError, NoSolutionError
from hark_pin.households.course import Course
from hark_pin.households.dates import TOTALS, Snapshot
from hark_pin.households.lifetime import Valuation
from hark_pin.households.model import Household
from hark_pin.households.utility import LifeSum, Prospects, Utility
from hark_pin.statistics.moments import require_dist

_MOST_BUDGET_GAP, _MOST_OUTSIDE = 1e-6, 1e-3
# As shares of resources. A small deviation is taken from a path with no shock, which drifts by the
# solver's tolerance as it does. The least is hard to tell from rounding.
_SMALL_DEVIATION, _LEAST_DEVIATION = 1e-5, 1e-9
_COLUMNS = [*TOTALS, "L"]
_DATE_COST = 10  # in dates of a Jacobian
_FIRST_POINTS = 200  # at most
_FEWEST_TO_FORESEE = 5  # dates, below which steps are quicker than expectations
Totals = dict[str, Array]  # by date


def plan_path(timeline: Timeline, dated: Sequence[Household]) -> list[Any]:
    """The plan at each date. ``dated[t]`` holds the move into date ``t`` and the choice at it."""
    size = 16.0 * len(dated) * math.prod(timeline.behaviour.shape)
    require_memory(size, "This path", "lower T or aGridCount")
    plans = [None]
    for today, tomorrow in zip(dated[::-1], [timeline.steady, *dated[:0:-1]]):
        plans.append(timeline.step_backward(plans[-1], today, tomorrow))
        tick()
    return plans[:0:-1]


def follow_path(
    timeline: Timeline,
    dated: Sequence[Household],
    start: Snapshot,
    horizon: int,
    outputs: Sequence[str] = (),
    plans: Sequence[Any] | None = None,
) -> Totals:
    """The `TOTALS`, and any further outputs, by date. The steady state follows ``dated``.

    The ``plans`` of `plan_path` may be given, if they are known.
    """
    course, model = Course.of(timeline.steady, dated), timeline.household.model
    if horizon and timeline.problem.is_compiled and course.table is not None:
        fused = model.follow_path(timeline, course, start, horizon, outputs)
        if fused is not None:
            return fused
    plans = plan_path(timeline, dated) if plans is None else plans
    columns = list(dict.fromkeys([*TOTALS, *outputs]))
    totals = {name: np.zeros(horizon) for name in columns}
    for date in range(horizon):
        if date > len(dated) and horizon - date > _FEWEST_TO_FORESEE and _is_linear(timeline):
            _foresee(timeline, start, {name: x[date:] for name, x in totals.items()})
            break
        plan, inputs = (plans[date], dated[date]) if date < len(dated) else (None, timeline.steady)
        start, found = timeline.step_forward(plan, inputs, start, outputs)
        for name in columns:
            totals[name][date] = found[name]
        tick()
    return totals


def _is_linear(timeline: Timeline) -> bool:
    """Whether households at rest stay on their grids, and births do not depend on their states."""
    behaviour, survival = timeline.behaviour, timeline.household.moves.stack.survival
    has_one_grid = behaviour.shape[2] == behaviour.fold(np.zeros(behaviour.shape))[0].shape[2]
    has_even_deaths = timeline.births is not None or not np.ptp(survival)
    return timeline.problem.is_compiled and has_one_grid and has_even_deaths


def _foresee(timeline: Timeline, start: Snapshot, out: Totals) -> None:
    """Fill in the dates after a start on the steady state's grids, if nothing changes any more.

    It leaves out the pay of the retired, which only a market needs, at dates that have prices.
    """
    resting, names = timeline.resting, [x for x in out if x not in ("gap", "outside", "retired")]
    share = start.heads.sum() / resting.heads.sum()
    if start.births is not None and resting.births:
        share = start.births / resting.births
    usual = timeline.step_forward(None, timeline.steady, resting, names)[1]
    outlook = Outlook(timeline, names, len(out["C"]))
    for name, later in zip(names, outlook.apply((start.mass - share * resting.mass)[None])):
        out[name][:] = share * usual[name] + later[:, 0]


def measure_drift(
    timeline: Timeline, dates: int, horizon: int, outputs: Sequence[str] = ()
) -> Totals:
    """How far a path with no shock strays from the steady state, within the solver's tolerance."""
    calm = follow_path(timeline, [timeline.steady] * dates, timeline.resting, horizon, outputs)
    for name in {*"CAPY", *outputs}:
        calm[name] -= timeline.population.add_up(name).sum()
    return calm | dict.fromkeys(("outside", "retired"), np.zeros(horizon))


@with_one_blas_thread()
def find_path(
    members: Sequence[SolvedType],
    paths: Sequence[tuple[Household, Course]],
    horizon: int,
    wages: Sequence[float | Array],
) -> pd.DataFrame:
    """The path of all types per head, over their steady-state income.

    ``paths`` holds each type's household at rest, and by date; ``wages`` divide its ``L``. Only
    the deviation is refined. Paths thus share the steady state's levels, whatever grids they
    needed, and can be subtracted.
    """

    def refine(member: SolvedType, calm: Household, own: Course, wage: Any) -> Response:
        def deviate(grids: Sequence[SolvedType]) -> Array:
            return _deviate(Timeline(grids[0], calm), own, horizon)

        (timeline := Timeline(member, calm)).require_solver()
        yardstick = _make_yardstick([replace(member, weight=1.0)])
        first = limit_points(member, _FIRST_POINTS) if timeline.problem.is_compiled else member
        work = count_path_work(member, horizon)
        # A life cycle shares its cohorts among the threads instead.
        is_long = timeline.ages == 1 and timeline.problem.is_worth_a_thread(first.count * horizon)
        estimate = refine_response([first], deviate, yardstick, work, is_long and bool(own.table))
        if (refined := estimate.members[0]).population is not member.population:
            spare = make_spare_resources(member, refined)
            estimate.value[0, : len(own)] += own.evaluate(spare) - spare(calm)
            if "Y" not in (behaviour := member.population.behaviour).exogenous:
                ours, finer = (
                    x.population.add_up(behaviour.labour_output) for x in (member, refined)
                )
                estimate.value[_COLUMNS.index("L")] += ours.sum() - finer.sum()
        estimate.value[_COLUMNS.index("L")] /= wage
        return Response.of(estimate, yardstick).scale(member.weight)

    total = reduce(add, (refine(x, *path, wage) for x, path, wage in zip(members, paths, wages)))
    total.check("The path's deviation", _make_yardstick(members), members)
    totals = dict(zip(_COLUMNS, total.value))
    totals["C"] += add_up(members, "consumption")
    totals["A"] += add_up(members, "assets")
    check_budget(totals)
    income, heads = add_up(members, "income"), count_heads(members, paths, horizon)
    columns = {name: totals[name] / (income * heads) for name in "ACPL"}
    path = pd.DataFrame(columns, pd.RangeIndex(horizon, name="date"))
    path.attrs["error"] = total.scale(1.0 / income).get_errors()
    return path


def count_heads(
    members: Sequence[SolvedType],
    paths: Sequence[tuple[Household | None, Sequence[Household]]],
    horizon: int,
) -> Array:
    """The population by date, over that of the steady state."""
    each = (
        x.weight * Timeline(x, calm).count_heads(own, horizon)
        for x, (calm, own) in zip(members, paths)
    )
    return reduce(add, each)


def _deviate(timeline: Timeline, dated: Sequence[Household], horizon: int) -> Array:
    """The columns as rows, with consumption and assets as deviations from the steady state."""
    totals, labour = timeline.population.aggregates, timeline.behaviour.labour_output
    path = follow_path(timeline, dated, timeline.resting, horizon, [labour])
    rows = np.array([path[name] for name in (*TOTALS, labour)])
    rows[:2] -= (resting := np.array([[totals.consumption], [totals.assets]]))
    is_small = np.abs(rows[:2]).max(axis=1).min() < _SMALL_DEVIATION * np.abs(resting).sum()
    if is_small or not timeline.problem.is_compiled:
        drift = measure_drift(timeline, len(dated), horizon, [labour])
        rows -= [drift[name] for name in (*TOTALS, labour)]
    return rows


def _make_yardstick(members: Sequence[SolvedType]) -> Yardstick:
    least = _LEAST_DEVIATION * (abs(add_up(members, "assets")) + add_up(members, "consumption"))
    return _PathYardstick(least, least)


class _PathYardstick(Yardstick):
    """Where shocks cancel in one output, as a market's prices do, the other is its scale."""

    def measure(self, response: Array) -> Array:
        cons, assets = super().measure(response)
        return np.array(
            [
                cons if cons > 1e-3 * assets else 0.05 * assets,
                assets if assets > 0.05 * cons else cons,
            ]
        )


def count_path_work(member: SolvedType, horizon: int) -> int:
    household = member.refinement.household
    cohorts = (household.max_age or 1) if household.periods == 1 else 1
    return horizon * (_DATE_COST + cohorts // 4)


def check_budget(path: Totals) -> None:
    """Cash below the borrowing limit is lifted to it, which shows as a gap in the budget."""
    gaps = np.abs(path["gap"]) / (np.abs(path["A"]) + path["C"])
    if not gaps.max() < _MOST_BUDGET_GAP:
        raise NoSolutionError(
            f"At date {gaps.argmax()} some households cannot stay above their borrowing limit even "
            f"by consuming nothing: they lack {gaps.max():.2g} of aggregate resources. Use a "
            "smaller shock, or a tighter BoroCnstArt."
        )
    if not (outside := np.abs(path["outside"]) / path["P"]).max() < _MOST_OUTSIDE:
        raise InvalidInputError(
            f"At date {outside.argmax()}, {outside.max():.2%} of income belongs to households who "
            "leave the grid of a state. Widen state_grids, or use a smaller shock."
        )


def value_path(
    timeline: Timeline, dated: Sequence[Household], start: Snapshot
) -> tuple[Prospects, list[LifeSum]]:
    """What the survivors of ``start`` expect as of date 0, and the newborns of each date."""
    # One more date takes households back to the steady state's grid.
    dates = list(zip([*plan_path(timeline, dated), None], [*dated, timeline.steady]))
    sources = [start.sources]
    for plan, inputs in dates[:-1]:
        if timeline.problem.is_compiled:
            sources.append(timeline.move(plan, inputs).get_points())
        else:  # Other steps may take households below the plan's limit.
            sources.append((start := timeline.step_forward(plan, inputs, start)[0]).sources)
    prospects, newborns = timeline.behaviour.prospects, []
    for date, (plan, inputs) in reversed(list(enumerate(dates))):
        valuation = Valuation(timeline.move(plan, inputs), inputs)
        newborns.append(valuation.value_newborns(prospects))
        prospects = valuation.step_back(sources[date], prospects, discounts=date > 0)
    return prospects, newborns[:0:-1]


def value_rest(timeline: Timeline) -> tuple[Prospects, LifeSum]:
    """The same if the steady state goes on."""
    behaviour = timeline.behaviour
    valuation, ahead = Valuation(behaviour, timeline.household), behaviour.prospects
    alive = valuation.step_back(ahead.points, ahead, discounts=False)
    return alive, valuation.value_newborns(ahead)


def value_survivors(timeline: Timeline, prospects: Prospects, count: int) -> list[LifeSum]:
    """Per birth, for each of so many dates before 0, the earliest first.

    The ``prospects`` are by point of the steady state's grid. Taking them back to birth weights
    them by ``p**(1 - CRRA)``, and by the chance of living until date 0.
    """
    valuation = Valuation(timeline.behaviour, timeline.household)
    points = timeline.behaviour.get_points()
    prospects, cohorts = prospects._replace(points=points), []
    for _ in range(count):
        cohorts.append(valuation.value_newborns(prospects, counts=False))
        prospects = valuation.step_back(points, prospects, discounts=False, counts=False)
    return cohorts[::-1]


def value_immortals(timeline: Timeline, prospects: Prospects) -> LifeSum:
    """The mean over households who never die, and so belong to no cohort."""
    population, utility = timeline.population, Utility(1.0 - timeline.household.crra)
    require_dist(population, utility.power, needs_wealth=True)
    mass = population.get_dist(utility.power, utility.power or -1e-6).mass
    periods = np.broadcast_to(prospects.periods[..., None], mass.shape)
    is_held, level = mass != 0.0, population.demography.calc_level(utility.power)
    value = mass[is_held] @ (periods * utility(prospects.levels))[is_held]
    return LifeSum(level * value, np.vdot(mass, periods))
