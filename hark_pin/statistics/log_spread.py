"""The spread of a log, from short intervals over which the variable is nearly linear."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hark_pin._types import Array
from hark_pin.distribution.convergence import SolvedType
from hark_pin.distribution.cross_section import CrossSection
from hark_pin.errors import InvalidInputError, _warn
from hark_pin.households.movement import Arrival

# The step in the power of permanent income whose differences give moments of its log.
_POWER_STEP = 3e-3
LOG_POWERS = (0.0, -_POWER_STEP, _POWER_STEP)
_ROUNDING = 1e-14  # At a limit of zero, cash less consumption may leave this much.


@dataclass(frozen=True, eq=False)
class IntervalOutcomes:
    """One arrival's intervals, and a normalised variable at their edges, as ``[atom, edge]``."""

    arrival: Arrival
    edges: Array

    @classmethod
    def iterate(cls, population: CrossSection, variable: str) -> Iterator[IntervalOutcomes]:
        for arrival in population.iterate_intervals():
            values = 1.0 if variable == "pLvl" else arrival.evaluate(variable)
            values = np.where(np.abs(values) < _ROUNDING, 0.0, values)
            yield cls(arrival, np.broadcast_to(values, arrival.shape))

    def integrate_logs(self, variable: str) -> Array:
        """Each cell's share that is positive, times its mean of one, the log, and its square."""
        low, high = (f(self.edges[:, :-1], self.edges[:, 1:]) for f in (np.minimum, np.maximum))
        span, start = self.arrival.locate_zero(variable, self.edges)
        farthest = np.maximum(span[:, :-1], span[:, 1:])
        with np.errstate(divide="ignore", invalid="ignore"):
            share = np.where(
                low > 0.0, 1.0, ((farthest - start) / np.abs(np.diff(span))).clip(0.0, 1.0)
            )
        share = np.where(high > 0.0, np.nan_to_num(share), 0.0)
        high = np.where(high > 0.0, high, 1.0)
        # A uniform draw between ratio * high and high.
        ratio = (low / high).clip(1e-300, 1.0 - 1e-6)
        tail = ratio * np.log(ratio) / (1.0 - ratio)
        mean, square = -1.0 - tail, 2.0 + tail * (2.0 - np.log(ratio))
        top = np.log(high)
        return share * np.array([np.ones(top.shape), top + mean, top * (top + 2.0 * mean) + square])


def calc_log_spread(members: Sequence[SolvedType], variable: str) -> tuple[float, float]:
    """The standard deviation of a variable's log, and the share for whom it is not positive."""
    powers = LOG_POWERS if variable.endswith("Lvl") else (0.0,)
    sums, heads = np.zeros((3, 3)), 0.0  # by power of p, and by power of the log
    for member in members:
        population, normalised = member.population, member.population.normalise(variable)
        laws = [population.get_law(power, degree=0.0) for power in powers]
        heads += member.weight * population.calc_mass(0.0)
        for cells in IntervalOutcomes.iterate(population, normalised):
            logs = cells.integrate_logs(normalised)
            for power, law, row in zip(powers, laws, sums):
                atoms, intervals = cells.arrival.weigh(law)
                row += (
                    member.weight
                    * population.demography.calc_level(power)
                    * ((logs * intervals).sum(axis=-1) @ atoms)
                )
    (positive, first, second), below, above = sums
    if not positive > 0.0:
        return 0.0, 1.0
    if len(powers) > 1:
        slopes = (above - below) / (2.0 * _POWER_STEP)
        first += slopes[0]
        second += 2.0 * slopes[1] + (above[0] + below[0] - 2.0 * positive) / _POWER_STEP**2
    return math.sqrt(max(second / positive - (first / positive) ** 2, 0.0)), 1.0 - positive / heads


def check_log_spread(variable: str, std: float, missing: float) -> float:
    if missing == 1.0:
        raise InvalidInputError(f"No household has a positive {variable}, so it has no log.")
    if missing > 1e-6:
        _warn(
            f"{variable} is not positive for {100 * missing:.3g}% of households, who are left "
            "out of the standard deviation of its log. calc_quantiles covers everyone."
        )
    return std
