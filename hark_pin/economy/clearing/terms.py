"""What an economy at rest offers its households, and asks of them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from hark_pin.distribution.cross_section import CrossSection


class Terms(NamedTuple):
    """Amounts are in units of the wage after tax."""

    gross_return: float
    net_return: float  # after tax
    demand: float  # the assets to be held per unit of labour; infinite if ``tax`` is one or more
    tax: float = 0.0  # on wages
    pension: float | None = None  # what multiplies the income of the retired, if they do not work
    wage: float | None = None  # after tax and in goods, if there is a market for labour

    @classmethod
    def untaxed(cls, gross_return: float, demand: float) -> Terms:
        return cls(gross_return, gross_return, demand)


class PerWorker(NamedTuple):
    """What households turn out to do, per unit of labour."""

    retirees: float  # the sum of ``p * theta`` over the retired
    assets: float


# The tax that pays for pensions depends on how much is worked, and the pensions on that tax.
Offer = Callable[[PerWorker], Terms]


@dataclass(frozen=True)
class Totals:
    """Means of levels, in units of the wage."""

    assets: float
    consumption: float
    assets_se: float = 0.0
    income_found: float = 1.0  # the share of mean permanent income that a joint grid holds


Aggregator = Callable[[CrossSection], Totals]


def add_by_neutral_dist(population: CrossSection) -> Totals:
    return Totals(population.aggregates.assets, population.aggregates.consumption)
