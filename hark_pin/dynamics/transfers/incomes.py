"""Add up any function of permanent income, together with wealth, with no grid for income.

A function of ``log p`` on a long enough interval is a Fourier series, and each of its terms is
``p**(i w)``: a power, whose law the operator gives.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from hark_pin._types import Array
from hark_pin.distribution.cross_section import CrossSection
from hark_pin.errors import _warn
from hark_pin.households.movement import Arrival, Law
from hark_pin.statistics.levels import (
    TRANSFORM_TOLERANCE,
    find_log_income_range,
    needs_transform,
)

# Gives ``[function, income]`` for an array of permanent incomes.
Functions = Callable[[Array], Array]
_LEFT_OUT = 1e-6  # the share of households beyond each end of the interval
_SAMPLES, _MOST_TERMS = 2**14, 512
_LEAST_FREQUENCY, _TOLERANCE, _WORST_ACCEPTED = 16.0, 1e-4, 3e-3


def sample_incomes(population: CrossSection) -> Array:
    """Permanent incomes, even in logs, that cover all but a few households."""
    low, high = find_log_income_range(population, _LEFT_OUT)
    return np.exp(np.linspace(low - 1.0, high + 1.0, _SAMPLES, endpoint=False))


class IncomeWeights:
    """Weighs the households of an arrival by functions of their permanent income.

    The functions must be bounded over ``incomes``. The mean of ``judged`` decides how many terms
    are needed.
    """

    def __init__(
        self, population: CrossSection, functions: Functions, incomes: Array, judged: Functions
    ) -> None:
        self.population, self.functions = population, functions
        self.laws: list[Law] = [population.get_law(0.0, degree=0.0)]
        self.terms: Array | None = None
        if needs_transform(population, "pLvl"):
            powers, self.terms = self._expand(incomes, judged)
            self.laws += population.solve_laws(powers[1:], TRANSFORM_TOLERANCE)

    def weigh(self, arrival: Arrival) -> Array:
        """As ``[function, atom, cell]``."""
        if self.terms is None:
            heads, incomes = (
                np.outer(*arrival.weigh(x)) for x in (self.laws[0], self.population.get_law())
            )
            return self._average(heads, incomes, axis=1)[..., None] * heads
        atoms, cells = map(np.array, zip(*map(arrival.weigh, self.laws)))
        left = self.terms[:, None] * atoms.T
        return np.concatenate([left.real, -left.imag], axis=-1) @ np.vstack(
            [cells.real, cells.imag]
        )

    def weigh_knots(self) -> Array:
        """At the end of a period, as ``[function, period, state, knot]``."""
        if self.terms is None:
            heads, incomes = self.laws[0].mass, self.population.get_law().mass
            return self._average(heads, incomes, axis=2)[..., None] * heads
        return np.tensordot(self.terms, np.array([law.mass for law in self.laws]), 1).real

    def _average(self, heads: Array, incomes: Array, axis: int) -> Array:
        """The functions' means in groups whose incomes differ only by what they were at birth."""
        birth, level = self.population.household.birth, self.population.demography.calc_level(1.0)
        heads, incomes = heads.sum(axis), level * incomes.sum(axis)
        means = np.divide(incomes, heads, out=np.ones(heads.shape), where=heads * incomes > 0.0)
        levels = np.multiply.outer(means, birth.income / birth.calc_income_moment(1.0).real)
        return self.functions(levels.ravel()).reshape(-1, *levels.shape) @ birth.income_prob

    def _expand(self, incomes: Array, judged: Functions) -> tuple[Array, Array]:
        length = math.log(incomes[1] / incomes[0]) * incomes.size
        powers = 2j * math.pi / length * np.arange(_MOST_TERMS)
        values = np.vstack([judged(incomes), self.functions(incomes)])
        series = np.fft.rfft(values)[:, :_MOST_TERMS] * incomes[0] ** -powers * 2.0 / incomes.size
        series[:, 0] /= 2.0
        masses: list[complex] = []

        def add_up(count: int) -> float:
            demography = self.population.demography
            masses.extend(demography.calc_masses(x)[0].sum() for x in powers[len(masses) : count])
            return float((_taper(series[:1], count)[0] @ masses[:count]).real)

        count = min(math.ceil(_LEAST_FREQUENCY / powers[1].imag), _MOST_TERMS // 2)
        while (gap := abs(add_up(count) - (finer := add_up(2 * count)))) > _TOLERANCE * abs(finer):
            if 4 * count > _MOST_TERMS:
                break
            count *= 2
        size = np.abs(values[0]).mean()
        if gap > _WORST_ACCEPTED * max(abs(finer), 0.01 * size):
            _warn(
                f"The cost of the transfer may be off by {gap:.2g} a head, because it jumps where "
                "many households have the same permanent income. Phase it out gradually, or raise "
                "pLogInitStd or its number of points."
            )
        return powers[:count], _taper(series[1:], count)


def _taper(series: Array, count: int) -> Array:
    """Cutting the series off sharply would make it ring far from any jump."""
    return series[:, :count] * np.exp(-12.0 * (np.arange(count) / count) ** 6)
