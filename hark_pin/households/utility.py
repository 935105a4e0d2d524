"""CRRA utility without its constant factor, and sums of it over a life."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np

from hark_pin._types import Array


class Utility(NamedTuple):
    """Consumption to the power ``1 - CRRA``, or its log if that is zero."""

    power: float

    def __call__(self, cons: Any) -> Any:
        with np.errstate(divide="ignore"):
            return np.log(cons) if self.power == 0.0 else np.power(cons, self.power)

    def invert(self, value: Any) -> Any:
        with np.errstate(divide="ignore"):
            return np.exp(value) if self.power == 0.0 else np.power(value, 1.0 / self.power)

    def scale(self, life: LifeSum, factor: Any) -> LifeSum:
        """With all consumption multiplied by a factor."""
        if self.power == 0.0:
            return LifeSum(life.value + life.periods * self(factor), life.periods)
        return LifeSum(life.value * self(factor), life.periods)

    def calc_gain(self, old: LifeSum, new: LifeSum) -> Any:
        """The fraction by which all of the old consumption must rise to be worth the new."""
        with np.errstate(invalid="ignore"):
            if self.power == 0.0:
                return np.expm1((new.value - old.value) / old.periods)
            return self.invert(np.divide(new.value, old.value)) - 1.0


class LifeSum(NamedTuple):
    """Expected discounted sums over what is left of a life: numbers, or arrays of them."""

    value: Any  # of the `Utility`
    periods: Any  # of one

    def add(self, other: LifeSum, weight: Any = 1.0) -> LifeSum:
        return LifeSum(self.value + weight * other.value, self.periods + weight * other.periods)


class Prospects(NamedTuple):
    """What lies ahead of households at the end of a date, by ``[age, state]``.

    It is worth as much as consuming a constant level for a discounted number of periods. That
    level is nearly linear in wealth, and zero where utility is infinite, so it interpolates well.
    """

    points: Points
    levels: Array  # [age, state, point], over permanent income
    periods: Array

    def select(self, ages: Array) -> Prospects:
        return Prospects(self.points, self.levels[ages], self.periods[ages])


class Points(Protocol):
    """Where households stand, in whatever form their behaviour keeps that."""

    def __getitem__(self, period: int) -> Any: ...

    def list_assets(self, periods: Array) -> Array:
        """As ``[period, state, point]``."""

    def scale(self, factor: float) -> Points:
        """With assets multiplied by a factor."""
