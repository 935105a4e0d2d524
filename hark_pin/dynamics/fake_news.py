"""Any household's fake-news matrix, from its own backward and forward steps.

``F[t, s]`` is the effect at date ``t`` of news of a change at ``s``, which all believe for one date
only (Auclert, Bardóczy, Rognlie and Straub 2021). With ``D`` the mass, ``y`` an output, and
``E[t]`` what a unit of mass adds to it ``t`` dates later::

    F[0, s] = D . dy[s]        F[t, s] = E[t] . dD[s]
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache, partial, reduce
from itertools import count, islice, repeat
from operator import add
from typing import Any

import numpy as np

from hark_pin._progress import tick
from hark_pin._types import Array
from hark_pin.dynamics.expectations import Expectations, Outlook
from hark_pin.dynamics.path import follow_path
from hark_pin.dynamics.steps import Perturbation, Timeline
from hark_pin.errors import InvalidInputError, UnsupportedModelError
from hark_pin.households.dates import select_arrivals
from hark_pin.households.model import Household
from hark_pin.households.problem import LinearSteps
from hark_pin.numerics.sampling import fill_sequence

_DIRECT_LEADS, _LEADS_AT_ONCE, _LEADS_CHECKED = 2, 32, 3
_LEAD_TOLERANCE = 3e-5
_LONGER_STEP, _MOST_ROUGHNESS = 30.0, 0.02
_MOST_CURVATURE = 0.25  # The longer step is there to show rounding, and may meet a true bend.


def calc_news(
    timeline: Timeline, shocks: Sequence[Perturbation], outputs: Sequence[str], horizon: int
) -> Array:
    """As ``[shock, output, t, s]``."""
    news = np.zeros((len(shocks), len(outputs), horizon, horizon))
    if set(outputs) <= set(timeline.behaviour.exogenous):
        for shock, out in zip(shocks, news):
            dates = horizon if _moves_people(timeline, shock, incomes=True) else 1
            out[:, :dates, 0] = _follow_surprise(timeline, shock, outputs, dates)
        return news
    assembly = _Assembly(timeline, outputs, horizon)
    for shock, out in zip(shocks, news):
        assembly.add_first_leads(shock, out)
        if _moves_people(timeline, shock, incomes=False):  # Later births change too.
            out[..., 0] = _follow_surprise(timeline, shock, outputs, horizon)
    assembly.add_later_leads()
    return news


def _follow_surprise(
    timeline: Timeline, shock: Perturbation, outputs: Sequence[str], dates: int
) -> Array:
    """``[output, t]`` for a change at date 0, along the whole path."""

    def follow(side: Household) -> list[Array]:
        path = follow_path(timeline, [side], timeline.resting, dates, outputs)
        return [np.array([path[name] for name in outputs])]

    return shock.differentiate(follow)[0]


def _moves_people(timeline: Timeline, shock: Perturbation, incomes: bool) -> bool:
    """Whether it changes the heads at any age or state, or, if they count, their ``incomes``."""

    def count_people(side: Household) -> list[Array]:
        if incomes:
            after = timeline.step_forward(None, side, timeline.resting)[0]
            return [after.heads, after.mass.sum(axis=-1)]
        return [timeline.demography.step_heads(side, timeline.resting.heads, timeline.births)[0]]

    sides = zip(count_people(shock.low), count_people(shock.high))
    return not all(np.allclose(low, high, rtol=1e-13, atol=0.0) for low, high in sides)


def _iterate_plans(timeline: Timeline, side: Household) -> Iterator[Any]:
    """Today's plan if the change is today, tomorrow, and so on, while anyone alive will see it."""
    steady, household = timeline.steady, timeline.household
    yield (plan := timeline.step_backward(None, side, steady))
    for lead in count() if household.cycles == 0 else range(household.periods):
        yield (plan := timeline.step_backward(plan, steady, steady if lead else side))
        tick()


class _Assembly:
    """Turns changes in today's plan into columns of the matrix, as ``[output, t, lead]``."""

    def __init__(self, timeline: Timeline, outputs: Sequence[str], horizon: int) -> None:
        self.timeline, self.outputs, self.horizon = timeline, outputs, horizon
        self.outlook = Outlook(timeline, outputs, horizon - 1)  # E[t]
        # In a life cycle, any one age may stand out.
        self.tolerance = _LEAD_TOLERANCE if timeline.household.cycles == 0 else 0.0
        self._steps: LinearSteps | None = None
        self._changes: list[Array] = []  # in what is expected two dates ahead of a shock
        self._matrices: list[Array] = []  # those that await the later leads

    def add_first_leads(self, shock: Perturbation, matrix: Array) -> None:
        """The two that hold all that a parameter does directly; or with no derivative, all."""
        timeline = self.timeline
        steps = timeline.problem.differentiate(timeline.behaviour, (shock.low, shock.high))
        leads = min(_DIRECT_LEADS, self.horizon) if steps else self.horizon

        @cache
        def get_plans(side: Household) -> list[Any]:
            return list(islice(_iterate_plans(timeline, side), leads + bool(steps)))

        columns = self._difference(shock, get_plans, leads, moves_grids=steps is None)
        matrix[..., : columns.shape[-1]] = columns
        if steps and min(self.horizon, len(get_plans(shock.high))) > leads:
            self._changes += shock.differentiate(lambda x: [steps.get_expected(get_plans(x)[-1])])
            self._matrices.append(matrix)
            self._steps = steps

    def _difference(
        self,
        shock: Perturbation,
        plans: Callable[[Household], list[Any]],
        leads: int,
        moves_grids: bool,
    ) -> Array:
        """From forward steps, which are the costly ones, under the plans for some first leads."""

        def follow(side: Household, chosen: Array) -> list[Array]:
            steady = self.timeline.steady
            firsts = [(plans(side)[x], steady if x else side) for x in chosen]
            return self._follow(firsts, moves_grids)

        def evaluate(chosen: Array) -> Array:
            batches = np.array_split(chosen, math.ceil(chosen.size / _LEADS_AT_ONCE))
            changes = (shock.differentiate(partial(follow, chosen=x)) for x in batches)
            parts = [np.hstack([first, self.outlook.apply(mass)]) for first, mass in changes]
            return np.concatenate(parts, axis=-1)[:, : self.horizon]

        if (count := min(leads, len(plans(shock.high)))) <= _DIRECT_LEADS:
            return evaluate(np.arange(count))
        later = fill_sequence(lambda x: evaluate(x + 1), count - 1, self.tolerance)
        return np.concatenate([evaluate(np.arange(1)), later], axis=-1)

    def _follow(self, firsts: list[tuple[Any, Household]], moves_grids: bool) -> list[Array]:
        """The outputs ``y`` and then the mass ``D``, under each plan and parameters at date 0.

        If plans move the grids, households are back on the usual ones after a second date.
        """
        timeline, masses = self.timeline, []
        settling = [(None, timeline.steady)] if moves_grids else []
        levels = np.zeros((len(self.outputs), 1 + len(settling), len(firsts)))
        for column, first in enumerate(firsts):
            after = timeline.resting
            for date, (plan, dated) in enumerate([first, *settling]):
                after, totals = timeline.step_forward(plan, dated, after, self.outputs)
                levels[:, date, column] = [totals[name] for name in self.outputs]
            masses.append(after.mass)
        return [levels, np.array(masses)]

    def add_later_leads(self) -> None:
        """By the derivative: ``dz[s]`` gives ``dy[s]`` and ``dD[s]``, for all shocks at once."""
        if (steps := self._steps) is None:
            return
        timeline = self.timeline
        groups = timeline.behaviour.list_groups(timeline.household, timeline.resting)[1]
        # Each shock is followed at the same size, so that one tolerance serves all.
        sizes = [np.abs(matrix[..., 1]).max() or 1.0 for matrix in self._matrices]
        units = [change / size for change, size in zip(self._changes, sizes)]
        by_stage = self._iterate_changes(steps, units, self.horizon - _DIRECT_LEADS)
        for (ages, outlook), expected in zip(self.outlook.stages, by_stage):
            parts = [steps.respond(x, self.outputs) for x in select_arrivals(groups, ages)]
            if not parts:
                continue
            on_outputs, on_mass = (reduce(add, part) for part in zip(*parts))
            respond = partial(self._respond, on_outputs, on_mass, outlook, expected)
            leads = len(expected[0])
            if self.tolerance:
                found = fill_sequence(respond, leads, self.tolerance / 3.0)
            else:
                found = respond(np.arange(leads))
            for news, size, columns in zip(self._matrices, sizes, found[:, :, : self.horizon]):
                news[:, : columns.shape[1], _DIRECT_LEADS:][..., :leads] += size * columns

    def _iterate_changes(
        self, steps: LinearSteps, changes: list[Array], leads: int
    ) -> Iterator[list[Array]]:
        """For each stage of ages, ``dz[lead] = F' dz[lead - 1]``; the last is of the next age."""
        household = self.timeline.household
        if household.cycles == 0:
            firsts = np.array(changes)[:, 0]
            yield from repeat(list(steps.pull_back(0).pull_repeatedly(firsts, leads)))
        later: list[Array] = []
        for period in reversed(range(household.periods)):
            pulled = []
            if later:
                derivative = steps.pull_back(period)
                pulled = [derivative.pull_each(x[: leads - 1]) for x in later]
            later = [change[period][None] for change in changes]
            later = list(map(np.concatenate, zip(later, pulled))) if pulled else later
            if period < self.timeline.ages:
                yield later

    @staticmethod
    def _respond(
        on_outputs: Array, on_mass: Any, outlook: Expectations, changes: list[Array], leads: Array
    ) -> Array:
        """As ``[shock, output, t, lead]``."""
        expected = np.concatenate([x[leads].reshape(leads.size, -1) for x in changes]).T
        today, later = on_outputs @ expected, outlook.apply(on_mass @ expected)
        tick()
        found = np.hstack([today[:, None], later])
        return np.moveaxis(found.reshape(*found.shape[:2], len(changes), leads.size), 2, 0)


def check_smoothness(timeline: Timeline, shock: Perturbation, least: float) -> None:
    """Refuse a shock if today's choices have no one slope, as with a kink or rounding.

    Slopes under ``least`` count as zero.
    """

    def choose(addition: float) -> Array:
        side = shock.make(addition)
        plans = islice(_iterate_plans(timeline, side), _LEADS_CHECKED)
        dates = zip(plans, [side, *[timeline.steady] * _LEADS_CHECKED])
        totals = [timeline.step_forward(*date, timeline.resting)[1] for date in dates]
        return np.array([[x["C"], x["A"]] for x in totals])

    steps = [shock.step, 2.0 * shock.step if shock.at_edge else -shock.step]
    with suppress(InvalidInputError):
        shock.make(_LONGER_STEP * shock.step)
        steps.append(_LONGER_STEP * shock.step)
    resting = choose(0.0)
    slopes = np.array([(choose(step) - resting) / step for step in steps])
    size = max(np.abs(slopes).max(), least)
    kink, roughness = (np.ptp(x, axis=0).max() / size for x in (slopes[:2], slopes))
    if not (kink <= _MOST_ROUGHNESS and roughness <= _MOST_CURVATURE):
        raise UnsupportedModelError(
            f"There is no Jacobian of {shock.name}: the slope of today's choices differs by "
            f"{roughness:.0%} between steps of {', '.join(f'{x:.1g}' for x in steps)}. The "
            "response has a kink here, or the solver rounds its answers. Tighten that solver, or "
            "use calc_path with a change of the size that you need."
        )
