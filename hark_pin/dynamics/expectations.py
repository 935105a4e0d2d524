"""What a mass of households goes on to consume and to hold, at each later date."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hark_pin._progress import tick
from hark_pin._types import Array
from hark_pin.dynamics.steps import Timeline
from hark_pin.households.dates import DiscreteBehaviour
from hark_pin.numerics.operator import Operator

_FEWEST_DATES, _ROUNDING = 10, 1e-11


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


@dataclass(frozen=True, eq=False)
class _BudgetExpectations(Expectations):
    """Consumption comes first among the outputs, and has no values of its own.

    Where all have one return, and one wage for any labour, the budget gives it::

        C[t] = gross * A[t - 1] - A[t] + wages . others[t] + earnings[t]
    """

    cons: Array  # at the first date
    gross: float
    wages: Array
    earnings: Array  # [date, state], from the second date on

    def apply(self, masses: Array) -> Array:
        out = np.empty((1 + len(self.values), self.dates, masses.shape[1]))
        np.matmul(self.values, masses, out=out[1:])
        cons, assets, *others = out
        by_state = masses.reshape(self.earnings.shape[1], -1, masses.shape[1]).sum(axis=1)
        earned = self.earnings[: self.dates - 1] @ by_state
        earned += sum(wage * labour[1:] for wage, labour in zip(self.wages, others))
        cons[0], cons[1:] = self.cons @ masses, self.gross * assets[:-1] + earned - assets[1:]
        return out


def _follow_budget(operator: Operator, first: Array, dates: int) -> Expectations | None:
    """For ``first[output, state, point]``, if the second date shows that the budget holds."""
    if len(first) < 2 or dates < _FEWEST_DATES:
        return None
    cons, assets, *others = operator.pull_repeatedly(first, 2)[:, 1]
    scale = np.abs(cons) + np.abs(assets) + np.abs(cons).min()
    terms = np.array([cons + assets, first[1], *others])
    # Within a state, what is left of the resources must not vary.
    rises = (terms - terms[..., :1]) / np.where(scale > 0.0, scale, 1.0)
    resources, parts = rises[0].ravel(), rises[1:].reshape(len(rises) - 1, -1)
    rates = np.linalg.lstsq(parts @ parts.T, parts @ resources, rcond=None)[0]
    if not np.abs(resources - rates @ parts).max() < _ROUNDING:
        return None
    earnings = (terms[0, :, 0] - rates @ terms[1:, :, 0])[None]
    in_state = np.eye(len(cons))[..., None] + np.zeros(cons.shape)
    staying = operator.pull_repeatedly(in_state, 2)[:, 1, :, 0].T
    while len(earnings) < dates:
        earnings, staying = np.concatenate([earnings, earnings @ staying.T]), staying @ staying
    values = operator.pull_repeatedly(first[1:], dates).reshape(len(first) - 1, dates, -1)
    return _BudgetExpectations(values, first[0].ravel(), rates[0], rates[1:], earnings)


def expect_outputs(behaviour: DiscreteBehaviour, outputs: Sequence[str]) -> Array:
    """What a unit of income adds to each at the next date: ``[output, period, state, point]``."""
    values = np.zeros((len(outputs), *behaviour.shape))
    for name, out in zip(outputs, values):
        for period in range(behaviour.household.moving_periods):
            out[period] = behaviour.expect(period, name)
    return values


def iterate_expectations(
    timeline: Timeline, first: Array, horizon: int, delay: int = 0
) -> Iterator[tuple[slice, Expectations]]:
    """For each stage of `Timeline.list_stages`, up to the horizon or the end of life.

    ``first[output, period, state, point]`` is expected after a ``delay`` of some dates.
    """
    behaviour = timeline.behaviour.for_degree(1.0)
    if timeline.household.cycles == 0:
        operator = behaviour.make_operator(0, 1.0)
        dates = min(timeline.household.max_age or horizon, horizon)
        whole = _follow_budget(operator, first[:, 0], dates) or Expectations(
            operator.pull_repeatedly(first[:, 0], dates).reshape(len(first), dates, -1)
        )
        # All ages choose alike, and the older only have fewer dates left.
        lifetime = timeline.household.max_age or horizon + delay
        for ages in timeline.list_stages(horizon + delay):
            yield ages, replace(whole, values=whole.values[:, : lifetime - delay - ages.start])
        return
    values = first[None, :, 0][:0]
    for age in reversed(range(timeline.ages)):
        if values.size:
            values = behaviour.make_operator(age, 1.0).pull_each(values[: horizon - 1])
        values = np.concatenate([first[None, :, age], values])
        tick()
        by_output = values.reshape(*values.shape[:2], -1).swapaxes(0, 1)
        yield slice(age, age + 1), Expectations(by_output)


class Outlook:
    """The outputs at the dates after that at which a mass of households stands."""

    def __init__(self, timeline: Timeline, outputs: Sequence[str], dates: int) -> None:
        behaviour, self._shape = timeline.behaviour.for_degree(1.0), (len(outputs), dates)
        first = expect_outputs(behaviour, outputs)
        self.stages = list(iterate_expectations(timeline, first, max(dates, 1), delay=1))

    def apply(self, masses: Array) -> Array:
        """``[output, date, column]`` for masses ``[column, age, state, point]``."""
        out = np.zeros((*self._shape, len(masses)))
        for ages, expected in (stage for stage in self.stages if stage[1].dates):
            part = expected.apply(masses[:, ages].sum(axis=1).reshape(len(masses), -1).T)
            out[:, : expected.dates] += part[:, : self._shape[1]]
        return out
