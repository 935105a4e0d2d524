"""The response of all types to a transfer, on grids that are fine enough for it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np
import pandas as pd

from hark_pin._types import Array
from hark_pin.distribution.convergence import (
    SolvedType,
    find_common_trend,
    get_tolerance,
    limit_points,
)
from hark_pin.dynamics.path import check_budget, count_heads, follow_path, follow_plans, plan_path
from hark_pin.dynamics.refinement import ACCEPTED, Response, Yardstick, refine_response
from hark_pin.dynamics.steps import Timeline
from hark_pin.dynamics.transfers.payment import Amount, Payment
from hark_pin.dynamics.transfers.surprise import Surprise
from hark_pin.errors import _warn
from hark_pin.households.dates import Snapshot
from hark_pin.households.grid import TOLERANCE
from hark_pin.households.model import Household
from hark_pin.households.problem import FIRST_COUNT

_LEAST_SHARE = 0.01  # of the transfer, against which a smaller response is judged
_COST_IN_DATES = 2000  # The work of finding who gets what, in dates of a Jacobian.
_FEWEST_INCOMES, _MOST_INCOMES = 32, 512
_WANTED = 10.0  # the gap between two grids of income, in units of the tolerance on assets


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

    def respond(self, member: SolvedType, incomes: int = _FEWEST_INCOMES) -> Array:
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
        later = follow_plans(timeline, plans[after:], dated[after:], start, horizon - after)
        totals = np.hstack([effect.totals, later[["C", "A"]].to_numpy(float).T])
        return np.vstack([totals, effect.cost * (np.arange(horizon) == date)])

    def refine(self, member: SolvedType) -> Response:
        """The grids of assets and of income are each refined while the other is coarse."""
        transfer, first = self.transfer, self.respond(member)
        yardstick = _make_yardstick(first)
        if self.dated:
            (timeline := Timeline(member, self.steady)).require_solver()
            check_budget(follow_path(timeline, self.dated, timeline.resting, len(self.dated)))

        def respond(grids: Sequence[SolvedType]) -> Array:
            return first if grids[0] is member else self.respond(grids[0])

        work = transfer.horizon + _COST_IN_DATES + 4 * _FEWEST_INCOMES * transfer.date
        found = refine_response([member], respond, yardstick, work)
        if transfer.date:
            change, gap = self._refine_incomes(limit_points(member, FIRST_COUNT), yardstick)
            found = replace(found, value=found.value + change, gap=found.gap + gap)
        return Response.of(found, yardstick).scale(member.weight)

    def _refine_incomes(self, member: SolvedType, yardstick: Yardstick) -> tuple[Array, Array]:
        """What a finer grid of permanent income changes, and the relative error that is left."""
        count, tolerance = _FEWEST_INCOMES, get_tolerance([member])
        first = found = self.respond(member)
        while True:
            count, before = 2 * count, found
            gap = yardstick.measure_gap(found := self.respond(member, count), before)
            if gap.max() <= _WANTED * tolerance or count >= _MOST_INCOMES:
                break
        if not gap.max() <= ACCEPTED * max(tolerance, TOLERANCE):
            _warn(
                f"The response to the announcement still moves by {gap.max():.2%} on a grid of "
                f"{count} permanent incomes. Phase the amount out gradually, or announce it less "
                "far ahead."
            )
        return found - first, gap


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
