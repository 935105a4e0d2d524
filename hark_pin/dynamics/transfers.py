"""The response to a lump sum in levels, which needs the joint law of wealth and income only once.

A household with permanent income ``p`` that gets ``x`` has ``x / p`` more normalised cash. That
moves income-weighted mass between knots at date 0, and the neutral measure carries it on.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from operator import add
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from hark_pin._caching import cached_property
from hark_pin._checks import as_number, as_numbers
from hark_pin._types import Array
from hark_pin.distribution.convergence import SolvedType, find_common_trend
from hark_pin.distribution.cross_section import CrossSection
from hark_pin.dynamics.expectations import Outlook
from hark_pin.dynamics.incomes import IncomeWeights, sample_incomes
from hark_pin.dynamics.refinement import Response, Yardstick, refine_response
from hark_pin.dynamics.steps import Timeline
from hark_pin.errors import InvalidInputError, NoSteadyStateError
from hark_pin.households.dates import DiscreteMovement

Amount = float | Callable[[Array], ArrayLike]
# In periods' incomes: where sizes turn from even to geometric, and where all act alike.
_SMALL, _HUGE, _TINY = 0.05, 1e3, 1e-6
_SIZE_STEP = 0.35
_MOST_UNPAID = 1e-4  # of all that changes hands
_LEAST_SHARE = 0.01  # of the transfer, against which a smaller response is judged
_COST_IN_DATES = 2000  # The work of finding who gets what, in dates of a Jacobian.


def tabulate_transfer(
    members: Sequence[SolvedType], amount: Amount, horizon: int, gross: float | None
) -> pd.DataFrame:
    pay = _read_amount(amount)

    def refine(member: SolvedType) -> Response:
        first = _respond(member, pay, horizon)
        yardstick = _make_yardstick(first)

        def respond(grids: Sequence[SolvedType]) -> Array:
            return first if grids[0] is member else _respond(grids[0], pay, horizon)

        estimate = refine_response([member], respond, yardstick, horizon + _COST_IN_DATES)
        return Response.of(estimate, yardstick).scale(member.weight)

    total = reduce(add, map(refine, members))
    total.check("The response to the transfer", _make_yardstick(total.value), members)
    trend = find_common_trend([member.refinement.demography for member in members])
    dates, (consumption, assets, costs) = np.arange(horizon), total.value
    # A later head is one of more, with a higher income.
    spent = consumption * trend**dates / (costs[0] or np.nan)
    columns = {
        "C": consumption,
        "A": assets,
        "cost": costs,
        "iMPC": spent,
        "multiplier": (spent / (gross or _calc_mean_return(members)) ** dates).cumsum(),
    }
    table = pd.DataFrame(columns).rename_axis("date")
    table.attrs["error"] = total.get_errors()
    return table


def _respond(member: SolvedType, pay: Callable[[Array], Array], horizon: int) -> Array:
    """Extra consumption, extra assets and the cost, by date."""
    timeline, response = Timeline(member), np.zeros((3, horizon))
    transfer = _Transfer(timeline.split_by_age(), pay)
    moved, response[:2, 0] = transfer.move_mass()
    outlook = Outlook(timeline, ("C", "A"), horizon - 1)
    response[:2, 1:] = outlook.apply(moved[None])[..., 0]
    response[2, 0] = transfer.cost
    return response


def _make_yardstick(response: Array) -> Yardstick:
    least = _LEAST_SHARE * float(np.abs(response).max()) or 1.0
    return Yardstick(least, least)


def _read_amount(amount: Amount) -> Callable[[Array], Array]:
    if not callable(amount):
        flat = as_number("amount", amount)
        return lambda incomes: np.full(incomes.shape, flat)

    def pay(incomes: Array) -> Array:
        try:
            given = amount(incomes.copy())
        except (TypeError, ValueError):  # It is written for one number at a time.
            given = np.array([amount(x) for x in incomes.tolist()])
        paid = as_numbers("The result of amount", given)
        if paid.shape not in ((), incomes.shape):
            raise InvalidInputError(
                f"amount returned shape {paid.shape} for {incomes.size} incomes; return one "
                "number for each."
            )
        return np.broadcast_to(paid, incomes.shape)

    return pay


def _calc_mean_return(members: Sequence[SolvedType]) -> float:
    total = income = 0.0
    for member in members:
        incomes = member.weight * member.population.add_up("P")
        total += (incomes * [move.gross for move in member.population.household.moves]).sum()
        income += incomes.sum()
    return float(total / income)


class _Transfer:
    """The effect of each unit paid is interpolated over a few ``sizes`` of normalised transfer.

    The part that is in proportion to income, at the rate that the richest get, is taken apart.
    The neutral law gives it exactly, and what is left is bounded.
    """

    def __init__(self, population: CrossSection, pay: Callable[[Array], Array]) -> None:
        self.population, self.pay, self.cost = population, pay, 0.0
        self.unit = population.household.income_scale
        self.incomes = np.geomspace(1e-4, 1e4, 2001) * population.aggregates.income
        if not population.household.immortal:
            self.incomes = sample_incomes(population)
        ratios = pay(self.incomes) / self.incomes
        self.rate = float(ratios[-1])
        self.is_proportional = np.ptp(ratios) <= 1e-12 * np.abs(ratios).max()
        places = self._to_place(ratios)
        low, high = places.min(), max(places.max(), places.min() + _TINY)
        self.places = np.linspace(low, high, 4 + int((high - low) / _SIZE_STEP))

    @cached_property
    def sizes(self) -> Array:
        sizes = _SMALL * np.sinh(self.places)
        return self.unit * np.where(np.abs(sizes) < _TINY, _TINY, sizes)

    def move_mass(self) -> tuple[Array, Array]:
        """At date 0: the change in the mass by ``[age, state, point]``, and in ``C`` and ``A``."""
        population, movement = self.population, cast(DiscreteMovement, self.population.movement)
        weights, law = self._make_weights(), population.get_law()
        moved, used, unpaid, turnover = np.zeros(movement.shape), np.zeros(2), 0.0, 0.0
        for arrival in movement.iterate_recipients():
            paid = (
                self.rate
                * population.demography.calc_level(1.0)
                * np.outer(*arrival.weigh(law))[None]
            )
            sizes = np.array([self.rate or _TINY])
            if weights is not None:
                paid, sizes = (
                    np.vstack([paid, weights.weigh(arrival)]),
                    np.append(sizes, self.sizes),
                )
            change = movement.add_cash(arrival, sizes, paid / sizes[:, None, None])
            moved[arrival.period, arrival.state] += change.mass
            used += [change.consumption, change.assets]
            self.cost, unpaid = self.cost + paid.sum(), unpaid + change.unpaid
            turnover += np.abs(paid.sum(axis=(1, 2))).sum()
        if unpaid > _MOST_UNPAID * turnover:
            raise InvalidInputError(
                f"amount takes more than some households have: {unpaid:.3g} a head would have to "
                "come from below their borrowing limit. Take less, or make it a function of pLvl "
                "that spares the poor."
            )
        return moved, used

    def _make_weights(self) -> IncomeWeights | None:
        if self.is_proportional:
            return None
        basis = CubicSpline(self.places, np.eye(self.places.size), axis=1)

        def share_out(incomes: Array) -> Array:
            paid, of_rate = self.pay(incomes), basis(self._to_place(np.array([self.rate])))
            places = self._to_place(paid / incomes).clip(self.places[0], self.places[-1])
            return paid * basis(places) - self.rate * incomes * of_rate

        try:
            return IncomeWeights(self.population, share_out, self.incomes)
        except NoSteadyStateError:
            if not self.population.household.immortal:
                raise
            raise NoSteadyStateError(
                "An amount in levels has no stationary response: nobody dies, so permanent incomes "
                "spread without bound. Set LivPrb below 1, or pay in proportion to pLvl."
            ) from None

    def _to_place(self, sizes: Array) -> Array:
        return np.arcsinh(np.clip(sizes / self.unit, -_HUGE, _HUGE) / _SMALL)
