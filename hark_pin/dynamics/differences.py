"""Any household's response to news, from differences of its own backward and forward steps."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache, partial
from itertools import count, islice
from typing import Any

import numpy as np

from hark_pin._progress import tick
from hark_pin._types import Array
from hark_pin.dynamics.expectations import Outlook
from hark_pin.dynamics.path import follow_path
from hark_pin.dynamics.shocks import Perturbation
from hark_pin.dynamics.steps import Timeline
from hark_pin.errors import InvalidInputError, UnsupportedModelError
from hark_pin.households.model import Household
from hark_pin.numerics.sampling import fill_sequence

_LEADS_AT_ONCE, _LEADS_CHECKED = 32, 3
_LEAD_TOLERANCE = 3e-5
_LONGER_STEP, _MOST_ROUGHNESS = 30.0, 0.02
_MOST_CURVATURE = 0.25  # The longer step is there to show rounding, and may meet a true bend.


def calc_news(
    timeline: Timeline, shocks: Sequence[Perturbation], outputs: Sequence[str], horizon: int
) -> Array:
    """``[shock, output, t, s]``: the effect at ``t`` of fake news of a change at ``s``."""
    is_exogenous = set(outputs) <= set(timeline.movement.exogenous)
    outlook = None if is_exogenous else Outlook(timeline, outputs, max(horizon - 2, 0))

    def follow(side: Household, dates: int) -> list[Array]:
        path = follow_path(timeline, [side], timeline.resting, dates, outputs)
        return [path[list(outputs)].to_numpy().T]

    news = np.zeros((len(shocks), len(outputs), horizon, horizon))
    for shock, out in zip(shocks, news):
        dates = 1 if is_exogenous and not _moves_people(timeline, shock) else horizon
        (out[:, :dates, 0],) = shock.differentiate(partial(follow, dates=dates))
        if outlook is not None and horizon > 1:
            leads = _anticipate(timeline, shock, outputs, outlook, horizon)
            out[..., 1 : 1 + leads.shape[-1]] = leads
    return news


def _moves_people(timeline: Timeline, shock: Perturbation) -> bool:
    """Whether it changes the heads or the permanent income at any age or state."""

    def count_people(side: Household) -> list[Array]:
        after = timeline.step_forward(None, side, timeline.resting)[0]
        return [after.heads, after.mass.sum(axis=-1)]

    sides = zip(count_people(shock.low), count_people(shock.high))
    return not all(np.allclose(low, high, rtol=1e-13, atol=0.0) for low, high in sides)


def _iterate_plans(timeline: Timeline, side: Household) -> Iterator[Any]:
    """Today's plan if the change is today, tomorrow, and so on, while anyone alive will see it."""
    steady, household = timeline.steady, timeline.household
    yield (plan := timeline.step_backward(None, side, steady))
    for lead in count() if household.cycles == 0 else range(household.periods):
        yield (plan := timeline.step_backward(plan, steady, steady if lead else side))
        tick()


def _anticipate(
    timeline: Timeline, shock: Perturbation, outputs: Sequence[str], outlook: Outlook, horizon: int
) -> Array:
    """``[output, t, lead]`` for news of a later change. Forward steps are the costly ones."""
    list_plans = cache(lambda side: list(islice(_iterate_plans(timeline, side), 1, horizon)))

    def follow(plans: list[Any]) -> Array:
        """Plans move the grids too. After a second date households are back on the usual ones."""
        levels, masses = np.zeros((len(outputs), horizon, len(plans))), []
        for column, plan in enumerate(plans):
            after = timeline.resting
            for date, own in enumerate([plan, None]):
                after, totals = timeline.step_forward(own, timeline.steady, after, outputs)
                levels[:, date, column] = [totals[name] for name in outputs]
            masses.append(after.mass)
        levels[:, 2:] = outlook.apply(np.array(masses))
        return levels

    def differentiate(leads: Array) -> Array:
        return shock.differentiate(lambda side: [follow([list_plans(side)[x] for x in leads])])[0]

    def evaluate(leads: Array) -> Array:
        batches = np.array_split(leads, math.ceil(leads.size / _LEADS_AT_ONCE))
        return np.concatenate(list(map(differentiate, batches)), axis=-1)

    # In a life cycle, any one age may stand out.
    tolerance = _LEAD_TOLERANCE if timeline.household.cycles == 0 else 0.0
    return fill_sequence(evaluate, len(list_plans(shock.high)), tolerance)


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
