"""What can be shocked: a parameter, that parameter in one Markov state, or one transition."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hark_pin._caching import cached_property
from hark_pin._types import Array
from hark_pin.households.model import Household

Shock = str | tuple[Any, ...]  # name, (name, state), or ("MrkvArray", from, to)
Shifts = Mapping[Shock, float | Array]


def get_name(shock: Shock) -> str:
    return shock if isinstance(shock, str) else shock[0]


def make_label(shock: Shock) -> str:
    return shock if isinstance(shock, str) else "_".join(map(str, shock))


def list_dated_shifts(paths: Mapping[Shock, Array], least: int = 0) -> list[Shifts]:
    """The shifts at each date, up to the last at which there is one."""
    dates = max([least, *(1 + np.nonzero(x)[0].max(initial=-1) for x in paths.values())])
    return [{shock: path[date] for shock, path in paths.items()} for date in range(dates)]


def add_exactly(value: Any, change: Any) -> Any:
    """A sum that misses zero or one only by rounding is put there, since ranges end at those."""
    total, rounding = np.add(value, change), 1e-14 * (np.abs(value) + np.abs(change))
    for bound in (0.0, 1.0):
        total = np.where((np.abs(total - bound) < rounding) & (change != 0.0), bound, total)
    return total[()]


def pad_path(path: Array, dates: int) -> Array:
    return np.concatenate([path, np.zeros((dates - len(path), *path.shape[1:]))])


STEP, MANY_STEPS = 1e-6, 100.0


@dataclass(frozen=True, eq=False)
class Perturbation:
    """A small step in a parameter, to both sides, or to one from the edge of its range."""

    make: Callable[[float], Household]  # the household with an addition to the parameter
    step: float  # It may be negative at an edge.
    name: str
    at_edge: bool = False

    @cached_property
    def steady(self) -> Household:
        return self.make(0.0)

    @cached_property
    def low(self) -> Household:
        return self.steady if self.at_edge else self.make(-self.step)

    @cached_property
    def high(self) -> Household:
        return self.make(self.step)

    @cached_property
    def further(self) -> tuple[Household, ...]:
        """At an edge, the household after two steps, and after `MANY_STEPS`."""
        return tuple(self.make(x * self.step) for x in (2.0, MANY_STEPS) * self.at_edge)

    @property
    def width(self) -> float:
        return self.step if self.at_edge else 2.0 * self.step

    @cached_property
    def lifts_zero_income(self) -> bool:
        """Whether an outcome that had no income gets some."""
        return self.at_edge and any(
            (new.income == 0.0).sum() < (old.income == 0.0).sum()
            for old, new in zip(self.low.beliefs, self.high.beliefs)
        )

    @property
    def lifts_zero_pay(self) -> bool:
        """Whether hours that were unpaid, and so not worked, become paid."""
        if not (self.at_edge and self.low.model.takes_wage):
            return False
        old, new = self.low.moves.stack, self.high.moves.stack
        same_outcomes = old.prob.shape == new.prob.shape
        return same_outcomes and bool((new.mark_workers() > old.mark_workers())[old.prob > 0].any())

    def differentiate(self, function: Callable[[Household], Sequence[Array]]) -> list[Array]:
        """The slope of each array that a function gives."""
        low = function(self.low)
        slopes = [(y - x) / self.width for x, y in zip(low, function(self.high))]
        if not self.further:
            return slopes
        # A step to one side errs in proportion to its length, so two of them cancel that error.
        twice = zip(slopes, low, function(self.further[0]))
        return [2.0 * slope - (y - x) / (2.0 * self.width) for slope, x, y in twice]
