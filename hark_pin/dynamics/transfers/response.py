"""The response of all types to a transfer, on grids that are fine enough for it.

A lump sum that comes unforeseen, which needs the joint distribution of wealth and income only once.
A household with permanent income ``p`` that gets ``x`` has ``x / p`` more normalised cash. That
moves income-weighted mass between gridpoints at date 0, and the neutral measure carries it on.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from hark_pin._threads import with_one_blas_thread
from hark_pin._types import Array
from hark_pin.distribution.convergence import (
    SolvedType,
    find_common_trend,
    get_tolerance,
    limit_points,
)
from hark_pin.distribution.cross_section import CrossSection
from hark_pin.dynamics.path import check_budget, count_heads, follow_path, plan_path
from hark_pin.dynamics.refinement import ACCEPTED, WANTED, Response, Yardstick, refine_response
from hark_pin.dynamics.steps import Timeline
from hark_pin.dynamics.transfers.payment import Amount, Effect, Payment, require_paid
from hark_pin.errors import UnsupportedModelError, _warn
from hark_pin.households.behaviour import Arrival
from hark_pin.households.dates import DiscreteBehaviour, Snapshot
from hark_pin.households.grid import TOLERANCE
from hark_pin.households.model import Household
from hark_pin.households.problem import FIRST_COUNT

# In periods' incomes: where sizes turn from even to geometric, and where all act alike.
_SMALL, _HUGE, _TINY = 0.05, 1e3, 1e-6
_SIZE_STEP = 0.35
_LEAST_SHARE = 0.01  # of the transfer, against which a smaller response is judged
_COST_IN_DATES = 2000  # The work of finding who gets what, in dates of a Jacobian.
_FEWEST_INCOMES, _MOST_INCOMES, _POINTS_FOR_INCOMES = 10, 512, 25
_EARLIER_GAP = (
    0.1  # Two grids of income may agree by luck, so the gap before counts at this weight.
)


class Surprise:
    """The effect of each unit paid is interpolated over a few ``sizes`` of normalised transfer."""

    def __init__(self, timeline: Timeline, payment: Payment) -> None:
        self.timeline, self.payment, self.unit = timeline, payment, timeline.household.income_scale
        places = self._to_place(payment.ratios)
        low, high = places.min(), max(places.max(), places.min() + _TINY)
        self.places = np.linspace(low, high, 4 + int((high - low) / _SIZE_STEP))
        sizes = _SMALL * np.sinh(self.places)
        self.sizes = self.unit * np.where(np.abs(sizes) < _TINY, _TINY, sizes)
        self._basis = CubicSpline(self.places, np.eye(self.places.size), axis=1)

    def pay(self, plan: Any, dated: Household) -> Effect:
        """To households who have the plan and the parameters of date 0."""
        payment, behaviour = self.payment, self.timeline.move(plan, dated)
        weights = None if payment.is_proportional else payment.weigh_by(self._share_out)
        dist, level = payment.population.get_dist(), self.timeline.demography.calc_level(1.0)
        moved, used = np.zeros(self.timeline.resting.mass.shape), np.zeros((2, 1))
        cost = unpaid = turnover = 0.0
        for arrival in self._iterate_recipients(behaviour, dated):
            paid = payment.rate * level * np.outer(*arrival.weigh(dist))[None]
            sizes = np.array([payment.rate or _TINY])
            if weights is not None:
                paid = np.vstack([paid, weights.weigh(arrival)])
                sizes = np.append(sizes, self.sizes)
            change = behaviour.add_cash(arrival, sizes, paid / sizes[:, None, None])
            moved[arrival.period, arrival.state] += change.mass
            used[:, 0] += [change.consumption, change.assets]
            cost, unpaid = cost + paid.sum(), unpaid + change.unpaid
            turnover += np.abs(paid.sum(axis=(1, 2))).sum()
        require_paid(unpaid, turnover)
        return Effect(moved, used, cost)

    def _iterate_recipients(
        self, behaviour: DiscreteBehaviour, dated: Household
    ) -> Iterator[Arrival]:
        """The stationary population as it makes the move into date 0, by age if ages end."""
        timeline, demography = self.timeline, self.timeline.demography
        births = demography.step_heads(dated, timeline.resting.heads, timeline.resting.births)[1]
        if timeline.household.immortal and births > 0.0:
            raise UnsupportedModelError(
                "Nobody dies in this steady state, so a transfer at date 0 cannot come with deaths "
                "at that date. Set LivPrb below 1, or start its shock at date 1."
            )
        assert demography.top_mpc is not None
        lives = demography.reprice(dated, demography.top_mpc)
        arriving = CrossSection(behaviour.start_from(timeline.behaviour, lives))
        arriving = arriving.split_by_age() if dated.periods == 1 else arriving
        arriving.demography.birth_rate = births
        return cast(DiscreteBehaviour, arriving.behaviour).iterate_recipients()

    def _share_out(self, incomes: Array) -> Array:
        """What is paid at each size, beyond the part that is in proportion to income."""
        paid, rate = self.payment.pay(incomes), self.payment.rate
        places = self._to_place(paid / incomes).clip(self.places[0], self.places[-1])
        of_rate = self._basis(self._to_place(np.array([rate])))
        return paid * self._basis(places) - rate * incomes * of_rate

    def _to_place(self, sizes: Array) -> Array:
        return np.arcsinh(np.clip(sizes / self.unit, -_HUGE, _HUGE) / _SMALL)


class Transfer(NamedTuple):
    amount: Amount
    date: int  # at which it is paid
    horizon: int


@dataclass(frozen=True, eq=False)
class _Experiment:
    """A transfer to one type, whose parameters are ``dated`` and then ``steady``."""

    transfer: Transfer
    steady: Household | None
    dated: Sequence[Household]

    def respond(self, member: SolvedType, incomes: int) -> Array:
        """Extra consumption, extra assets and the cost, by date."""
        timeline, (amount, date, horizon) = Timeline(member, self.steady), self.transfer
        payment, after = Payment(amount, timeline.split_by_age()), date + 1
        padding = after - len(self.dated) if date else 0
        dated = [*self.dated, *[timeline.steady] * padding]
        plans = plan_path(timeline, dated)
        today = (plans[date], dated[date]) if dated else (None, timeline.steady)
        if date:
            waiting = dated[:after], plans[:after], incomes
            effect = timeline.household.model.announce(timeline, payment, *waiting).pay(horizon)
        else:
            effect = Surprise(timeline, payment).pay(*today)
        # The difference moves on as any mass does, and has no heads to replace.
        points, nobody = timeline.move(*today).get_points(), 0.0 * timeline.resting.heads
        start = Snapshot(points, effect.mass, nobody)
        later = follow_path(timeline, dated[after:], start, horizon - after, plans=plans[after:])
        totals = np.hstack([effect.totals, [later["C"], later["A"]]])
        return np.vstack([totals, effect.cost * (np.arange(horizon) == date)])

    def refine(self, member: SolvedType) -> Response:
        """The grids of assets and of income are each refined while the other is coarse."""
        transfer, known = self.transfer, dict[tuple[object, int, int], Array]()

        def respond(grid: SolvedType, incomes: int = _FEWEST_INCOMES) -> Array:
            if (key := (grid.refinement, grid.count, incomes)) not in known:
                known[key] = self.respond(grid, incomes)
            return known[key]

        is_ours = member.refinement.source.is_compiled
        first = limit_points(member, FIRST_COUNT) if is_ours and transfer.date else member
        yardstick = _make_yardstick(respond(first))
        if self.dated:
            (timeline := Timeline(member, self.steady)).require_solver()
            check_budget(follow_path(timeline, self.dated, timeline.resting, len(self.dated)))
        work = transfer.horizon + _COST_IN_DATES + 12 * _FEWEST_INCOMES * transfer.date
        found = refine_response([first], lambda grids: respond(grids[0]), yardstick, work)
        if transfer.date:
            coarse = partial(respond, limit_points(member, _POINTS_FOR_INCOMES))
            change, gap = _refine_incomes(coarse, yardstick, get_tolerance([member]))
            found = replace(found, value=found.value + change, gap=found.gap + gap)
        return Response.of(found, yardstick).scale(member.weight)


def _refine_incomes(
    respond: Callable[[int], Array], yardstick: Yardstick, tolerance: float
) -> tuple[Array, Array]:
    """What a finer grid of permanent income changes, and the relative error that is left.

    Halving its cells takes away three quarters of the error, so the rest is added (Richardson).
    """
    count, found, gaps = _FEWEST_INCOMES, list[Array](), [np.zeros(2)]
    while True:
        rough, fine = respond(count), respond(count := 2 * count - 2)
        found.append(fine + (fine - rough) / 3.0)
        if len(found) > 1:
            gaps.append(yardstick.measure_gap(found[-1], found[-2]))
            gap = np.maximum(gaps[-1], _EARLIER_GAP * gaps[-2])
            if gap.max() <= WANTED * tolerance or count >= _MOST_INCOMES:
                break
    if not gap.max() <= ACCEPTED * max(tolerance, TOLERANCE):
        _warn(
            f"The response to the announcement still moves by {gap.max():.2%} on a grid of "
            f"{count} permanent incomes. Phase the amount out gradually, or announce it less "
            "far ahead."
        )
    return found[-1] - respond(_FEWEST_INCOMES), gap


@with_one_blas_thread()
def tabulate_transfer(
    members: Sequence[SolvedType],
    paths: Sequence[tuple[Household | None, Sequence[Household]]],
    transfer: Transfer,
    gross: float | None,
) -> pd.DataFrame:
    """``paths`` holds each type's household at rest, and at each date of any path."""
    total = reduce(add, (_Experiment(transfer, *x).refine(y) for x, y in zip(paths, members)))
    total.check("The response to the transfer", _make_yardstick(total.value), members)
    trend = find_common_trend([member.refinement.demography for member in members])
    since, (consumption, assets, costs) = np.arange(transfer.horizon) - transfer.date, total.value
    # A later head is one of more, with a higher income.
    spent = consumption * trend**since / (costs[transfer.date] or np.nan)
    heads = count_heads(members, paths, transfer.horizon)
    columns = {
        "C": consumption / heads,
        "A": assets / heads,
        "cost": costs / heads,
        "iMPC": spent,
        "multiplier": (spent / (gross or _calc_mean_return(members)) ** since).cumsum(),
    }
    table = pd.DataFrame(columns).rename_axis("date")
    table.attrs["error"] = total.get_errors()
    return table


def _make_yardstick(response: Array) -> Yardstick:
    least = _LEAST_SHARE * float(np.abs(response).max()) or 1.0
    return Yardstick(least, least)


def _calc_mean_return(members: Sequence[SolvedType]) -> float:
    total = income = 0.0
    for member in members:
        incomes = member.weight * member.population.add_up("P")
        total += (incomes * [move.gross for move in member.population.household.moves]).sum()
        income += incomes.sum()
    return float(total / income)
