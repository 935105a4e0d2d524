"""Any household's response to news, from differences of its own backward and forward steps."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import count, islice
from typing import Any

import numpy as np

from hark_pin._progress import tick
from hark_pin._types import Array
from hark_pin.dynamics.expectations import Outlook
from hark_pin.dynamics.path import follow_path
from hark_pin.dynamics.shocks import Perturbation
from hark_pin.dynamics.steps import Timeline
from hark_pin.errors import InvalidInputError, _warn
from hark_pin.households.model import Household

_LEADS_AT_ONCE, _LEADS_CHECKED = 32, 3
_LONGER_STEP, _MOST_ROUGHNESS = 30.0, 0.02


def calc_news(
    timeline: Timeline, shocks: Sequence[Perturbation], outputs: Sequence[str], horizon: int
) -> Array:
    """``[shock, output, t, s]``: the effect at ``t`` of fake news of a change at ``s``."""
    is_exogenous = set(outputs) <= set(timeline.movement.exogenous)
    outlook = None if is_exogenous else Outlook(timeline, outputs, max(horizon - 2, 0))

    def measure(side: Household) -> list[Array]:
        levels = np.zeros((len(outputs), horizon, horizon))
        path = follow_path(timeline, [side], timeline.resting, horizon, outputs)
        levels[..., 0] = path[list(outputs)].to_numpy().T
        if outlook is not None:
            _fill_leads(levels[..., 1:], timeline, side, outputs, outlook)
        return [levels]

    return np.array([shock.differentiate(measure)[0] for shock in shocks])


def _iterate_plans(timeline: Timeline, side: Household) -> Iterator[Any]:
    """Today's plan if the change is today, tomorrow, and so on, while anyone alive will see it."""
    steady, household = timeline.steady, timeline.household
    yield (plan := timeline.step_backward(None, side, steady))
    for lead in count() if household.cycles == 0 else range(household.periods):
        yield (plan := timeline.step_backward(plan, steady, steady if lead else side))
        tick()


def _fill_leads(
    levels: Array, timeline: Timeline, side: Household, outputs: Sequence[str], outlook: Outlook
) -> None:
    """Plans move the grids too. After a second date households are back on the steady state's."""
    steady, (_, horizon, leads) = timeline.steady, levels.shape
    plans = islice(_iterate_plans(timeline, side), 1, leads + 1)
    for first in range(0, leads, _LEADS_AT_ONCE):
        masses = []
        for lead, plan in enumerate(islice(plans, _LEADS_AT_ONCE), first):
            after = timeline.resting
            for date in range(min(horizon, 2)):
                after, totals = timeline.step_forward(
                    None if date else plan, steady, after, outputs
                )
                levels[:, date, lead] = [totals[name] for name in outputs]
            masses.append(after.mass)
        if masses:
            levels[:, 2:, first : first + len(masses)] = outlook.apply(np.array(masses))


def check_smoothness(timeline: Timeline, shock: Perturbation, least: float) -> None:
    """Warn if today's choices have no one slope, as with a kink or a solver that rounds.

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
    roughness = np.ptp(slopes, axis=0).max() / max(np.abs(slopes).max(), least)
    if not roughness <= _MOST_ROUGHNESS:
        _warn(
            f"The Jacobian of {shock.name} may be far off: the slope of today's choices differs by "
            f"{roughness:.0%} between steps of {', '.join(f'{x:.1g}' for x in steps)}. The "
            "response has a kink here, or the solver rounds its answers. Tighten that solver, or "
            "use calc_path with a change of the size that you need."
        )
