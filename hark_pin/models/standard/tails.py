"""Beyond its ends a grid cannot interpolate, so lotteries there preserve a known power instead."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import boxcox

from hark_pin._types import Array
from hark_pin.households.demography import Demography, calc_cycle_radius
from hark_pin.households.model import Policy
from hark_pin.models.standard.lottery import Lottery

# Cash this close to the limit, relative to the limit's depth, is at it but for rounding.
_AT_LIMIT = 1e-11


def follow_bottom(lottery: Lottery, landings: Array, cash: Array, degree: float) -> None:
    """Just above a natural limit, preserve a negative power of the distance to it, on two knots.

    Consumption is in proportion to that distance there, and no cubic follows its pole.
    """
    lowest = max(round(0.7 * math.sqrt(cash.shape[1])), 3)
    for to, knots in enumerate(cash):
        if knots[1] > knots[0]:
            continue
        spare, unit = landings[:, to] - knots[0], knots[lowest] - knots[0]
        near = (spare > _AT_LIMIT * abs(knots[0])) & (spare < unit)
        upper = boxcox(spare[near] / unit, degree)
        upper /= boxcox((knots[lowest + 1] - knots[0]) / unit, degree)
        lottery.index[:, to][near] = lowest
        lottery.weight[:, to][near] = np.pad(
            np.column_stack([1.0 - upper, upper]), ((0, 0), (0, 2))
        )


def calc_bottom_factor(
    demography: Demography, policy: Policy, power: float, degree: float
) -> float:
    """The factor by which a run of worst outcomes multiplies a negative moment of consumption."""
    household, matrices = demography.household, []
    if household.max_age is not None:
        return 0.0
    for period, move in enumerate(household.moves):
        arrival = (period + 1) % household.periods
        cash, assets = policy.cash[arrival], policy.assets[arrival]
        saved = (assets[:, 2] - assets[:, 0]) / (cash[:, 2] - cash[:, 0])
        floors, exposure = policy.assets[period, :, 0], policy.exposure[period, :, 0]
        slope = np.array([move.calc_returns(x) for x in exposure]) / move.growth
        left = slope * floors[:, None, None] + move.income - cash[:, :1]
        worst = (left <= _AT_LIMIT * np.abs(cash[:, :1])) & (cash[:, 1:2] == cash[:, :1])
        if household.splurge:  # They eat part of any income.
            worst &= move.income == 0.0
        terms = worst * demography.weigh_atoms(move, power) * (slope * saved[:, None]) ** degree
        matrices.append(demography.weigh_states(move) * terms.sum(axis=-1))
    return calc_cycle_radius(matrices) / (
        demography.calc_radius(power) if household.immortal else 1.0
    )
