"""What a transfer pays to whom, and what it has done by the end of the date when it is paid.

Add up any function of permanent income, together with wealth, with no grid for income. A function
of ``log p`` on a long enough interval is a Fourier series, and each of its terms is ``p**(i w)``: a
power, whose distribution the operator gives.
"""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hark_pin._checks import as_number, as_numbers
from hark_pin._types import Array
from hark_pin.distribution.cross_section import CrossSection
from hark_pin.errors import InvalidInputError, NoSteadyStateError, _warn
from hark_pin.households.behaviour import Arrival
from hark_pin.statistics.levels import find_log_income_range, needs_transform
from hark_pin.statistics.transforms import TRANSFORM_TOLERANCE

# Gives ``[function, income]`` for an array of permanent incomes.
Functions = Callable[[Array], Array]
_LEFT_OUT = 1e-6  # the share of households beyond each end of the interval
_SAMPLES, _MOST_TERMS = 2**14, 512
_LEAST_FREQUENCY, _TOLERANCE, _WORST_ACCEPTED = 16.0, 1e-4, 3e-3
Amount = float | Callable[[Array], ArrayLike]
_MOST_UNPAID = 1e-4  # of all that changes hands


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
        self.dists = population.get_dist(0.0, degree=0.0)  # by term, if there are terms
        self.terms: Array | None = None
        if needs_transform(population, "pLvl"):
            powers, self.terms = self._expand(incomes, judged)
            self.dists = population.solve_dists(powers, TRANSFORM_TOLERANCE)

    def weigh(self, arrival: Arrival) -> Array:
        """As ``[function, atom, cell]``."""
        if self.terms is None:
            heads, incomes = (
                np.outer(*arrival.weigh(x)) for x in (self.dists, self.population.get_dist())
            )
            return self._average(heads, incomes, axis=1)[..., None] * heads
        atoms, cells = arrival.weigh(self.dists)
        left = self.terms[:, None] * atoms.T
        return np.concatenate([left.real, -left.imag], axis=-1) @ np.vstack(
            [cells.real, cells.imag]
        )

    def weigh_gridpoints(self) -> Array:
        """At the end of a period, as ``[function, period, state, gridpoint]``."""
        if self.terms is None:
            heads, incomes = self.dists.mass, self.population.get_dist().mass
            return self._average(heads, incomes, axis=2)[..., None] * heads
        return np.tensordot(self.terms, self.dists.mass, 1).real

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


class Effect(NamedTuple):
    """All are differences from the same dates with no transfer."""

    mass: Array  # [age, state, point], at the end of the date of payment
    totals: Array  # consumption and assets, as [output, date] up to that date
    cost: float


class Payment:
    """The part that is in proportion to income, at the ``rate`` that the richest get, is apart.

    The neutral measure gives it exactly, and what is left is bounded.
    """

    def __init__(self, amount: Amount, population: CrossSection) -> None:
        self.population = population
        self._amount = amount if callable(amount) else as_number("amount", amount)
        if callable(amount):
            _require_one_argument(amount)
        self.incomes = np.geomspace(1e-4, 1e4, 2001) * population.aggregates.income
        if not population.household.immortal:
            self.incomes = sample_incomes(population)
        self.ratios = self.pay(self.incomes) / self.incomes
        self.rate = float(self.ratios[-1])
        self.is_proportional = np.ptp(self.ratios) <= 1e-12 * np.abs(self.ratios).max()

    def pay(self, incomes: Array) -> Array:
        if not callable(self._amount):
            return np.full(incomes.shape, self._amount)
        try:
            given = self._amount(incomes.copy())
        except (TypeError, ValueError):  # It is written for one number at a time.
            given = np.array([self._amount(x) for x in incomes.tolist()])
        paid = as_numbers("The result of amount", given)
        if paid.shape not in ((), incomes.shape):
            raise InvalidInputError(
                f"amount returned shape {paid.shape} for {incomes.size} incomes; return one "
                "number for each."
            )
        return np.broadcast_to(paid, incomes.shape)

    def pay_rest(self, incomes: Array) -> Array:
        return self.pay(incomes) - self.rate * incomes

    def weigh_by(self, functions: Functions) -> IncomeWeights:
        try:
            return IncomeWeights(self.population, functions, self.incomes, self.pay_rest)
        except NoSteadyStateError:
            if not self.population.household.immortal:
                raise
            raise NoSteadyStateError(
                "An amount in levels has no stationary response: nobody dies, so permanent incomes "
                "spread without bound. Set LivPrb below 1, or pay in proportion to pLvl."
            ) from None


def _require_one_argument(amount: Callable[..., object]) -> None:
    try:
        inspect.signature(amount).bind(None)
    except ValueError:  # A built-in function may have no signature.
        return
    except TypeError:
        raise InvalidInputError(
            f"amount takes the arguments {inspect.signature(amount)}, but is given permanent "
            "income alone. Make it a function of that, such as lambda pLvl: 0.1 * pLvl."
        ) from None


def require_paid(unpaid: float, turnover: float) -> None:
    if unpaid > _MOST_UNPAID * turnover:
        raise InvalidInputError(
            f"amount takes more than some households have: {unpaid:.3g} a head would have to "
            "come from below their borrowing limit. Take less, or make it a function of pLvl "
            "that spares the poor."
        )
