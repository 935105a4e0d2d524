"""What a transfer pays to whom, and what it has done by the end of the date when it is paid."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hark_pin._checks import as_number, as_numbers
from hark_pin._types import Array
from hark_pin.distribution.cross_section import CrossSection
from hark_pin.dynamics.transfers.incomes import Functions, IncomeWeights, sample_incomes
from hark_pin.errors import InvalidInputError, NoSteadyStateError

Amount = float | Callable[[Array], ArrayLike]
_MOST_UNPAID = 1e-4  # of all that changes hands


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
