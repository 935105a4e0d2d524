"""The movement of households whose income follows from their hours."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from typing import cast

import numpy as np

from hark_pin._types import Array
from hark_pin.households.dates import Group, Points, Snapshot
from hark_pin.households.hours.arrivals import HoursArrival
from hark_pin.households.hours.labour import Labour
from hark_pin.households.model import Household, Knots
from hark_pin.households.movement import EMPLOYMENT, Law, Movement
from hark_pin.households.moves import Holdings, Move
from hark_pin.households.support import CHOSEN_HOURS
from hark_pin.households.utility import Prospects
from hark_pin.kernels.hours import shift_landings
from hark_pin.models.standard.lottery import NO_EXTRA_INCOME
from hark_pin.models.standard.movement import DEGREES, BudgetMovement
from hark_pin.numerics.cubics import find_segments

_VARIABLES = {"L": "yNrm", "Lbr": "Lbr", "LbrEff": "LbrEff"}


class HoursMovement(BudgetMovement):
    degrees = {x: y for x, y in DEGREES.items() if x != "Share"} | {"Lbr": 0, "LbrEff": 0}
    exogenous, limitations, arrival_type = ("P",), (CHOSEN_HOURS,), HoursArrival
    chosen, on_arrival = ("aNrm", "cNrm"), tuple(_VARIABLES)
    is_net = False  # whether consumption is net of what the hours cost

    def find_labour(self, held: Holdings, move: Move, period: int) -> Labour:
        """That of those who make a move into a period."""
        choices = self.policy.assets[period], self.policy.cons[period]
        return Labour.after(held, move, self.household.crra, *choices)

    def calc_extra_income(self, held: Holdings, move: Move, period: int) -> Array:
        return self.find_labour(held, move, period).extra_income

    def for_welfare(self) -> Movement:
        twin = copy(self)
        twin.is_net = True
        return twin

    def sum_propensities(
        self, laws: Sequence[Law], mask: Array, functions: Callable[[Array], Array]
    ) -> tuple[Array, Array]:
        """The MPC depends on the pay for an hour as well as on cash."""
        cells = (len(EMPLOYMENT), self.shape[-1])
        sums = np.zeros((len(laws), len(functions(np.ones(1))), *mask.shape, *cells))
        for entered in self.iterate_intervals(mask):
            arrival, node = cast(HoursArrival, entered), (entered.period, entered.state)
            groups = arrival.move.label_employment(arrival.move.employed[arrival.state])
            middles = (arrival.cash[:, 1:] + arrival.cash[:, :-1]) / 2.0
            places = groups[:, None] * cells[1] + find_segments(self.policy.cash[node], middles)[0]
            values = functions(arrival.calc_mpc())
            for law, by_function in zip(laws, sums):
                mass = np.outer(*arrival.weigh(law))
                for value, out in zip(values, by_function):
                    weights = (mass * np.where(mass != 0.0, value, 0.0)).ravel()
                    out[node] += np.bincount(places.ravel(), weights, out[node].size).reshape(cells)
        return self.policy.assets, sums

    def move_everyone(
        self, dated: Household, before: Snapshot, births: float, outputs: Sequence[str]
    ) -> tuple[Array, dict[str, float]]:
        mass = np.zeros((len(before.mass), *self.shape[1:]))
        totals = dict.fromkeys(_VARIABLES.keys() & {"L", *outputs}, 0.0)
        born = [self.make_newborns(dated, births)] if births != 0.0 else []
        for group in (*born, *self.iterate_survivors(dated, before)):
            labour, weights = self._find_work(group), self.weigh_landings(group)
            mass[group.ages] += self.push(group, labour.extra_income)
            for name in totals:
                totals[name] += float(np.vdot(weights, labour.evaluate(_VARIABLES[name])))
        return mass, totals | {"retired": self.add_up_pay(dated, before)[1]}

    def add_up_on_arrival(self, group: Group, output: str) -> float:
        values = self._find_work(group).evaluate(_VARIABLES[output])
        return float(np.vdot(self.weigh_landings(group), values))

    def expect(self, period: int, output: str) -> Array:
        if output not in _VARIABLES:
            return super().expect(period, output)
        held, move = self.policy.get_sources(period), self.household.moves[period]
        labour = self.find_labour(held, move, self.household.get_next_period(period))
        return _average(labour.evaluate(_VARIABLES[output]), *self.weigh(period, 1.0))

    def respond_to_knots(self, group: Group, outputs: Sequence[str], shifts: Array) -> Array:
        labour, period = self._find_work(group), group.first_age % self.household.periods
        cash, policy = labour.cash, self.policy
        self.add_knot_shifts(group, cash, shifts)
        falls = self.weigh_landings(group) * labour.fall * labour.damping
        falls = np.array([falls * labour.get_rate(_VARIABLES[x]) for x in ("L", *outputs)])
        sums = np.zeros((self.shape[1], len(falls), self.shape[2]))
        for state, out in enumerate(sums):
            choices = (x[period, state] for x in (policy.cash, policy.assets, policy.cons))
            own = np.ascontiguousarray(falls[:, :, state]).reshape(len(falls), -1)
            shift_landings(cash[:, state].ravel(), own, *choices, shifts[state], out)
        return sums.swapaxes(0, 1)[1:]

    def expect_utility(
        self,
        dated: Household,
        sources: Points | None,
        periods: Array,
        later: Prospects,
        counts: bool,
        extra_income: Array = NO_EXTRA_INCOME,
    ) -> Array:
        power, parts = 1.0 - dated.crra, dict[int, Array]()
        for period in np.unique(periods).tolist():
            left, entries = None if sources is None else period, np.flatnonzero(periods == period)
            held = dated.birth.holdings if sources is None else cast(Knots, sources)[period]
            move = dated.get_move(left)
            labour = self.find_labour(held, move, dated.get_next_period(left))
            own = dated, sources, periods[entries], later.select(entries), counts
            values = super().expect_utility(*own, labour.extra_income)
            if counts:  # Utility is kept without its constant factor.
                effort = _average(labour.calc_effort(), move.mix, move.prob * move.growth**power)
                values -= (power or 1.0) * effort
            parts |= dict(zip(entries.tolist(), values))
        return np.array([parts[entry] for entry in range(len(periods))])

    def _find_work(self, group: Group) -> Labour:
        return self.find_labour(group.sources, group.move, group.first_age % self.household.periods)


def _average(values: Array, chances: Array, atoms: Array) -> Array:
    """From ``[row, to, atom, point]`` to ``[from, point]``."""
    by_state = np.einsum("rtap,ta->rtp", values, atoms)
    return (chances[:, None] @ by_state)[:, 0]
