"""What a mass of households goes on to consume and to hold, at each later date."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hark_pin._progress import tick
from hark_pin._types import Array
from hark_pin.dynamics.steps import Timeline
from hark_pin.households.dates import DiscreteMovement


@dataclass(frozen=True, eq=False)
class Expectations:
    """As ``[output, date, state and point]``, per unit of permanent income at each point today."""

    values: Array

    @property
    def dates(self) -> int:
        return self.values.shape[1]

    def apply(self, masses: Array) -> Array:
        """``[output, date, column]`` for masses ``[state and point, column]``."""
        return self.values @ masses


def expect_outputs(movement: DiscreteMovement, outputs: Sequence[str]) -> Array:
    """What a unit of income adds to each at the next date: ``[output, period, state, point]``."""
    values = np.zeros((len(outputs), *movement.shape))
    for name, out in zip(outputs, values):
        for period in range(movement.household.moving_periods):
            out[period] = movement.expect(period, name)
    return values


def iterate_expectations(
    timeline: Timeline, first: Array, horizon: int, delay: int = 0
) -> Iterator[tuple[slice, Expectations]]:
    """For each stage of `Timeline.list_stages`, up to the horizon or the end of life.

    ``first[output, period, state, point]`` is expected after a ``delay`` of some dates.
    """
    movement = timeline.movement.for_degree(1.0)
    if timeline.household.cycles == 0:
        operator = movement.make_operator(0, 1.0)
        dates = min(timeline.household.max_age or horizon, horizon)
        whole = np.array([operator.pull_repeatedly(x[0], dates).reshape(dates, -1) for x in first])
        yield from split_into_stages(timeline, Expectations(whole), horizon, delay)
        return
    values = first[None, :, 0][:0]
    for age in reversed(range(timeline.ages)):
        if values.size:
            values = movement.make_operator(age, 1.0).pull_each(values[: horizon - 1])
        values = np.concatenate([first[None, :, age], values])
        tick()
        by_output = values.reshape(*values.shape[:2], -1).swapaxes(0, 1)
        yield slice(age, age + 1), Expectations(by_output)


def split_into_stages(
    timeline: Timeline, whole: Expectations, horizon: int, delay: int = 0
) -> Iterator[tuple[slice, Expectations]]:
    """Where all ages choose alike, the older only have fewer dates left."""
    lifetime = timeline.household.max_age or horizon + delay
    for ages in timeline.list_stages(horizon + delay):
        yield ages, replace(whole, values=whole.values[:, : lifetime - delay - ages.start])


class Outlook:
    """The outputs at the dates after that at which a mass of households stands."""

    def __init__(self, timeline: Timeline, outputs: Sequence[str], dates: int) -> None:
        movement, self._shape = timeline.movement.for_degree(1.0), (len(outputs), dates)
        first = expect_outputs(movement, outputs)
        self.stages = list(iterate_expectations(timeline, first, max(dates, 1), delay=1))

    def apply(self, masses: Array) -> Array:
        """``[output, date, column]`` for masses ``[column, age, state, point]``."""
        out = np.zeros((*self._shape, len(masses)))
        for ages, expected in self.stages:
            part = expected.apply(masses[:, ages].sum(axis=1).reshape(len(masses), -1).T)
            out[:, : expected.dates] += part[:, : self._shape[1]]
        return out
